"""From the relaxation to a solution that keeps every rule."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.pace import Advance, unwatched
from peerwatt.schedule.solver.anneal import anneal, priced_pairs
from peerwatt.schedule.solver.dive import dive, settle
from peerwatt.schedule.solver.highs import Relaxation, branch
from peerwatt.schedule.solver.months import relax
from peerwatt.schedule.solver.parties import improve_parties
from peerwatt.schedule.solver.program import Program

# Branch and bound takes on this many columns and nodes. Past that, the dive's solution and its gap stand.
_MOST_COLUMNS = 8_000
_MOST_NODES = 300
# A longer program is mended in windows around its broken rules, with a margin in which storage can adapt.
_WINDOW_INTERVALS = 120
_MARGIN_INTERVALS = 16
_MOST_WINDOWS_BRANCHED = 60
# A shorter one is too, if no window holds this share of it, and the result is within that share of the aim.
_SMALL_WINDOW_SHARE = 0.5
_QUICK_GAP_SHARE = 0.5
# Under monthly charges, a program of up to this many columns is annealed, in this many chains.
_MOST_COLUMNS_ANNEALED = 3_000
_CHAINS = 8
# Branch and bound settles this many pairs. With more, it cannot close a gap above this share of the turnover.
_FEW_PAIRS = 48
_HOPELESS_SHARE = 0.02
# A gap that it leaves above this share is worth a shorter annealing.
_WIDE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Solution:
    x: Floats
    # The cost, and a lower bound on any solution's, in currency.
    cost: float
    bound: float
    # Of the relaxation, in the program's units.
    row_duals: Floats


def solve(program: Program, gap_share: float, advance: Advance = unwatched) -> Solution | None:
    """Search until the gap is at most this share of the turnover. None if the program is infeasible."""
    free = program.low < program.high
    rows = program.rows_of(free)
    x, row_duals, gap = program.low.copy(), np.zeros(len(rows)), 0.0
    if (program.broken_rows(x) & ~rows).any():
        return None
    if free.any():
        part = program.part(free, x, rows)
        relaxation = relax(part, advance)
        if (relaxed := relaxation.solve()) is None:
            return None
        row_duals[rows] = relaxation.row_duals()
        found, bound = keep_rules(relaxation, relaxed, gap_share)
        if found is None:
            return None
        x[free], gap = found, max(float(part.cost @ found) - bound, 0)
    cost = float(program.cost @ x)
    return Solution(x, program.unit * cost, program.unit * (cost - gap), row_duals)


def keep_rules(relaxation: Relaxation, relaxed: Floats, gap_share: float) -> tuple[Floats | None, float]:
    """From the relaxation's last solution to one that keeps the rules, if there is any, and a lower bound."""
    program = relaxation.program
    if not _undecided(program, relaxed).any():
        return relaxed, float(program.cost @ relaxed)
    return _mend(relaxation, relaxed, gap_share * max(float(program.abs_cost @ abs(relaxed)), 1.0))


def _undecided(program: Program, x: Floats) -> Bools:
    """The columns that break a rule."""
    columns = program.fractional(x)
    columns[program.anchors[program.broken_pairs(x)]] = True
    return columns


def _mend(relaxation: Relaxation, relaxed: Floats, gap: float) -> tuple[Floats | None, float]:
    """A solution that keeps the rules, and a lower bound."""
    program = relaxation.program
    bound, undecided = float(program.cost @ relaxed), _undecided(program, relaxed)
    if len(program.cost) <= _MOST_COLUMNS or program.interval.max() < 2 * _WINDOW_INTERVALS:
        row_duals = relaxation.row_duals()
        if len(program.cost) > _MOST_COLUMNS and not (undecided & program.monthly).any():
            # Where rules break in a few hours only, diving there is quicker, and as a rule enough.
            windows = _windows(program, undecided)
            if all(window.mean() < _SMALL_WINDOW_SHARE for window in windows):
                x = _dive_windows(relaxation, relaxed, windows, gap)
                if x is not None and program.cost @ x <= bound + gap * _QUICK_GAP_SHARE:
                    return x, bound
        x = dive(relaxation, relaxed, gap)
        if x is not None and program.cost @ x > bound + gap and len(program.cost) > _MOST_COLUMNS:
            x, bound = improve_parties(relaxation, x, relaxed, row_duals, gap)
        elif x is None or program.cost @ x > bound + gap:
            x, bound = _search(relaxation, relaxed, x, gap)
        return x, bound

    windows = _windows(program, undecided)
    # A month's tier cannot be chosen from within a window.
    x = None if (undecided & program.monthly).any() else _dive_windows(relaxation, relaxed, windows, gap)
    if x is None and (x := dive(relaxation, relaxed)) is None:
        return _branch(relaxation, program.broken_pairs(relaxed), None, gap)
    if program.cost @ x > bound + gap:
        x = _branch_windows(program, x, relaxed, windows, gap)
    if program.cost @ x > bound + gap:
        # The windows held the levels at their edges.
        inside = np.any([window[program.anchors] for window in windows], axis=0)
        x = _cheaper(program, x, settle(relaxation, x, np.flatnonzero(inside)))
    return x, bound


