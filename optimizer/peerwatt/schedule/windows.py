"""A long problem, as windows of some days that are solved side by side.

Only levels, such as a battery's, pass from one day to the next. Each window first looks some way beyond its end, and so
finds the levels to hand over and what they are worth. Held to the levels at both its edges, it then gives its part of
the plan. Free to buy and sell them at their worth instead, it gives its part of a lower bound: whatever those prices
are, they cancel in the sum for any plan of the whole run.
"""

from concurrent.futures import Future, wait
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.assets import Battery
from peerwatt.pace import Advance, counter
from peerwatt.schedule.formulation import Optimum, formulate, gap_share
from peerwatt.schedule.model import Model
from peerwatt.schedule.passive import no_flows
from peerwatt.schedule.problem import Flows, Problem
from peerwatt.schedule.solver.days import relax_by_days
from peerwatt.schedule.solver.highs import Relaxation
from peerwatt.schedule.solver.program import Program
from peerwatt.schedule.solver.search import keep_rules
from peerwatt.schedule.threads import in_parallel, stop_if_cancelled

_WINDOW_DAYS = 4
_LOOK_AHEAD_DAYS = 1
# Below this many party-intervals, a window takes longer to set up than to solve.
_LEAST_CELLS = 6_000
_LEAST_WINDOWS = 3
# What holding the edges may cost, as a share of the turnover. Past that, the windows grow by the factor.
_EDGE_SHARE = 2e-4
_GROWTH = 4


class _NoFit(Exception):
    """A window has no plan, on its own or between the levels at its edges."""


@dataclass(frozen=True, eq=False)
class _Edge:
    """The levels that one window hands to the next, and their worth in currency."""

    names: list[tuple[str, int]]
    levels: Floats
    worth: Floats


@dataclass(frozen=True)
class _Costs:
    """Of one window, in currency."""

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
    starts = range(0, count - ahead, length)
    spans = [slice(start, stop) for start, stop in zip(starts, [*starts[1:], count], strict=True)]
    edges: list[Future[_Edge]] = [Future() for _ in spans]
    one_more = counter(len(spans), advance)

    def solve(number: int) -> _Costs:
        # Windows start in order and hand over before they wait, so none waits for ever.
        try:
            window = _Window(problem, spans[number], ahead)
            edges[number].set_result(window.closing)
        except BaseException as error:
            edges[number].set_exception(error)
            raise
        while number and not wait([edges[number - 1]], timeout=0.2).done:
            stop_if_cancelled()
        costs, own = window.solve(edges[number - 1].result() if number else None, share)
        for name, values in own.items():
            # In one step, since another thread may bring the same name.
            whole = flows.setdefault(name, np.zeros(problem.shape))
            whole[:, spans[number]] = values
        one_more()
        return costs

    try:
        costs = in_parallel(solve, range(len(spans)))
    except _NoFit:
        return None
    bound = sum(each.bound for each in costs)
    if sum(each.held for each in costs) - bound > _EDGE_SHARE * sum(each.turnover for each in costs):
        return None
    return Optimum(flows, max(sum(each.planned for each in costs) - bound, 0))


class _Window:
    """The intervals `span` of a problem. On creation it looks `ahead` of them, and finds its `closing` edge."""

    def __init__(self, problem: Problem, span: slice, ahead: int) -> None:
        # From over a day before, so that no vehicle's stay that reaches into the window is cut.
        first = max(span.start - round(26 / problem.timeline.step_hours), 0)
        self._model, program = formulate(problem.cut(slice(first, span.stop + ahead)))
        start, stop = span.start - first, span.stop - first
        self._span, row_interval = slice(start, stop), program.row_extreme(np.maximum, program.interval)
        later = row_interval >= stop
        self._opening_names, self._opening = _handed_on(self._model, program, start, row_interval >= start)
        names, self._closing = _handed_on(self._model, program, stop, later)

        free = (program.low < program.high) & (program.interval >= start)
        free[self._opening] = free[self._closing] = True
        rows = program.rows_of(free) & (row_interval >= start)
        if (program.broken_rows(program.low) & ~rows & ((row_interval >= start) | (row_interval < 0))).any():
            raise _NoFit
        self._program = replace(program, interval=(program.interval - start).clip(0))
        relaxation = relax_by_days(self._program.part(free, program.low, rows))
        x, duals, found = program.low.copy(), np.zeros(len(rows)), _solved(relaxation)
        x[free], duals[rows] = found, relaxation.row_duals()
        worth = program.unit * ((duals * later) @ program.matrix)[self._closing]
        self.closing = _Edge(names, x[self._closing], worth)

        self._free, self._rows = free & (program.interval < stop), rows & ~later
        self._basis = relaxation.basis(found).of(self._free[free], self._rows[rows])

    def solve(self, opening: _Edge | None, share: float) -> tuple[_Costs, Flows]:
        """Its costs and flows, given the edge of the window before."""
        program, free, closing = self._program, self._free, self.closing
        opening = opening or _Edge([], np.zeros(0), np.zeros(0))
        if opening.names != self._opening_names:
            raise _NoFit
        edges = np.r_[self._opening, self._closing]
        low, high, cost = program.low.copy(), program.high.copy(), program.cost.copy()
        # The window before has paid for those.
        cost[self._opening] = 0
        low[edges] = high[edges] = np.r_[opening.levels, closing.levels].clip(low[edges], high[edges])
        part = replace(program, low=low, high=high, cost=cost).part(free, low, self._rows)
        relaxation, at = Relaxation(part, self._basis), np.cumsum(free)[edges] - 1

        priced = part.cost.copy()
        priced[at] += np.r_[opening.worth, -closing.worth] / program.unit
        relaxation.reprice(priced)
        relaxation.bound(at, program.low[edges], program.high[edges])
        bound = priced @ _solved(relaxation)
        relaxation.release(at)
        relaxed = _solved(relaxation)
        if (found := keep_rules(relaxation, relaxed, share)[0]) is None:
            raise _NoFit
        low[free] = found
        figures = bound, part.cost @ relaxed, part.cost @ found, part.stake @ abs(relaxed)
        flows = {name: values[:, self._span] for name, values in self._model.flows(low).items()}
        return _Costs(*(program.unit * float(figure) for figure in figures)), flows


def _solved(relaxation: Relaxation) -> Floats:
    if (x := relaxation.solve()) is None:
        raise _NoFit
    return x


def _handed_on(model: Model, program: Program, at: int, later: Bools) -> tuple[list[tuple[str, int]], Ints]:
    """The columns before the interval `at` that stand in the `later` rows, with each one's variable and party."""
    linked = (later.astype(float) @ abs(program.matrix) > 0) & (program.interval < at)
    found = {
        (name, int(program.party[column])): column
        for name in sorted(model.blocks)
        for column in model.columns(name)[linked[model.columns(name)]]
    }
    return list(found), np.array(list(found.values()), dtype=np.int64)
