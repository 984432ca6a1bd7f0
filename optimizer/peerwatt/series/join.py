"""Join a community's series on one timeline."""

import math
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.errors import InputError
from peerwatt.messages import joined, message
from peerwatt.series.align import align, fill, runs
from peerwatt.series.gather import Found, Gathered, Opener, gather
from peerwatt.series.remedies import advised
from peerwatt.series.source import local_label, zone_named
from peerwatt.series.spec import Joining, SeriesNeeds
from peerwatt.series.table import ColumnKind, MeterSeries, SeriesTable
from peerwatt.series.uses import OpenQuestionError
from peerwatt.timeline import Timeline

MAX_INTERVALS = 2_000_000
MAX_VALUES = 400_000_000


def load_series(spec: SeriesNeeds, folder: Path | Opener, wanted: Mapping[str, ColumnKind]) -> SeriesTable:
    """Read the `wanted` columns and the members' meters from files relative to `folder`, onto one timeline."""
    return join(gather(spec, folder, wanted), spec.data, spec.timezone)


def join(gathered: Gathered, rules: Joining, timezone: str, max_notes: int | None = 50) -> SeriesTable:
    """Align the gathered series to one timeline and fill their gaps. Raise `InputError` where `rules` forbid it."""
    for found in [*gathered.series, *(found for sides in gathered.allocations.values() for found in sides.values())]:
        if found.absurdity:
            raise OpenQuestionError(found.absurdity, "confirmed")
    notes = list(gathered.notes)
    timeline = timeline_of(gathered.series, rules, timezone, notes)
    # The columns of one table share their times, so one comparison serves them all.
    fitting: dict[int, bool] = {}

    def complete(found: Found) -> tuple[Floats, Bools]:
        channel = found.channel
        if fitting.get(id(channel.ends_s)) and not found.needed_s:
            return channel.values, channel.estimated
        values, estimated = align_needed(found, timeline)
        if np.isnan(values).any():
            return _filled(found, values, timeline, rules, notes), estimated | np.isnan(values)
        fitting[id(channel.ends_s)] = len(channel) == timeline.count and np.shares_memory(values, channel.values)
        return values, estimated

    columns, estimates, meters = {}, {}, {}
    for name, found in gathered.columns.items():
        columns[name], estimated = complete(found)
        if estimated.any():
            estimates[name] = estimated
    for member, sides in gathered.meters.items():
        # A meter without one of its directions has no such flow.
        absent = np.zeros(timeline.count), np.zeros(timeline.count, dtype=bool)
        drawn, fed = (complete(found) if found else absent for found in (sides.get("import"), sides.get("export")))
        bought_kw, sold_kw = _allocation(gathered, member, timeline)
        meters[member] = MeterSeries(drawn[0], fed[0], drawn[1] | fed[1], bought_kw, sold_kw)
    if max_notes and len(notes) > max_notes:
        notes[max_notes:] = [
            advised(message("file.more_notes", more=len(notes) - max_notes), "; `peerwatt check` shows them all")
        ]
    return SeriesTable(timeline, columns, estimates, meters, tuple(notes))


def align_needed(found: Found, timeline: Timeline) -> tuple[Floats, Bools]:
    """Align a series as `align` does, but with zeros outside the days on which its members take part."""
    values, estimated = align(found.channel, timeline)
    if found.needed_s is None:
        return values, estimated
    needed = (timeline.starts_s >= found.needed_s[0]) & (timeline.starts_s < found.needed_s[1])
    return np.where(needed, values, 0), estimated & needed


def _allocation(gathered: Gathered, member: str, timeline: Timeline) -> tuple[Floats | None, Floats | None]:
    """Return the kW that the network operator says the member bought and sold. Gaps are never filled."""
    sides = gathered.allocations.get(member, {})
    aligned = {side: align_needed(found, timeline)[0] for side, found in sides.items()}
    for side, values in aligned.items():
        if np.isnan(values).any():
            if not gathered.bills_allocations:
                return None, None
            firsts, stops = runs(np.isnan(values))
            raise InputError(
                advised(
                    message(
                        "file.allocation_missing",
                        files=sides[side].files,
                        label=sides[side].label,
                        first=timeline.local(firsts[0]).isoformat(),
                        last=timeline.local(stops[0]).isoformat(),
                    ),
                    ", or narrow the period with data.start and data.end",
                )
            )
    if not aligned:
        return None, None
    return aligned.get("bought", np.zeros(timeline.count)), aligned.get("sold", np.zeros(timeline.count))


def _spans(series: list[Found]) -> list[tuple[str, tuple[int, int]]]:
    """Return the spans that limit the period. Files of members who join or leave count only if no others do."""
    spans = [(found.files, found.span_s) for found in series if found.needed_s is None]
    partial = [
        (found.files, max(found.span_s[0], found.needed_s[0]), min(found.span_s[1], found.needed_s[1]))
        for found in series
        if found.needed_s
    ]
    partial = [own for own in partial if own[1] < own[2]] or partial
    if partial and not any(found.kind == "power" and found.needed_s is None for found in series):
        files = _listed(list(dict.fromkeys(own[0] for own in partial)))
        spans.append((files, (min(own[1] for own in partial), max(own[2] for own in partial))))
    return list(dict.fromkeys(spans))


def _seconds(moment: datetime, timezone: str) -> int:
    return int(moment.replace(tzinfo=moment.tzinfo or zone_named(timezone)).timestamp())


