"""A summary of how a file was read: its format, coverage, totals and columns."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from peerwatt.errors import InputError
from peerwatt.messages import message
from peerwatt.series.areas import area_code
from peerwatt.series.channel import Channel, add, commonest
from peerwatt.series.plausible import METER_LIMIT_KW, absurdity
from peerwatt.series.quality import PROVISIONAL
from peerwatt.series.reading import MEASURES, Flow, Reading, require_price_unit
from peerwatt.series.tables.vocabulary import sense_of


def _utc(time_s: int) -> str:
    return datetime.fromtimestamp(int(time_s), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _minutes(seconds: float) -> float:
    return int(seconds // 60) if seconds % 60 == 0 else seconds / 60


def _coverage(channels: Sequence[Channel]) -> dict[str, Any]:
    """Return the step, span and gaps. A gap is time that none of the channels covers."""
    whole = add(channels, take_turns=True)
    first_s, last_s = int(whole.starts_s[0]), int(whole.ends_s[-1])
    return {
        "interval_minutes": _minutes(commonest(np.concatenate([channel.lengths_s for channel in channels]))),
        "first_start_utc": _utc(first_s),
        "last_end_utc": _utc(last_s),
        "intervals": len(whole),
        "gap_minutes": _minutes(last_s - first_s - int(whole.lengths_s.sum())),
    }


def _energy(flows: Sequence[Flow]) -> dict[str, Any]:
    sides = {side: [flow.channel for flow in flows if flow.direction == side] for side in MEASURES}
    flows = [flow for flow in flows if flow.direction in ("import", "export")]
    return {
        **_coverage(sides["import"] or sides["export"] or sides["bought"] or sides["sold"]),
        **{
            f"{side}_kwh": round(sum(c.energy_kwh for c in found), 6) if found else None
            for side, found in sides.items()
        },
        "estimated_intervals": sum(int(flow.channel.estimated.sum()) for flow in flows),
        "provisional_intervals": sum(int((flow.channel.quality == PROVISIONAL).sum()) for flow in flows),
        "quality": dict(sum((Counter(flow.channel.flags) for flow in flows), Counter[str]())),
    }


def _meters(reading: Reading) -> dict[str, Any]:
    meters = reading.meters()
    points: dict[str, list[Flow]] = {point: [] for point in meters}
    flows = reading.flows()
    for flow in flows:
        points[flow.point].append(flow)
    for point, meter in meters.items():
        for side, channel in meter.channels.items():
            cause = absurdity(channel, reading.source.timezone, METER_LIMIT_KW)
            if cause and not reading.source.settings.confirmed:
                reading.source.note(f"ABSURD: the {side} {f'of {point} ' * bool(point)}{cause}")
    by_point = {point: {**_energy(own), "name": meters[point].name or None} for point, own in points.items()}
    return {"kind": "meter", **_energy(flows), "meters": by_point}


def _prices(reading: Reading) -> dict[str, Any]:
    quotes, settings = reading.quotes(), reading.source.settings
    if len(quotes) > 1 and not settings.area:
        quote = quotes[0]
        reading.source.note(f"it holds several zones, and {area_code(quote.area)} is shown; `area` picks another")
    else:
        quote = reading.quote()
    require_price_unit(quote, reading.source)
    return {
        "kind": "price",
        **_coverage([quote.channel]),
        "area": area_code(quote.area) or None,
        "areas": list(dict.fromkeys(area_code(other.area) for other in quotes if other.area)),
        "currency": settings.currency or quote.currency,
        "mean_price": round(1000 * quote.channel.mean, 6),
        "min_price": round(1000 * float(quote.channel.values.min()), 6),
        "max_price": round(1000 * float(quote.channel.values.max()), 6),
    }


def _table(reading: Reading) -> dict[str, Any]:
    channels, faults = {}, []
    for name in reading.column_names():
        try:
            if len(channel := reading.column(name, "other")):
                channels[name] = channel
        except InputError as error:
            faults.append(error)
    if not channels:
        raise faults[0] if faults else reading.source.error(message("file.no_values"))
    reading.source.notes.extend(map(str, faults[:5]))
    reading.source.note(
        "it is read as a table of series, in mean kW or per kWh where they state no unit; if it is a meter's file, "
        "set `unit`, and name its columns in `columns`"
    )
    columns = {
        name: {"mean": round(channel.mean, 9), "min": float(channel.values.min()), "max": float(channel.values.max())}
        for name, channel in channels.items()
    }
    energies = {}
    for side in ("import", "export"):
        named = [name for name in channels if sense_of(name).side == side and not sense_of(name).subject]
        total_kwh = sum(reading.column(name, "power").energy_kwh for name in named)
        energies[f"{side}_kwh"] = round(total_kwh, 6) if named else None
    return {"kind": "table", **_coverage(list(channels.values())[:50]), **energies, "columns": columns}


def summarise(reading: Reading) -> dict[str, Any]:
    """Return the summary for JSON. Energies are in kWh, and prices per MWh in the file's own currency."""
    figures = {"meter": _meters, "price": _prices, "table": _table}[reading.evident_kind()](reading)
    uses = [use.as_json() for use in reading.uses()]
    return {"format": reading.format, **figures, "uses": uses, "notes": list(reading.notes)}
