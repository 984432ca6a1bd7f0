"""The method `windows`: a long problem is cut into windows of some days, which are solved side by side.

Only levels, such as a battery's, pass from one day to the next. Each window buys its first levels at the worth that the
window before found for them. It looks some way beyond its end, and so finds the levels to hand over and their worth.
That gives its part of a lower bound: whatever those prices are, they cancel in the sum for any plan of the whole run.
Held to the levels at both its edges, it then gives its part of the plan.
"""

from concurrent.futures import Future, wait
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.pace import Advance, counter
from peerwatt.schedule.methods.optimum import NoFit, Optimum, gap_share
from peerwatt.schedule.methods.stretch import NO_EDGE, Edge, Stretch, can_be_cut
from peerwatt.schedule.model.builder import dawn
from peerwatt.schedule.model.passive import no_flows
from peerwatt.schedule.model.problem import Flows, Problem
from peerwatt.schedule.solver.highs import Relaxation
from peerwatt.schedule.solver.search import keep_rules
from peerwatt.schedule.solver.warm_start import relax_by_days
from peerwatt.threads import in_parallel, stop_if_cancelled

_WINDOW_DAYS = 6
_LOOK_AHEAD_DAYS = 1
# Below this many party-intervals, a window takes longer to set up than to solve.
_LEAST_CELLS = 6_000
_LEAST_WINDOWS = 2
# What holding the edges may cost, as a share of the turnover. Past that, the windows grow by the factor.
_EDGE_SHARE = 2e-4
_GROWTH = 4
# A window with a few hard hours may first use this many times its share of the gap, since most others use next to none.
_LENIENCE = 10


@dataclass(frozen=True)
class _Costs:
    """Of one window, in currency, with what it pays for its first levels less what it gets for its last."""

    bound: float
    # Of the relaxation between its edges, and of the plan.
    held: float
    planned: float
    turnover: float


def suits(problem: Problem) -> bool:
    """Return whether only levels link the problem's days, and it is long enough to be cut."""
    return not problem.monthly and can_be_cut(problem) and problem.timeline.count >= _LEAST_WINDOWS * _length(problem)


def _length(problem: Problem) -> int:
    least = round(24 * _WINDOW_DAYS / problem.timeline.step_hours)
    return least * -(-_LEAST_CELLS // (len(problem.parties) * least))


def solve_windows(problem: Problem, advance: Advance) -> Optimum:
    """Solve the windows, and longer ones if those have no plan or their edges cost too much."""
    length, ahead = _length(problem), round(24 * _LOOK_AHEAD_DAYS / problem.timeline.step_hours)
    while problem.timeline.count >= _LEAST_WINDOWS * length:
        if optimum := _optimise(problem, length, ahead, advance):
            return optimum
        length, ahead = _GROWTH * length, _GROWTH * ahead
    raise NoFit


def _optimise(problem: Problem, length: int, ahead: int, advance: Advance) -> Optimum | None:
    count, flows, share = problem.timeline.count, no_flows(problem), gap_share(problem)
    starts = [0, *range(length + dawn(problem.timeline), count - ahead, length)]
    spans = [slice(start, stop) for start, stop in zip(starts, [*starts[1:], count], strict=True)]
    edges: list[Future[Edge]] = [Future() for _ in spans]
    one_more = counter(len(spans), advance)

    def solve(number: int, share: float) -> _Costs:
        # Windows start in order and hand over before they search, so none waits for ever.
        edge = Future[Edge]() if edges[number].done() else edges[number]
        try:
            window = _Window(problem, spans[number], ahead)
            while number and not wait([edges[number - 1]], timeout=0.2).done:
                stop_if_cancelled()
            edge.set_result(window.look_ahead(edges[number - 1].result() if number else NO_EDGE))
        except BaseException as error:
            edge.set_exception(error)
            raise
        return window.plan(share, flows)

    def first_try(number: int) -> _Costs:
        costs = solve(number, _LENIENCE * share)
        one_more()
        return costs

    try:
        costs = in_parallel(first_try, range(len(spans)))
        bound, turnover = sum(each.bound for each in costs), sum(each.turnover for each in costs)
        if sum(each.held for each in costs) - bound > _EDGE_SHARE * turnover:
            return None
        if sum(each.planned - each.held for each in costs) > share * turnover:
            wide = [number for number, each in enumerate(costs) if each.planned - each.held > share * each.turnover]
            for number, closer in zip(wide, in_parallel(lambda number: solve(number, share), wide), strict=True):
                costs[number] = closer
    except NoFit:
        return None
    return Optimum(flows, max(sum(each.planned for each in costs) - bound, 0))


class _Window:
    """The intervals `span` of a problem, and some `ahead` of them. It starts on what needs no other window."""

    def __init__(self, problem: Problem, span: slice, ahead: int) -> None:
        self._stretch = stretch = Stretch(problem, span, ahead)
        if stretch.impossible:
            raise NoFit
        whole, free, rows = stretch.program, stretch.free, stretch.rows
        # From here on, columns and rows are those of the window with its look-ahead.
        self._opening, self._closing = (np.cumsum(free)[columns] - 1 for columns in (stretch.opening, stretch.closing))
        self._own, self._own_rows = whole.interval[free] < stretch.stop, whole.row_interval[rows] < stretch.stop
        program = replace(whole, interval=whole.interval.clip(stretch.start)).part(free, whole.low, rows)
        self._x = whole.low.copy()
        # Every window in hand would keep it in memory.
        del stretch.program
        self._relaxation = relax_by_days(program)

    def look_ahead(self, opening: Edge) -> Edge:
        """Return the closing edge, given that of the window before."""
        if opening.names != self._stretch.opening_names:
            raise NoFit
        relaxation, program, own = self._relaxation, self._relaxation.program, self._own
        cost = program.cost.copy()
        cost[self._opening] = opening.worth / program.unit
        relaxation.reprice(cost)
        x = _solved(relaxation)
        duals = relaxation.row_duals()
        worth = ((duals * ~self._own_rows) @ program.matrix)[self._closing]
        # At that worth, the window's own part of this optimum is its optimum without the look-ahead.
        cost[self._closing] -= worth
        self._bound = cost[own] @ x[own]

        edges, low, high = np.r_[self._opening, self._closing], program.low.copy(), program.high.copy()
        low[edges] = high[edges] = np.r_[opening.levels, x[self._closing]].clip(low[edges], high[edges])
        self._held = replace(program, low=low, high=high, cost=cost), relaxation.basis(x), duals
        del self._relaxation
        return Edge(self._stretch.closing_names, x[self._closing], program.unit * worth)

    def plan(self, share: float, flows: Flows) -> _Costs:
        """Add its plan between its edges to `flows`, searched to this share of the turnover."""
        (program, basis, duals), own = self._held, self._own
        part = program.part(own, program.low, self._own_rows)
        relaxation = Relaxation(part, basis.of(own, self._own_rows), duals[self._own_rows])
        relaxed = _solved(relaxation)
        if (found := keep_rules(relaxation, relaxed, share)[0]) is None:
            raise NoFit
        self._x[np.flatnonzero(self._stretch.free)[own]] = found
        self._stretch.write(self._x, flows)
        figures = self._bound, part.cost @ relaxed, part.cost @ found, part.abs_cost @ abs(relaxed)
        return _Costs(*(program.unit * float(figure) for figure in figures))


def _solved(relaxation: Relaxation) -> Floats:
    if (x := relaxation.solve()) is None:
        raise NoFit
    return x
