"""Decide which columns are a meter's import and export. Each step needs evidence; what is left is a question."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import permutations
from operator import is_

from peerwatt.messages import message
from peerwatt.series.channel import Channel, add, commonest, merged
from peerwatt.series.reading import Direction
from peerwatt.series.shapes import DayShape, contains, exclude_each_other, is_sum, take_turns
from peerwatt.series.source import Source, words
from peerwatt.series.tables.candidates import Candidate, meter_name
from peerwatt.series.tables.sheet import Sheet
from peerwatt.series.tables.vocabulary import Sense, titled_side
from peerwatt.series.uses import Use

_SIDES: tuple[Direction, ...] = ("import", "export")


@dataclass(eq=False)
class MeterFlow:
    """One flow of one meter: a column, or the registers that add up to it."""

    members: list[Candidate]
    side: Direction | None
    # Whether the community knows a meter of this name.
    is_known: bool = False

    @property
    def sense(self) -> Sense:
        return self.members[0].sense

    @property
    def is_open(self) -> bool:
        """Return whether its use is still undecided."""
        return self.members[0].use is None

    @cached_property
    def channel(self) -> Channel:
        channels = [member.channel for member in self.members if len(member.channel)]
        is_strict = any(member.is_running for member in self.members) and not self.members[0].group.register
        return add(channels, take_turns=not is_strict) if channels else self.members[0].channel

    @cached_property
    def shape(self) -> DayShape:
        # Energy that was spread between a total's readings shows nothing of the day's course.
        channel = self.channel.take(~self.channel.estimated) if self.members[0].is_running else self.channel
        return DayShape(channel, self.members[0].labels.sheet.local_offsets_s(channel.starts_s))

    @property
    def may_be_fed(self) -> bool:
        """Return whether its daily curve may be solar export, so that it cannot be taken as import unasked.

        A meter that the community knows needs less proof.
        """
        return self.shape.follows_sun or (self.shape.may_be_solar and not self.is_known)

    def take_for(self, use: Use, reason: str) -> None:
        """Record the use of all its columns, with a key of `REASONS`."""
        for member in self.members:
            member.take_for(use, "register" if len(self.members) > 1 and reason == "heading" else reason)

    def turn(self, side: Direction, reason: str) -> None:
        """Set its direction, with a key of `REASONS`."""
        self.side = side
        for member in self.members:
            member.reason = reason


def decide(candidates: Sequence[Candidate], sheet: Sheet) -> list[MeterFlow]:
    """Give every candidate of one metering point its use, and return the series that are taken."""
    named: dict[Use, list[Candidate]] = defaultdict(list)
    for candidate in candidates:
        if candidate.reason == "setting" and candidate.use not in (None, "ignore"):
            named[candidate.use or "ignore"].append(candidate)
    given = [MeterFlow(own, use if use == "import" or use == "export" else None) for use, own in named.items()]
    found = _series_of(_without_doubles([c for c in candidates if c.use is None]))
    _defer_to_settings(given, found)
    _Directions(found, [series for series in given if series.side], sheet).find()
    _resolve_net(found, given, sheet)
    _resolve_house(found, sheet.source)
    for side in _SIDES:
        _resolve_rivals([series for series in found if series.is_open and series.side == side])
    taken = [series for series in found if series.is_open]
    for series in taken:
        series.take_for(series.side or "net", series.members[0].reason or "heading")
    return given + taken


def _leave_out(dropped: Iterable[Candidate | MeterFlow], reason: str) -> None:
    for one in dropped:
        one.take_for("ignore", reason)


def _without_doubles(candidates: list[Candidate]) -> list[Candidate]:
    """Leave out power that stands beside the same energy, and a remainder beside its whole."""
    energies = {(c.sense.stem, c.sense.side) for c in candidates if c.unit and c.unit.is_energy and not c.is_empty}
    stems = {stem for stem, _ in energies}
    for candidate in candidates:
        stem, side = candidate.sense.stem, candidate.sense.side
        is_covered = (stem, side) in energies or (not side and (stem in stems or "" in stems))
        if candidate.is_power and (is_covered or (side == "import" and (stem, None) in energies)):
            candidate.take_for("ignore", "repeats")
    wholes = {c.sense.side for c in candidates if c.use is None and not c.sense.is_remainder}
    _leave_out(
        (c for c in candidates if c.use is None and c.sense.is_remainder and wholes & {c.sense.side, None}), "part"
    )
    return [candidate for candidate in candidates if candidate.use is None]


def _series_of(candidates: list[Candidate]) -> list[MeterFlow]:
    alike = defaultdict(list)
    for candidate in candidates:
        sense = candidate.sense
        name = words(meter_name(candidate.name)) if candidate.is_known else sense.stem
        alike[name, sense.side, sense.at_grid, sense.is_net, sense.either_way, candidate.is_known].append(candidate)
    return [MeterFlow(_members(own), key[1], key[-1]) for key, own in alike.items()]


def _members(alike: list[Candidate]) -> list[Candidate]:
    """Of the columns whose headings mean the same, return those that make up the flow."""
    if len(alike) == 1:
        return alike
    is_published = alike[0].labels.layout.values is not None

    def prefer(holds: Callable[[Candidate], bool], reason: str) -> None:
        nonlocal alike
        if any(holds(c) and not c.is_empty for c in alike):
            _leave_out((c for c in alike if not holds(c)), reason)
            alike = list(filter(holds, alike))

    prefer(lambda c: bool(c.unit or c.group.unit), "no-unit")
    prefer(lambda c: not c.is_running, "repeats")
    prefer(lambda c: not c.sense.is_daily, "repeats")
    prefer(lambda c: not c.sense.names_power, "repeats")
    if is_published:
        prefer(lambda c: c.sense.is_whole, "part")
        prefer(lambda c: c.sense.is_register or c.index == alike[0].index, "repeats")
        return alike
    steps_s = {c: commonest(c.channel.lengths_s) for c in alike if len(c.channel)}
    prefer(lambda c: steps_s.get(c, 0) <= 24 * min(steps_s.values(), default=0) - 1, "repeats")
    for whole in (c for c in alike if not c.is_empty):
        others = [c.channel for c in alike if c is not whole]
        parts = [c.channel for c in alike if c is not whole and c.sense.is_register]
        is_copy = not parts and all(is_sum(whole.channel, [other]) for other in others)
        is_added = is_sum(whole.channel, others) and (len(others) > 1 or not whole.sense.is_register)
        if is_copy or is_added or (whole.sense.is_whole and all(contains(whole.channel, part) for part in others)):
            prefer(partial(is_, whole), "repeats" if is_copy else "part")
            return alike
    filled = [c for c in alike if not c.is_empty]
    # Rows of one column that differ only in how they write their unit continue each other.
    if len({(c.index, c.group.register) for c in filled}) == 1 and sum(len(c.channel) for c in filled) == len(
        merged([c.channel.starts_s for c in filled])
    ):
        return alike
    if len(filled) > 1 and not all(c.sense.is_register for c in filled) and not take_turns([c.channel for c in filled]):
        for candidate in alike:
            candidate.take_for("unknown", "rival")
    return alike


def _defer_to_settings(given: list[MeterFlow], found: list[MeterFlow]) -> None:
    """Let the columns that a setting names replace inferred ones, but for further tariffs of the same meter."""
    sides = {side: series for series in given for side in _SIDES if series.members[0].use in (side, "net")}
    stems = {member.sense.stem for series in sides.values() for member in series.members}
    is_wide = len({series.sense.stem for series in found} - stems - {""}) > 2
    for series in (series for series in found if series.is_open and sides):
        is_own = series.sense.stem in stems or not series.sense.stem
        if series.side in sides and series.sense.is_register and is_own and sides[series.side].side:
            series.take_for(series.side, "register")
            sides[series.side].members += series.members
        elif series.side in sides or len(sides) == 2 or (not is_own and (series.side or is_wide)):
            series.take_for("ignore", "not-named")


class _Directions:
    """Finds the direction of the series whose names state none."""

    def __init__(self, found: list[MeterFlow], given: list[MeterFlow], sheet: Sheet) -> None:
        self.sheet, self.source = sheet, sheet.source
        self.open = [series for series in found if series.is_open]
        self.told = [series for series in self.open if series.side] + given
        self.untold = [series for series in self.open if not series.side and not series.sense.is_net]

    def find(self) -> None:
        if len(self.open) == 1 and len(self.told) + len(self.untold) <= 1:
            self._alone(self.open[0])
            return
        for series in self.untold:
            self._drop_if_derived(series)
        untold = [series for series in self.untold if series.is_open]
        if self._are_meters(untold):
            for series in untold:
                self._one_of_many(series)
        elif len(untold) == 1 and self.told:
            self._beside(untold[0])
        elif len(untold) == 1 and not any(series.sense.is_net for series in self.open):
            self._alone(untold[0])
        elif len(untold) == 2 and not self.told:
            self._pair(untold)
        for series in untold:
            if series.is_open and not series.side:
                series.take_for("unknown", "no-direction")

    def _drop_if_derived(self, series: MeterFlow) -> None:
        others = [
            other for other in self.told + self.untold if other is not series and other.members[0].use != "ignore"
        ]
        if series.is_known or not others:
            return
        sides = {other.side for other in self.told if other.sense.at_grid and not other.sense.is_register}
        if all(member.is_empty for member in series.members) and (self.told or series.sense.stem == ""):
            # Beside export alone, a zero is the import of a plant that draws nothing.
            if series.sense.stem or any(other.side != "export" for other in others):
                series.take_for("ignore", "empty")
        elif self.told and self.sheet.layout.values and series.members[0].group.register:
            series.take_for("ignore", "part")
        elif series.sense.is_running and any(_counts_up(series, other) for other in self.told):
            series.take_for("ignore", "repeats")
        elif len(sides) == 2 and not any(other.sense.stem for other in self.told):
            series.take_for("ignore", "behind-meter")
        elif not series.sense.stem or (len(self.told) < 5 and not any(other.sense.stem for other in self.told)):
            drawn, fed = ([other.channel for other in self.told if other.side == side] for side in _SIDES)
            copies = (is_sum(series.channel, [channel]) for channel in drawn + fed)
            is_whole = series.sense.is_whole and is_sum(series.channel, [other.channel for other in others])
            if is_whole or any(copies) or is_sum(series.channel, drawn, fed) or is_sum(series.channel, drawn + fed):
                series.take_for("ignore", "repeats")

    def _are_meters(self, untold: list[MeterFlow]) -> bool:
        """Return whether the table has a column for each of several meters."""
        stems = [series.sense.stem for series in untold]
        if any(series.is_known for series in self.open):
            return True
        if not all(stems) or not all(series.sense.stem for series in self.told) or len(stems) + len(self.told) < 2:
            return False
        is_numbered = (
            all(re.search(r"\d", stem) for stem in stems) and len({re.sub(r"[\d ]", "", s) for s in stems}) == 1
        )
        return (is_numbered and len(stems) > 1) or (
            len(stems) + len(self.told) > 2
            and all(own.members[0].own_unit and own.shape.runs_at_night for own in untold)
        )

    def _one_of_many(self, series: MeterFlow) -> None:
        if stated := self.source.settings.direction:
            series.turn(stated, "setting")
        elif not series.may_be_fed:
            series.turn("import", "named-meter")
        elif not series.is_known and any(other.is_known for other in self.open):
            series.take_for("ignore", "no-direction")

    def _alone(self, series: MeterFlow) -> None:
        sense, sheet = series.sense, self.sheet
        if stated := self.source.settings.direction:
            series.turn(stated, "setting")
            return
        if sense.is_net or series.side == "export" or (series.side and sense.at_grid):
            return
        titled = titled_side(f"{sheet.grid.sheet} {sheet.title}")
        file_name = re.split(r"[/\\]", self.source.name)[-1]
        sunny = series.shape.follows_sun
        # Some publishers head both directions as consumption.
        may_turn = sunny or not series.side or sheet.layout.titled_direction
        if titled == "export" and may_turn and sheet.layout.kind == "table" and series.shape.runs_at_night:
            series.take_for("unknown", "contradiction")
            return
        if titled == "export" and may_turn:
            series.turn("export", "title")
        elif not titled and (titled_side(file_name) == "export" or (sunny and "export" in words(file_name))):
            is_likely = sunny or sheet.layout.titled_direction or not (series.side or series.shape.runs_at_night)
            if is_likely:
                series.turn("export", "file-name")
        if series.side:
            if series.side == "import" and sunny:
                self.source.note(message("file.sunny_import"), '; if it is what was fed in, set `direction = "export"`')
        elif sense.either_way and sunny:
            series.turn("export", "sun")
        elif titled and sunny:
            series.take_for("unknown", "contradiction")
        elif titled:
            series.turn(titled, "title")
        elif not series.may_be_fed and (series.is_known or not (sense.has_unknown_words or sense.either_way)):
            series.turn("import", "only-series")
        elif series.shape.runs_at_night or all(member.is_empty for member in series.members):
            series.turn("import", "night")
        else:
            series.take_for("unknown", "no-direction")

    def _beside(self, series: MeterFlow) -> None:
        """Find the direction of one series from that of the only other."""
        if len(self.told) > 1:
            return
        (other,), sense = self.told, series.sense
        is_plain = not sense.has_unknown_words and sense.stem in ("", other.sense.stem)
        if other.side == "export" and not series.may_be_fed:
            if is_plain or sense.stem == other.sense.stem:
                series.turn("import", "opposite")
            elif series.shape.runs_at_night and exclude_each_other(series.channel, other.channel):
                series.turn("import", "night")
        elif other.side == "import" and sense.either_way and is_plain and not series.shape.runs_at_night:
            series.turn("export", "opposite")
        elif other.side == "import" and not other.sense.is_register and _is_fed(series, other):
            series.turn("export", "sun")

    def _pair(self, both: list[MeterFlow]) -> None:
        for drawn, fed in permutations(both):
            is_idle = fed.sense.either_way and drawn.sense.either_way and not fed.channel.values.any()
            if drawn.shape.runs_at_night and (is_idle or _is_fed(fed, drawn)):
                drawn.turn("import", "night")
                fed.turn("export", "opposite" if is_idle else "sun")


def _counts_up(total: MeterFlow, other: MeterFlow) -> bool:
    """Return whether a running total, however seldom it is read, has grown by the other's energy."""
    if not len(total.channel) or not len(other.channel):
        return not len(total.channel)
    covered_kwh = other.channel.take(total.channel.at(other.channel.starts_s)[1]).energy_kwh
    return abs(covered_kwh - total.channel.energy_kwh) <= 0.02 * covered_kwh + 1


