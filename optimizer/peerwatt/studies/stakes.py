"""What each member gains from an investment, and how the price of shared energy moves that."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.indicator_keys import Investment
from peerwatt.community.model import Community
from peerwatt.community.purchases import payers, priced
from peerwatt.schedule.grid_costs import plan_costs
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.integers import MICRO, WH_PER_KWH
from peerwatt.settlement.model import Settlement
from peerwatt.settlement.transfers import GUARANTEE, owner_weights
from peerwatt.studies.investment import lifetime_worth, returns, yearly, years_covered

# A smaller yearly trade is rounding.
_TRACE_KWH = 0.5


def costs_by_member(community: Community, plan: Plan) -> dict[str, Floats]:
    """Return what a plan costs each member outside the community's books, by component."""
    return plan_costs(community, plan) | {"operating": plan.operating_cost[: len(community.members)].sum(axis=1)}


class Stakes:
    """Compares a settlement with what each member paid `before`, by component. Amounts are a year's."""

    def __init__(
        self, community: Community, investment: Investment, settlement: Settlement, before: Mapping[str, Floats]
    ) -> None:
        self.investment = priced(community.spec, investment)
        ids, timeline, cleared = community.member_ids, community.timeline, settlement.cleared
        years, costs_micro, made_whole = (
            years_covered(timeline),
            settlement.costs_micro(),
            settlement.moved_micro(GUARANTEE),
        )

        self.cost_before: dict[str, float] = {}
        self.saving: dict[str, float] = {}
        for row, member in enumerate(ids):
            after = {name: micro / MICRO for name, micro in settlement.bills[member].costs_micro.items()}
            after["community"] = costs_micro[member] / MICRO - sum(after.values())
            self.cost_before[member] = yearly({name: float(cost[row]) for name, cost in before.items()}, timeline)
            self.saving[member] = self.cost_before[member] - yearly(after, timeline)
        self._guaranteed = {member: made_whole[member] / MICRO / years for member in ids}

        sold_kwh, bought_kwh = (wh.sum(axis=1) / WH_PER_KWH / years for wh in (cleared.sold_wh, cleared.bought_wh))
        earned = cleared.earned_micro.sum(axis=1) / MICRO / years
        self.sold_kwh, self.bought_kwh = (dict(zip(ids, kwh.tolist(), strict=False)) for kwh in (sold_kwh, bought_kwh))
        # What sellers earn per kWh, on the whole and each.
        self.price = float(earned.sum() / sold_kwh.sum()) if sold_kwh.any() else None
        self._own_price = {ids[row]: float(earned[row] / sold_kwh[row]) for row in np.flatnonzero(sold_kwh[: len(ids)])}
        self._net_sold_kwh = {member: self.sold_kwh[member] - self.bought_kwh[member] for member in ids}
        if storage := community.spec.shared_storage:
            weights = owner_weights(storage, ids)
            each_kwh = float(sold_kwh[-1] - bought_kwh[-1]) / sum(weights.values())
            for member, weight in weights.items():
                self._net_sold_kwh[member] += weight * each_kwh

        self._shares: dict[str, dict[str, float]] = defaultdict(dict)
        for name, item in self.investment.equipment.items():
            for member, share in payers(community.spec, item).items():
                self._shares[member][name] = share

    def _npv_by_price(self, member: str) -> tuple[float, float]:
        """Return a member's NPV without the guarantee, and what it gains as every shared kWh gets dearer by 1."""
        unaided = self.saving[member] - self._guaranteed[member]
        npv, kwh = returns(self.investment, unaided, self._shares.get(member, {}))["npv"], self._net_sold_kwh[member]
        return npv, lifetime_worth(self.investment) * kwh if abs(kwh) > _TRACE_KWH else 0

    def owners(self) -> dict[str, dict[str, Any]]:
        """Return the figures of each member who pays for equipment."""
        found = {}
        for member, shares in sorted(self._shares.items()):
            (npv, slope), price = self._npv_by_price(member), self._own_price.get(member, self.price)
            found[member] = returns(self.investment, self.saving[member], shares) | {
                "break_even_price": price - npv / slope if slope and price is not None else None
            }
        return found

    def price_range(self) -> tuple[float | None, float | None] | None:
        """Return the lowest and the highest price at which no member loses, or None if there is no such price."""
        lines = [self._npv_by_price(member) for member in self.saving]
        if self.price is None or any(round(npv, 2) < 0 for npv, slope in lines if not slope):
            return None
        lowest = max((self.price - npv / slope for npv, slope in lines if slope > 0), default=None)
        highest = min((self.price - npv / slope for npv, slope in lines if slope < 0), default=None)
        return None if lowest is not None and highest is not None and lowest > highest else (lowest, highest)
