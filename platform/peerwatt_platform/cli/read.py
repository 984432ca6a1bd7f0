"""`peerwatt read` shows how a meter file, price file or bank statement is understood."""

import argparse
import json
from datetime import datetime
from pathlib import Path
from typing import Any

from peerwatt.errors import InputError
from peerwatt.series.reader import read_file
from peerwatt.series.source import local_label
from peerwatt.series.summary import summarise
from peerwatt.series.uses import ColumnUse, OpenQuestionError
from peerwatt_platform.cli.read_statement import is_asked_for, show_statement
from peerwatt_platform.onboarding.options import add_settings, settings_of, with_options

_MAX_LISTED = 40


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a meter download, a price file, a bank statement or any table")
    add("--timezone", metavar="ZONE", help="the community's zone, for times that have none of their own (default: UTC)")
    add("--file-timezone", metavar="ZONE", help="the clock that the file keeps, whatever its format usually does")
    add("--json", action="store_true", help="print the figures as JSON")
    add("--statement", action="store_true", help="it is a bank statement, whatever else it looks like")
    add_settings(parser, "what the file may leave open")


def execute(args: argparse.Namespace) -> int:
    """Read the file as series, or as a bank statement if the options or its content say that it is one."""
    if is_asked_for(args):
        show_statement(args)
        return 0
    reading = None
    try:
        reading = read_file(args.file, args.timezone or "UTC", settings_of(args, args.file_timezone))
        figures = summarise(reading)
    except InputError as error:
        if show_statement(args):
            return 0
        # A question is easier to answer beside what is known already.
        known = (
            reading.uses()[:_MAX_LISTED]
            if reading and isinstance(error, OpenQuestionError) and error.setting == "columns"
            else []
        )
        message = "\n  ".join([str(error), *map(str, known)])
        raise InputError(with_options(message).replace("`timezone`", "--file-timezone")) from None
    if figures["kind"] != "meter" and show_statement(args, is_series=True):
        return 0
    for use in figures["uses"]:
        use["why"] = with_options(use["why"])
    figures["notes"] = [with_options(note) for note in figures["notes"]]
    if reading.needs_timezone() and not args.timezone:
        figures["notes"].append(f"{args.file}: its times have no zone and are taken as UTC; --timezone names theirs")
    print(
        json.dumps(figures, indent=2)
        if args.json
        else _text(figures, reading.uses(), args.timezone or reading.home_timezone or "UTC")
    )
    return 0


def _energy(figures: dict[str, Any]) -> str:
    sides = (side for side in ("import", "export", "bought", "sold") if figures[f"{side}_kwh"] is not None)
    return ", ".join(f"{figures[f'{side}_kwh']:,.3f} kWh {side}" for side in sides)


def _text(figures: dict[str, Any], uses: list[ColumnUse], timezone: str) -> str:
    first, last = (
        local_label(int(datetime.fromisoformat(figures[key]).timestamp()), timezone)
        for key in ("first_start_utc", "last_end_utc")
    )
    rows = [
        ("Format", figures["format"]),
        ("Span", f"{first} to {last}"),
        ("Intervals", f"{figures['intervals']:,} of {figures['interval_minutes']:g} minutes"),
        ("Gaps", f"{figures['gap_minutes']:,.0f} minutes" if figures["gap_minutes"] else "none"),
    ]
    listed = []
    if figures["kind"] == "meter":
        flags = ", ".join(f"{flag} {count:,}" for flag, count in list(figures["quality"].items())[:_MAX_LISTED])
        rows += [("Energy", _energy(figures)), ("Estimated", f"{figures['estimated_intervals']:,} values")]
        rows += [("Flags", flags)] * bool(flags)
        listed = [
            ("Meter", f"{' '.join(filter(None, (point, own['name'])))}: {_energy(own)}")
            for point, own in figures["meters"].items()
            if point
        ]
    elif figures["kind"] == "price":
        spread = f"from {figures['min_price']:,.2f} to {figures['max_price']:,.2f}"
        rows.append(("Mean price", f"{figures['mean_price']:,.2f} {figures['currency'] or ''} per MWh, {spread}"))
        rows += [("Zone", figures["area"])] * bool(figures["area"])
        rows += [("All zones", ", ".join(figures["areas"]))] * (len(figures["areas"]) > 1)
    else:
        listed = [
            ("Column", f"{name}: mean {own['mean']:.6g}, from {own['min']:.6g} to {own['max']:.6g}")
            for name, own in figures["columns"].items()
        ]
    rows += listed[:_MAX_LISTED] + [("", f"and {len(listed) - _MAX_LISTED:,} more")] * (len(listed) > _MAX_LISTED)
    shown = [with_options(str(use)) for use in uses if use.use != "series"]
    rows += [("Column", text) for text in shown[:_MAX_LISTED]]
    rows += [("", f"and {len(shown) - _MAX_LISTED:,} more; --json lists them")] * (len(shown) > _MAX_LISTED)
    rows += [("Note", note) for note in figures["notes"]]
    return "\n".join(f"{label:<11} {text}" for label, text in rows)