def _is_fed(series: MeterFlow, drawn: MeterFlow) -> bool:
    return series.shape.follows_sun and exclude_each_other(drawn.channel, series.channel)


def _resolve_net(found: list[MeterFlow], given: list[MeterFlow], sheet: Sheet) -> None:
    """Take a signed column as the meter, unless both directions stand beside it."""
    nets = [series for series in found if series.is_open and series.sense.is_net]
    for net in nets:
        others = [s for s in found + given if s.side and not s.sense.is_net and s.members[0].use in (None, s.side)]
        others = [other for other in others if other.sense.stem == net.sense.stem or len(nets) == 1]
        drawn, fed = ([other.channel for other in others if other.side == side] for side in _SIDES)
        at_grid = [other for other in others if other.sense.at_grid or other in given]
        # Beside a column that is called the grid's, consumption and production are the house's own.
        is_derived = not re.search("grid|netz", words(net.members[0].name)) and (
            is_sum(net.channel, drawn, fed) or is_sum(net.channel, fed, drawn)
        )
        if others and (sheet.layout.values or is_derived or len({other.side for other in at_grid}) == 2):
            net.take_for("ignore", "repeats")
        elif at_grid:
            net.take_for("unknown", "rival")
        elif net.shape.is_negative_at_night and not net.side:
            net.take_for("unknown", "no-direction")
        else:
            _leave_out(others, "behind-meter")
            net.members[0].reason = net.members[0].reason or "signed"


