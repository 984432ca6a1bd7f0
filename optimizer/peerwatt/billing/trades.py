"""What a member bought from its neighbours and sold to them, at the prices that hold after any correction."""

from collections.abc import Sequence

from peerwatt.billing.charges import Charge, energy_charges
from peerwatt.billing.coins import nearest
from peerwatt.billing.lines import BOUGHT, SOLD
from peerwatt.billing.rules import PriceCorrection
from peerwatt.billing.settled import PricedEnergy, SettledDays
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.settlement.terms import to_micro


def trade_charges(
    member: str, settled: Sequence[SettledDays], corrections: Sequence[PriceCorrection]
) -> tuple[list[Charge], int]:
    """Return a member's charges for trades, and what its own `corrections` add to them in its favour."""
    charges, corrected_micro = [], 0
    for kind, sign, key in ((BOUGHT, -1, "buy_price"), (SOLD, 1, "sell_price")):
        agreed: list[PricedEnergy] = []
        other: list[PricedEnergy] = []
        for days in settled:
            own = days.members[member]
            parts = own.energy.bought if kind == BOUGHT else own.energy.sold
            prices = [getattr(correction, key) for correction in corrections if correction.covers(own.days)]
            prices = [price for price in prices if price is not None]
            if prices and parts:
                price_micro, energy_wh = int(to_micro(prices[-1])), sum(part.energy_wh for part in parts)
                agreed.append(PricedEnergy(price_micro, energy_wh, nearest(energy_wh * price_micro, WH_PER_KWH)))
                corrected_micro += sign * (agreed[-1].amount_micro - sum(part.amount_micro for part in parts))
            else:
                (agreed if days.rules.fixed_prices else other).extend(parts)
        charges += energy_charges(kind, sign, agreed, other)
    return charges, corrected_micro
