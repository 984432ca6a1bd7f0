"""Rounding to the currency's smallest coin: halves go up, and for a negative amount away from zero."""

from fractions import Fraction

MILLI = 1_000


def coin_micro(currency_decimals: int) -> int:
    """Return the currency's smallest coin, in millionths."""
    return int(10 ** (6 - currency_decimals))


def nearest(amount: int, divisor: int) -> int:
    """Divide, and round halves away from zero."""
    whole = (2 * abs(amount) + divisor) // (2 * divisor)
    return -whole if amount < 0 else whole


def to_coins(amount_micro: int, currency_decimals: int, divisor: int = 1) -> int:
    """`amount_micro` / `divisor`, rounded once."""
    coin = coin_micro(currency_decimals)
    return nearest(amount_micro, divisor * coin) * coin


def priced_micro(quantity_milli: int, unit_price_micro: int, price_per: int, currency_decimals: int) -> int:
    """Return a quantity times its price, rounded to whole coins. The price is for `price_per` units."""
    return to_coins(quantity_milli * unit_price_micro, currency_decimals, MILLI * price_per)


def mean_price_micro(amount_micro: int, energy_wh: int, currency_decimals: int) -> int:
    """Per kWh, with no more digits than it takes to give an amount that was rounded to coins."""
    for decimals in range(currency_decimals, 6):
        price_micro = to_coins(MILLI * abs(amount_micro), decimals, abs(energy_wh))
        if priced_micro(abs(energy_wh), price_micro, 1, currency_decimals) == abs(amount_micro):
            return price_micro
    return nearest(MILLI * abs(amount_micro), abs(energy_wh))


def vat_micro(base_micro: int, percent: float, currency_decimals: int) -> int:
    """Return the VAT on an amount, rounded to whole coins."""
    # By its digits: 8.1 has no exact binary form.
    rate = Fraction(str(percent)) / 100
    return to_coins(base_micro * rate.numerator, currency_decimals, rate.denominator)
