"""What an asset may ask of the model that it joins. `schedule.model.Model` provides it.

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
    def high(self) -> Floats: ...

    @property
    def basic(self) -> Bools:
        """The cells that the solver starts from. Setting them only helps its speed."""


class Formulation(Protocol):
    timeline: Timeline
    hours: float
    # Leave out whatever only helps the solver, since redundant limits blur the duals.
    plain: bool
    # A `nudge` that grows with time, so that among equal costs a flow comes as early as it can.
    early: Floats

    def variable(
        self,
        name: str,
        owners: Ints,
        high: Values,
        *,
        low: Values = ...,
        cost: Values = ...,
        nudge: Values = ...,
        integer: bool = ...,
        operating: bool = ...,
    ) -> Variable:
        """A variable between `low` and `high` for the parties in `owners`.

        `cost` is in currency per unit, and `operating` books it to the owner's operating cost. A `nudge` of 1 makes
        it lose a tie, and is in no bill.
        """

    def require(
        self, constraint: Any, *, where: Bools | bool = ..., lazy: Bools | bool = ..., slack: Bools | bool = ...
    ) -> None:
        """Add the cells of a constraint that `where` picks. The solver sees `lazy` ones only once they break.

        Where `slack` is false, the caller has made a variable basic in the row's place.
        """

    def soft_constraint(
        self, name: str, level: Any, target: Floats, *, at_most: bool = ..., soft: Bools | bool = ...
    ) -> None:
        """The variable `level` is at least `target`, where that is not NaN.

        It may fall short where `soft`, and in day-ahead plans. `name` is its key in `shortfall_warnings`.
        """

    def shortfall(self, name: str, rows: Ints, most_kwh: Floats) -> Any:
        """What goes unserved of a need. It is zero wherever a `soft_constraint` would have to be met."""

    def curtailed(self, rows: Ints) -> Any:
        """The generation that these parties throw away."""

    def for_own_use(self, feed: Any, where: Bools) -> None:
        """The variable `feed` covers at most its owner's load and what the owner's assets draw."""

    def before(self, variable: Any, start: Floats) -> Any:
        """A variable one interval earlier, with the column `start` before the first."""

    def times(self, factor: Values | Bools, expression: Any) -> Any:
        """The product, cell by cell."""

    def reserve_kwh(self, rows: Ints) -> Floats:
        """What the batteries of these parties hold back for outages."""

    def leftover_value(self, rows: Ints) -> Floats:
        """What a kWh that these parties still hold at the horizon is worth, as a column."""


def column(values: Iterable[Any]) -> Floats:
    """One number for each owner, shaped to stand beside its intervals."""
    return np.array(list(values), dtype=float)[:, None]
