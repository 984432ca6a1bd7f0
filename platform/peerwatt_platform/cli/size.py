"""`peerwatt size` finds who should buy a battery, and how large."""

import argparse
import json
from dataclasses import astuple, fields
from pathlib import Path

from peerwatt.community.load import load_community
from peerwatt.community.outage_keys import pounds_note
from peerwatt.studies.sizing import Advice, SizingStudy, size_batteries
from peerwatt_platform.report.sizing import sizing_headline, sizing_page
from peerwatt_platform.runs.folder import check_folder
from peerwatt_platform.spreadsheet import decimal, text_cell, write_csv
from peerwatt_platform.terminal import money, progress, table

FORMAT_VERSION = 1
_ROWS_SHOWN = 20


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the community file; [sizing] holds the prices and the terms")
    add("--out", type=Path, metavar="DIR", help="the folder for sizing.csv, sizing.json and sizing.html")
    add("--days", type=int, default=4, metavar="N", help="how many representative days (default: 4)")


def execute(args: argparse.Namespace) -> int:
    if args.out:
        check_folder(args.out)
    with progress() as tell:
        study = size_batteries(load_community(args.file), args.days, tell)
    print(_described(study))
    if args.out:
        _write(args.out, study)
        print(f"\nTable:  {args.out / 'sizing.csv'}\nCharts: {args.out / 'sizing.html'}")
    return 0


def _write(out: Path, study: SizingStudy) -> None:
    out.mkdir(parents=True, exist_ok=True)
    result = {"format_version": FORMAT_VERSION, "currency": study.community.spec.currency} | study.result()
    (out / "sizing.json").write_text(json.dumps(result, indent=2) + "\n", encoding="utf-8")
    rows = (
        [text_cell(member), str(buys).lower(), *(decimal(round(1000 * value), 3) for value in figures)]
        for member, buys, *figures in map(astuple, study.advice)
    )
    write_csv(out / "sizing.csv", [entry.name for entry in fields(Advice)], rows)
    (out / "sizing.html").write_text(sizing_page(study), encoding="utf-8")


def _described(study: SizingStudy) -> str:
    spec, ranked = study.community.spec, sorted(study.advice, key=lambda advice: -advice.npv)
    lines = [sizing_headline(study), f"Net present values over {spec.sizing.years} years, in {spec.currency}."]
    lines += pounds_note(spec.sizing, spec.currency)
    if ranked:
        rows = [
            [
                a.member,
                "yes" if a.buys else "no",
                f"{a.capacity_kwh:,.1f}",
                *map(money, (a.outlay, a.npv, a.first_npv, a.dno_npv)),
            ]
            for a in ranked[:_ROWS_SHOWN]
        ]
        lines += [
            "",
            table(["Member", "Buys", "kWh", "Outlay", "NPV", "NPV before correction", "Network operator's NPV"], rows),
        ]
    if len(ranked) > _ROWS_SHOWN:
        lines.append(f"… and {len(ranked) - _ROWS_SHOWN:,} more; --out writes them all.")
    shared = [
        [f"{o.capacity_kwh:,g} kWh, {o.power_kw:,g} kW", *map(money, (o.outlay, o.yearly_saving, o.npv))]
        for o in study.shared
    ]
    return "\n".join([*lines, "", table(["Shared battery", "Outlay", "Saves a year", "NPV"], shared)])
