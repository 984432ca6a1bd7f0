"""What each member gains from an investment, and how the price of shared energy moves that."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from peerwatt.arrays import Floats, Ints
from peerwatt.community.indicator_keys import Investment
from peerwatt.community.model import Community
from peerwatt.community.purchases import payers, priced
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.schedule.grid_costs import plan_costs
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.integers import MICRO, WH_PER_KWH
from peerwatt.settlement.model import Settlement
from peerwatt.settlement.transfers import GUARANTEE, owner_weights
from peerwatt.studies.investment import lifetime_worth, returns, yearly, years_covered

# A smaller yearly trade, or a smaller loss over all years, comes from rounding to whole Wh.
_TRACE_KWH, _TRACE = 0.5, 1
# Prices are shown to four places.
_TRACE_PER_KWH = 0.00005


def costs_by_member(community: Community, plan: Plan) -> dict[str, Floats]:
    """Return what a plan costs each member outside the community's books, by component."""
    return plan_costs(community, plan) | {"operating": plan.operating_cost[: len(community.members)].sum(axis=1)}


class MemberSavings:
    """Compares a settlement with what each member paid `before`, by component. Amounts are a year's."""

    def __init__(
        self, community: Community, investment: Investment, settlement: Settlement, before: Mapping[str, Floats]
    ) -> None:
        self.investment = priced(community.spec, investment)
        self._community, self._settlement, self._years = community, settlement, years_covered(community.timeline)
        self.cost_before = {
            member: yearly({name: float(cost[row]) for name, cost in before.items()}, community.timeline)
            for row, member in enumerate(community.member_ids)
        }
        self.sold_kwh = self._by_party(settlement.cleared.sold_wh, WH_PER_KWH)
        self.bought_kwh = self._by_party(settlement.cleared.bought_wh, WH_PER_KWH)
        self._earned = self._by_party(settlement.cleared.earned_micro, MICRO)
        self._guaranteed_micro = settlement.moved_micro(GUARANTEE)

    def _by_party(self, table: Ints, unit: int) -> dict[str, float]:
        return dict(zip(self._community.parties, (table.sum(axis=1) / unit / self._years).tolist(), strict=False))

    @cached_property
    def saving(self) -> dict[str, float]:
        """What each member's bills fall by."""
        saving = {}
        for member, cost_micro in self._settlement.costs_micro().items():
            outside = {name: micro / MICRO for name, micro in self._settlement.bills[member].costs_micro.items()}
            after = outside | {"community": cost_micro / MICRO - sum(outside.values())}
            saving[member] = self.cost_before[member] - yearly(after, self._community.timeline)
        return saving

    @cached_property
    def price(self) -> float | None:
        """The mean that sellers earn per kWh."""
        sold_kwh = sum(self.sold_kwh.values())
        return sum(self._earned.values()) / sold_kwh if sold_kwh else None

    @cached_property
    def buy_price(self) -> float | None:
        """The mean that buyers pay per kWh under fixed prices, or None unless it differs from `price`."""
        bought_kwh = sum(self.bought_kwh.values())
        if self.price is None or not bought_kwh or self._community.market.pricing != "fixed":
            return None
        paid = sum(self._by_party(self._settlement.cleared.paid_micro, MICRO).values()) / bought_kwh
        return paid if abs(paid - self.price) > _TRACE_PER_KWH else None

    @cached_property
    def _net_sold_kwh(self) -> dict[str, float]:
        """The energy on which a member gains as the price rises. The shared battery's trades are its owners'."""
        kwh = {party: sold - self.bought_kwh[party] for party, sold in self.sold_kwh.items()}
        if storage := self._community.spec.shared_storage:
            weights = owner_weights(storage, self._community.member_ids)
            each_kwh = kwh.pop(SHARED_STORAGE, 0) / sum(weights.values())
            kwh |= {member: kwh[member] + weight * each_kwh for member, weight in weights.items()}
        return kwh

    @cached_property
    def _shares(self) -> dict[str, dict[str, float]]:
        """By member and purchase, the share that it pays."""
        shares: dict[str, dict[str, float]] = defaultdict(dict)
        for name, item in self.investment.equipment.items():
            for member, share in payers(self._community.spec, item).items():
                shares[member][name] = share
        return dict(shares)

    def _npv_by_price(self, member: str) -> tuple[float, float]:
        """Return a member's NPV without the guarantee, and what it gains as every shared kWh gets dearer by 1."""
        unaided = self.saving[member] - self._guaranteed_micro[member] / MICRO / self._years
        npv, kwh = returns(self.investment, unaided, self._shares.get(member, {}))["npv"], self._net_sold_kwh[member]
        return npv, lifetime_worth(self.investment) * kwh if abs(kwh) > _TRACE_KWH else 0

    def owners(self) -> dict[str, dict[str, Any]]:
        """Return the figures of each member who pays for equipment."""
        found, own_terms = {}, {m.id for m in self._community.members if m.spec.sell_price is not None}
        for member, shares in sorted(self._shares.items()):
            (npv, slope), price = self._npv_by_price(member), self.price
            if member in own_terms and self.sold_kwh[member]:
                price = self._earned[member] / self.sold_kwh[member]
            found[member] = returns(self.investment, self.saving[member], shares) | {
                "break_even_price": price - npv / slope if slope and price is not None else None
            }
        return found

    @cached_property
    def _gains_by_price(self) -> list[tuple[float, float]]:
        """Each member's NPV, and its gain from trading, as `_npv_by_price` gives them. Neither may be below zero."""
        gains = []
        for member, cost_micro in self._settlement.costs_micro().items():
            npv, slope = self._npv_by_price(member)
            traded_micro = self._settlement.bills[member].alone_cost_micro - cost_micro - self._guaranteed_micro[member]
            gains += [(npv, slope), (lifetime_worth(self.investment) * traded_micro / MICRO / self._years, slope)]
        return gains

    def someone_loses(self) -> bool:
        """Return whether a member would lose at the present price, but for the guarantee."""
        return any(gain < -_TRACE for gain, _ in self._gains_by_price)

    def price_range(self) -> tuple[float | None, float | None] | None:
        """Return the lowest and the highest price at which no member loses, or None if there is no such price."""
        lines = self._gains_by_price
        if self.price is None or any(npv < -_TRACE for npv, slope in lines if not slope):
            return None
        lowest = max((self.price - npv / slope for npv, slope in lines if slope > 0), default=None)
        highest = min((self.price - npv / slope for npv, slope in lines if slope < 0), default=None)
        return None if lowest is not None and highest is not None and lowest > highest else (lowest, highest)
