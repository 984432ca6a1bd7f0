"""Fill a community's series in."""

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community, Member, Tariff
from peerwatt.community.spec import CommunitySpec, MemberSpec, TariffSpec
from peerwatt.errors import InputError, suggest
from peerwatt.keys import MAX_KW, MAX_PRICE
from peerwatt.series.table import SeriesTable


def build_community(spec: CommunitySpec, table: SeriesTable, source: str = "community") -> Community:
    """Join a checked community file to its series. `source` names the file in errors."""
    try:
        tariffs = {name: _tariff(name, tariff, table) for name, tariff in spec.tariffs.items()}
        members = tuple(_member(m, tariffs[m.tariff], table) for m in sorted(spec.members, key=lambda m: m.id))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return Community(spec, table.timeline, tariffs, members, columns=table.columns, notes=table.notes, source=source)


def _values(series: float | str, table: SeriesTable, place: str, lowest: float, highest: float) -> Floats:
    if not isinstance(series, str):
        values = np.full(table.timeline.count, float(series))
    elif series in table.columns:
        values = table.columns[series]
    else:
        raise InputError(f"{place}: no series file has a column '{series}'{suggest(series, table.columns)}")
    outside = ~((values >= lowest) & (values <= highest))
    if outside.any():
        at = int(outside.argmax())
        where = f" in column '{series}' at {table.timeline.labels[at]}" if isinstance(series, str) else ""
        raise InputError(f"{place}: {values[at]:g}{where} is outside {lowest:,.0f} to {highest:,.0f}")
    return values


def _tariff(name: str, spec: TariffSpec, table: SeriesTable) -> Tariff:
    def prices(key: str) -> Floats:
        return _values(getattr(spec, key) or 0, table, f"tariffs.{name}.{key}", -MAX_PRICE, MAX_PRICE)

    if isinstance(spec.import_price, tuple):
        by_minute = np.zeros(1440)
        for window in spec.import_price:
            by_minute[window.minutes()] = window.price
        # A window that opens inside an interval counts for the minutes it covers.
        minutes = table.timeline.minute_of_day[:, None] + np.arange(table.timeline.step_minutes)
        import_price = by_minute[minutes % 1440].mean(axis=1).round(12)
    else:
        import_price = prices("import_price")
    return Tariff(name, spec, import_price, prices("network_fee"), prices("export_price"))


def _member(spec: MemberSpec, tariff: Tariff, table: SeriesTable) -> Member:
    def power_kw(key: str, series: float | str, lowest: float = 0) -> Floats:
        return _values(series, table, f"member '{spec.id}', {key}", lowest, MAX_KW)

    load_kw = power_kw("load", spec.load)
    generation_kw = sum((power_kw("generation", series) for series in spec.generation), np.zeros_like(load_kw))
    metered_kw = None if spec.metered is None else power_kw("metered", spec.metered, -MAX_KW)
    flags = [table.estimated[s] for s in (spec.load, *spec.generation, spec.metered) if s in table.estimated]
    both_ways_kw = None
    if meter := table.meters.get(spec.id):
        flags.append(meter.estimated)
        both_ways_kw = np.minimum(meter.import_kw, meter.export_kw)
        if spec.load == 0 and not spec.generation:
            # The meter is all that is known: what it fed in has happened and cannot be curtailed.
            load_kw, generation_kw = meter.import_kw - both_ways_kw, meter.export_kw - both_ways_kw
            spec = spec.model_copy(update={"curtail": False})
        else:
            metered_kw = meter.import_kw - meter.export_kw
    estimated = np.logical_or.reduce(flags) if flags else None
    return Member(spec, tariff, load_kw, generation_kw, metered_kw, both_ways_kw, estimated)
