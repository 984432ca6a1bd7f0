"""Choosing who takes and who gives by local search: simulated annealing, and a descent that lowers peaks.

Under peak charges the relaxation lets a member import at its peak while it sells. That puts the bound several percent
below any real plan, so branch and bound can rule out next to nothing.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.schedule.solver.dive import dive, settle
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
# The descent stops after this many flips, or so many in a row that saved next to nothing.
_MOST_FLIPS, _PATIENCE = 40, 10
# It tries those that promise this many times a typical price, which only a peak does.
_LEAST_GAIN = 2
# Several intervals can hold up one peak, so it also keeps a flip that costs up to this many times that price.
_DETOUR = 1


def priced_pairs(program: Program, contested: Bools) -> Ints:
    """Return every party's pairs of the contested rules whose first side costs money. The rest mostly follow.

    A party that keeps a rule in the relaxation breaks it as soon as the others no longer can.
    """
    return np.flatnonzero(
        np.isin(program.pair_rule, program.pair_rule[contested]) & (program.first @ program.abs_cost > 0)
    )


def anneal(program: Program, x: Floats, pairs: Ints, bound: float, chains: int) -> Floats:
    """Return `x`, or a cheaper solution with other sides of `pairs`. The same program gives the same solution.

    No small change alters who carries the highest peak. So each chain but the first starts from a dive of its own,
    under slightly different monthly charges, and the best few then go on.
    """

    def run(seed: int, start: Floats | None) -> Floats:
        random = np.random.default_rng(seed)
        if start is None:
            factors = np.where(program.monthly, random.uniform(1 - _JITTER, 1 + _JITTER, len(x)), 1)
            relaxation = Relaxation(replace(program, cost=program.cost * factors))
            start = None if (relaxed := relaxation.solve()) is None else dive(relaxation, relaxed)
        found = None if start is None else _chain(_Walk(Relaxation(program), start, pairs), bound, random, _SOLVES)
        return x if found is None else found

    best = sorted(in_parallel(lambda seed: run(seed, None if seed else x), range(chains)), key=program.cost.dot)
    best += in_parallel(lambda rank: run(chains + rank, best[rank]), range(chains // _CHAINS_TO_EACH_FINALIST))
    return program.cheaper(x, *best)


def anneal_briefly(program: Program, x: Floats, contested: Bools) -> Floats | None:
    """Run one short chain from `x`, over the rules of the `contested` pairs."""
    if not len(pairs := priced_pairs(program, contested)):
        pairs = np.flatnonzero(np.isin(program.pair_kind, program.pair_kind[contested]))
    relaxation = Relaxation(program)
    if (relaxed := relaxation.solve()) is None or program.cost @ (x - relaxed) <= TOLERANCE:
        return None
    return _chain(_Walk(relaxation, x, pairs), float(program.cost @ relaxed), np.random.default_rng(0), _BRIEF_SOLVES)


def lower_peaks(relaxation: Relaxation, x: Floats, pairs: Ints) -> Floats | None:
    """Flip the directions that hold up a peak, the dearest first, and keep each flip that costs next to nothing.

    A dive can raise a month's peak by one wrong choice. The other days then use it, so no day alone can lower it.
    """
    walk, untried, give_up_at = _Walk(relaxation, x, pairs), np.ones(len(pairs), dtype=bool), _PATIENCE
    while walk.solves <= give_up_at and (walk.gains[untried] > _LEAST_GAIN).any() and walk.program.seconds_left:
        flip, before = np.arange(len(pairs)) == (walk.gains * untried).argmax(), walk.cost
        untried &= ~flip
        if walk.step(walk.second ^ flip, before + _DETOUR) < before - _DETOUR:
            give_up_at = min(walk.solves + _PATIENCE, _MOST_FLIPS)
    return None if untried.all() else walk.best()


def _chain(walk: "_Walk", bound: float, random: np.random.Generator, solves: int) -> Floats | None:
    """Return the best solution that one chain meets."""
    distance, known = walk.cost - bound, dict[bytes, float]()
    for proposals in count():
        # A chain that keeps meeting known trials cools all the same.
        if (done := max(walk.solves, proposals / _PROPOSALS_PER_SOLVE) / solves) >= 1 or not walk.program.seconds_left:
            break
        temperature = distance * _HOT * (_COLD / _HOT) ** done
        trial, tolerated = walk.neighbour(random), walk.cost + temperature * random.exponential()
        if known.get(trial.tobytes(), -np.inf) <= tolerated:
            cost = walk.step(trial, tolerated)
            # Of a trial that was given up, the cost is a guess.
            known[trial.tobytes()] = cost if cost < np.inf else tolerated + temperature
    return walk.best()


class _Walk:
    """Goes from the solution `x` to others with the same integers, by changing which side of some pairs is open."""

    def __init__(self, relaxation: Relaxation, x: Floats, pairs: Ints) -> None:
        self._relaxation, self.program, self._pairs = relaxation, (program := relaxation.program), pairs
        first, second, self._by_column = program.first[pairs], program.second[pairs], program.matrix.T
        self._columns = np.r_[first.indices, second.indices]
        self._pair_of = np.concatenate([side.tocoo().row for side in (first, second)])
        self._party, self._interval = program.party[program.anchors[pairs]], program.interval[program.anchors[pairs]]
        self._in_second, self._best = np.arange(len(self._columns)) >= first.nnz, x
        # Where the second side is open, the cost, and what a kW on each closed side would save by the reduced costs.
        self.second, self.cost, self.gains = second @ x > first @ x, float(program.cost @ x), np.zeros(len(pairs))
        self.solves, self._least = 0, np.inf
        fixed = program.with_integers_of(x)
        relaxation.bound(np.arange(len(x)), fixed.low, fixed.high)
        self.step(self.second, np.inf)

    def step(self, second: Bools, most: float) -> float:
        """Return the cost with these sides, and move there if it is at most `most`. Above that it may be infinite."""
        relaxation, program, closed = self._relaxation, self.program, self._in_second != second[self._pair_of]
        relaxation.bound(self._columns, 0.0, np.where(closed, 0, program.high[self._columns]))
        x, self.solves = relaxation.solve(most), self.solves + 1
        cost = np.inf if x is None else float(program.cost @ x)
        if x is not None and cost <= most:
            self.second, self.cost, self.gains = second, cost, np.zeros(len(second))
            self._least, self._best = (cost, x) if cost < self._least else (self._least, self._best)
            saving = (self._by_column @ relaxation.row_duals() - program.cost)[self._columns[closed]]
            np.maximum.at(self.gains, self._pair_of[closed], saving)
        return cost

    def best(self) -> Floats | None:
        """Return the cheapest solution so far, with the directions that it does not use open again."""
        return settle(self._relaxation, self._best, np.intersect1d(self._pairs, self.program.pairs_in_use(self._best)))

    def neighbour(self, random: np.random.Generator) -> Bools:
        """Return the sides with one promising pair flipped, or with one turn on the second side dropped or moved."""
        trial, chance = self.second.copy(), random.random()
        if chance >= _MOVE + _DROP or not trial.any():
            promising = self.gains > TOLERANCE
            trial[_any(promising if promising.any() else ~promising, random)] ^= True
            return trial
        trial[pair := _any(trial, random)] = False
        if chance < _MOVE:
            # To a time nearby, or to another party.
            apart = abs(self._interval - self._interval[pair])
            near = (self._party == self._party[pair]) & (apart <= _NEAR_INTERVALS) if chance < _MOVE / 2 else apart == 0
            if (others := near & ~self.second).any():
                trial[_any(others, random)] = True
        return trial


def _any(wanted: Bools, random: np.random.Generator) -> int:
    """Pick one at random. `random.choice` is slow to check its arguments."""
    return int((pairs := wanted.nonzero()[0])[int(random.random() * len(pairs))])
