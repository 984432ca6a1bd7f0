"""The allocations, each declared once. Code asks for a trait, and does not compare an allocation's name."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

# The rules that the contract can repeat. `settlement/clearing.py` has a function for each.
ContractRule = Literal["scheduled", "proportional", "static", "official", "priority", "planned-first"]
AllocationName = Literal[ContractRule, "zone", "least-cost"]


@dataclass(frozen=True)
class Allocation:
    """A rule for who gets how much of the neighbours' energy."""

    # The rule under which the ledger records it.
    recorded_as: ContractRule
    # A plan fixes trades before delivery. Otherwise the meters alone decide.
    planned: bool = False
    # What the plan did not foresee stays unshared.
    only_planned: bool = False
    # The zone's priority order makes the plan, in place of the optimiser.
    zone_dispatch: bool = False
    # The network operator works it out, and sends it with the readings.
    from_network_operator: bool = False
    # The module of `settlement/attested/` that works it out, where the contract cannot.
    attested_by: str | None = None
    # The member's key that it reads.
    member_key: Literal["share", "priority"] | None = None
    # It reads the members' tariffs, even where the local prices are fixed.
    needs_tariffs: bool = False
    # It gives the neighbours' energy to whoever would else raise a peak, and passes imports on under `resale`.
    serves_peaks: bool = False

    @property
    def optimised(self) -> bool:
        """Whether the optimiser's plan says who trades."""
        return self.planned and not self.zone_dispatch


ALLOCATIONS: dict[str, Allocation] = {
    "scheduled": Allocation("scheduled", planned=True, only_planned=True, needs_tariffs=True),
    "proportional": Allocation("proportional"),
    "static": Allocation("static", member_key="share"),
    "official": Allocation("official", from_network_operator=True),
    "priority": Allocation("priority", member_key="priority"),
    "planned-first": Allocation("planned-first", planned=True, needs_tariffs=True),
    "zone": Allocation("scheduled", planned=True, only_planned=True, zone_dispatch=True, needs_tariffs=True),
    "least-cost": Allocation("official", attested_by="least_cost", needs_tariffs=True, serves_peaks=True),
}
assert tuple(ALLOCATIONS) == get_args(AllocationName)
# `static` with `market.rounds` above 1.
STATIC_IN_ROUNDS = replace(ALLOCATIONS["static"], recorded_as="official", attested_by="static_rounds")
