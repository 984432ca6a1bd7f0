"""Build a `Community` from its checked keys and its series."""

from collections.abc import Mapping, Sequence

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community, Member, Tariff
from peerwatt.community.prices import PriceOverTime, window_prices
from peerwatt.community.sharing_keys import MAX_SHARE_SUM
from peerwatt.community.site_keys import Roof, YearlyLoad
from peerwatt.community.spec import NO_TARIFF, CommunitySpec, Market, MemberSpec, TariffSpec
from peerwatt.errors import InputError, suggest
from peerwatt.keys import MAX_KW, MAX_PRICE
from peerwatt.messages import at_key, joined, message, message_of
from peerwatt.series.table import SeriesTable
from peerwatt.timeline import Timeline


def build_community(spec: CommunitySpec, table: SeriesTable, source: str = "community") -> Community:
    """Join a checked community file to its series. `source` names the file in errors."""
    try:
        tariffs = {name: _tariff(name, tariff, table) for name, tariff in spec.tariffs.items()}
        if any(member.tariff == NO_TARIFF for member in spec.members):
            tariffs[NO_TARIFF] = _tariff(NO_TARIFF, TariffSpec(import_price=0), table)
        for place, price in agreed_prices(spec).items():
            price_values(price, table.timeline, table.columns, place)
        members = tuple(
            _member(m, tariffs[m.tariff], table, spec.market) for m in sorted(spec.members, key=lambda m: m.id)
        )
        if spec.market.rule.member_key == "share":
            _check_shares(members, table.timeline)
    except InputError as error:
        raise InputError(joined([source, message_of(error)], ": ")) from None
    return Community(spec, table.timeline, tariffs, members, columns=table.columns, notes=table.notes, source=source)


def _values(
    series: float | str, timeline: Timeline, columns: Mapping[str, Floats], place: str, lowest: float, highest: float
) -> Floats:
    if not isinstance(series, str):
        values = np.full(timeline.count, float(series))
    elif series in columns:
        values = columns[series]
    else:
        raise InputError(at_key(place, message("community_keys.no_series", name=series, hint=suggest(series, columns))))
    outside = ~((values >= lowest) & (values <= highest))
    if outside.any():
        at = int(outside.argmax())
        where = (
            message("community_keys.in_column", name=series, time=timeline.labels[at])
            if isinstance(series, str)
            else ""
        )
        raise InputError(
            at_key(
                place,
                message(
                    "invalid.outside",
                    value=joined([f"{values[at]:g}", where], ""),
                    lowest=lowest if lowest % 1 else round(lowest),
                    highest=round(highest),
                ),
            )
        )
    return values


def price_values(price: PriceOverTime, timeline: Timeline, columns: Mapping[str, Floats], place: str) -> Floats:
    """Return a price in each interval. `place` names its key in errors."""
    if isinstance(price, tuple):
        return window_prices(price, timeline)
    return _values(price, timeline, columns, place, -MAX_PRICE, MAX_PRICE)


def agreed_prices(spec: CommunitySpec) -> dict[str, PriceOverTime]:
    """Return the community's own prices, by the place of their keys."""
    given = {f"market.{key}": getattr(spec.market, key) for key in ("buy_price", "sell_price", "grid_resale_price")}
    given |= {f"member '{m.id}', {key}": getattr(m, key) for m in spec.members for key in ("buy_price", "sell_price")}
    return {place: price for place, price in given.items() if price is not None}


def _tariff(name: str, spec: TariffSpec, table: SeriesTable) -> Tariff:
    def prices(key: str) -> Floats:
        return price_values(getattr(spec, key) or 0, table.timeline, table.columns, f"tariffs.{name}.{key}")

    return Tariff(name, spec, prices("import_price"), prices("network_fee"), prices("export_price"))


def _member(spec: MemberSpec, tariff: Tariff, table: SeriesTable, market: Market) -> Member:
    present = spec.days(table.timeline)

    def values(key: str, series: float | str | YearlyLoad | Roof, lowest: float = 0, highest: float = MAX_KW) -> Floats:
        if isinstance(series, YearlyLoad | Roof):
            return series.factor * values(key, series.column)
        found = _values(series, table.timeline, table.columns, f"member '{spec.id}', {key}", lowest, highest)
        return found if present.all() else found * present

    for asset, key, given in spec.asset_series:
        values(f"{asset.key}.{key}", given, asset.series[key].lowest, asset.series[key].highest)
    load_kw = values("load", spec.load)
    # One series is not copied, and none takes no memory.
    first, *more = [values("generation", series) for series in spec.generation] or [np.broadcast_to(0.0, load_kw.shape)]
    generation_kw = sum(more, first)
    metered_kw = None if spec.metered is None else values("metered", spec.metered, -MAX_KW)
    named = (name for name in (spec.load, *spec.generation, spec.metered) if isinstance(name, str))
    flags = [table.estimated[name] for name in named if name in table.estimated]
    both_ways_kw = None
    if meter := table.meters.get(spec.id):
        flags.append(meter.estimated)
        both_ways_kw = np.minimum(meter.import_kw, meter.export_kw)
        if spec.load == 0 and len(spec.generation) == len(spec.roofs):
            # The meter is all that is known: what it fed in has happened and cannot be curtailed.
            load_kw, generation_kw = meter.import_kw - both_ways_kw, generation_kw + meter.export_kw - both_ways_kw
            spec = spec.model_copy(update={"curtail": False})
        else:
            metered_kw = meter.import_kw - meter.export_kw
    if spec.tariff == NO_TARIFF:
        # Nothing says what its export is worth, so nothing speaks for curtailing it.
        spec = spec.model_copy(update={"curtail": False})
    return Member(
        spec,
        tariff,
        load_kw,
        generation_kw,
        metered_kw,
        both_ways_kw=None if market.netting else both_ways_kw,
        estimated=np.logical_or.reduce(flags) & present if flags else None,
        share=None if spec.share is None else values("share", spec.share, highest=1),
        official_bought_kw=meter.bought_kw if meter else None,
        official_sold_kw=meter.sold_kw if meter else None,
        present=None if present.all() else present,
    )


def _check_shares(members: Sequence[Member], timeline: Timeline) -> None:
    total = sum((member.share for member in members if member.share is not None), np.zeros(timeline.count))
    for at in np.flatnonzero(total > MAX_SHARE_SUM)[:1]:
        raise InputError(message("community_keys.shares_at", time=timeline.labels[at], total=total[at]))
