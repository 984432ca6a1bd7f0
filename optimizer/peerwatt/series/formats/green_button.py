"""Green Button (NAESB ESPI): an Atom feed whose links tie interval blocks to a reading type and a usage point."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

import numpy as np

from peerwatt.messages import message
from peerwatt.series.channel import Channel, tidy
from peerwatt.series.file_format import FileFormat
from peerwatt.series.markup import number_of, text_of
from peerwatt.series.quality import SUBSTITUTE, qualities_of
from peerwatt.series.reading import Flow, Reading, split_net, unsigned
from peerwatt.series.source import Source
from peerwatt.series.tables.layout import Layout

_WH, _W = "72", "38"
_FORWARD, _NET, _REVERSE = "1", "4", "19"
# Codes of QualityOfReading: edited, two kinds of estimate, questionable, and projected.
_ESTIMATED = {"7", "8", "9", "10", "12"}
_RUNNING_TOTALS = {"1", "2", "3"}
_ZONES = {-5: "America/New_York", -6: "America/Chicago", -7: "America/Denver", -8: "America/Los_Angeles"}


@dataclass(frozen=True, eq=False)
class _Entry:
    place: int
    element: Element
    own: str
    links: set[str]


def _entries(root: Element, tag: str) -> list[_Entry]:
    found = []
    for place, entry in enumerate(list(root.iter("entry")) or [root]):
        links = [(link.get("rel"), link.get("href", "").strip().rstrip("/")) for link in entry.findall("link")]
        own = next((href for rel, href in links if rel == "self"), "")
        found += [_Entry(place, element, own, {href for _, href in links}) for element in entry.iter(tag)]
    return found


def _linked(entry: _Entry, candidates: list[_Entry]) -> _Entry | None:
    """The candidate that an entry belongs to: by a link, by its path, or else the last one before it."""
    for belongs in (
        lambda other: other.own and (other.own in entry.links or entry.own in other.links),
        lambda other: other.own and any(link.startswith(f"{other.own}/") for link in entry.links),
        lambda other: any("IntervalBlock" in link for link in other.links & entry.links),
    ):
        if found := [other for other in candidates if belongs(other)]:
            candidates = found
            break
    earlier = [other for other in candidates if other.place <= entry.place]
    return earlier[-1] if earlier else next(iter(candidates), None)


def read_green_button(root: Element, source: Source) -> Reading | None:
    """Read a Green Button feed, or return None for another kind of XML."""
    blocks = _entries(root, "IntervalBlock")
    if not blocks:
        return None
    readings, types, points = (_entries(root, tag) for tag in ("MeterReading", "ReadingType", "UsagePoint"))
    if len(blocks) * (len(readings) + len(types) + len(points)) > 20_000_000:
        raise source.error(message("file.green_button.too_many"))
    grouped: dict[tuple[_Entry | None, _Entry | None], list[Element]] = defaultdict(list)
    for block in blocks:
        reading = _linked(block, readings) or block
        grouped[_linked(reading, points), _linked(reading, types)] += block.element.findall("IntervalReading")

    names = {point: point.own.rpartition("/")[2] or str(point.place) for point in points}
    if len(set(names.values())) < len({point.own for point in points}):
        names = {point: point.own for point in points}
    channels: dict[str, dict[tuple[str, str], list[Channel]]] = defaultdict(lambda: defaultdict(list))
    for (point, about), intervals in grouped.items():
        kind = about.element if about else None
        unit = text_of(kind, "uom") or _WH
        electric = text_of(point.element if point else None, "ServiceCategory/kind") in ("", "0")
        if not intervals or not electric or unit not in (_WH, _W) or text_of(kind, "commodity") in ("7", "8"):
            continue
        if about is None:
            source.note(message("file.green_button.no_type"))
        name = names[point] if point else ""
        channel = _channel(intervals, kind, unit, source)
        if len(channel):
            channels[name][unit, text_of(kind, "flowDirection") or _FORWARD].append(channel)
    flows = [flow for name, found in channels.items() for flow in _flows(name, found, source)]
    offset_h = number_of(next(root.iter("LocalTimeParameters"), None), "tzOffset", source, 0) / 3600
    return Reading(source, "green-button", "meter", _ZONES.get(round(offset_h)), flows)


def _flows(point: str, found: dict[tuple[str, str], list[Channel]], source: Source) -> list[Flow]:
    # Power is usually a peak beside the energy, and daily sums may stand beside the intervals.
    unit = _WH if any(unit == _WH for unit, _ in found) else _W
    finest: dict[str, list[Channel]] = {}
    for (own, direction), channels in found.items():
        if own == unit:
            finest[direction] = []
            for channel in sorted(channels, key=lambda channel: np.median(channel.lengths_s)):
                if not any(
                    other.at(channel.starts_s)[1].any() and np.median(other.lengths_s) < np.median(channel.lengths_s)
                    for other in finest[direction]
                ):
                    finest[direction].append(channel)
    flows = [Flow(point, "export", unsigned(channel)) for channel in finest.get(_REVERSE, ())]
    for channel in finest.get(_FORWARD) or finest.get(_NET) or finest.get("0") or ():
        signed = _REVERSE not in finest and (channel.values < 0).any()
        if signed:
            source.note(message("file.negative", side=message("file.measure.export")))
        flows += split_net(point, channel) if signed else split_net(point, channel)[:1]
    return flows


def _channel(intervals: list[Element], kind: Element | None, unit: str, source: Source) -> Channel:
    usual_s = number_of(kind, "intervalLength", source, 0)
    periods = [interval.find("timePeriod") for interval in intervals]
    starts_s = np.array([number_of(period, "start", source) for period in periods]).astype(np.int64)
    lengths_s = np.array([number_of(period, "duration", source, usual_s) for period in periods]).astype(np.int64)
    # A few utilities count milliseconds.
    starts_s = np.where(starts_s > 1e11, starts_s // 1000, starts_s)
    exponent = number_of(kind, "powerOfTenMultiplier", source, 0)
    if abs(exponent) > 12:
        raise source.error(message("file.green_button.multiplier", exponent=exponent))
    values = np.array([number_of(interval, "value", source, np.nan) for interval in intervals]) * 10**exponent / 1000
    flags = [text_of(interval.find("ReadingQuality"), "quality") for interval in intervals]
    quality = qualities_of(flags, dict.fromkeys(_ESTIMATED, SUBSTITUTE))
    running = (
        text_of(kind, "accumulationBehaviour") in _RUNNING_TOTALS and len(values) > 3 and (np.diff(values) > 0).all()
    )
    if running:
        return Channel(starts_s[:0], starts_s[:0], values[:0], quality[:0])
    # The hour that clocks skip may be listed, without length or energy.
    values[(lengths_s == 0) & (values == 0)] = np.nan
    power_kw = values * 3600 / lengths_s.clip(1) if unit == _WH else values
    raw = Channel(starts_s, starts_s + lengths_s, power_kw, quality, dict(Counter(filter(None, flags))))
    return tidy(_untangled(raw, source), source, message("file.the_meter"))


def _untangled(raw: Channel, source: Source) -> Channel:
    """Utilities that convert from local time give the repeated autumn hour one stamp twice, and skip its neighbour."""
    starts_s = raw.starts_s.copy()
    taken = set(starts_s.tolist())
    seen: dict[int, int] = {}
    for index, start_s in enumerate(raw.starts_s.tolist()):
        if start_s in seen and start_s + 3600 not in taken and start_s + 7200 in taken:
            starts_s[index] += 3600
        elif start_s in seen and start_s - 3600 not in taken and start_s - 7200 in taken:
            starts_s[seen[start_s]] -= 3600
        seen[start_s] = index
    if (starts_s != raw.starts_s).any():
        source.note(message("file.green_button.repeated_hour"))
    return replace(raw, starts_s=starts_s, ends_s=starts_s + raw.lengths_s)


FORMAT = FileFormat(
    "green-button",
    read_xml=read_green_button,
    layouts=(
        Layout(
            "green-button",
            headings=("type", "date", "start time", r"(usage|import).*"),
            date_order="mdy",
            values=r"(usage|import|export).*",
            quality="notes",
            only=(("type", "electric.*"),),
        ),
    ),
)
