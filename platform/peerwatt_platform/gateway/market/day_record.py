"""What is kept of a day's settlement for its views and for billing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NotRequired, TypedDict

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.billing.savings import savings_micro
from peerwatt.billing.settled import MemberEnergy, settled_days
from peerwatt.settlement.shared_battery import through_owners
from peerwatt.settlement.terms import supplier_wh
from peerwatt_platform.gateway.market.day_readings import DayReadings
from peerwatt_platform.gateway.market.day_settlement import DaySettlement
from peerwatt_platform.gateway.market.records import Arrays


class PartyTotals(TypedDict):
    """The `totals` of a row of `lines`."""

    import_wh: int
    export_wh: int
    bought_wh: int
    sold_wh: int
    paid_micro: int
    earned_micro: int
    estimated_intervals: int
    # None where only the month can tell, or the member has no tariff.
    saving_micro: int | None
    # The shared battery has none of these, and the first release kept no `energy`.
    costs_micro: NotRequired[dict[str, int]]
    alone_cost_micro: NotRequired[int]
    energy: NotRequired[MemberEnergy]


class CommunityTotals(TypedDict):
    """The `totals` of a row of `settlements`."""

    import_wh: int
    export_wh: int
    traded_wh: int
    traded_micro: int
    # The first release had none.
    margin_micro: NotRequired[int]
    saving_micro: int | None


@dataclass(frozen=True, eq=False)
class DayRecord:
    """A settled day as billing needs it: each party's totals, the transfers and the arrays."""

    totals: dict[str, PartyTotals]
    # By kind, then party.
    transfers: dict[str, dict[str, int]]
    # Loaded only when needed.
    arrays: Callable[[], Arrays]

    @classmethod
    def of(cls, settled: DaySettlement, readings: DayReadings) -> "DayRecord":
        arrays = readings.arrays | {"grid_wh": settled.cleared.grid_wh}
        supplied = through_owners(settled.community, settled.cleared)
        arrays["supplier_wh"] = np.array(supplier_wh(settled.community, supplied))
        if settled.terms.attested_rule:
            arrays["official_wh"] = np.array([settled.cleared.bought_wh, settled.cleared.sold_wh])
        if settled.community.market.netting:
            arrays["netted"] = np.array(True)
        transfers = {transfer.kind: transfer.amounts_micro for transfer in settled.transfers}
        return cls(_party_totals(settled, readings), transfers, lambda: arrays)

    def supplier_flows_wh(self) -> tuple[Ints, Ints]:
        """Return the flows with the supplier, and those that would have been alone: (import, export) × party ×
        interval.
        """
        arrays = self.arrays()
        metered_wh = arrays["energy_wh"]
        both_ways_wh = metered_wh.min(axis=0)
        if "supplier_wh" not in arrays:
            # The first release netted the trades, while the supplier billed both directions.
            return np.array([arrays["grid_wh"], -arrays["grid_wh"]]).clip(0) + both_ways_wh, metered_wh
        return arrays["supplier_wh"], metered_wh - both_ways_wh if "netted" in arrays else metered_wh

    def community_totals(self) -> CommunityTotals:
        everyone = self.totals.values()
        members = [own for own in everyone if "costs_micro" in own]
        savings = [own["saving_micro"] for own in members if own["saving_micro"] is not None]
        return {
            "import_wh": sum(own["import_wh"] for own in members),
            "export_wh": sum(own["export_wh"] for own in members),
            "traded_wh": sum(own["bought_wh"] for own in everyone),
            "traded_micro": sum(own["paid_micro"] for own in everyone),
            "margin_micro": sum(own["paid_micro"] - own["earned_micro"] for own in everyone),
            "saving_micro": sum(savings) if len(savings) == len(members) else None,
        }


def _party_totals(settled: DaySettlement, readings: DayReadings) -> dict[str, PartyTotals]:
    community, cleared = settled.community, settled.cleared
    days = settled_days(community, cleared, settled.bills, settled.transfers)
    savings = savings_micro(days)
    shared_tiers = community.shared_meter is not None and community.shared_meter.spec.tiers
    tiered = {member.id for member in community.members if shared_tiers or member.tariff.spec.tiers}
    summed = (*readings.energy_wh, cleared.bought_wh, cleared.sold_wh, cleared.paid_micro, cleared.earned_micro)
    sums = np.array([values.sum(axis=1) for values in (*summed, readings.estimated)]).T.tolist()
    totals = {}
    for party, (drawn, fed, bought, sold, paid, earned, estimated) in zip(settled.terms.parties, sums, strict=True):
        own = totals[party] = PartyTotals(
            import_wh=drawn,
            export_wh=fed,
            bought_wh=bought,
            sold_wh=sold,
            paid_micro=paid,
            earned_micro=earned,
            estimated_intervals=estimated,
            saving_micro=None if party in tiered else savings.get(party),
        )
        if member := days.members.get(party):
            own["costs_micro"], own["alone_cost_micro"] = member.bill.costs_micro, member.bill.alone_cost_micro
            own["energy"] = member.energy
    return totals
