"""`peerwatt outages` tries a transformer fault at every half-hour of many days."""

import argparse
import json
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from peerwatt.community.load import load_community
from peerwatt.community.outage_keys import pounds_note
from peerwatt.studies.outage_trials import OutageStudy, study_outages
from peerwatt_platform.report.outages import SPREAD_HEADER, outages_headline, outages_page, spread_rows
from peerwatt_platform.runs.folder import check_folder
from peerwatt_platform.spreadsheet import decimal, write_csv
from peerwatt_platform.terminal import progress, table

FORMAT_VERSION = 1


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the community file; its own [[faults]] are left out")
    add("--out", type=Path, metavar="DIR", help="the folder for outages.csv, outages.json and outages.html")
    add("--days", type=int, default=50, metavar="N", help="at most this many days, spread over the data (default: 50)")
    add("--minutes", type=int, default=180, metavar="N", help="how long the transformer is out (default: 180)")


def execute(args: argparse.Namespace) -> int:
    if args.out:
        check_folder(args.out)
    with progress() as tell:
        study = study_outages(load_community(args.file), args.days, args.minutes, tell)
    notes = pounds_note(study.community.spec.compensation, study.community.spec.currency)
    print(outages_headline(study), table(SPREAD_HEADER, spread_rows(study)), *notes, sep="\n\n")
    if args.out:
        _write(args.out, study)
        print(f"\nTable:  {args.out / 'outages.csv'}\nCharts: {args.out / 'outages.html'}")
    return 0


def _write(out: Path, study: OutageStudy) -> None:
    spec = study.community.spec
    out.mkdir(parents=True, exist_ok=True)
    result = {"format_version": FORMAT_VERSION, "currency": spec.currency} | study.result()
    (out / "outages.json").write_text(json.dumps(result, indent=2) + "\n", encoding="utf-8")
    columns = {"gain_pct": study.gain_pct, "compensation_saved": study.compensation_saved}
    for design, trials in (("p2p", study.p2p), ("alone", study.alone)):
        columns |= {f"{design}_{name}": values for name, values in vars(trials).items()}
    rows = (
        [datetime.fromtimestamp(int(start_s), ZoneInfo(spec.timezone)).isoformat()]
        + [decimal(round(1000 * value), 3) for value in values]
        for start_s, *values in zip(study.starts_s, *columns.values(), strict=True)
    )
    write_csv(out / "outages.csv", ["start", *columns], rows)
    (out / "outages.html").write_text(outages_page(study), encoding="utf-8")
