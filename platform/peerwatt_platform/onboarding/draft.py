"""Write the community file for a surveyed folder, and prove that it loads."""

import tomllib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import tomlkit

from peerwatt.community.load import community_of, wanted_columns
from peerwatt.community.parse import parse_spec
from peerwatt.community.spec import RESERVED_IDS, CommunitySpec
from peerwatt.errors import InputError
from peerwatt.messages import Message, joined
from peerwatt.series.align import align, runs
from peerwatt.series.areas import area_code
from peerwatt.series.gather import gather
from peerwatt.series.join import align_needed, join, timeline_of
from peerwatt.series.source import words
from peerwatt.timeline import Timeline
from peerwatt_platform.onboarding.column_report import column_lines
from peerwatt_platform.onboarding.starter import CAR_EXAMPLE
from peerwatt_platform.onboarding.survey import Download, Survey, owner_in, stem_of

_CURRENCIES = {
    "Europe/Copenhagen": "DKK", "Europe/London": "GBP", "Europe/Oslo": "NOK", "Europe/Prague": "CZK",
    "Europe/Stockholm": "SEK", "Europe/Zurich": "CHF", "Australia": "AUD", "America": "USD",
}  # fmt: skip
# Only to make the example tariffs the right size.
_PER_EURO = {"NOK": 10, "SEK": 10, "DKK": 7, "PLN": 4, "CZK": 25, "HUF": 400}
_AREAS = {
    "Europe/Amsterdam": "NL", "Europe/Berlin": "DE-LU", "Europe/Brussels": "BE", "Europe/Copenhagen": "DK1",
    "Europe/Helsinki": "FI", "Europe/Oslo": "NO1", "Europe/Paris": "FR", "Europe/Stockholm": "SE3",
    "Europe/Vienna": "AT", "Europe/Zurich": "CH",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Draft:
    """A community file's text, with the keys and the timeline that it loads to."""

    text: str
    spec: CommunitySpec
    timeline: Timeline
    # Each member's meters; none for a member that is columns of a wide table.
    downloads: dict[str, list[Download]]
    # What its user should know.
    remarks: list[str]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{tomlkit.key(key).as_string()} = {_toml(item)}" for key, item in value.items())
        return _toml(value["file"]) if list(value) == ["file"] else f"{{ {pairs} }}"
    if isinstance(value, list):
        return f"[{_toml(value[0])}]" if len(value) == 1 else "[\n" + "".join(f"    {_toml(v)},\n" for v in value) + "]"
    return tomlkit.item(value).as_string()


def draft_community(
    survey: Survey, file: Path, name: str, currency: str | None, rate: float | None, fill_gaps: str | None
) -> Draft:
    """Return the community file for the surveyed files, once it has been loaded from them."""
    remarks = list(survey.remarks)
    prices, their_currency = _prices(survey, rate, remarks)
    local = _CURRENCIES.get(survey.timezone) or _CURRENCIES.get(survey.timezone.partition("/")[0], "EUR")
    currency = currency or their_currency or local
    if their_currency not in (None, currency) and not rate:
        raise InputError(
            f"{prices[0]['file']}: its prices are in {their_currency}; give the {currency} for one with --rate"
        )
    members, downloads = _members(survey)
    is_official = bool(downloads) and all(any(d.meter.allocation for d in own) for own in downloads.values())
    data = [f"fill_gaps = {_toml(fill_gaps)}"] if fill_gaps else []

    def text() -> str:
        return "\n".join(_lines(survey, name, currency, prices, members, data, is_official)) + "\n"

    def keys() -> CommunitySpec:
        return parse_spec(tomllib.loads(text()), str(file))

    spec = keys()
    gathered = gather(spec, survey.opener, wanted_columns(spec))
    series = gathered.series
    powers = [found for found in series if found.kind == "power"]
    timeline = timeline_of(powers, spec.data, spec.timezone, [])
    if prices and all(np.isnan(align(found.channel, timeline)[0]).all() for found in series if found.kind == "price"):
        remarks.append(f"LEFT OUT: {prices[0]['file']}: it has no prices for the meters' period.")
        prices, series = [], powers
    timeline = timeline_of(series, spec.data, spec.timezone, [])
    allocations = [found for sides in gathered.allocations.values() for found in sides.values()] * is_official
    missing = np.logical_or.reduce([np.isnan(align_needed(found, timeline)[0]) for found in series + allocations])
    if missing.any() and not missing.all() and not fill_gaps:
        firsts, stops = runs(~missing)
        longest = (stops - firsts).argmax()
        data += [
            "# The files have gaps. This is the longest period without one; for the whole of it,",
            "# remove start and end, and set fill_gaps.",
            f"start = {timeline.local(firsts[longest]).isoformat()}",
            f"end = {timeline.local(stops[longest]).isoformat()}",
        ]
        share = f"{(stops - firsts).max() / timeline.count:.0%}"
        remarks.append(
            f"The files have GAPS, so only the longest period without one is used ({share} of the time). "
            "[data] in the file says how to estimate the gaps instead."
        )
    spec = keys()
    # The files are read once: only the period and the prices can have changed since.
    kept = {name: found for name, found in gathered.columns.items() if name in wanted_columns(spec)}
    table = join(replace(gathered, columns=kept), spec.data, spec.timezone)
    community = community_of(spec, file, lambda *_: table)
    first, last = (f"{community.timeline.local(at):%Y-%m-%d %H:%M}" for at in (0, community.timeline.count))
    listed = ", ".join(list(members)[:8]) + ", …" * (len(members) > 8)
    remarks = [
        f"{len(members):,} member(s), from {first} to {last}: {listed}.",
        *column_lines(survey.uses),
        *remarks,
        *(Message(f"Note: {note}", joined([note]).data) for note in community.notes[:10]),
        *["The files hold the network operator's own allocation, so that is what is billed."] * is_official,
        f"The {'prices are EXAMPLES' if is_official else 'tariff is an EXAMPLE'}: "
        "put the members' own prices in before you send any bill.",
    ]
    return Draft(text(), spec, community.timeline, downloads, remarks)


def _prices(survey: Survey, rate: float | None, remarks: list[str]) -> tuple[list[dict[str, Any]], str | None]:
    """Return the entries of the files that hold one zone's prices, and their currency."""
    offered = [area_code(quote.area) for reading in survey.prices.values() for quote in reading.quotes()]
    if not offered:
        return [], None
    area = survey.settings.area or (usual if (usual := _AREAS.get(survey.timezone)) in offered else offered[0])
    if len(set(offered)) > 1 and not survey.settings.area:
        remarks.append(f"The prices are those of {area or 'the first file'}; change area in the file for another zone.")
    entries: list[dict[str, Any]] = []
    currencies: list[tuple[str, str | None]] = []
    faults = []
    for file, reading in survey.prices.items():
        try:
            quote = reading.quote(area or None)
            if entries and (area_code(quote.area), quote.currency) != currencies[0]:
                raise reading.source.error(f"its prices are not of the same zone and currency as {entries[0]['file']}")
        except InputError as error:
            faults.append(error)
            continue
        entry = survey.entry(file, ("unit", "direction")) | ({"name": "price"} if reading.kind == "table" else {})
        entries.append(entry | ({"area": area} if len(reading.quotes()) > 1 else {}) | ({"rate": rate} if rate else {}))
        currencies.append((area_code(quote.area), quote.currency))
    if not entries:
        raise faults[0]
    remarks += [f"LEFT OUT: {fault}" for fault in faults]
    return entries, currencies[0][1]


def _name(downloads: list[Download], folders: Counter[str]) -> str:
    """Choose a member's id from its holder's name, its metering point, its folder or its file."""
    first = downloads[0]
    folder = PurePosixPath(first.file).parent.name
    if first.meter.name:
        return "-".join(words(first.meter.name).split())
    if "point" in first.entry:
        return first.point
    if folder and folders[folder] == 1:
        return folder
    shared = "-".join(owner_in(first.file).split()) if len(downloads) > 1 else ""
    name = shared or stem_of(first.file)
    return first.point if first.point and len(name) > 40 else name


def _member_keys(own: list[Download]) -> dict[str, Any]:
    firsts, lasts = [d.meter.first_day for d in own], [d.meter.last_day for d in own]
    keys = {
        "name": "".join(filter(str.isprintable, own[0].meter.name))[:200],
        "metering_points": list(dict.fromkeys(d.point for d in own if d.point)),
        "first_day": all(firsts) and min(filter(None, firsts)),
        "last_day": all(lasts) and max(filter(None, lasts)),
        "meter": own[0].entry if len(own) == 1 else [download.entry for download in own],
    }
    return {key: value for key, value in keys.items() if value}


def _members(survey: Survey) -> tuple[dict[str, dict[str, Any]], dict[str, list[Download]]]:
    """Return each member's keys and its meters, by a unique id."""
    folders = Counter(PurePosixPath(downloads[0].file).parent.name for downloads in survey.meters)
    found: list[tuple[str, dict[str, Any]]] = [(_name(own, folders), _member_keys(own)) for own in survey.meters]
    members: dict[str, dict[str, Any]] = {}
    for name, keys in [*found, *survey.columns.items()]:
        name = unique = "".join(filter(str.isprintable, name))[:90].strip() or "member"
        number = 1
        while unique in members or unique in RESERVED_IDS:
            unique = f"{name}-{(number := number + 1)}"
        members[unique] = keys
    return members, dict(zip(members, [*survey.meters, *([] for _ in survey.columns)], strict=True))


def _lines(
    survey: Survey,
    name: str,
    currency: str,
    prices: list[dict[str, Any]],
    members: dict[str, dict[str, Any]],
    data: list[str],
    is_official: bool,
) -> Iterator[str]:
    """Yield the lines of the community file."""
    yield "# Written by `peerwatt init` from the files in this folder. `peerwatt check` shows what they hold.\n"
    yield "format_version = 1"
    yield f"name = {_toml(''.join(filter(str.isprintable, name))[:200] or 'My community')}"
    yield f"currency = {_toml(currency)}\ntimezone = {_toml(survey.timezone)}"
    if series := [*prices, *map(survey.entry, survey.tables)]:
        yield f"series = {_toml(series)}"
    yield from ("\n[data]", *data)
    if not any(line.startswith("fill_gaps") for line in data):
        yield '# fill_gaps = "nearest-day"  # or "linear" or "zero"; statements mark what was estimated'
    scale = _PER_EURO.get(currency, 1)
    yield "\n[market]"
    if is_official:
        yield 'allocation = "official"  # bill what the network operator allocated\npricing = "fixed"'
        yield f"buy_price = {0.11 * scale:.2f}  # EXAMPLE: what members pay the community per kWh, before VAT"
        yield f"sell_price = {0.09 * scale:.2f}  # EXAMPLE: what it pays its producers; it keeps the difference"
        yield "no_worse_off = false  # the agreed prices hold, whatever a member's supplier charges"
    else:
        yield 'pricing = "mid-market"  # neighbours meet halfway between the grid\'s two prices'
        yield 'allocation = "proportional"  # share what the meters show'
        yield "equipment_share = 0.5  # owners of batteries and cars get half of what steering them gains for all"
    yield "local_fee = 0.0  # the network's charge on each kWh that a member gets from neighbours"
    yield "\n# EXAMPLE figures, per kWh: replace them with the members' own. Add a table for each further tariff."
    yield "[tariffs.standard]"
    if spot := "price" if prices else next(iter(survey.price_columns), None):
        yield f"import_price = {_toml(spot)}\nexport_price = {_toml(spot)}"
        yield f"network_fee = {0.15 * scale:.2f}  # network charges, levies and the supplier's margin"
    else:
        yield f"import_price = {0.30 * scale:.2f}\nexport_price = {0.06 * scale:.2f}"
    for member, keys in members.items():
        yield f'\n[[members]]\nid = {_toml(member)}\ntariff = "standard"'
        yield from (f"{key} = {_toml(value)}" for key, value in keys.items())
    yield f"\n{CAR_EXAMPLE}"
