"""A model under construction, and its compilation to the matrices that the solver works on."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.assets.formulation import Values, column
from peerwatt.schedule.model.linear import Constraint, Linear
from peerwatt.schedule.model.problem import Flows, Party, Problem
from peerwatt.schedule.solver.hints import NUDGE_SHARE, STARTS_BASIC, nudge_of
from peerwatt.schedule.solver.program import Program
from peerwatt.timeline import Timeline

# A kWh of a soft constraint outweighs the dearest thing in the model by this factor.
_PENALTY = 1e3
_DAWN_HOUR = 7


@dataclass(frozen=True, eq=False)
class Block:
    """A matrix variable with a row for each of `owners`, and a column for each interval or each month."""

    name: str
    owners: Ints
    x: Linear
    low: Floats
    high: Floats
    cost: Floats
    nudge: Values
    penalty: Values
    integer: bool
    operating: bool
    monthly: bool
    guess: Values
    # The cells that are basic when the simplex method starts.
    basic: Bools


@dataclass(frozen=True, eq=False)
class _Family:
    name: str
    constraint: Constraint
    where: Bools | bool
    lazy: Bools | bool


class _Rule(NamedTuple):
    first: list[Block]
    second: list[Block]
    # Of the cells in which both sides are `open_`.
    first_most: Floats
    second_most: Floats
    open_: Bools


class Model:
    """Variables, constraints and either/or rules of one problem. `Formulation` describes what assets use of it.

    `elastic` looks for the least breach of the limits, whatever it costs. `reached` are flows whose duals are wanted:
    their shortfalls count as granted, and the model is `plain`, without the redundant limits that would blur the duals.
    `homes` are the rows of parties whose meters get no variables. The model numbers them after those of `self.problem`.
    """

    def __init__(
        self, problem: Problem, *, elastic: bool = False, reached: Flows | None = None, homes: Sequence[int] = ()
    ) -> None:
        others = np.setdiff1d(np.arange(len(problem.parties)), homes)
        self.problem, self._whole = problem.only(others), problem.only([*others, *homes])
        # Each party's row in the problem as it was given. The owner −1 is no party, and stays so.
        self._rows = np.array([*others, *homes, -1], dtype=np.int32)
        self.plain, self.elastic, self.reached = reached is not None, elastic, reached
        self.timeline, self.hours = problem.timeline, problem.timeline.step_hours
        # Follows the names of new variables, while one of a member's several units is added.
        self.suffix = ""
        # Whether every soft constraint may fall short. The network's limits come before them.
        self._lenient = problem.day_ahead or elastic or problem.limits is not None
        self.everyone = np.arange(len(others))
        # What the homes bring to the pool, net and as received.
        self.homes_kw: Linear | float = 0.0
        self.blocks: dict[str, Block] = {}
        # What adds to a party's load, and what covers it.
        self.draws: list[Block] = []
        self.feeds: list[Block] = []
        self.kept_inside: list[tuple[Block, Bools]] = []
        self._families: list[_Family] = []
        self._rules: list[_Rule] = []
        self._width = 0

    def variable(
        self,
        name: str,
        owners: Ints,
        high: Values,
        *,
        low: Values = 0.0,
        cost: Values = 0.0,
        nudge: Values | None = None,
        penalty: Values = 0.0,
        integer: bool = False,
        operating: bool = False,
        monthly: bool = False,
        guess: Values = 0.0,
    ) -> Block:
        """Add a variable. A `penalty` of 1 outweighs any cost. The solver first tries values below a `guess`."""
        timeline = self.timeline
        shape = (len(owners), len(timeline.months) if monthly else timeline.count)
        lows, highs, costs = (np.broadcast_to(values, shape).astype(float) for values in (low, high, cost))
        nudge = nudge_of(name, highs, self.hours) if nudge is None else nudge
        basic = (highs > 0) & (name in STARTS_BASIC)
        x, name = Linear.variable(shape, self._width), name + self.suffix
        self._width += lows.size
        # The batteries of homes and of others each have their levels and soft constraints.
        key = name + "'" * sum(block.name == name for block in self.blocks.values())
        bounds, kind = (lows, highs), (integer, operating, monthly)
        self.blocks[key] = Block(name, owners, x, *bounds, costs, nudge, penalty, *kind, guess, basic)
        return self.blocks[key]

    def require(
        self, constraint: Constraint, *, where: Bools | bool = True, lazy: Bools | bool = False, name: str = ""
    ) -> None:
        """Add the cells of a constraint that `where` picks. `lazy` ones join once they break."""
        if np.any(where):
            self._families.append(_Family(name, constraint, where, lazy))

    def implied(self, constraint: Constraint, *, where: Bools | bool = True) -> None:
        if not self.plain:
            self.require(constraint, where=where, lazy=True)

    def implied_limit(self, limit: Floats) -> Values:
        return np.inf if self.plain else limit

    def either_or(
        self,
        first: list[Block],
        second: list[Block],
        first_most: Values = np.inf,
        second_most: Values = np.inf,
        *,
        cut: bool = True,
    ) -> None:
        """Require Σ first = 0 or Σ second = 0 in each cell. The sums never exceed `first_most` and `second_most`.

        `cut` adds the pair's convex hull to the relaxation, which helps only if those limits are close.
        """
        first_most = np.minimum(sum(block.high for block in first), first_most)
        second_most = np.minimum(sum(block.high for block in second), second_most)
        open_ = (first_most > 0) & (second_most > 0)
        self._rules.append(_Rule(first, second, first_most[open_], second_most[open_], open_))
        if cut:
            ratio = np.divide(first_most, second_most, out=np.zeros(open_.shape), where=open_)
            one, other = (self.total(side, first[0].owners) for side in (first, second))
            # With limits far apart the row would be ill-scaled and cut next to nothing.
            self.implied(one + ratio * other <= first_most, where=(ratio > 1e-4) & (ratio < 1e4))

    def soft_constraint(
        self, name: str, level: Block, target: Floats, *, at_most: bool = False, soft: Bools | bool = False
    ) -> None:
        name = f"short_{name}"
        sign = -1.0 if at_most else 1.0
        if self.reached is not None and name in self.reached:
            target = target - sign * self.reached[name][level.owners]
        wanted = target < level.high if at_most else target > level.low
        softened = wanted & (soft | self._lenient) & (self.reached is None)
        hard = wanted & ~softened
        (level.high if at_most else level.low)[hard] = np.clip(target, level.low, level.high)[hard]
        if softened.any():
            # What may fall short anyway is no cause of infeasibility.
            penalty = np.where(soft, 0.0, 1.0) if self.elastic else 1.0
            short = self.variable(name, level.owners, np.where(softened, np.inf, 0), penalty=penalty)
            self.require(sign * level.x + short.x >= sign * np.nan_to_num(target), where=softened)

    def shortfall(self, name: str, rows: Ints, most_kwh: Floats) -> Any:
        name = f"short_{name}"
        if self.reached is not None:
            return self.reached[name][rows] if name in self.reached else 0.0
        return self.variable(name, rows, most_kwh, penalty=1.0).x if self._lenient else 0.0

    def curtailed(self, rows: Ints) -> Any:
        return self.total([block for block in self.draws if block.name == "curtail_kw"], rows)

    def for_own_use(self, feed: Block, where: Bools) -> None:
        self.kept_inside.append((feed, where))

    def before(self, variable: Block, start: Floats) -> Any:
        return variable.x.shifted(start)

    def reserve_kwh(self, rows: Ints) -> Floats:
        return self._whole.only(rows).table(lambda party: 0.0 if party.reserve_kwh is None else party.reserve_kwh)

    def leftover_value(self, rows: Ints) -> Floats:
        problem = self._whole

        def value(party: Party) -> float:
            return problem.leftover_value if problem.pooled or not party.meter else party.meter.rates.leftover_value(0)

        return column(value(problem.parties[row]) if problem.open_ended else 0 for row in rows)

    def total(self, blocks: list[Block], rows: Ints | None = None) -> Any:
        """Return the sum of some variables for each party, or for the parties in `rows`."""
        rows = self.everyone if rows is None else rows
        terms = []
        for block in blocks:
            _, here, there = np.intersect1d(rows, block.owners, assume_unique=True, return_indices=True)
            if len(here) == len(rows) == len(block.owners):
                terms.append(block.x)
            elif len(here):
                pick = sparse.csr_array((np.ones(len(here)), (here, there)), shape=(len(rows), len(block.owners)))
                terms.append(pick @ block.x)
        return sum(terms[1:], terms[0]) if terms else np.zeros((len(rows), self.problem.timeline.count))

    def most(self, blocks: list[Block]) -> Floats:
        """Return the upper bound of `total`."""
        most = np.zeros(self.problem.shape)
        for block in blocks:
            most[block.owners] += block.high
        return most

    def columns(self, name: str) -> Ints:
        """Return where a variable's cells lie in the compiled program."""
        x = self.blocks[name].x
        return x.columns.reshape(x.shape, order="F")

    def compile(self) -> Program:
        blocks = list(self.blocks.values())

        def gather(value: Any) -> Any:
            return np.concatenate([_flat(value(block), block.low.shape) for block in blocks])

        money = gather(lambda block: 0.0 if self.elastic else block.cost)
        unit = float(np.median(abs(money[money != 0]))) if money.any() else 1.0
        cost = money / unit
        penalty = 1.0 if self.elastic else _PENALTY * max(1.0, abs(cost).max())
        starts = [span.start for span in self.problem.timeline.months.values()]
        interval = gather(lambda block: starts if block.monthly else np.arange(self.timeline.count)).astype(np.int32)
        nudge = 0.0 if self.plain else NUDGE_SHARE
        return Program(
            cost=cost + gather(lambda block: penalty * block.penalty + nudge * block.nudge),
            abs_cost=abs(cost),
            **{name: gather(attrgetter(name)) for name in ("low", "high", "integer", "monthly", "basic", "guess")},
            party=gather(lambda block: self._rows[block.owners, None]),
            interval=interval,
            month=self.problem.month_of.astype(np.int32)[interval],
            kind=_kinds([block.low.shape for block in blocks]),
            unit=unit,
            step_hours=self.hours,
            dawn=dawn(self.timeline),
            deadline_s=self.problem.deadline_s,
            **self._compile_rows(),
            **self._compile_pairs(),
        )

    def _compile_rows(self) -> dict[str, Any]:
        families = sorted(self._families, key=lambda family: not family.constraint.equality)
        excesses = [family.constraint.excess for family in families]

        def gather(value: Any) -> Any:
            return np.concatenate([_flat(value(family), family.constraint.excess.shape) for family in families])

        kept = gather(lambda family: family.where)
        position, first, named_rows, terms = np.where(kept, np.cumsum(kept) - 1, -1), 0, {}, []
        for family, excess in zip(families, excesses, strict=True):
            cells = position[first : (first := first + excess.constant.size)]
            if family.name:
                named_rows[family.name] = cells.reshape(excess.shape, order="F")
            rows = cells[excess.cells]
            used = (rows >= 0) & (excess.factors != 0)
            terms.append((excess.factors[used], rows[used], excess.columns[used]))
        factors, rows, columns = map(np.concatenate, zip(*terms, strict=True))
        row_high = -gather(lambda family: family.constraint.excess.constant)[kept]
        matrix = sparse.csr_array((factors, np.array([rows, columns], np.int32)), shape=(len(row_high), self._width))
        matrix.eliminate_zeros()
        return {
            "matrix": matrix,
            "row_low": np.where(gather(lambda family: family.constraint.equality)[kept], row_high, -np.inf),
            "row_high": row_high,
            "lazy": gather(lambda family: family.lazy)[kept],
            "row_kind": _kinds([excess.shape for excess in excesses])[kept],
            "named_rows": named_rows,
        }

    def _compile_pairs(self) -> dict[str, Any]:
        def side(blocks: list[Block], open_: Bools) -> Any:
            columns = np.stack([self.columns(block.name)[open_] for block in blocks], axis=1, dtype=np.int32).ravel()
            ends = np.arange(0, len(columns) + 1, len(blocks), dtype=np.int32)
            return sparse.csr_array((np.ones(len(columns)), columns, ends), shape=(len(ends) - 1, self._width))

        rules = self._rules
        numbers = np.repeat(np.arange(len(rules)), [len(rule.first_most) for rule in rules])
        owners = np.concatenate([rule.first[0].owners[np.nonzero(rule.open_)[0]] for rule in rules])
        return {
            "first": sparse.vstack([side(rule.first, rule.open_) for rule in rules], format="csr"),
            "second": sparse.vstack([side(rule.second, rule.open_) for rule in rules], format="csr"),
            "first_most": np.concatenate([rule.first_most for rule in rules]),
            "second_most": np.concatenate([rule.second_most for rule in rules]),
            "pair_rule": numbers,
            "pair_kind": numbers * (len(self._whole.parties) + 1) + owners + 1,
        }

    def values(self, name: str, x: Floats) -> Floats:
        """Return a variable's cells in a solution, free of the solver's noise."""
        values = np.clip(x[self.columns(name)], self.blocks[name].low, self.blocks[name].high)
        values[abs(values) < 1e-9] = 0
        return values

    def flows(self, x: Floats) -> Flows:
        """Return a solution as arrays of party × interval."""
        flows: Flows = defaultdict(partial(np.zeros, self._whole.shape))
        for key, block in self.blocks.items():
            if block.monthly or block.owners[0] < 0:
                continue
            flows[block.name][self._rows[block.owners]] = values = self.values(key, x)
            if block.operating:
                flows["operating_cost"][self._rows[block.owners]] += block.cost * values
        return flows


def dawn(timeline: Timeline) -> int:
    """Return the first interval from seven in the morning. Batteries are then emptiest, so a cut changes least."""
    start = timeline.local(0)
    return round((_DAWN_HOUR - start.hour - start.minute / 60) % 24 / timeline.step_hours)


def _kinds(shapes: list[tuple[int, ...]]) -> Ints:
    """Label each cell with a number for its matrix and row."""
    kinds, first = [], 0
    for rows, columns in shapes:
        kinds.append(np.tile(np.arange(first, first := first + rows, dtype=np.int32), columns))
    return np.concatenate(kinds)


def _flat(values: Any, shape: tuple[int, ...]) -> Any:
    return np.broadcast_to(values, shape).ravel(order="F")
