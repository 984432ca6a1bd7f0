"""A settled billing period."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from peerwatt.arrays import blocks
from peerwatt.community.spec import COMMUNITY
from peerwatt.settlement.clearing import Cleared, Terms
from peerwatt.settlement.transfers import VAT, Transfer
from peerwatt.timeline import Timeline


@dataclass(frozen=True)
class Bill:
    """One member's costs outside the community's books, in millionths."""

    # By component: the supplier's (`grid_costs.GRID_COMPONENTS`), "operating", and "storage_costs" for an owner.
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
    # The flows that the suppliers bill, which hold the shared battery's use of the grid. None stands for `cleared`.
    supplied: Cleared | None = None

    @cached_property
    def _traded_micro(self) -> list[int]:
        return (self.cleared.earned_micro.sum(axis=1) - self.cleared.paid_micro.sum(axis=1)).tolist()

    @cached_property
    def supplier_totals_wh(self) -> tuple[list[int], list[int]]:
        """Each party's import, and its export."""
        owns = [(self.supplied or self.cleared).only(rows) for rows in blocks(*self.cleared.bought_wh.shape)]
        import_wh = [wh for own in owns for wh in own.import_wh.sum(axis=1).tolist()]
        return import_wh, [wh for own in owns for wh in own.export_wh.sum(axis=1).tolist()]

    def balances_micro(self) -> dict[str, int]:
        """What the community owes each party, and each other account that pays or earns. They sum to zero."""
        balances = dict(zip(self.terms.parties, self._traded_micro, strict=True))
        if margin_micro := -sum(balances.values()):
            balances[COMMUNITY] = margin_micro
        for transfer in self.transfers:
            for party, amount_micro in transfer.amounts_micro.items():
                balances[party] = balances.get(party, 0) + amount_micro
        return balances

    def moved_micro(self, kind: str) -> Counter[str]:
        """By party, what the transfers of one kind credit."""
        moved: Counter[str] = Counter()
        for transfer in self.transfers:
            if transfer.kind == kind:
                moved.update(transfer.amounts_micro)
        return moved

    def costs_micro(self) -> dict[str, int]:
        """Each member's grid bill and operating costs, less its balance. Like the tariffs, they are before VAT."""
        balances, vat = self.balances_micro(), self.moved_micro(VAT)
        return {m: sum(bill.costs_micro.values()) - balances[m] + vat[m] for m, bill in self.bills.items()}
