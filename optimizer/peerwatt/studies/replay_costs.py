"""What a replay compares."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass

from peerwatt.settlement.integers import MICRO

# Less of a perfect saving than this has no shares worth stating.
_LEAST_SAVING = 0.01


@dataclass(frozen=True)
class ReplayCosts:
    """The whole community's grid bills and operating costs, in currency, on the same measured days."""

    # In these two, batteries serve their own homes, cars charge on arrival, and nothing else is steered.
    alone_cost: float
    no_optimiser_cost: float
    replayed_cost: float
    # None where no schedule meets every soft constraint.
    perfect_foresight_cost: float | None
    # The members' costs alone with hindsight, less their bills.
    community_micro: int
    # By member: its cost with unsteered equipment that ends as full as it did, less its cost alone with hindsight.
    own_equipment_micro: Mapping[str, int]
    # The sum of those unsteered costs, less `alone_cost`. That fills each car at every stay, and lets batteries end at
    # any level.
    stored_micro: int

    def share_kept(self, cost: float) -> float | None:
        """The saving of a cost against being alone, as a share of the saving with perfect foresight."""
        if self.perfect_foresight_cost is None or self.alone_cost - self.perfect_foresight_cost < _LEAST_SAVING:
            return None
        return (self.alone_cost - cost) / (self.alone_cost - self.perfect_foresight_cost)

    def saving(self) -> dict[str, float]:
        """Return the parts of the members' saving, and their sum."""
        own_micro = sum(self.own_equipment_micro.values())
        parts_micro = {"community": self.community_micro, "own_equipment": own_micro, "stored": -self.stored_micro}
        return {name: micro / MICRO for name, micro in (parts_micro | {"whole": sum(parts_micro.values())}).items()}

    def member_result(self, member: str) -> dict[str, float]:
        """Return what a replay adds to a member's figures in result.json."""
        return {"own_equipment_saving": self.own_equipment_micro[member] / MICRO}

    def result(self) -> dict[str, float | None]:
        """Return the figures of `replay` in result.json."""
        figures = {key: cost for key, cost in asdict(self).items() if key.endswith("_cost")}
        figures["share_kept"] = self.share_kept(self.replayed_cost)
        return {key: None if value is None else round(value, 6) for key, value in figures.items()}
