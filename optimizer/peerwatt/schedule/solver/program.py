"""A linear program with whole-number columns and either/or pairs."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from peerwatt.arrays import Bools, Floats, Ints

# Below this, a value counts as zero and a row as satisfied.
TOLERANCE = 1e-6
_BY_COLUMN = (
    *("cost", "abs_cost", "low", "high", "integer", "basic", "guess"),
    *("party", "interval", "month", "monthly", "kind"),
)
_BY_PAIR = ("first", "second", "first_most", "second_most", "pair_rule", "pair_kind")


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost · x, with row_low ≤ matrix x ≤ row_high, low ≤ x ≤ high, and (first x)(second x) = 0."""

    matrix: Any
    row_low: Floats
    row_high: Floats
    # Rows that seldom bind, and are left out until they are broken.
    lazy: Bools
    cost: Floats
    # The money in `cost`, without sign: abs_cost · x is the turnover that gaps are measured against.
    abs_cost: Floats
    low: Floats
    high: Floats
    integer: Bools
    # Whom and when each column belongs to.
    party: Ints
    interval: Ints
    month: Ints
    monthly: Bools
    # Equal for the columns, and for the rows, that differ only in their time.
    kind: Ints
    row_kind: Ints
    # Where the simplex method starts: the basic columns, and a value that a column is lowered from.
    basic: Bools
    guess: Floats
    first: Any
    second: Any
    first_most: Floats
    second_most: Floats
    # Equal for the pairs of one rule, and for those of one rule and one party.
    pair_rule: Ints
    pair_kind: Ints
    # One unit of `cost` in currency.
    unit: float
    # Where the rows of some constraints lie. A part has none.
    named_rows: dict[str, Ints]
    step_hours: float
    # An interval at whose time of day it is best cut.
    dawn: int
    # When searches stop improving their solutions, by `time.monotonic`.
    deadline_s: float

    @property
    def seconds_left(self) -> float:
        return max(self.deadline_s - time.monotonic(), 0.0)

    @cached_property
    def anchors(self) -> Ints:
        """A column of each pair, which tells whose it is and when."""
        return self.first.indices[self.first.indptr[:-1]]

    @property
    def penalty(self) -> Floats:
        """The cost of the columns that miss a soft constraint or break a network limit; zero for the others."""
        return np.where((self.abs_cost == 0) & (self.cost > 1), self.cost, 0)

    def turnover(self, x: Floats) -> float:
        """Return the money that changes hands in a solution, or at least one unit."""
        return max(float(self.abs_cost @ abs(x)), 1.0)

    def cheaper(self, *solutions: Floats | None) -> Any:
        """Return the first of the cheapest solutions, or None if all are None."""
        return min((x for x in solutions if x is not None), key=lambda x: self.cost @ x, default=None)

    def with_months(self, columns: Bools) -> Bools:
        """Return these columns of intervals, and the monthly columns of their months."""
        return np.where(self.monthly, np.isin(self.month, self.month[columns & ~self.monthly], kind="table"), columns)

    def holding(self, columns: Ints | Bools, values: Floats | float) -> "Program":
        """Fix these columns at `values`, as far as their bounds allow."""
        low, high = self.low.copy(), self.high.copy()
        low[columns] = high[columns] = np.clip(values, low[columns], high[columns])
        return replace(self, low=low, high=high)

    def with_integers_of(self, x: Floats) -> "Program":
        return self.holding(self.integer, x[self.integer].round())

    def pricing(self, columns: Ints | Bools, prices: Floats | float) -> "Program":
        """Give these columns other costs."""
        cost, abs_cost = self.cost.copy(), self.abs_cost.copy()
        cost[columns], abs_cost[columns] = prices, np.abs(prices)
        return replace(self, cost=cost, abs_cost=abs_cost)

    def with_floors(self) -> "Program":
        """Turn the rows that only hold up a monthly column, as held imports hold up a peak, into its lower bound."""
        floors = np.flatnonzero((np.diff(self.matrix.indptr) == 1) & np.isinf(self.row_low))
        columns, factors = (part[self.matrix.indptr[floors]] for part in (self.matrix.indices, self.matrix.data))
        lifts, low, lazy = self.monthly[columns] & (factors < 0), self.low.copy(), self.lazy.copy()
        np.maximum.at(low, columns[lifts], self.row_high[floors[lifts]] / factors[lifts])
        lazy[floors[lifts]] = True
        return replace(self, low=low, lazy=lazy, guess=0 * self.guess)

    def with_rules_before(self, interval: int) -> "Program":
        """Drop the integer and either/or rules from this interval on."""
        pairs = self.interval[self.anchors] < interval
        integer = self.integer & (self.interval < interval)
        return replace(self, integer=integer, **{name: getattr(self, name)[pairs] for name in _BY_PAIR})

    def with_leeway(self, rows: Ints, cost_below: Floats, cost_above: Floats) -> "Program":
        """Let these rows miss their bounds, at these costs for each unit. That appends two columns for each."""
        count, cost = 2 * len(rows), np.r_[cost_below, cost_above]
        added = {name: np.zeros(count, getattr(self, name).dtype) for name in _BY_COLUMN}
        added |= {"cost": cost, "abs_cost": abs(cost), "high": np.full(count, np.inf)}
        added["interval"] += self.interval.max()
        entries = np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), np.arange(count))
        none = sparse.csr_array((len(self.pair_kind), count))
        return replace(
            self,
            matrix=sparse.hstack([self.matrix, sparse.csr_array(entries, (len(self.lazy), count))], format="csr"),
            first=sparse.hstack([self.first, none], format="csr"),
            second=sparse.hstack([self.second, none], format="csr"),
            **{name: np.r_[getattr(self, name), values] for name, values in added.items()},
        )

    def rows_of(self, columns: Bools) -> Bools:
        """Return the rows in which any of these columns stands."""
        return np.isnan(self.matrix @ np.where(columns, np.nan, 0))

    def row_max(self, by_column: Ints) -> Ints:
        """Return the highest of a label over each row's columns; −1 for an empty row."""
        filled = np.diff(self.matrix.indptr) > 0
        labels = np.full(len(filled), -1)
        labels[filled] = np.maximum.reduceat(by_column[self.matrix.indices], self.matrix.indptr[:-1][filled])
        return labels

    @cached_property
    def row_interval(self) -> Ints:
        """The latest among each row's columns."""
        return self.row_max(self.interval)

    def rows_near(self, rows: Bools, intervals: int) -> Bools:
        """Return these rows, and the others of their kinds that are up to so many intervals away."""
        place = self.row_kind * np.int64(self.interval.max() + intervals + 2) + self.row_interval
        return np.isin(place, np.add.outer(place[rows], np.arange(-intervals, intervals + 1)))

    def part(self, free: Bools, x: Floats, rows: Bools | None = None) -> "Program":
        """Keep the `free` columns, and hold the others at `x`. Pairs are kept if both sides are free."""
        rows = self.rows_of(free) if rows is None else rows
        matrix = self.matrix[rows]
        held = matrix @ np.where(free, 0, x)
        weights = free.astype(float)
        pairs = (self.first @ weights > 0) & (self.second @ weights > 0)
        return replace(
            self,
            matrix=matrix[:, free],
            row_low=self.row_low[rows] - held,
            row_high=self.row_high[rows] - held,
            lazy=self.lazy[rows],
            named_rows={},
            row_kind=self.row_kind[rows],
            **{name: getattr(self, name)[pairs][:, free] for name in _BY_PAIR[:2]},
            **{name: getattr(self, name)[pairs] for name in _BY_PAIR[2:]},
            **{name: getattr(self, name)[free] for name in _BY_COLUMN},
        )

    def broken_rows(self, x: Floats, tolerance: float = TOLERANCE) -> Bools:
        activity = self.matrix @ x
        return (activity > self.row_high + tolerance) | (activity < self.row_low - tolerance)

    def broken_pairs(self, x: Floats) -> Bools:
        return np.minimum(self.first @ x, self.second @ x) > TOLERANCE

    def fractional(self, x: Floats) -> Bools:
        return self.integer & (abs(x - x.round()) > 1e-9)

    def undecided(self, x: Floats) -> Bools:
        """Return the columns that are fractional, and one column of each broken pair."""
        columns = self.fractional(x)
        columns[self.anchors[self.broken_pairs(x)]] = True
        return columns

    def pairs_in_use(self, x: Floats) -> Ints:
        return np.flatnonzero(np.maximum(self.first @ x, self.second @ x) > TOLERANCE)

    def side_columns(self, pairs: Ints, first: Bools) -> Ints:
        """Return the columns of these pairs' first side where `first`, and of their second side elsewhere."""
        return np.unique(np.r_[self.first[pairs[first]].indices, self.second[pairs[~first]].indices])

    def lesser_columns(self, pairs: Ints, x: Floats) -> Ints:
        """Return the columns of these pairs' smaller side."""
        return self.side_columns(pairs, (self.first @ x < self.second @ x)[pairs])
