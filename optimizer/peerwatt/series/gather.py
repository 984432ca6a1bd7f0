"""Find the series that a community uses in the files that it names."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from peerwatt.errors import InputError, suggest
from peerwatt.messages import message
from peerwatt.series.areas import area_code
from peerwatt.series.channel import Channel, add, splice
from peerwatt.series.plausible import COLUMN_LIMIT_KW, METER_LIMIT_KW, absurdity, is_like_a_total
from peerwatt.series.reader import read_file
from peerwatt.series.reading import Measure, Meter, Reading
from peerwatt.series.remedies import advised
from peerwatt.series.source import Source, days_s, words
from peerwatt.series.spec import FileSettings, FillMethod, MemberNeeds, SeriesFile, SeriesNeeds
from peerwatt.series.table import ColumnKind
from peerwatt.series.uses import ColumnUse


@dataclass(frozen=True, eq=False)
class Found:
    """A series, and what to call it in messages."""

    files: str
    label: str
    kind: ColumnKind
    channel: Channel
    span_s: tuple[int, int]
    fill_gaps: FillMethod | None
    # When it counts, if that is not always: its members join late or leave early.
    needed_s: tuple[int, int] | None = None
    # Why it cannot be right, unless the user has confirmed it.
    absurdity: str | None = None


@dataclass(frozen=True, eq=False)
class Gathered:
    """The series that a community uses, as read: columns by name, and meters and allocations by member id."""

    columns: dict[str, Found] = field(default_factory=dict)
    meters: dict[str, dict[Measure, Found]] = field(default_factory=dict)
    allocations: dict[str, dict[Measure, Found]] = field(default_factory=dict)
    # Whether a gap in an allocation is a fault.
    bills_allocations: bool = False
    notes: list[str] = field(default_factory=list)
    # By file.
    uses: dict[str, list[ColumnUse]] = field(default_factory=dict)

    @property
    def series(self) -> list[Found]:
        """Return the columns and the meters' series, without the allocations."""
        return [*self.columns.values(), *(found for sides in self.meters.values() for found in sides.values())]


# Reads one entry of the community file, with the community's zone and the points that members have in that file.
Opener = Callable[[SeriesFile, str, Collection[str]], Reading]


def in_folder(folder: Path) -> Opener:
    """Return an opener that reads files relative to `folder`."""
    # A file's name may have been typed on Windows.
    return lambda entry, timezone, points: read_file(folder / entry.file.replace("\\", "/"), timezone, entry, points)


def gather(spec: SeriesNeeds, folder: Path | Opener, wanted: Mapping[str, ColumnKind]) -> Gathered:
    """Read the `wanted` columns and each member's meter files, and mark readings that are implausible."""
    files = _Files(spec, in_folder(folder) if isinstance(folder, Path) else folder)
    gathered = Gathered(bills_allocations=spec.needs_official_allocation, notes=files.notes, uses=files.uses)
    if spec.series:
        users = defaultdict(list)
        for member in spec.members:
            for name in member.power_columns:
                users[name].append(member)
        for name, found in files.columns(wanted).items():
            # A connection is no limit for what flows behind it, but a large one vouches for a large member.
            limit_kw = max([COLUMN_LIMIT_KW, *(member.connection_kw or 0 for member in users[name])])
            is_checked = found.kind == "power" and not any(e.confirmed for e in spec.series if e.file in found.files)
            cause = absurdity(found.channel, spec.timezone, limit_kw) if is_checked else None
            found = replace(found, needed_s=_needed_s(users[name], spec.timezone))
            is_certain = any(member.connection_kw for member in users[name])
            gathered.columns[name] = _doubted(found, cause, gathered.notes, is_certain=is_certain)
    elif wanted:
        raise InputError(f"the column '{next(iter(wanted))}' is used, but `series` names no file")
    for member in spec.members:
        if member.meter:
            needed_s = _needed_s([member], spec.timezone)
            for measure, found in files.meter(member.id, member.meter).items():
                kept = gathered.meters if measure in ("import", "export") else gathered.allocations
                is_checked = not any(entry.confirmed for entry in member.meter if entry.file in found.files)
                cause = absurdity(found.channel, spec.timezone, METER_LIMIT_KW, member.connection_kw)
                is_certain = bool(member.connection_kw) or is_like_a_total(found.channel)
                kept.setdefault(member.id, {})[measure] = _doubted(
                    replace(found, needed_s=needed_s),
                    cause if is_checked else None,
                    gathered.notes,
                    is_certain=is_certain,
                )
    if not gathered.series and not (spec.series or (spec.data.start and spec.data.end)):
        raise InputError("there is no data: name a file in `series`, or give members a `meter`")
    gathered.notes[:] = dict.fromkeys(gathered.notes)
    return gathered


def _doubted(found: Found, cause: str | None, notes: list[str], *, is_certain: bool) -> Found:
    """Mark a series as absurd. Its size alone gives only a warning, since a member may be large."""
    if cause is None:
        return found
    said = message("file.doubted", files=found.files, label=found.label, cause=cause)
    if not is_certain:
        notes.insert(0, said)
    return replace(found, absurdity=said if is_certain else None)


