"""What a replay compares."""

from dataclasses import asdict, dataclass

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

    def share_kept(self, cost: float) -> float | None:
        """The saving of a cost against being alone, as a share of the saving with perfect foresight."""
        if self.perfect_foresight_cost is None or self.alone_cost - self.perfect_foresight_cost < _LEAST_SAVING:
            return None
        return (self.alone_cost - cost) / (self.alone_cost - self.perfect_foresight_cost)

    def result(self) -> dict[str, float | None]:
        figures = asdict(self) | {"share_kept": self.share_kept(self.replayed_cost)}
        return {key: None if value is None else round(value, 6) for key, value in figures.items()}
