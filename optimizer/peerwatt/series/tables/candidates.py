"""A column, or the rows of one register in it, that may be a meter's energy."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.messages import message
from peerwatt.series.channel import Channel, tidy
from peerwatt.series.counters import Growth, differences, growth_of, spread, without_jumps
from peerwatt.series.source import Source, fold, quoted, words
from peerwatt.series.tables.rows import RowGroup, RowLabels
from peerwatt.series.tables.sheet import Sheet
from peerwatt.series.tables.vocabulary import Sense, sense_of
from peerwatt.series.units import KWH, Quantity, quantity_in
from peerwatt.series.uses import ColumnUse, Use


@dataclass(eq=False)
class Candidate:
    labels: RowLabels
    index: int
    group: RowGroup
    # What `columns` and messages call it.
    name: str
    sense: Sense
    # The whole column's numbers, read only if they are needed.
    column: Callable[[], Floats]
    # Whether the community knows a meter of this name.
    is_known: bool = False
    is_running: bool = False
    use: Use | None = None
    reason: str = ""
    # What reading it showed, which matters only if it is taken.
    notes: list[str] = field(default_factory=list)

    @property
    def heading(self) -> str:
        return self.labels.sheet.names[self.index]

    @cached_property
    def own_unit(self) -> Quantity | None:
        """Return the unit that the column or its register states, as opposed to one for the whole file."""
        return self.labels.columns.own_quantity(self.index) or quantity_in(self.group.register)

    @cached_property
    def unit(self) -> Quantity | None:
        """Return the unit that the rows, the column or the file states, if any."""
        row_unit = self.group.unit or (self.group.register if quantity_in(self.group.register) else "")
        # A row's unit that cannot be read is asked for.
        return self.labels.columns.quantity(self.index, row_unit) or quantity_in(
            self.labels.sheet.source.settings.unit or ""
        )

    @property
    def is_power(self) -> bool:
        return bool(self.unit and not self.unit.is_energy)

    @cached_property
    def values(self) -> Floats:
        return self.column()[self.group.rows]

    @property
    def is_empty(self) -> bool:
        return not (abs(self.values) > 0).any()

    @cached_property
    def growth(self) -> Growth:
        """Return whether the values rise as a running total does."""
        axis = self.group.axis
        order = slice(None) if axis.is_orderly else np.argsort(axis.starts_s, kind="stable")
        return "none" if self.is_power else growth_of(self.values[order], axis.starts_s[order])

    @cached_property
    def channel(self) -> Channel:
        """Return the series in mean kW. Until a missing unit has been asked for, it is taken as kWh."""
        labels, rows, axis, counted = self.labels, self.group.rows, self.group.axis, {}
        if flags := labels.flags_of(self.index):
            counts = np.bincount(flags[1][rows], minlength=len(flags[0])).tolist()
            counted = {flag.strip(): n for flag, n in zip(flags[0], counts, strict=True) if flag.strip() and n}
        raw = Channel(axis.starts_s, axis.ends_s, self.values, labels.quality(self.index, rows), counted)
        unit = self.unit or KWH
        if self.is_running:
            source, is_daily = replace(labels.sheet.source, notes=self.notes), self.growth == "daily"
            return energy_between(
                raw, labels.sheet, rows, self.name, unit, source, is_daily=is_daily or self.sense.is_daily
            )
        raw = replace(raw, values=unit.to_kw(raw.values, raw.starts_s, raw.ends_s))
        return labels.columns.checked(raw, axis, self.index, labels.sheet.lines_of(rows))

    def take_for(self, use: Use, reason: str) -> None:
        """Record the column's use, with a key of `REASONS`."""
        self.use, self.reason = use, reason

    def described(self) -> ColumnUse:
        """Return the decision on this column, for the user."""
        use: Use = self.use or "unknown"
        if self.is_running and use in ("import", "export"):
            use = "import-total" if use == "import" else "export-total"
        return ColumnUse(self.name, use, self.reason, "" if use in ("ignore", "label") else str(self.unit or ""))


def meter_name(heading: str) -> str:
    """Return what `point` calls a column's meter."""
    return re.sub(r"(?i)(?<![a-z])(import|export|[km]?wh?)(?![a-z])", "", heading).strip(" _-.()[]")


