"""Choosing who takes and who gives by local search: simulated annealing, and a descent that lowers peaks.

Under peak charges the relaxation lets a member import at its peak while it sells. That puts the bound several percent
below any real plan, so branch and bound can rule out next to nothing.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.schedule.solver.dive import dive, fix_integers, settle
from peerwatt.schedule.solver.highs import Relaxation
from peerwatt.schedule.solver.program import TOLERANCE, Program
from peerwatt.threads import in_parallel

# The temperature at the start and at the end, as shares of the first solution's distance from the bound.
_HOT, _COLD = 0.025, 0.0015
# The chances of moving a pair's turn on its second side elsewhere, and of dropping it. Else any pair is flipped.
_MOVE, _DROP = 0.4, 0.2
_NEAR_INTERVALS = 3
# The linear programs that a chain solves: in a whole program, and in one day of a long one.
_SOLVES, _BRIEF_SOLVES = 350, 30
_CHAINS_TO_EACH_FINALIST = 4
_JITTER = 0.2
_PROPOSALS_PER_SOLVE = 4
# The descent stops after this many flips, or so many in a row that saved nothing.
_MOST_FLIPS, _PATIENCE = 40, 10
# It tries those that promise this many times a typical price, which only a peak does.
_LEAST_GAIN = 2


def priced_pairs(program: Program, contested: Bools) -> Ints:
    """Return every party's pairs of the contested rules whose first side costs money. The rest mostly follow.

    A party that keeps a rule in the relaxation breaks it as soon as the others no longer can.
    """
    return np.flatnonzero(
        np.isin(program.pair_rule, program.pair_rule[contested]) & (program.first @ program.abs_cost > 0)
    )


def anneal(program: Program, x: Floats, pairs: Ints, bound: float, chains: int) -> Floats:
    """Return `x`, or a cheaper solution with other sides of `pairs`.

    No small change alters who carries the highest peak. So each chain but the first starts from a dive of its own,
    under slightly different monthly charges, and the best few then go on. The random numbers have fixed seeds, so the
    same program gives the same solution.
    """

    def cost(solution: Floats) -> float:
        return float(program.cost @ solution)

    def run(seed: int, start: Floats | None) -> Floats:
        random = np.random.default_rng(seed)
        if start is None:
            factors = np.where(program.monthly, random.uniform(1 - _JITTER, 1 + _JITTER, len(x)), 1)
            relaxation = Relaxation(replace(program, cost=program.cost * factors))
            start = None if (relaxed := relaxation.solve()) is None else dive(relaxation, relaxed)
        found = None if start is None else _chain(Relaxation(program), start, pairs, bound, random, _SOLVES)
        return x if found is None else found

    best = sorted(in_parallel(lambda seed: run(seed, None if seed else x), range(chains)), key=cost)
    best += in_parallel(lambda rank: run(chains + rank, best[rank]), range(chains // _CHAINS_TO_EACH_FINALIST))
    return min([x, *best], key=cost)


def anneal_briefly(program: Program, x: Floats, contested: Bools) -> Floats | None:
    """Run one short chain from `x`, over the rules of the `contested` pairs."""
    if not len(pairs := priced_pairs(program, contested)):
        pairs = np.flatnonzero(np.isin(program.pair_kind, program.pair_kind[contested]))
    relaxation = Relaxation(program)
    if (relaxed := relaxation.solve()) is None or program.cost @ (x - relaxed) <= TOLERANCE:
        return None
    return _chain(relaxation, x, pairs, float(program.cost @ relaxed), np.random.default_rng(0), _BRIEF_SOLVES)


def lower_peaks(relaxation: Relaxation, x: Floats, pairs: Ints) -> Floats | None:
    """Flip the directions that hold up a peak, the dearest first, and keep each flip that costs no more.

    A dive can raise a month's peak by one wrong choice. The other days then use it, so no day alone can lower it.
    """
    program, sides, tried = relaxation.program, _Sides(relaxation, pairs, x), np.zeros(len(pairs), dtype=bool)
    second = (program.second @ x > program.first @ x)[pairs]
    cost, best = sides.solve(second)
    if best is None:
        return None
    gains, give_up_at = sides.gains(), _PATIENCE
    while sides.solves <= min(give_up_at, _MOST_FLIPS) and program.seconds_left:
        if (gains := gains * ~tried).max(initial=0) <= _LEAST_GAIN:
            break
        flip = np.arange(len(pairs)) == gains.argmax()
        tried |= flip
        trial_cost, found = sides.solve(second ^ flip, cost + TOLERANCE)
        if found is not None and trial_cost <= cost + TOLERANCE:
            give_up_at = sides.solves + _PATIENCE if trial_cost < cost - TOLERANCE else give_up_at
            second, cost, best, gains = second ^ flip, trial_cost, found, sides.gains()
    return settle(relaxation, best, np.intersect1d(pairs, program.pairs_in_use(best))) if tried.any() else None


def _chain(
    relaxation: Relaxation, x: Floats, pairs: Ints, bound: float, random: np.random.Generator, solves: int
) -> Floats | None:
    """Return the best solution that one chain meets. It keeps the whole numbers of `x`."""
    program, sides = relaxation.program, _Sides(relaxation, pairs, x)
    second = (program.second @ x > program.first @ x)[pairs]
    cost, best = sides.solve(second)
    if best is None:
        return None
    least, distance, promising = cost, cost - bound, np.flatnonzero(sides.gains() > TOLERANCE)
    known: dict[bytes, float] = {}
    for proposals in count():
        # A chain that keeps meeting known trials cools all the same.
        if (done := max(sides.solves, proposals / _PROPOSALS_PER_SOLVE) / solves) >= 1 or not program.seconds_left:
            break
        temperature = distance * _HOT * (_COLD / _HOT) ** done
        trial, tolerated = sides.neighbour(second, promising, random), cost + temperature * random.exponential()
        if known.get(trial.tobytes(), -np.inf) > tolerated:
            continue
        trial_cost, found = sides.solve(trial, tolerated)
        # Of a trial that was given up, the cost is a guess.
        known[trial.tobytes()] = tolerated + temperature if found is None else trial_cost
        if found is not None and trial_cost <= tolerated:
            second, cost, promising = trial, trial_cost, np.flatnonzero(sides.gains() > TOLERANCE)
            if cost < least:
                least, best = cost, found
    return settle(relaxation, best, np.intersect1d(pairs, program.pairs_in_use(best)))


def _any(pairs: Ints, random: np.random.Generator) -> int:
    """Pick one at random. `random.choice` is slow to check its arguments."""
    return int(pairs[int(random.random() * len(pairs))])


class _Sides:
    """A relaxation in which each of some pairs is held to one side, and the integers are those of `x`."""

    def __init__(self, relaxation: Relaxation, pairs: Ints, x: Floats) -> None:
        program = relaxation.program
        fix_integers(relaxation, x)
        self._relaxation, self._sides = relaxation, (program.first[pairs], program.second[pairs])
        self._columns = np.r_[self._sides[0].indices, self._sides[1].indices]
        self._pair_of = np.concatenate([np.arange(len(pairs)).repeat(np.diff(side.indptr)) for side in self._sides])
        self._in_second = np.arange(len(self._columns)) >= self._sides[0].nnz
        self._party, self._interval = program.party[program.anchors[pairs]], program.interval[program.anchors[pairs]]
        self._by_column = program.matrix.T
        self._closed = np.zeros(len(self._columns), dtype=bool)
        self.solves = 0

    def solve(self, second: Bools, most: float = np.inf) -> tuple[float, Floats | None]:
        """Return the cost and the solution, with the second side open where `second`, and elsewhere the first.

        It may give up above the cost `most`.
        """
        relaxation, closed = self._relaxation, self._in_second != second[self._pair_of]
        relaxation.release(self._columns[self._closed & ~closed])
        relaxation.bound(self._columns[closed & ~self._closed], 0.0, 0.0)
        self._closed, self.solves = closed, self.solves + 1
        x = relaxation.solve_below(most)
        return np.inf if x is None else float(relaxation.program.cost @ x), x

    def gains(self) -> Floats:
        """Return what a kW on each pair's closed side would save, by the last solution's reduced costs."""
        reduced = self._relaxation.program.cost - self._by_column @ self._relaxation.row_duals()
        gains = np.zeros(len(self._party))
        np.maximum.at(gains, self._pair_of[self._closed], -reduced[self._columns[self._closed]])
        return gains

    def neighbour(self, second: Bools, promising: Ints, random: np.random.Generator) -> Bools:
        trial, chance = second.copy(), random.random()
        if chance >= _MOVE + _DROP or not second.any():
            trial[_any(promising if len(promising) else np.arange(len(second)), random)] ^= True
            return trial
        pair = _any(np.flatnonzero(second), random)
        trial[pair] = False
        # To a time nearby, or to another party.
        apart = abs(self._interval - self._interval[pair])
        near = (self._party == self._party[pair]) & (apart <= _NEAR_INTERVALS) if chance < _MOVE / 2 else apart == 0
        if chance < _MOVE and len(others := np.flatnonzero(near & ~second)):
            trial[_any(others, random)] = True
        return trial
