"""A long problem, as windows of some days that are solved side by side.

Only levels, such as a battery's, pass from one day to the next. Each window buys its first levels at the worth that the
window before found for them. It looks some way beyond its end, and so finds the levels to hand over and their worth.
That gives its part of a lower bound: whatever those prices are, they cancel in the sum for any plan of the whole run.
Held to the levels at both its edges, it then gives its part of the plan.
"""

from concurrent.futures import Future, wait
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.assets import Battery
from peerwatt.pace import Advance, counter
from peerwatt.schedule.formulation import Optimum, formulate_lean, gap_share
from peerwatt.schedule.model import Model, dawn
from peerwatt.schedule.passive import no_flows
from peerwatt.schedule.problem import Flows, Problem
from peerwatt.schedule.solver.days import relax_by_days
from peerwatt.schedule.solver.highs import Relaxation
from peerwatt.schedule.solver.program import Program
from peerwatt.schedule.solver.search import keep_rules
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


class _NoFit(Exception):
    """A window has no plan, on its own or between the levels at its edges."""


@dataclass(frozen=True, eq=False)
class _Edge:
    """The levels that one window hands to the next, and their worth in currency."""

    names: list[tuple[str, int]]
    levels: Floats
    worth: Floats


_NO_EDGE = _Edge([], np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class _Costs:
    """Of one window, in currency, with what it pays for its first levels less what it gets for its last."""

    bound: float
    # Of the relaxation between its edges, and of the plan.
    held: float
    planned: float
    turnover: float


def optimise_in_windows(problem: Problem, advance: Advance) -> Optimum | None:
    """None if the problem is short, or has to be solved as one."""
    if not _splits(problem):
        return None
    day = round(24 / problem.timeline.step_hours)
    length = day * _WINDOW_DAYS * -(-_LEAST_CELLS // (len(problem.parties) * day * _WINDOW_DAYS))
    ahead = day * _LOOK_AHEAD_DAYS
    while problem.timeline.count >= _LEAST_WINDOWS * length:
        if optimum := _optimise(problem, length, ahead, advance):
            return optimum
        length, ahead = _GROWTH * length, _GROWTH * ahead
    return None


def _splits(problem: Problem) -> bool:
    """Whether nothing but levels links the days, and a window's constraints are those of the whole run."""
    if problem.whole or problem.day_ahead or problem.limits or any(rates.monthly for rates in problem.rates):
        return False
    keys = [unit.keys for party in problem.parties for unit in party.units]
    # The floor of a battery that starts below it depends on all the time since.
    starts_low = any(isinstance(k, Battery) and k.initial_kwh < k.min_soc * k.capacity_kwh for k in keys)
    return not starts_low and not any(party.switched for party in problem.parties)


def _optimise(problem: Problem, length: int, ahead: int, advance: Advance) -> Optimum | None:
    count, flows, share = problem.timeline.count, no_flows(problem), gap_share(problem)
    starts = [0, *range(length + dawn(problem.timeline), count - ahead, length)]
    spans = [slice(start, stop) for start, stop in zip(starts, [*starts[1:], count], strict=True)]
    edges: list[Future[_Edge]] = [Future() for _ in spans]
    one_more = counter(len(spans), advance)

    def solve(number: int, share: float) -> _Costs:
        # Windows start in order and hand over before they search, so none waits for ever.
        edge = Future[_Edge]() if edges[number].done() else edges[number]
        try:
            window = _Window(problem, spans[number], ahead)
            while number and not wait([edges[number - 1]], timeout=0.2).done:
                stop_if_cancelled()
            edge.set_result(window.look_ahead(edges[number - 1].result() if number else _NO_EDGE))
        except BaseException as error:
            edge.set_exception(error)
            raise
        costs, own = window.plan(share)
        for name, values in own.items():
            # In one step, since another thread may bring the same name.
            whole = flows.setdefault(name, np.zeros(problem.shape))
            whole[:, spans[number]] = values
        return costs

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
    except _NoFit:
        return None
    return Optimum(flows, max(sum(each.planned for each in costs) - bound, 0))


class _Window:
    """The intervals `span` of a problem, and some `ahead` of them. It starts on what needs no other window."""

    def __init__(self, problem: Problem, span: slice, ahead: int) -> None:
        # From over a day before, so that no vehicle's stay that reaches into the window is cut.
        first = max(span.start - round(26 / problem.timeline.step_hours), 0)
        self._model, whole = formulate_lean(problem.cut(slice(first, span.stop + ahead)))
        start, stop = span.start - first, span.stop - first
        self._span, self._x, row_interval = slice(start, stop), whole.low.copy(), whole.row_interval
        self._opening_names, opening = _handed_on(self._model, whole, start, row_interval >= start)
        self._closing_names, closing = _handed_on(self._model, whole, stop, row_interval >= stop)

        self._free = free = (whole.low < whole.high) & (whole.interval >= start)
        free[opening] = free[closing] = True
        rows = whole.rows_of(free) & (row_interval >= start)
        if (whole.broken_rows(whole.low) & ~rows & ((row_interval >= start) | (row_interval < 0))).any():
            raise _NoFit
        # From here on, columns and rows are those of the window with its look-ahead.
        self._opening, self._closing = (np.cumsum(free)[columns] - 1 for columns in (opening, closing))
        self._own, self._own_rows = whole.interval[free] < stop, row_interval[rows] < stop
        program = replace(whole, interval=whole.interval.clip(start)).part(free, whole.low, rows)
        # The window before has paid for those.
        program.cost[self._opening] = 0
        self._relaxation = relax_by_days(program)

    def look_ahead(self, opening: _Edge) -> _Edge:
        """The closing edge, given that of the window before."""
        if opening.names != self._opening_names:
            raise _NoFit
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
        return _Edge(self._closing_names, x[self._closing], program.unit * worth)

    def plan(self, share: float) -> tuple[_Costs, Flows]:
        """Its costs and flows between its edges, searched to this share of the turnover."""
        (program, basis, duals), own = self._held, self._own
        part = program.part(own, program.low, self._own_rows)
        relaxation = Relaxation(part, basis.of(own, self._own_rows), duals[self._own_rows])
        relaxed = _solved(relaxation)
        if (found := keep_rules(relaxation, relaxed, share)[0]) is None:
            raise _NoFit
        self._x[np.flatnonzero(self._free)[own]] = found
        figures = self._bound, part.cost @ relaxed, part.cost @ found, part.stake @ abs(relaxed)
        flows = {name: values[:, self._span] for name, values in self._model.flows(self._x).items()}
        return _Costs(*(program.unit * float(figure) for figure in figures)), flows


def _solved(relaxation: Relaxation) -> Floats:
    if (x := relaxation.solve()) is None:
        raise _NoFit
    return x


def _handed_on(model: Model, program: Program, at: int, later: Bools) -> tuple[list[tuple[str, int]], Ints]:
    """The columns before the interval `at` that stand in the `later` rows, with each one's variable and party."""
    linked = (later.astype(float) @ abs(program.matrix) > 0) & (program.interval < at)
    found = {
        (block.name, int(program.party[column])): column
        for key, block in model.blocks.items()
        for column in model.columns(key)[linked[model.columns(key)]]
    }
    return sorted(found), np.array([found[name] for name in sorted(found)], dtype=np.int64)
