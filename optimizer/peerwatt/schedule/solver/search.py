"""Search from the relaxation for a solution that keeps every rule.

A dive finds the first solution. If that is too far above the bound, a short program is improved as a whole and a long
one day by day, by branch and bound or by annealing. Before that, a long one has its peaks lowered.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.pace import Advance, unwatched
from peerwatt.schedule.solver.anneal import anneal, anneal_briefly, lower_peaks, priced_pairs
from peerwatt.schedule.solver.dive import dive, settle
from peerwatt.schedule.solver.highs import Relaxation, branch
from peerwatt.schedule.solver.program import Program
from peerwatt.schedule.solver.warm_start import relax

# Branch and bound takes on this many columns and nodes. It searches two days, or a few more if few rules are broken.
_MOST_COLUMNS = 8_000
_MOST_NODES = 300
_SHORT_HOURS, _SHORT_INTERVALS = 50, 200
# Under monthly charges, a short program of up to this many columns is annealed, in this many chains.
_MOST_COLUMNS_ANNEALED = 3_000
_CHAINS = 8
# Branch and bound settles this many pairs. With more, it cannot close a gap above this share of the turnover.
_FEW_PAIRS = 48
_HOPELESS_SHARE = 0.02
# A gap that it leaves above this share is worth a shorter annealing.
_WIDE_SHARE = 0.01
# The search by days stops once this many in a row have together saved less than this share of a month's turnover.
_STALL_DAYS, _STALL_SHARE = 12, 1e-4


class Solution(NamedTuple):
    """Values for the columns, and their cost less a lower bound, in currency."""

    x: Floats
    gap: float
    # Of the relaxation, in the program's units.
    row_duals: Floats


# Takes a program without fixed columns, and the gap to aim for.
Search = Callable[[Program, float, Advance], Solution | None]


def _from_relaxation(program: Program, gap_share: float, advance: Advance) -> Solution | None:
    relaxation = relax(program, advance)
    if (relaxed := relaxation.solve()) is None:
        return None
    row_duals, (x, bound) = relaxation.row_duals(), keep_rules(relaxation, relaxed, gap_share)
    return None if x is None else Solution(x, program.unit * (float(program.cost @ x) - bound), row_duals)


def solve(
    program: Program, gap_share: float, advance: Advance = unwatched, search: Search = _from_relaxation
) -> Solution | None:
    """Search until the gap is at most this share of the turnover. Return None if the program is infeasible."""
    free = program.low < program.high
    rows = program.rows_of(free)
    x, gap, row_duals = program.low.copy(), 0.0, np.zeros(len(rows))
    if (program.broken_rows(x) & ~rows).any():
        return None
    if free.any():
        if (found := search(program.part(free, x, rows), gap_share, advance)) is None:
            return None
        x[free], gap, row_duals[rows] = found
    return Solution(x, max(gap, 0), row_duals)


def keep_rules(relaxation: Relaxation, relaxed: Floats, share: float, haste: int = 1) -> tuple[Floats | None, float]:
    """Turn the relaxation's last solution into one that keeps the rules. Return that, if any, and a lower bound.

    The dive takes the gap to be `haste` times as wide.
    """
    program = relaxation.program
    bound, undecided = float(program.cost @ relaxed), program.undecided(relaxed)
    if not undecided.any():
        return relaxed, bound
    gap, intervals = share * program.turnover(relaxed), np.ptp(program.interval) + 1
    if (x := dive(relaxation, relaxed, haste * gap)) is None:
        return _branch(relaxation, program.broken_pairs(relaxed), None, gap)
    if program.cost @ x <= bound + gap or not program.seconds_left:
        return x, bound
    few = intervals <= _SHORT_INTERVALS and undecided.sum() <= _FEW_PAIRS
    if len(program.cost) <= _MOST_COLUMNS and (few or intervals * program.step_hours <= _SHORT_HOURS):
        return _improve_whole(relaxation, relaxed, x, gap)
    # Of the monthly columns, peaks have no upper bound.
    if np.isinf(program.high[program.monthly]).any():
        x = program.cheaper(x, lower_peaks(relaxation, x, priced_pairs(program, program.broken_pairs(relaxed))))
    return _improve_days(relaxation, relaxed, x, gap), bound


def _improve_whole(relaxation: Relaxation, relaxed: Floats, x: Floats, gap: float) -> tuple[Floats, float]:
    """Improve `x` by branch and bound, by annealing, or both. Return a lower bound too."""
    program = relaxation.program
    bound, contested = float(program.cost @ relaxed), program.broken_pairs(relaxed)
    pairs = priced_pairs(program, contested)
    may_anneal = program.monthly.any() and len(program.cost) <= _MOST_COLUMNS_ANNEALED and len(pairs) > 0

    def above(share: float) -> bool:
        return float(program.cost @ x) > bound + max(share * program.turnover(relaxed), gap)

    if may_anneal and len(pairs) > _FEW_PAIRS and not program.integer.any() and above(_HOPELESS_SHARE):
        x, may_anneal = anneal(program, x, pairs, bound, _CHAINS), False
        if above(_HOPELESS_SHARE) or not above(0):
            return x, bound
    found, proven = _branch(relaxation, contested, x, gap)
    x, bound = program.cheaper(x, found), max(bound, proven)
    return anneal(program, x, pairs, bound, _CHAINS // 2) if may_anneal and above(_WIDE_SHARE) else x, bound


def _improve_days(relaxation: Relaxation, relaxed: Floats, x: Floats, gap: float) -> Floats:
    """Improve one day at a time with the others held, the days that lost most against the relaxation first."""
    program, x = relaxation.program, x.copy()
    day = (program.interval - program.dawn) // round(24 / program.step_hours) + 1
    loss = np.bincount(day, program.cost * (x - relaxed) * ~program.monthly)
    days = np.unique(day[program.undecided(relaxed) & ~program.monthly])
    least_saving = _STALL_SHARE * program.turnover(relaxed) / max(np.ptp(day) / 30, 1)
    costs, aim = [float(program.cost @ x)], float(program.cost @ relaxed) + gap
    for number in days[np.argsort(-loss[days], kind="stable")]:
        columns = program.with_months(day == number)
        part = program.part(columns, x).with_floors()
        contested = part.broken_pairs(relaxed[columns])
        if part.fractional(relaxed[columns]).any():
            x[columns] = part.cheaper(x[columns], _switch_anew(part, x[columns], least_saving / 10))
        if contested.any():
            x[columns] = part.cheaper(x[columns], anneal_briefly(part, x[columns], contested))
        costs.append(float(program.cost @ x))
        stalled = len(costs) > _STALL_DAYS and costs[-1 - _STALL_DAYS] - costs[-1] < least_saving
        if stalled or costs[-1] <= aim or not program.seconds_left:
            break
    # Each day held the levels at its edges, and a dive also closes directions that it then does not use.
    return program.cheaper(x, settle(relaxation, x, program.pairs_in_use(x)))


def _switch_anew(day: Program, x: Floats, gap: float) -> Floats | None:
    """Branch on the whole numbers and their owners' directions, with everyone else's directions held."""
    own = np.isin(day.party[day.anchors], day.party[day.integer])
    closed = day.lesser_columns(np.intersect1d(np.flatnonzero(~own), day.pairs_in_use(x)), x)
    found, _ = branch(day.holding(closed, 0.0), np.flatnonzero(own), x, gap=gap, nodes=1)
    return None if found is None else settle(Relaxation(day), found, day.pairs_in_use(found))


def _branch(relaxation: Relaxation, contested: Bools, best: Floats | None, gap: float) -> tuple[Floats | None, float]:
    """Run branch and bound from `best`. A rule gets binaries for a party only once that party has broken it."""
    program, bound = relaxation.program, -np.inf
    while True:
        chosen = np.isin(program.pair_kind, program.pair_kind[contested])
        x, proven = branch(program, np.flatnonzero(chosen), best, gap=gap, nodes=None if best is None else _MOST_NODES)
        if x is None:
            return best, bound
        bound = max(bound, proven)
        best = program.cheaper(best, settle(relaxation, x, np.flatnonzero(chosen)))
        newly = program.broken_pairs(x) & ~chosen
        if not newly.any() or (best is not None and program.cost @ best <= program.cost @ x + gap):
            return best, bound
        contested = contested | newly
