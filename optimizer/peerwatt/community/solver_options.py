"""How a community's schedules are solved. A run chooses this; no community file holds it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from peerwatt.errors import InputError, suggest

METHOD_CHOICES = ("auto", "exact")


@dataclass(frozen=True)
class SolverOptions:
    """The options that `run_study` describes."""

    method: str = "auto"
    solver: str | None = None
    time_limit_s: float | None = None
    gap: float | None = None
    extend: Callable[[Any], None] | None = None

    def __post_init__(self) -> None:
        if self.method not in METHOD_CHOICES:
            raise InputError(f"there is no method '{self.method}'{suggest(self.method, METHOD_CHOICES)}")
        if not self.exact and (self.solver is not None or self.extend):
            raise InputError(f"{'extending the model' if self.extend else 'naming a solver'} needs the method 'exact'")
        if self.time_limit_s is not None and not self.time_limit_s > 0:
            raise InputError(f"the time limit is {self.time_limit_s:g}, and must be above 0 seconds")
        if self.gap is not None and not 0 <= self.gap < 1:
            raise InputError(f"the gap is {self.gap:g}, and must be a share from 0 to below 1, such as 0.01 for 1 %")

    @property
    def exact(self) -> bool:
        return self.method == "exact"
