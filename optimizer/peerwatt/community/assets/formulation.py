"""What an asset may ask of the model that it joins. `schedule.model.builder.Model` provides it.

Variables and parameters are matrices with a row for each unit and a column for each interval.
"""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.timeline import Timeline

Values = Floats | float


class Variable(Protocol):
    @property
    def x(self) -> Any:
        """The expression that stands for it in constraints."""

    @property
    def high(self) -> Floats:
        """Its upper bounds."""


class Formulation(Protocol):
    timeline: Timeline
    hours: float

    def variable(
        self,
        name: str,
        owners: Ints,
        high: Values,
        *,
        low: Values = ...,
        cost: Values = ...,
        integer: bool = ...,
        operating: bool = ...,
    ) -> Variable:
        """Add a variable between `low` and `high` for the parties in `owners`.

        `cost` is in currency per unit, and `operating` books it to the owner's operating cost.
        """

    def require(self, constraint: Any, *, where: Bools | bool = ...) -> None:
        """Add the cells of a constraint that `where` picks."""

    def implied(self, constraint: Any, *, where: Bools | bool = ...) -> None:
        """State what follows from the other constraints and the either/or rules. The model may leave it out."""

    def implied_limit(self, limit: Floats) -> Values:
        """Return an upper bound that follows likewise, or infinity if the model leaves it out."""

    def soft_constraint(
        self, name: str, level: Any, target: Floats, *, at_most: bool = ..., soft: Bools | bool = ...
    ) -> None:
        """Require the variable `level` to be at least `target`, where that is not NaN.

        It may fall short where `soft`, and in day-ahead plans. `name` is its key in `shortfall_warnings`.
        """

    def shortfall(self, name: str, rows: Ints, most_kwh: Floats) -> Any:
        """Return what goes unserved of a need. It is zero wherever a `soft_constraint` would have to be met."""

    def curtailed(self, rows: Ints) -> Any:
        """Return the generation that these parties throw away."""

    def for_own_use(self, feed: Any, where: Bools) -> None:
        """Limit the variable `feed` to its owner's load and what the owner's assets draw."""

    def before(self, variable: Any, start: Floats) -> Any:
        """Return a variable one interval earlier, with the column `start` before the first."""

    def reserve_kwh(self, rows: Ints) -> Floats:
        """Return what the batteries of these parties hold back for outages."""

    def leftover_value(self, rows: Ints) -> Floats:
        """Return what a kWh that these parties still hold at the horizon is worth, as a column."""


def column(values: Iterable[Any]) -> Floats:
    """Return one number for each owner, as a column."""
    return np.array(list(values), dtype=float)[:, None]