def _needed_s(users: Sequence[MemberNeeds], timezone: str) -> tuple[int, int] | None:
    if not users or not all(member.first_day or member.last_day for member in users):
        return None
    spans_s = [days_s(member.first_day, member.last_day, timezone) for member in users]
    return min(span[0] for span in spans_s), max(span[1] for span in spans_s)


class _Files:
    """Reads a community's files, and collects the notes and column uses that they give."""

    def __init__(self, spec: SeriesNeeds, opener: Opener) -> None:
        self.spec, self._open = spec, opener
        self.notes: list[str] = []
        self.uses: dict[str, list[ColumnUse]] = {}
        # Only a file that several members share is kept once it has been read.
        self._uses = Counter(entry.file for member in spec.members for entry in member.meter)
        self._points: dict[str, list[str]] = defaultdict(list)
        for entry in (*spec.series, *(entry for member in spec.members for entry in member.meter)):
            self._points[entry.file] += [entry.point] if entry.point else []
        self._shared: dict[str, dict[str, Meter]] = {}
        self._owners: dict[tuple[str, str], str] = {}

    def _read(self, entry: SeriesFile) -> Reading:
        return self._open(entry, self.spec.timezone, self._points[entry.file])

    def _splice(self, pieces: Sequence[tuple[SeriesFile, Channel]], label: str) -> tuple[str, Channel]:
        if len(pieces) == 1:
            return pieces[0][0].file, pieces[0][1]
        files = " and ".join(dict.fromkeys(entry.file for entry, _ in pieces))
        source = Source(files, self.spec.timezone, FileSettings(), self.notes)
        return files, splice([channel for _, channel in pieces], source, label)

    def _show(self, entry: SeriesFile, uses: list[ColumnUse]) -> None:
        self.uses.setdefault(entry.file, []).extend(uses)

    def _fill_method(self, entries: Sequence[SeriesFile]) -> FillMethod | None:
        return next((entry.fill_gaps for entry in entries if entry.fill_gaps), self.spec.data.fill_gaps)

    def columns(self, wanted: Mapping[str, ColumnKind]) -> dict[str, Found]:
        offers = [_SeriesEntry(entry, self._read(entry), self.spec.currency) for entry in self.spec.series]
        columns = {}
        for name, kind in (wanted or self._any_column(offers)).items():
            holders = [o for o in offers if o.has(name, exact=True)] if len(offers) > 1 else []
            if len(holders) < len(offers):
                # A loose match in another file continues the column, unless it is a different one for the same time.
                holders += [
                    o
                    for o in offers
                    if o not in holders and o.has(name, exact=False) and not o.is_claimed(name, wanted, bool(holders))
                ]
            if not holders:
                known = [known for offer in offers for known in offer.names()]
                files = ", ".join(entry.file for entry in self.spec.series)
                raise InputError(message("file.no_such_column", files=files, name=name, hint=suggest(name, known)))
            label = message("file.column", name=f"'{name}'")
            files, channel = self._splice([(offer.entry, offer.channel(name, kind)) for offer in holders], label)
            if not len(channel):
                raise InputError(message("file.series_without_values", files=files, label=label))
            method = self._fill_method([offer.entry for offer in holders])
            for offer in holders:
                self._show(offer.entry, offer.uses(name, kind))
            columns[name] = Found(files, label, kind, channel, channel.span_s, method)
        self.notes += [note for offer in offers for note in offer.reading.notes]
        return columns

    def _any_column(self, offers: list["_SeriesEntry"]) -> dict[str, ColumnKind]:
        """Pick a column of the first file, which sets the timeline where all values are constants."""
        if any(member.meter for member in self.spec.members):
            return {}
        return dict.fromkeys(offers[0].names()[:1], "other")

    def _meters(self, entry: SeriesFile) -> dict[str, Meter]:
        key = entry.model_dump_json(exclude={"point", "name", "fill_gaps", "confirmed"})
        if key in self._shared:
            return self._shared[key]
        reading = self._read(entry)
        meters = reading.meters()
        self.notes += reading.notes
        self._show(entry, reading.uses())
        if self._uses[entry.file] > 1:
            self._shared[key] = meters
        return meters

    def meter(self, member: str, entries: Sequence[SeriesFile]) -> dict[Measure, Found]:
        """Return a member's series by measure. Files of one metering point are joined, and different points added."""
        pieces: dict[Measure, dict[str, list[tuple[SeriesFile, Channel]]]] = defaultdict(lambda: defaultdict(list))
        for entry in entries:
            meters = self._meters(entry)
            point = _point(entry, meters)
            if (owner := self._owners.setdefault((entry.file, f"{point} {entry.columns}"), member)) != member:
                self.notes.append(message("file.same_meter", file=entry.file, one=owner, other=member))
            for side, channel in (meters[point].channels | meters[point].allocation).items():
                pieces[side][point].append((entry, channel))
        if not pieces.keys() & {"import", "export"}:
            raise InputError(message("file.only_allocation", file=entries[0].file, name=member))
        channels = {}
        for side, points in pieces.items():
            label = message(f"file.of_member.{side}", name=member)
            spliced = [self._splice(parts, label) for parts in points.values()]
            files, total = " and ".join(dict.fromkeys(name for name, _ in spliced)), add([c for _, c in spliced])
            if side in ("import", "export") and len({channel.span_s for _, channel in spliced}) > 1:
                self.notes.append(message("file.meters_differ", files=files, label=label))
            if not len(total):
                raise InputError(message("file.registers_never_meet", files=files, label=label))
            channels[side] = files, label, total
        span_s = _whole_span([own[2] for side, own in channels.items() if side in ("import", "export")])
        return {
            side: Found(files, label, "power", channel, span_s, self._fill_method(entries))
            for side, (files, label, channel) in channels.items()
        }