def energy_between(
    totals: Channel, sheet: Sheet, rows: Ints, name: str, unit: Quantity, source: Source, *, is_daily: bool
) -> Channel:
    """Return mean kW between the readings of a running total."""
    timing = sheet.timing
    if not unit.is_energy:
        raise source.question(message("file.total_as_power", name=quoted(name), unit=str(unit)), "unit", "; set `unit`")
    # A reading belongs to the moment in its row, or to the end of the row's span.
    read_s = totals.ends_s if timing.at_end or timing.stamps.until is not None else totals.starts_s
    moments = replace(totals, starts_s=read_s - 1, ends_s=read_s)
    moments = tidy(moments, source, message("file.column", name=quoted(name)), sheet.lines_of(rows))
    used = differences(moments, is_daily=is_daily)
    source.note(message("file.running_total", name=quoted(name)), "; `columns` overrules that")
    if len(used) and used.gaps_s():
        source.note(message("file.total_falls", name=quoted(name), time=source.when(used.gaps_s()[0][0])))
    power = replace(used, values=unit.to_kw(used.values, used.starts_s, used.ends_s))
    if not source.settings.confirmed:
        power, jumps_s = without_jumps(power)
        for time_s in jumps_s[:5]:
            leap = message("file.total_jumps", name=quoted(name), time=source.when(time_s))
            source.note(leap, "; if the energy was used, set `confirmed = true`")
    if len(even := spread(power)) > len(power):
        source.note(message("file.total_spread", name=quoted(name)))
    return even


def candidates_of(labels: RowLabels, indices: list[int]) -> list[Candidate]:
    """Return a candidate for each of these columns and each group of rows."""
    sheet = labels.sheet
    sided = sum(bool(sense_of(labels.columns.label(index)).side) for index in indices)
    known = {words(point) for point in sheet.source.points} - {""}
    found = []
    for index in indices:
        heading = labels.columns.unique_name(index)
        column = _once(labels, index)
        for group in labels.groups:
            name = heading if not group.register else group.register if len(indices) == 1 else ""
            sense = _sense(labels.columns.label(index), group.register, headings_tell=sided > 1)
            if re.search(labels.layout.exports or "(?!)", sheet.folded[index]):
                sense = replace(sense, side="export")
            if labels.layout.kind != "table":
                # A publisher's file has no names of meters in its headings, so what differs is a register.
                is_register = bool(group.register or (sense.stem and not labels.layout.values)) and not sense.is_whole
                sense = replace(sense, stem="", is_register=sense.is_register or is_register)
            candidate = Candidate(labels, index, group, name or f"{heading}: {group.register}", sense, column)
            candidate.is_running = bool(re.search(labels.layout.running_total or "(?!)", fold(group.register)))
            if known and words(meter_name(candidate.name)) in known and (len(indices) > 1 or not sense.side):
                # A waterworks or a gas station is a member like any other.
                subject = None if candidate.own_unit else sense.subject
                candidate.is_known, candidate.sense = True, replace(sense, subject=subject, is_share=False)
            found.append(candidate)
    return found


def _once(labels: RowLabels, index: int) -> Callable[[], Floats]:
    kept: list[Floats] = []

    def column() -> Floats:
        if not kept:
            values = labels.columns.values(index)
            values = np.where(np.isnan(values) & labels.flagged(index, labels.layout.means_zero), 0, values)
            values[labels.flagged(index, labels.layout.means_missing)] = np.nan
            kept.append(values)
        return kept[0]

    return column


def _sense(heading: str, register: str, *, headings_tell: bool) -> Sense:
    """Combine a heading's meaning with a register's. The register wins, unless the headings differ in direction."""
    headed = sense_of(heading)
    if not register:
        return headed
    own, both = sense_of(register), sense_of(f"{heading} {register}")
    subject = headed.subject or (own.subject if own.subject in ("other-quantity", "behind-meter") else None)
    teller = own if (own.side or own.either_way or own.is_net) and not (headings_tell and headed.side) else headed
    # Words of a register that say nothing known may well be a direction.
    side = None if teller is headed and own.has_unknown_words and not headings_tell else teller.side
    return replace(
        both,
        subject=subject,
        side=side,
        at_grid=teller.at_grid,
        either_way=teller.either_way,
        is_net=teller.is_net,
        is_running=headed.is_running or own.is_running,
        is_whole=(own.is_whole or headed.is_whole) and not both.is_register,
        stem=f"{headed.stem} {own.stem}".strip(),
    )
