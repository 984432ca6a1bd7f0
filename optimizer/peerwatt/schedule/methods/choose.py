"""The table that chooses the method for a problem. The first row that suits it is taken."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from peerwatt.pace import Advance, unwatched
from peerwatt.schedule.methods import buyers, days, groups, whole, windows
from peerwatt.schedule.methods.each_member import solve_each_member
from peerwatt.schedule.methods.optimum import NoFit, Optimum
from peerwatt.schedule.methods.ties import break_ties
from peerwatt.schedule.model.battery_homes import goes_both_ways
from peerwatt.schedule.model.passive import Merged
from peerwatt.schedule.model.problem import Problem


@dataclass(frozen=True)
class Method:
    """A way to solve a problem. If `solve` raises `NoFit`, the next method that suits takes over."""

    name: str
    suits: Callable[[Problem], bool]
    solve: Callable[[Problem, Advance], Optimum]


def _solve_exactly(problem: Problem, _: Advance) -> Optimum:
    # Importing cvxpy takes longer than most runs.
    from peerwatt.schedule.methods.exact import solve_exactly

    return solve_exactly(problem)


METHODS = (
    Method("exact", lambda problem: problem.options.exact, _solve_exactly),
    Method("buyers", lambda problem: problem.spread_shares is not None, buyers.solve_for_buyers),
    Method("members", lambda problem: not problem.coupled, solve_each_member),
    Method("windows", lambda problem: windows.suits(problem) and not groups.is_quicker(problem), windows.solve_windows),
    Method("groups", groups.suits, groups.solve_groups),
    Method("days", days.suits, days.solve_days),
    Method("whole", lambda _: True, whole.solve_whole),
)


def optimise(problem: Problem, advance: Advance = unwatched, announce: Callable[[str], None] = unwatched) -> Optimum:
    """Return the problem's flows with ties broken. `announce` is told the name of each method as it starts."""
    if problem.options.exact or problem.spread_shares is not None or not problem.coupled:
        return _by_table(problem, advance, announce)
    merged = Merged.of(problem)
    optimum = _by_table(merged.problem, advance, announce)
    if goes_both_ways(optimum.flows) and problem.lean:
        return optimise(replace(problem, lean=False), advance, announce)
    # A crowd shares its flows in proportion, so it can stand for its members unless limits set them apart.
    if any(crowd.limited for crowd in merged.crowds):
        break_ties(problem, flows := merged.split(optimum.flows))
    else:
        break_ties(merged.problem, optimum.flows)
        flows = merged.split(optimum.flows)
    return replace(optimum, flows=flows)


def _by_table(problem: Problem, advance: Advance, announce: Callable[[str], None]) -> Optimum:
    for method in METHODS:
        if method.suits(problem):
            announce(method.name)
            with suppress(NoFit):
                return replace(method.solve(problem, advance), method=method.name)
    raise AssertionError("the last method takes any problem")
