"""A settled billing period."""

from dataclasses import dataclass

from peerwatt.settlement.clearing import Cleared, Terms
from peerwatt.settlement.transfers import Transfer
from peerwatt.timeline import Timeline


@dataclass(frozen=True)
class Bill:
    """One member's costs outside the community's books, in millionths."""

    # By component: the supplier's (`billing.GRID_COMPONENTS`), "operating", and "storage_costs" for an owner.
    costs_micro: dict[str, int]
    alone_cost_micro: int
    estimated_intervals: int = 0


@dataclass(frozen=True, eq=False)
class Settlement:
    """What the ledger records (`terms`, `cleared`, `transfers`), and the bills around it."""

    timeline: Timeline
    terms: Terms
    cleared: Cleared
    transfers: tuple[Transfer, ...]
    bills: dict[str, Bill]
    # What members lose against being alone, beyond all that the guarantee could move.
    uncovered_micro: int = 0

    def balances_micro(self) -> dict[str, int]:
        """What the community owes each party, the DNO included if it pays or earns. They sum to zero."""
        traded_micro = (self.cleared.earned_micro - self.cleared.paid_micro).sum(axis=1)
        balances = dict(zip(self.terms.parties, traded_micro.tolist(), strict=True))
        for transfer in self.transfers:
            for party, amount_micro in transfer.amounts_micro.items():
                balances[party] = balances.get(party, 0) + amount_micro
        return balances

    def costs_micro(self) -> dict[str, int]:
        """Each member's grid bill and operating costs, less its balance."""
        balances = self.balances_micro()
        return {member: sum(bill.costs_micro.values()) - balances[member] for member, bill in self.bills.items()}
