"""`peerwatt check` shows each member's data before anything is solved."""

import argparse
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

from peerwatt.community.load import community_of, wanted_columns
from peerwatt.community.modelled.columns import with_calendar
from peerwatt.community.parse import parse_spec, read_keys
from peerwatt.community.spec import CommunitySpec, MemberSpec
from peerwatt.errors import InputError
from peerwatt.series.gather import Found, Gathered, gather
from peerwatt.series.join import join
from peerwatt.series.plausible import doubts_about_power, doubts_about_price
from peerwatt.series.source import local_label
from peerwatt_platform.onboarding.column_report import column_lines

_MAX_GAPS = 3
# W taken for kW makes a member a thousand times too large.
_OUTSIZE = 300


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the community file")
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")


def execute(args: argparse.Namespace) -> int:
    """Print the coverage, gaps and doubts of each series, and then raise `InputError` if a run would fail to load."""
    spec = with_calendar(parse_spec(read_keys(args.file), str(args.file)))
    gathered = gather(spec, args.file.parent, wanted_columns(spec))
    findings: dict[str, Any] = {
        "members": {member.id: dict(_member(member, gathered, spec.timezone)) for member in spec.members},
        "prices": {name: _price(found, spec) for name, found in gathered.columns.items() if found.kind == "price"},
        "notes": list(gathered.notes),
        "uses": {file: [use.as_json() for use in dict.fromkeys(own)] for file, own in gathered.uses.items()},
        "period": None,
        "problem": None,
    }
    _compare_sizes(findings["members"])
    try:
        table = join(gathered, spec.data, spec.timezone, max_notes=None)
        findings["notes"] = list(table.notes)
        community = community_of(spec, args.file)
        timeline = community.timeline
        findings["notes"] += [note for note in community.notes if note not in table.notes]
        start, end = (local_label(time_s, spec.timezone) for time_s in (timeline.start_s, timeline.end_s))
        findings["period"] = {
            "start": start,
            "end": end,
            "step_minutes": timeline.step_minutes,
            "intervals": timeline.count,
        }
    except InputError as error:
        findings["problem"] = str(error)
    findings["notes"] += _guarantee_notes(spec)
    print(json.dumps(findings, indent=2) if args.json else "\n".join(_lines(findings, gathered)), flush=True)
    if findings["problem"]:
        raise InputError(findings["problem"])
    return 0


def _guarantee_notes(spec: CommunitySpec) -> Iterator[str]:
    """Say so where the guarantee, which is on by default, may move money away from agreed prices."""
    market = spec.market
    is_unasked = market.no_worse_off and "no_worse_off" not in market.model_fields_set
    if market.pricing == "fixed" and is_unasked and any(member.tariff for member in spec.members):
        yield (
            "the prices are fixed, but the guarantee is on: where a member would pay more than alone, bills get "
            "Guarantee lines that the others pay for. To bill only the agreed prices, set no_worse_off = false "
            "under [market]; to keep the guarantee without this note, set it to true"
        )


def _coverage(found: Found, timezone: str) -> dict[str, Any]:
    gaps_s = replace(found.channel, rows_span_s=found.span_s).gaps_s()
    return {
        "files": found.files,
        "start": local_label(found.span_s[0], timezone),
        "end": local_label(found.span_s[1], timezone),
        "gap_minutes": sum(closes - opens for opens, closes in gaps_s) // 60,
        "gaps": [[local_label(time_s, timezone) for time_s in gap] for gap in gaps_s],
        "estimated_intervals": int(found.channel.estimated.sum()),
    }


def _member(member: MemberSpec, gathered: Gathered, timezone: str) -> Iterator[tuple[str, dict[str, Any]]]:
    named: list[tuple[str, object]] = [("load", member.load), ("metered", member.metered)]
    named += [(f"generation{f' {place + 1}' * bool(place)}", name) for place, name in enumerate(member.generation)]
    series = [(role, gathered.columns[name]) for role, name in named if isinstance(name, str)]
    for role, found in [*series, *gathered.meters.get(member.id, {}).items()]:
        channel = found.channel
        doubts = doubts_about_power(
            channel,
            timezone,
            is_demand=role in ("load", "import"),
            is_signed=role == "metered",
            connection_kw=member.connection_kw if role in ("import", "export", "metered") else None,
        )
        totals = {"total_kwh": round(channel.energy_kwh, 3), "peak_kw": round(float(abs(channel.values).max()), 3)}
        yield role, {**_coverage(found, timezone), **totals, "implausible": doubts}


def _price(found: Found, spec: CommunitySpec) -> dict[str, Any]:
    doubts = doubts_about_price(found.channel, spec.currency)
    return {**_coverage(found, spec.timezone), "mean_per_kwh": round(found.channel.mean, 6), "implausible": doubts}


def _compare_sizes(members: dict[str, dict[str, dict[str, Any]]]) -> None:
    demands = [own[role] for own in members.values() for role in ("load", "import") if role in own]
    usual_kw = median(demand["peak_kw"] for demand in demands) if len(demands) > 2 else 0
    for demand in demands:
        if demand["peak_kw"] > _OUTSIZE * usual_kw > 0:
            factor = demand["peak_kw"] / usual_kw
            demand["implausible"].append(f"its peak is {factor:,.0f} times the usual member's; is its `unit` right?")


def _lines(findings: dict[str, Any], gathered: Gathered) -> Iterator[str]:
    rows: list[tuple[str, ...]] = [("Member", "Series", "From", "To", "Missing min", "Estimated", "kWh", "Peak kW")]
    remarks = []
    listed = [(member, role, own) for member, series in findings["members"].items() for role, own in series.items()]
    for member, role, own in [*listed, *(("(price)", name, own) for name, own in findings["prices"].items())]:
        totals = (f"{own['total_kwh']:,.1f}", f"{own['peak_kw']:,.1f}") if "total_kwh" in own else ("", "")
        span = (own[key][:16].replace("T", " ") for key in ("start", "end"))
        rows.append((member, role, *span, f"{own['gap_minutes']:,}", f"{own['estimated_intervals']:,}", *totals))
        gaps = [f"gap from {opens} to {closes}" for opens, closes in own["gaps"][:_MAX_GAPS]]
        gaps += [f"{len(own['gaps']) - _MAX_GAPS:,} more gaps; --json lists them"] * (len(own["gaps"]) > _MAX_GAPS)
        remarks += [
            f"{member}, {role}: {remark}" for remark in (*gaps, *(f"implausible: {d}" for d in own["implausible"]))
        ]
    rows += [(member, "no file", *[""] * 6) for member, series in findings["members"].items() if not series]
    widths = [max(len(row[place]) for row in rows) for place in range(8)]
    for row in rows:
        cells = (
            cell.ljust(width) if place < 4 else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield "  ".join(cells).rstrip()
    for title, entries in (
        ("Columns", list(column_lines(gathered.uses))),
        ("To look at", remarks),
        ("Notes", findings["notes"]),
    ):
        if entries:
            yield from ("", f"{title}:", *(f"  {entry}" for entry in entries))
    if period := findings["period"]:
        yield "\nReady to run: {intervals:,} intervals of {step_minutes} minutes, {start} to {end}.".format(**period)
    else:
        yield ""
