"""Numbers as people read them."""

import math

MISSING = "–"


def number(value: float | None, decimals: int | None = None) -> str:
    """Format a number with thousands separators and a true minus sign, by default to about three digits."""
    if value is None or not math.isfinite(value):
        return MISSING
    if decimals is None:
        text = number(value, sum(abs(value) < limit for limit in (100, 10, 1)))
        return text.rstrip("0").rstrip(".") if "." in text else text
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "−")


def money(amount: float | None, currency: str = "") -> str:
    """Write an amount to two places, with its currency if one is given."""
    text = number(amount, 2)
    return f"{text}\N{NO-BREAK SPACE}{currency}" if currency and text != MISSING else text


def price(per_kwh: float | None) -> str:
    """Format a price per kWh with three decimals, or with two from 10 on."""
    return number(per_kwh, 3 if abs(per_kwh or 0) < 10 else 2)


def percent(value_pct: float | None, decimals: int = 1) -> str:
    """Write a percentage with a percent sign."""
    text = number(value_pct, decimals)
    return text if text == MISSING else f"{text}\N{NO-BREAK SPACE}%"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, which takes an s unless the count is 1."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