def _resolve_house(found: list[MeterFlow], source: Source) -> None:
    """Leave out what a house generates and uses, where other columns say what crosses its meter."""
    told = [series for series in found if series.is_open and series.side]
    at_grid = {(series.sense.stem, series.side): series for series in told if series.sense.at_grid}
    # What is inside needs no answer, even where it is in doubt.
    inside = [s for s in found if s.side and not s.sense.at_grid and not s.is_known and s.members[0].use != "ignore"]
    for series in inside:
        stem, side = series.sense.stem, series.side
        meters = [own for own, own_side in at_grid if own_side == side]
        if stem in meters or "" in meters or (not stem and len(meters) == 1):
            series.take_for("ignore", "behind-meter")
        elif len(meters) == 1 and len(inside) <= 2 and not at_grid[meters[0], side].is_known:
            series.take_for("unknown", "rival")
    kept = {series.side: series for series in told if series.is_open}
    if len(kept) == 2 and sum(series.is_open for series in told) == 2:
        gross = [series for series in kept.values() if not series.sense.at_grid]
        has_inside = any(not series.is_open for series in inside)
        if gross and has_inside and (gross[0].side == "export" or not exclude_each_other(*_channels(kept))):
            gross[0].take_for("unknown", "rival")
        elif len(gross) == 2 and gross[0].members[0].labels.layout.kind == "table":
            source.note(message("file.house_as_meter"), "; `columns` overrules that")