def timeline_of(series: list[Found], rules: Joining, timezone: str, notes: list[str]) -> Timeline:
    """Return the period that all series share, at the longest step that splits none of their intervals' edges."""

    def period(span_s: tuple[int, int]) -> str:
        return message("file.span", first=local_label(span_s[0], timezone), last=local_label(span_s[1], timezone))

    spans = _spans(series)
    if not spans and not (rules.start and rules.end):
        raise InputError(advised(message("file.no_file_has_values"), "; set data.start and data.end"))
    start_s = _seconds(rules.start, timezone) if rules.start else max(span[0] for _, span in spans)
    end_s = _seconds(rules.end, timezone) if rules.end else min(span[1] for _, span in spans)
    step_s = 60 * (rules.step_minutes or _step_minutes(series, start_s, end_s, timezone, notes))
    if rules.step_minutes and not rules.start:
        offset = datetime.fromtimestamp(start_s, zone_named(timezone)).utcoffset()
        start_s += -(start_s + int(offset.total_seconds() if offset else 0)) % math.gcd(step_s, 3600)
    count = (end_s - start_s) // step_s
    if count < 1:
        extremes = [min(spans, key=lambda key: key[1][1]), max(spans, key=lambda key: key[1][0])] if spans else []
        covered = joined(message("file.covers", files=own, span=period(span)) for own, span in dict.fromkeys(extremes))
        cause = message("file.no_interval_left" if rules.start or rules.end else "file.no_shared_period")
        raise InputError(joined([cause, covered], ": "))
    if count > MAX_INTERVALS or count * len(series) > MAX_VALUES:
        raise InputError(
            advised(
                message(
                    "file.too_long",
                    span=period((start_s, end_s)),
                    intervals=count,
                    series=len(series),
                    most_intervals=MAX_INTERVALS,
                    most_values=MAX_VALUES,
                ),
                "; set data.start, data.end or data.step_minutes",
            )
        )
    timeline = Timeline(start_s, step_s // 60, count, timezone)
    used = period((start_s, timeline.end_s))
    longer = defaultdict(list)
    for files, span in spans:
        if (span[0] < start_s and not rules.start) or (span[1] > timeline.end_s and not rules.end):
            longer[span].append(files)
    if longer:
        notes.append(message("file.spans_differ", span=used))
        notes += [
            message("file.covers", files=_listed(files) + ":", span=period(span)) for span, files in longer.items()
        ]
    return timeline


def _listed(files: list[str]) -> str:
    return ", ".join(files[:3]) + f" (+{len(files) - 3:,})" * (len(files) > 3)


def _step_minutes(series: list[Found], start_s: int, end_s: int, timezone: str, notes: list[str]) -> int:
    steps: dict[str, int] = {}
    for found in {(id(found.channel.ends_s), found.kind): found for found in series}.values():
        channel = found.channel
        inside = (channel.ends_s > start_s) & (channel.starts_s < end_s)
        lengths_s = channel.lengths_s[inside]
        if found.kind == "power" and len(lengths_s) and lengths_s.max() > 3600:
            since = local_label(channel.starts_s[inside][lengths_s.argmax()], timezone)
            raise InputError(
                advised(
                    message(
                        "file.too_coarse",
                        files=found.files,
                        label=found.label,
                        minutes=lengths_s.max() / 60,
                        time=since,
                    ),
                    ", or set the file's `step_minutes` if rows are missing",
                )
            )
        if len(lengths_s):
            steps[found.files] = math.gcd(
                steps.get(found.files, 0),
                int(np.gcd.reduce(lengths_s)),
                int(np.gcd.reduce(channel.starts_s[inside] - start_s)),
            )
    step_s = math.gcd(*steps.values()) or 3600
    step_s = step_s if step_s <= 3600 else math.gcd(step_s, 3600)
    if step_s % 60:
        files = min(steps, key=steps.__getitem__)
        raise InputError(advised(message("file.odd_minutes", files=files), "; set data.step_minutes"))
    if coarser := [files for files, own_s in steps.items() if own_s != step_s]:
        notes.append(message("file.split_into_steps", files=_listed(coarser), minutes=step_s // 60))
    return step_s // 60


def _filled(found: Found, values: Floats, timeline: Timeline, rules: Joining, notes: list[str]) -> Floats:
    firsts, stops = runs(np.isnan(values))
    minutes = (stops - firsts) * timeline.step_minutes

    def gap(index: int) -> str:
        opens, closes = (timeline.local(at).isoformat() for at in (firsts[index], stops[index]))
        return message(
            "file.gap", files=found.files, label=found.label, minutes=int(minutes[index]), first=opens, last=closes
        )

    if found.fill_gaps is None:
        more = message("file.more_gaps", more=len(firsts) - 1) if len(firsts) > 1 else ""
        advice = (
            ". Supply the missing values, narrow the period with data.start and data.end, or set "
            'data.fill_gaps to "linear", "nearest-day" or "zero" to estimate them'
        )
        raise InputError(advised(joined([gap(0), more], ""), advice))
    if minutes.max() > 60 * rules.max_gap_hours:
        advice = f", which is more than data.max_gap_hours ({rules.max_gap_hours:g})"
        raise InputError(advised(gap(int(minutes.argmax())), advice))
    filled = fill(values, timeline, found.fill_gaps)
    if np.isnan(filled).any():
        index = int(np.searchsorted(firsts, np.isnan(filled).argmax(), side="right")) - 1
        raise InputError(advised(gap(index), f', and "{found.fill_gaps}" finds no values to fill it from'))
    notes.append(
        message(
            "file.gaps_filled",
            files=found.files,
            minutes=int(minutes.sum()),
            label=found.label,
            gaps=len(firsts),
            method=found.fill_gaps,
        )
    )
    return filled
