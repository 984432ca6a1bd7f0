"""Choosing who takes and who gives by simulated annealing.

Under peak charges the relaxation lets a member import at its peak while it sells. That puts the bound several percent
below any real plan, so branch and bound can rule out next to nothing.
"""

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.schedule.solver.dive import settle
from peerwatt.schedule.solver.highs import Relaxation
from peerwatt.schedule.solver.program import TOLERANCE, Program

# The temperature at the start and at the end, as shares of the first solution's distance from the bound.
_HOT, _COLD = 0.025, 0.0015
# The chances of moving a pair's turn on its second side elsewhere, and of dropping it. Else any pair is flipped.
_MOVE, _DROP = 0.4, 0.2
_NEAR_INTERVALS = 3
_PROPOSALS_PER_SOLVE = 20


def priced_pairs(program: Program, contested: Bools) -> Ints:
    """The pairs of the contested kinds whose first side costs money. The others mostly follow from them."""
    return np.flatnonzero(
        np.isin(program.pair_kind, program.pair_kind[contested]) & (program.first @ program.stake > 0)
    )


def anneal(relaxation: Relaxation, x: Floats, pairs: Ints, bound: float, solves: int) -> Floats | None:
    """A solution with the whole numbers of `x` and other sides of `pairs`, as a rule a cheaper one.

    The random numbers have a fixed seed, so the same program gives the same solution.
    """
    program, random = relaxation.program, np.random.default_rng(0)
    whole = np.flatnonzero(program.integer)
    relaxation.release(np.arange(len(x)))
    relaxation.bound(whole, x[whole].round(), x[whole].round())
    sides = _Sides(relaxation, pairs)
    second = (program.second @ x > program.first @ x)[pairs]
    cost, best = sides.solve(second)
    if best is None:
        return None
    least, distance, promising = cost, cost - bound, sides.promising()
    known: dict[bytes, float] = {}
    for _ in range(_PROPOSALS_PER_SOLVE * solves):
        if sides.solves >= solves:
            break
        temperature = distance * _HOT * (_COLD / _HOT) ** (sides.solves / solves)
        trial, tolerated = sides.neighbour(second, promising, random), cost + temperature * random.exponential()
        if known.get(trial.tobytes(), -np.inf) > tolerated:
            continue
        trial_cost, found = sides.solve(trial)
        known[trial.tobytes()] = trial_cost
        if found is not None and trial_cost <= tolerated:
            second, cost, promising = trial, trial_cost, sides.promising()
            if cost < least:
                least, best = cost, found
    in_use = np.maximum(program.first @ best, program.second @ best)[pairs] > TOLERANCE
    return settle(relaxation, best, pairs[in_use])


class _Sides:
    """A relaxation in which each of some pairs is held to one side."""

    def __init__(self, relaxation: Relaxation, pairs: Ints) -> None:
        program = relaxation.program
        self._relaxation, self._sides = relaxation, (program.first[pairs], program.second[pairs])
        self._columns = np.r_[self._sides[0].indices, self._sides[1].indices]
        self._pair_of = np.concatenate([np.arange(len(pairs)).repeat(np.diff(side.indptr)) for side in self._sides])
        self._in_second = np.arange(len(self._columns)) >= self._sides[0].nnz
        self._party, self._interval = program.party[program.anchors[pairs]], program.interval[program.anchors[pairs]]
        self._by_column = program.matrix.T
        self._closed = np.zeros(len(self._columns), dtype=bool)
        self.solves = 0

    def solve(self, second: Bools) -> tuple[float, Floats | None]:
        """The cost and the solution, with the second side open where `second`, and elsewhere the first."""
        relaxation, closed = self._relaxation, self._in_second != second[self._pair_of]
        relaxation.release(self._columns[self._closed & ~closed])
        relaxation.bound(self._columns[closed & ~self._closed], 0.0, 0.0)
        self._closed, self.solves = closed, self.solves + 1
        x = relaxation.solve()
        return np.inf if x is None else float(relaxation.program.cost @ x), x

    def promising(self) -> Ints:
        """The pairs whose closed side the last solution would like to use. Flipping another cannot lower the cost."""
        reduced = self._relaxation.program.cost - self._by_column @ self._relaxation.row_duals()
        return np.unique(self._pair_of[self._closed & (reduced[self._columns] < -TOLERANCE)])

    def neighbour(self, second: Bools, promising: Ints, random: np.random.Generator) -> Bools:
        trial, chance = second.copy(), random.random()
        if chance >= _MOVE + _DROP or not second.any():
            trial[random.choice(promising if len(promising) else len(second))] ^= True
            return trial
        pair = random.choice(np.flatnonzero(second))
        trial[pair] = False
        # To a time nearby, or to another party.
        apart = abs(self._interval - self._interval[pair])
        near = (self._party == self._party[pair]) & (apart <= _NEAR_INTERVALS) if chance < _MOVE / 2 else apart == 0
        if chance < _MOVE and len(others := np.flatnonzero(near & ~second)):
            trial[random.choice(others)] = True
        return trial