def _channels(by_side: dict[Direction | None, MeterFlow]) -> tuple[Channel, Channel]:
    return by_side["import"].channel, by_side["export"].channel


def _resolve_rivals(rivals: list[MeterFlow]) -> None:
    """Take several series of one direction as several meters, unless they are one meter's tariffs or parts."""
    if len(rivals) < 2 or any(series.is_known for series in rivals):
        return
    if len(rivals) <= 6 and take_turns([series.channel for series in rivals]):
        whole = MeterFlow([member for series in rivals for member in series.members], rivals[0].side)
        _leave_out(rivals[1:], "register")
        rivals[0].members, rivals[0].channel = whole.members, whole.channel
        rivals[0].turn(rivals[0].side or "import", "register")
        return
    plain = [series for series in rivals if not series.sense.stem]
    named = [series for series in rivals if series.sense.stem]
    if len(plain) == 1 and len(named) > 1 and is_sum(plain[0].channel, [series.channel for series in named]):
        is_numbered = all(re.search(r"\d", series.sense.stem) for series in named)
        _leave_out(*((plain, "repeats") if is_numbered or plain[0].sense.is_whole else (named, "part")))
    elif len(plain) == 1 and all(s.sense.has_unknown_words and contains(plain[0].channel, s.channel) for s in named):
        _leave_out(named, "part")
    elif plain and not (len(plain) == 1 and all(series.sense.stem.isdigit() for series in named)):
        for series in rivals:
            series.take_for("unknown", "rival")