def _search(relaxation: Relaxation, relaxed: Floats, x: Floats | None, gap: float) -> tuple[Floats | None, float]:
    """Improve on the dive's `x` by branch and bound, by annealing, or both. Returns a lower bound too."""
    program = relaxation.program
    bound, turnover = float(program.cost @ relaxed), float(program.abs_cost @ abs(relaxed))
    contested = program.broken_pairs(relaxed)
    pairs = priced_pairs(program, contested)
    may_anneal = program.monthly.any() and len(program.cost) <= _MOST_COLUMNS_ANNEALED and len(pairs) > 0

    def above(x: Floats | None, share: float) -> bool:
        return x is not None and float(program.cost @ x) > bound + max(share * turnover, gap)

    def annealed(x: Floats | None, chains: int) -> Floats | None:
        return x if x is None else anneal(program, x, pairs, bound, chains)

    if may_anneal and len(pairs) > _FEW_PAIRS and not program.integer.any() and above(x, _HOPELESS_SHARE):
        x, may_anneal = annealed(x, _CHAINS), False
        if above(x, _HOPELESS_SHARE) or not above(x, 0):
            return x, bound
    x, proven = _branch(relaxation, contested, x, gap)
    bound = max(bound, proven)
    return annealed(x, _CHAINS // 2) if may_anneal and above(x, _WIDE_SHARE) else x, bound


def _cheaper(program: Program, best: Floats | None, other: Floats | None) -> Floats | None:
    return best if other is None or (best is not None and program.cost @ best <= program.cost @ other) else other


def _branch(relaxation: Relaxation, contested: Bools, best: Floats | None, gap: float) -> tuple[Floats | None, float]:
    """Branch and bound. A rule gets binaries for a party only once that party has broken it."""
    program, bound = relaxation.program, -np.inf
    while True:
        chosen = np.isin(program.pair_kind, program.pair_kind[contested])
        x, proven = branch(program, np.flatnonzero(chosen), best, gap=gap, nodes=None if best is None else _MOST_NODES)
        if x is None:
            return best, bound
        bound = max(bound, proven)
        best = _cheaper(program, best, settle(relaxation, x, np.flatnonzero(chosen)))
        newly = program.broken_pairs(x) & ~chosen
        if not newly.any() or (best is not None and program.cost @ best <= program.cost @ x + gap):
            return best, bound
        contested = contested | newly


def _windows(program: Program, undecided: Bools) -> list[Bools]:
    """The columns of stretches of time that cover the undecided ones, each with its months' own columns."""
    times = np.unique(program.interval[undecided])
    windows = []
    for run in np.split(times, np.flatnonzero(np.diff(times) > 2 * _MARGIN_INTERVALS) + 1):
        for start, stop in pairwise(_edges(run)):
            inside = (program.interval >= start) & (program.interval < stop) & ~program.monthly
            windows.append(inside | (program.monthly & np.isin(program.month, program.month[inside], kind="table")))
    return windows


def _edges(times: Ints) -> list[int]:
    """Cut a run of times into windows, in the longest pauses."""
    edges, end = [int(times[0]) - _MARGIN_INTERVALS], int(times[-1]) + _MARGIN_INTERVALS + 1
    while end - edges[-1] > _WINDOW_INTERVALS:
        options = edges[-1] + np.arange(_WINDOW_INTERVALS // 2, _WINDOW_INTERVALS)
        options = options[options <= times[-1]]
        edges.append(int(options[abs(options[:, None] - times).min(axis=1).argmax()]))
    return [*edges, end]


def _dive_windows(whole: Relaxation, relaxed: Floats, windows: list[Bools], gap: float) -> Floats | None:
    program, basis, duals, x = whole.program, whole.basis(relaxed), whole.row_duals(), relaxed.copy()
    for window in windows:
        rows = program.rows_of(window)
        relaxation = Relaxation(program.part(window, x, rows), basis.of(window, rows), duals[rows])
        if (found := relaxation.solve()) is None or (found := dive(relaxation, found, gap / len(windows))) is None:
            return None
        x[window] = found
    return x


def _branch_windows(program: Program, x: Floats, relaxed: Floats, windows: list[Bools], gap: float) -> Floats:
    """Improve the windows that lost most against the relaxation, until the rest could not gain more than `gap`."""
    x = x.copy()
    loss = np.array([max(program.cost[window] @ (x - relaxed)[window], 0) for window in windows])
    order = np.argsort(-loss, kind="stable")
    for number, left in list(zip(order, np.cumsum(loss[order][::-1])[::-1], strict=True))[:_MOST_WINDOWS_BRANCHED]:
        if left <= gap:
            break
        if (window := windows[number]).sum() <= _MOST_COLUMNS:
            part = program.part(window, x)
            found, _ = _branch(Relaxation(part), part.broken_pairs(relaxed[window]), x[window], gap / len(windows))
            x[window] = found
    return x