def _whole_span(channels: Sequence[Channel]) -> tuple[int, int]:
    return min(channel.span_s[0] for channel in channels), max(channel.span_s[1] for channel in channels)


def _point(entry: SeriesFile, meters: Mapping[str, Meter]) -> str:
    if entry.point is None:
        if len(meters) > 1:
            listed = ", ".join(list(meters)[:6]) + ", …" * (len(meters) > 6)
            raise InputError(
                advised(
                    message("file.several_meters", file=entry.file, meters=len(meters), points=listed),
                    "; set `point` to the member's",
                )
            )
        return next(iter(meters))
    if entry.point in meters:
        return entry.point
    if len(alike := [point for point in meters if words(point) == words(entry.point)]) == 1:
        return alike[0]
    raise InputError(
        message(
            "file.unknown_point", file=entry.file, point=entry.point, hint=suggest(entry.point, filter(None, meters))
        )
    )


class _SeriesEntry:
    """The columns that one entry of `series` offers: a table's own, and names for a publisher's prices and meters."""

    def __init__(self, entry: SeriesFile, reading: Reading, currency: str) -> None:
        self.entry, self.reading, self.currency = entry, reading, currency
        # Each name's zone, or its direction.
        self.given: dict[str, str | None] = {}
        kind = reading.evident_kind() if entry.name else reading.kind
        if kind == "price":
            self.given = {entry.name or "price": None}
            if not entry.name:
                self.given |= {
                    name: quote.area
                    for quote in reading.quotes()
                    for name in (area_code(quote.area), quote.area)
                    if name
                }
        elif kind == "meter":
            prefix = f"{entry.name}." if entry.name else ""
            self.given = {f"{prefix}{side}": side for side in ("import", "export", "net")}
        elif entry.name:
            raise InputError(f"{entry.file}: `name` is for a price or meter file; a table's columns have their own")
        self.kind = kind
        self._loose = {words(name): name for name in self.given}

    def names(self) -> list[str]:
        return [*self.given, *(() if self.given else self.reading.column_names())]

    def has(self, name: str, *, exact: bool) -> bool:
        """Return whether the entry offers a column of this name, exactly or apart from case and punctuation."""
        if name in self.given or (self.given and not exact and words(name) in self._loose):
            return True
        return not self.entry.name and self.reading.has_column(name, exact=exact)

    def uses(self, name: str, kind: ColumnKind) -> list[ColumnUse]:
        if self.given:
            return self.reading.uses()
        return [ColumnUse(name, "price" if kind == "price" else "series", "community-file")]

    def is_claimed(self, name: str, wanted: Mapping[str, ColumnKind], found_elsewhere: bool) -> bool:
        """Return whether the column that resembles `name` is used under its own name."""
        return found_elsewhere and any(own in wanted and words(own) == words(name) for own in self.names())

    def channel(self, name: str, kind: ColumnKind) -> Channel:
        own = self._loose.get(words(name)) if self.given else None
        if own is None:
            if self.kind == "price" and kind == "price":
                return self.reading.prices(name, self.currency)
            return self.reading.column(name, kind, self.currency)
        if (self.kind == "price") != (kind == "price") and kind != "other":
            raise InputError(f"{self.entry.file}: '{name}' is a {self.kind} series, but is used as a {kind}")
        if self.kind == "price":
            return self.reading.prices(self.given[own], self.currency)
        meters = self.reading.meters()
        meter = meters[_point(self.entry, meters)]
        sides = {side: channel for side, channel in meter.channels.items() if self.given[own] in (side, "net")}
        if not sides:
            raise InputError(f"{self.entry.file}: holds no {self.given[own]}")
        if self.given[own] == "net" and meter.exports is not None:
            sides["export"] = replace(meter.exports, values=-meter.exports.values)
        # Where only one direction has readings, the net is unknown.
        span_s = _whole_span(list(sides.values()))
        return replace(add([replace(channel, rows_span_s=span_s) for channel in sides.values()]), rows_span_s=span_s)
