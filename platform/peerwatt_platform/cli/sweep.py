"""`peerwatt sweep` runs a community over a grid or a list of scenarios."""

import argparse
import sys
import tomllib
from pathlib import Path
from typing import Any

from peerwatt.community.parse import read_keys
from peerwatt.errors import InputError
from peerwatt.studies.sweep.run import Sweep, run_sweep
from peerwatt.studies.sweep.spec import parse_sweep, toml_text
from peerwatt_platform.report.sweep import cells, write_sweep_page
from peerwatt_platform.spreadsheet import decimal, text_cell, write_csv
from peerwatt_platform.terminal import progress, table

SOME_FAILED = 1
MAX_JOBS = 1024
_ROWS_SHOWN = 40
_FAILURES_SHOWN = 8


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a sweep file, or a community file with --vary")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the table and charts; a sweep resumes")
    add("--vary", action="append", default=[], metavar="KEY=A,B", help="add a key to the grid, as market.loss=0,0.05")
    add("--pareto", nargs=2, metavar=("X", "Y"), help="two indicators, such as npv self_sufficiency_pct")
    add("--fresh", action="store_true", help="solve every scenario again, even if DIR holds its result")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=int, metavar="N", help="scenarios at once on this machine (default: one for each core)")
    where("--dask", metavar="ADDRESS", help="run on the Dask cluster with this scheduler, such as tcp://HOST:8786")


def execute(args: argparse.Namespace) -> int:
    """Run the sweep and write its table and charts. Exit with 1 if any scenario failed."""
    if args.jobs is not None and not 1 <= args.jobs <= MAX_JOBS:
        raise InputError(f"--jobs is {args.jobs}; give 1 to {MAX_JOBS:,}")
    spec = parse_sweep(_sweep_keys(args), args.file)
    try:
        with progress() as tell:
            options = {"jobs": args.jobs, "dask": args.dask, "fresh": args.fresh}
            sweep = run_sweep(spec, args.file, args.out, progress=tell, **options)
    except KeyboardInterrupt:
        print("The finished scenarios are kept: run it again, without --fresh, to resume.", file=sys.stderr)
        raise
    _write_table(args.out / "sweep.csv", sweep)
    write_sweep_page(args.out / "sweep.html", sweep)
    print(_summary(sweep), f"Table:  {args.out / 'sweep.csv'}\nCharts: {args.out / 'sweep.html'}", sep="\n\n")
    for row in sweep.failed[:_FAILURES_SHOWN]:
        print(f"peerwatt: scenario '{row.scenario.name}' failed: {row.error}", file=sys.stderr)
    return SOME_FAILED if sweep.failed else 0


def _sweep_keys(args: argparse.Namespace) -> dict[str, Any]:
    keys = read_keys(args.file)
    if "members" in keys:
        if not args.vary:
            raise InputError(f"{args.file}: is a community file; say what to vary, as --vary market.loss=0,0.05")
        keys = {"community": args.file.name}
    if args.vary and isinstance(grid := keys.get("grid", {}), dict):
        keys["grid"] = grid | dict(map(_varied, args.vary))
    return keys | ({"pareto": args.pareto} if args.pareto else {})


def _varied(text: str) -> tuple[str, list[Any]]:
    """Parse one --vary. Values are TOML, but a shell strips quotes, so whatever is not TOML is text."""

    def parsed(values: str) -> Any:
        try:
            return tomllib.loads(f"values = [{values}]")["values"]
        except (ValueError, RecursionError):
            return None

    key, _, values = (part.strip() for part in text.partition("="))
    if not key or not values:
        raise InputError(f"--vary {text}: give a key and its values, as market.loss=0,0.05")
    return key, parsed(values) or [(parsed(word) or [word.strip()])[0] for word in values.split(",")]


def _write_table(path: Path, sweep: Sweep) -> None:
    def number(value: float | None) -> str:
        return "" if value is None else decimal(round(value * 10**6), 6)

    header = [*sweep.axes, *(figure.name for figure in sweep.figures), "pareto", "error", "result"]
    rows = (
        [
            *(
                toml_text(v) if type(v) in (int, float) else text_cell(toml_text(v))
                for v in row.scenario.values.values()
            ),
            *(number(row.values.get(figure.name)) for figure in sweep.figures),
            toml_text(row.on_front) if sweep.objectives else "",
            text_cell(row.error.replace("\n", "; ")),
            row.file,
        ]
        for row in sweep.rows
    )
    write_csv(path, [text_cell(name) for name in header], rows)


def _summary(sweep: Sweep) -> str:
    rows, reused = sweep.rows, sum(row.reused for row in sweep.rows)
    counts = [f"{len(rows):,} scenario{'s' * (len(rows) > 1)}"]
    counts += [f"{reused:,} kept from before"] * bool(reused) + [f"{len(sweep.failed):,} failed"] * bool(sweep.failed)
    listed = rows if len(rows) <= _ROWS_SHOWN else ([row for row in rows if row.on_front] or rows)[:_ROWS_SHOWN]
    header = [*sweep.axes, *(figure.name for figure in sweep.shown), ""]
    lines = [[*cells(sweep, row), "failed" if row.error else "*" * row.on_front] for row in listed]
    notes = [f"… and {len(rows) - len(listed):,} more in the table"] * (len(rows) > len(listed))
    if any(row.on_front for row in rows):
        notes.append("* On the Pareto front of " + " and ".join(f"{f.better} {f.name}" for f in sweep.objectives))
    if warned := sum(bool(row.warnings) for row in rows):
        notes.append(f"{warned:,} of the scenarios came with notes; the chart page lists them.")
    return "\n".join([f"{sweep.name}: {', '.join(counts)}", "", table(header, lines), *notes, *sweep.notes])
