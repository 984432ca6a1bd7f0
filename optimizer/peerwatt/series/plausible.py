"""Values that can be read but are probably wrong, and those that cannot be a member's."""

import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.messages import message
from peerwatt.series.align import runs
from peerwatt.series.channel import Channel
from peerwatt.series.remedies import advised
from peerwatt.series.source import local_label

_SPIKE_FACTOR = 20
_SPIKE_FLOOR_KW = 50
_STILL_S = 24 * 3600
_HARD_CURRENCIES = ("EUR", "GBP", "USD", "CHF", "AUD", "CAD", "NZD")
_DEAREST_MEAN_PER_KWH = 3
# A household's watts or watt-hours, taken for kilowatts, pass the first. Planners' tables may hold a whole district.
METER_LIMIT_KW = 2_000
COLUMN_LIMIT_KW = 20_000
_CONNECTION_FACTOR = 5


def _only_rises(values: Floats) -> bool:
    steps = np.diff(values)
    return len(values) >= 24 and bool((steps >= 0).all() and (steps > 0).mean() > 0.3)


def is_like_a_total(channel: Channel) -> bool:
    """Return whether the values only ever rise, and to more than a house draws."""
    return _only_rises(channel.values) and channel.values[-1] > _SPIKE_FLOOR_KW


def absurdity(channel: Channel, timezone: str, limit_kw: float, connection_kw: float | None = None) -> str | None:
    """Return why these readings cannot be one member's, if so. A `connection_kw` above the limit raises it."""
    if not len(channel):
        return None
    at = int(abs(channel.values).argmax())
    peak_kw = abs(float(channel.values[at]))
    peak, time = round(peak_kw), local_label(channel.starts_s[at], timezone)
    if peak_kw > max(limit_kw, connection_kw or 0):
        cause = message("file.above_limit", limit=round(limit_kw), peak=peak, time=time)
    elif connection_kw and peak_kw > _CONNECTION_FACTOR * connection_kw:
        cause = message(
            "file.above_connection", factor=_CONNECTION_FACTOR, connection=connection_kw, peak=peak, time=time
        )
    elif limit_kw <= METER_LIMIT_KW and is_like_a_total(channel):
        cause = message("file.only_rises", peak=peak, time=time)
    else:
        return None
    advice = ". Check the file's `unit` and `columns`; if the readings are right, set `confirmed = true`"
    return advised(cause, advice, "confirmed")


def doubts_about_power(
    channel: Channel, timezone: str, *, is_demand: bool, is_signed: bool, connection_kw: float | None
) -> list[str]:
    """Return warnings about a power series: negative values, spikes, a stuck value, or a running total."""
    values, doubts = channel.values, []

    def report(flags: Bools, what: str) -> None:
        if flags.any():
            at = int(np.where(flags, abs(values), -1).argmax())
            when = local_label(channel.starts_s[at], timezone)
            doubts.append(f"{flags.sum():,} value(s) {what}, such as {values[at]:,.6g} kW at {when}")

    if not is_signed:
        report(values < 0, "below zero")
    if connection_kw is not None:
        report(abs(values) > connection_kw, f"above the connection's {connection_kw:g} kW")
    if not values.any():
        return [*doubts, "every value is zero"] if is_demand else doubts
    usual_kw = float(np.quantile(abs(values[values != 0]), 0.9, method="lower"))
    report(abs(values) > max(_SPIKE_FACTOR * usual_kw, _SPIKE_FLOOR_KW), f"over {_SPIKE_FACTOR} times the usual high")
    if is_demand:
        firsts, lasts = runs((np.diff(values) == 0) & (channel.starts_s[1:] == channel.ends_s[:-1]))
        lengths_s = channel.ends_s[lasts] - channel.starts_s[firsts]
        if len(firsts) and lengths_s.max() >= _STILL_S:
            at = firsts[lengths_s.argmax()]
            since = local_label(channel.starts_s[at], timezone)
            doubts.append(f"stays at {values[at]:g} kW for {lengths_s.max() / 3600:,.0f} hours from {since}")
        if _only_rises(values):
            doubts.append("only ever rises, like a meter's running total")
    return doubts


def doubts_about_price(channel: Channel, currency: str) -> list[str]:
    """Return a warning if the mean price is too high to be per kWh."""
    if currency.upper() in _HARD_CURRENCIES and channel.mean > _DEAREST_MEAN_PER_KWH:
        return [f"its mean is {channel.mean:,.4g} {currency} per kWh; if it is per MWh or in cents, set `price_unit`"]
    return []
