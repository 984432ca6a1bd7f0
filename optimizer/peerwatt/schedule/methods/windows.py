"""The method `windows`: a long run is planned a few days at a time, or a month under peak charges or tiers.

Only levels, such as a battery's, pass from one window to the next. Each looks some way beyond its end, and so finds the
levels to hand on and their worth. For its part of the lower bound, a window buys its first levels and sells its last at
that worth. Whatever those prices are, the payments cancel over the whole run.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.assets import Battery
from peerwatt.pace import Advance, between
from peerwatt.schedule.methods import days
from peerwatt.schedule.methods.optimum import NoFit, Optimum, found, gap_share
from peerwatt.schedule.model.builder import Model, dawn
from peerwatt.schedule.model.formulation import formulate
from peerwatt.schedule.model.passive import no_flows
from peerwatt.schedule.model.problem import Flows, Problem
from peerwatt.schedule.solver.estimate import gap_at
from peerwatt.schedule.solver.program import Program
from peerwatt.schedule.solver.search import keep_rules
from peerwatt.schedule.solver.warm_start import relax, relax_by_days
from peerwatt.threads import in_turn

_WINDOW_DAYS = 6
# Below this many party-intervals, a window takes longer to set up than to solve.
_LEAST_CELLS = 6_000
# Over a day, so that no vehicle's stay that reaches into a window is cut.
_LOOK_BACK_HOURS = 26
# It ends as a run does, with batteries no emptier than they began, so a very large one may be handed on too full.
_LOOK_AHEAD_HOURS = 24
# What the handed-on levels may cost, as a share of the turnover. Past that, windows and look-ahead grow by the factor.
_EDGE_SHARE, _GROWTH = 2e-4, 4
# A window of days dives as if its gap were this many times as wide. Where that loses, the search makes up for it.
_HASTE = 10


@dataclass(frozen=True, eq=False)
class _Edge:
    """The levels that a window hands on, by variable and party, and their worth. Money is in currency."""

    names: list[tuple[str, int]]
    levels: Floats
    worth: Floats
    # Sums over all windows so far: the gap, and what the edges have cost beyond their allowance.
    gap: float = 0.0
    excess: float = 0.0


def suits(problem: Problem) -> bool:
    """Return whether only levels and monthly charges link the days, and the run is long enough to be cut."""
    if problem.whole or problem.day_ahead or problem.limits or any(party.switched for party in problem.parties):
        return False
    slow = any(_regains_slowly(unit.keys) for party in problem.parties for unit in party.units)
    return not slow and len(_starts(problem)) > 1


def _regains_slowly(keys: object) -> bool:
    """Return whether it is a battery that starts below its minimum, and may not regain it within the look-back."""
    if not isinstance(keys, Battery) or keys.initial_kwh >= keys.min_soc * keys.capacity_kwh:
        return False
    charge_kw = min(keys.charge_kw, keys.inverter_kw or np.inf) * keys.grid_charging
    return _LOOK_BACK_HOURS * keys.charge_efficiency * charge_kw < keys.min_soc * keys.capacity_kwh


def _starts(problem: Problem) -> list[int]:
    timeline = problem.timeline
    if problem.monthly:
        return [span.start for span in timeline.months.values()] if days.suits(problem) or days.is_long(problem) else []
    length = round(24 * _WINDOW_DAYS / timeline.step_hours)
    length *= -(-_LEAST_CELLS // (len(problem.parties) * length))
    return [0, *range(length + dawn(timeline), timeline.count - length // 2, length)]


def solve_windows(problem: Problem, advance: Advance) -> Optimum:
    """Plan the windows, and longer ones if those have no plan or their edges cost too much."""
    starts, ahead = _starts(problem), round(_LOOK_AHEAD_HOURS / problem.timeline.step_hours)
    while len(starts) > 1:
        spans, flows = list(map(slice, starts, [*starts[1:], problem.timeline.count])), no_flows(problem)
        prepare, first = partial(_prepare, problem, ahead, flows, advance), _Edge([], np.zeros(0), np.zeros(0))
        with suppress(NoFit):
            # Months are large, so only one is in hand, and they grow only if they have no plan.
            last = in_turn(prepare, spans, first, most=1 if problem.monthly else len(spans))
            if problem.monthly or last.excess <= 0:
                return Optimum(flows, max(last.gap, 0))
        starts, ahead = starts[::_GROWTH], _GROWTH * ahead
    raise NoFit


def _prepare(problem: Problem, ahead: int, flows: Flows, advance: Advance, span: slice) -> Callable[[_Edge], _Edge]:
    """Do the work that needs no other window. Return the function that plans `span` into `flows`, from edge to edge."""
    first = max(span.start - round(_LOOK_BACK_HOURS / problem.timeline.step_hours), 0)
    start, stop = span.start - first, span.stop - first
    model, whole = formulate(problem.cut(slice(first, span.stop + ahead)), lean=True)
    (opening_names, opens), (closing_names, closes) = (_handed_on(model, whole, at) for at in (start, stop))
    free = (whole.low < whole.high) & (whole.interval >= start)
    free[opens] = free[closes] = True
    rows, earlier = whole.rows_of(free), (whole.row_interval >= 0) & (whole.row_interval < start)
    if (whole.broken_rows(point := whole.low.copy()) & ~rows & ~earlier).any():
        raise NoFit
    # Of the look-back, `program` keeps only the levels that it starts from.
    program = replace(whole, interval=whole.interval.clip(start)).part(free, point, rows & ~earlier)
    program = program.with_rules_before(stop)
    opening, closing = (np.cumsum(free)[columns] - 1 for columns in (opens, closes))
    relaxation = None if days.suits(problem) else (relax if problem.monthly else relax_by_days)(program)
    advance = between(advance, span.start / problem.timeline.count, span.stop / problem.timeline.count)

    def plan(edge: _Edge) -> _Edge:
        if edge.names != opening_names:
            raise NoFit
        priced = program.pricing(opening, edge.worth / program.unit)
        held, excess = priced.holding(opening, edge.levels), 0.0
        if relaxation is None:
            x, _, duals = found(days.solve_pool(problem, held, gap_share(problem), advance))
        else:
            unheld, duals = found(relaxation.solve_as(priced)), relaxation.row_duals()
            relaxed = found(relaxation.solve_as(held))
            excess = float(priced.cost @ (relaxed - unheld)) - _EDGE_SHARE * program.turnover(relaxed)
            x = found(keep_rules(relaxation, relaxed, gap_share(problem), 1 if problem.monthly else _HASTE)[0])
        point[free] = x
        for name, values in model.flows(point).items():
            flows[name][:, span] = values[:, start:stop]
        advance(1)

        # The bound leaves out the look-ahead, and sells the last levels at what they cost to provide.
        own_duals = duals * (program.row_interval < stop)
        provided, unit = (own_duals @ program.matrix)[closing], program.unit
        gap = gap_at(priced.pricing(program.interval >= stop, 0).pricing(closing, provided), x, own_duals)
        worth = program.cost[closing] - provided
        return _Edge(closing_names, x[closing], unit * worth, edge.gap + gap, edge.excess + unit * excess)

    return plan


def _handed_on(model: Model, program: Program, at: int) -> tuple[list[tuple[str, int]], Ints]:
    """Return the names and the columns of the levels before the interval `at` that stand in later rows."""
    linked = ((program.row_interval >= at).astype(float) @ abs(program.matrix) > 0) & (program.interval < at)
    columns = {
        (block.name, int(program.party[column])): column
        for key, block in model.blocks.items()
        for column in model.columns(key)[linked[model.columns(key)]]
    }
    return sorted(columns), np.array([columns[name] for name in sorted(columns)], dtype=np.int64)
