"""Units of power, energy and price, as they are written in labels."""

import re
from dataclasses import dataclass
from functools import lru_cache

from peerwatt.arrays import Floats, Ints
from peerwatt.series.source import fold, words

_WATTS = {"w": 1.0, "kw": 1e3, "mw": 1e6}
_CODES = "eur|gbp|usd|aud|nzd|cad|chf|nok|sek|dkk|pln|czk|huf|ron|bgn|uah|try|jpy|krw|cny|inr|zar|brl"
_SYMBOLS = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "p": "GBP", "pence": "GBP", "rp": "CHF"}
_HUNDREDTHS = "cents?|ct|c|¢|pence|p|ore|rp"
_QUANTITY = re.compile(r"(?<![a-z])(?<![\d/])(?<!per )(?:(?:in|en) )?([km]?w)(h?)(?![a-z\d])(?! ?/ ?[km]?w)")
_PRICE = re.compile(
    rf"(?:(?<![a-z])(?:in )?(?:(?P<money>{_CODES}|euros?|[€£$])[ _]?)?(?P<small>{_HUNDREDTHS})?)?"
    r"(?:[ _]?(?:/|per|pro)[ _]?|(?(money)|(?(small)[ _]|(?!))))(?P<per>[km]wh)e?(?![a-z])"
)


@dataclass(frozen=True)
class Quantity:
    """A unit of mean power, or of energy in an interval."""

    watts: float
    is_energy: bool

    def to_kw(self, values: Floats, starts_s: Ints, ends_s: Ints) -> Floats:
        """Convert values in this unit to mean kW over their intervals."""
        in_kilo = values if self.watts == 1e3 else values / 1e3 * self.watts
        return in_kilo * (3600 / (ends_s - starts_s)) if self.is_energy else in_kilo

    def __str__(self) -> str:
        return {1.0: "W", 1e3: "kW", 1e6: "MW"}[self.watts] + "h" * self.is_energy


@dataclass(frozen=True)
class PriceUnit:
    """A unit of price, such as EUR/MWh or ct/kWh."""

    currency: str | None
    # Dividing by this gives whole currency per kWh.
    divisor: float


KW = Quantity(1e3, is_energy=False)
KWH = Quantity(1e3, is_energy=True)


@lru_cache(maxsize=4096)
def quantity_in(label: str) -> Quantity | None:
    """Return the unit that a label such as `Verbrauch [kWh]`, `load_w` or `kW` names."""
    text = fold(label[-300:])
    if "w" not in text or _PRICE.search(text):
        return None
    # A rating is no unit: `PV 5 kW`. Nor is a letter that opens a name: `W Smith`.
    found = [
        match
        for match in _QUANTITY.finditer(text)
        if not re.search(r"(^| )[\d.,]+ $", text[: match.start()])
        and (match[0] != "w" or text[match.end() : match.end() + 1] in ("", ")", "]"))
    ]
    return Quantity(_WATTS[found[-1][1]], bool(found[-1][2])) if found else None


def price_unit_in(label: str) -> PriceUnit | None:
    """Return the unit that a label such as `Day-ahead [EUR/MWh]` or `spot_ct_kwh` names."""
    text = fold(label)
    if "wh" not in text or not (found := _PRICE.search(text)):
        return None
    currency = currency_code(found["money"]) if found["money"] else _SYMBOLS.get(found["small"])
    divisor = (1000 if found["per"] == "mwh" else 1) * (100 if found["small"] else 1)
    return PriceUnit(None if currency == "$" else currency, divisor)


def currency_code(name: str) -> str:
    """Return the ISO code for a currency's symbol or name. An unknown name is returned in capitals."""
    return _SYMBOLS.get(fold(name), name.strip().upper())


def currency_in(label: str) -> str | None:
    """Return the code of the currency that a label names, if any."""
    found = re.search(rf"(?<![a-z])({_CODES}|[€£])(?![a-z])", fold(label))
    return currency_code(found[1]) if found else None


def without_unit(label: str) -> str:
    """Return the folded label without its unit of power, energy or price."""
    text = fold(label)
    return _QUANTITY.sub(" ", _PRICE.sub(" ", text)) if "w" in text else text


def is_unit(cell: str) -> bool:
    """Return whether a cell is a unit and nothing else."""
    return bool(quantity_in(cell) or price_unit_in(cell)) and not words(without_unit(cell))
