"""Find prices that are out of all proportion: to the currency's ceiling, to each other, or to the period before."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from math import inf
from typing import NamedTuple

from sqlalchemy import Connection, select

from peerwatt.billing.periods import BillingPeriod
from peerwatt.community.prices import PriceOverTime
from peerwatt_platform.gateway.billing.periods import Periods, market_days
from peerwatt_platform.gateway.market.day_views import community_totals
from peerwatt_platform.gateway.members.master_data import ONE_DAY, MasterData, days_from, month_of
from peerwatt_platform.gateway.members.price_bounds import price_ceiling
from peerwatt_platform.gateway.metering.prices import stored_prices
from peerwatt_platform.gateway.metering.retries import digest_of
from peerwatt_platform.gateway.models.holds import Hold
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

_FACTOR = 10
# A community may pay its sellers more than it charges its buyers, but hardly this many times as much.
_SUBSIDY_FACTOR = 2
_C = schema.price_corrections.c


class OddPrice(NamedTuple):
    """A price that looks wrong. A typed one has the same id on every day, so it is accepted once."""

    id: str
    reason: str


def _shown(per_kwh: float) -> Decimal:
    return Decimal(f"{per_kwh:.{2 if abs(per_kwh) >= 1 else 4}f}")


def _too_high(master_data: MasterData, name: str, per_kwh: float, day: date) -> str:
    return message("holds.dear", name=name, price=_shown(per_kwh), currency=master_data.constants.currency, day=day)


def _named_prices(master_data: MasterData, day: date) -> Iterator[tuple[str, PriceOverTime | None]]:
    """Yield each price that holds on a day, with the words that name it."""
    for name, tariff in master_data.tariffs_on(day).items():
        prices = (tariff.import_price, tariff.export_price, tariff.network_fee, *(tier.price for tier in tariff.tiers))
        yield from ((message("holds.tariff", name=name), price) for price in prices)
    if (market := master_data.rules(day).market).pricing == "fixed":
        yield from ((message("holds.community_price"), price) for price in (market.buy_price, market.sell_price))
        for member in master_data.members_on(day):
            own = master_data.terms(member, day)
            prices = tuple(price for price in (own.buy_price, own.sell_price) if price is not None)
            yield from ((message("holds.member_price", member=member), price) for price in prices)


def odd_prices(connection: Connection, master_data: MasterData, day: date) -> Iterator[OddPrice]:
    """Yield the day's prices that look wrong. A series counts by its mean, since it may have spikes."""
    currency, market = master_data.constants.currency, master_data.rules(day).market
    ceiling, buy, sell = price_ceiling(currency) or inf, market.buy_price, market.sell_price
    if (
        market.pricing == "fixed"
        and isinstance(buy, float | int)
        and isinstance(sell, float | int)
        and 0 < _SUBSIDY_FACTOR * buy < sell <= ceiling
    ):
        reason = message("holds.pays_more", day=day, currency=currency, buy=_shown(buy), sell=_shown(sell))
        yield OddPrice(digest_of(buy, sell), reason)
    series = stored_prices(connection, day)
    for name, price in _named_prices(master_data, day):
        if isinstance(price, str):
            if price in series and abs(mean := float(series[price].mean())) > ceiling:
                too_high = _too_high(master_data, message("holds.series", name=price), mean, day)
                yield OddPrice(digest_of(price, month_of(day)), too_high)
        elif price is not None:
            typed = [window.price for window in price] if isinstance(price, tuple) else [price]
            for one in (one for one in typed if abs(one) > ceiling):
                yield OddPrice(digest_of(str(name), one), _too_high(master_data, name, one, day))


def _corrected_prices(connection: Connection, period: BillingPeriod) -> dict[date, tuple[float, ...]]:
    """Return, by day, the prices of the latest correction that gave any."""
    query = select(*_C["first_day", "last_day", "content"]).order_by(_C.number)
    rows = connection.execute(query.where(_C.first_day <= period.last_day, _C.last_day >= period.first_day))
    return {
        day: prices
        for first, last, content in rows
        if (prices := tuple(content[side] for side in ("buy_price", "sell_price") if content[side] is not None))
        for day in days_from(first, last)
    }


def _mean_price(connection: Connection, period: BillingPeriod) -> float:
    """Return what buyers paid per kWh on the days whose price stands uncorrected, or 0 without any trade."""
    corrected = _corrected_prices(connection, period)
    days = [one for one in community_totals(connection, period.first_day, period.last_day) if one.day not in corrected]
    return sum(one.traded_micro for one in days) / 1000 / (sum(one.traded_wh for one in days) or 1)


def _odd_by_day(
    connection: Connection, master_data: MasterData, period: BillingPeriod, days: Iterable[date]
) -> Iterator[Hold]:
    currency, corrected = master_data.constants.currency, _corrected_prices(connection, period)
    frozen = set(connection.scalars(select(schema.days.c.day).where(schema.days.c.allocation.is_not(None))))
    ceiling, name, seen = price_ceiling(currency), message("holds.corrected_price"), set()
    for day in days:
        too_high = (price for price in corrected.get(day, ()) if ceiling and abs(price) > ceiling)
        by_correction = (
            OddPrice(digest_of(period.label, one), _too_high(master_data, name, one, day)) for one in too_high
        )
        for odd in by_correction if day in corrected else odd_prices(connection, master_data, day):
            if odd.id not in seen:
                seen.add(odd.id)
                remedy = message("holds.correct_price") if day in frozen else message("holds.change_price")
                yield Hold(id=odd.id, kind="price", month=period.label, reason=odd.reason, remedy=remedy)


def vat_holds(master_data: MasterData, period: BillingPeriod) -> Iterator[Hold]:
    """Yield a hold if the period's VAT rate seems to be typed as a fraction, such as 0.2 for 20 %."""
    if 0 < (percent := master_data.settings.vat_percent_on(period.last_day)) < 1:
        reason, remedy = message("holds.vat_fraction", typed=percent, meant=100 * percent), message("holds.change_vat")
        yield Hold(id=digest_of("vat", percent), kind="price", month=period.label, reason=reason, remedy=remedy)


def price_holds(connection: Connection, master_data: MasterData, period: BillingPeriod, today: date) -> list[Hold]:
    """Return the holds on a period's prices up to tomorrow."""
    days = [day for day in market_days(master_data, period) if day <= today + ONE_DAY]
    if (holds := list(_odd_by_day(connection, master_data, period, days))) or today <= period.last_day:
        return holds
    earlier = Periods(connection, master_data).of(period.first_day - ONE_DAY)
    now, before = (_mean_price(connection, one) for one in (period, earlier))
    if min(now, before) <= 0 or max(now, before) < _FACTOR * min(now, before):
        return []
    currency, remedy = master_data.constants.currency, message("holds.correct_price")
    reason = message(
        "holds.price_leapt", period=earlier.label, price=_shown(now), earlier=_shown(before), currency=currency
    )
    return [
        Hold(id=digest_of(period.label, f"{now:.2g}"), kind="price", month=period.label, reason=reason, remedy=remedy)
    ]
