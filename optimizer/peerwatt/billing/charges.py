"""A member's money of one kind, before it is rounded into a document's line."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from peerwatt.billing.documents import Unit
from peerwatt.billing.settled import MAX_PRICES, PricedEnergy
from peerwatt.billing.tariff_bands import BANDS, Band


@dataclass(frozen=True)
class Charge:
    kind: str
    # Exact, and positive in the member's favour.
    amount_micro: int
    quantity_milli: int | None = None
    unit: Unit | None = None
    unit_price_micro: int | None = None
    price_per: int = 1
    name: str = ""
    band: Band = ""


def _summed(parts: list[PricedEnergy]) -> PricedEnergy:
    prices = {part.price_micro for part in parts}
    price_micro = prices.pop() if len(prices) == 1 else None
    return PricedEnergy(price_micro, sum(part.energy_wh for part in parts), sum(part.amount_micro for part in parts))


def _by_price(agreed: Iterable[PricedEnergy], other: Iterable[PricedEnergy]) -> list[PricedEnergy]:
    at_price: dict[int | None, list[PricedEnergy]] = defaultdict(list)
    for part in agreed:
        at_price[part.price_micro].append(part)
    rest = list(other)
    if None in at_price or len(at_price) > MAX_PRICES:
        rest += [part for parts in at_price.values() for part in parts]
        at_price.clear()
    groups = [at_price[price] for price in sorted(at_price, key=lambda price: price or 0)] + ([rest] if rest else [])
    return list(map(_summed, groups))


def energy_charges(kind: str, sign: int, agreed: Sequence[PricedEnergy], other: Sequence[PricedEnergy]) -> list[Charge]:
    """In each band, a charge for each agreed price and one for all other energy. `sign` is -1 where the member pays."""
    return [
        Charge(kind, sign * whole.amount_micro, whole.energy_wh, "kWh", whole.price_micro, band=band)
        for band in BANDS
        for whole in _by_price(*([part for part in parts if part.band == band] for parts in (agreed, other)))
    ]
