"""A stretch of a long problem as a program of its own, and the levels that cross its edges."""

from dataclasses import dataclass

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.assets import Battery
from peerwatt.schedule.model.builder import Model
from peerwatt.schedule.model.formulation import formulate_lean
from peerwatt.schedule.model.problem import Flows, Problem
from peerwatt.schedule.solver.program import Program

# Over a day, so that no vehicle's stay that reaches into a stretch is cut.
_LOOK_BACK_HOURS = 26


@dataclass(frozen=True, eq=False)
class Edge:
    """The levels that one stretch hands to the next, by variable and party, and their worth in currency."""

    names: list[tuple[str, int]]
    levels: Floats
    worth: Floats


NO_EDGE = Edge([], np.zeros(0), np.zeros(0))


def can_be_cut(problem: Problem) -> bool:
    """Return whether only levels and monthly charges link the days, so that a stretch can be modelled alone."""
    if problem.whole or problem.day_ahead or problem.limits:
        return False
    keys = [unit.keys for party in problem.parties for unit in party.units]
    # The floor of a battery that starts below it depends on all the time since.
    starts_low = any(isinstance(k, Battery) and k.initial_kwh < k.min_soc * k.capacity_kwh for k in keys)
    return not starts_low and not any(party.switched for party in problem.parties)


class Stretch:
    """The intervals `span` of a problem, some before them and some `ahead`. In `program` they are `start` to `stop`."""

    def __init__(self, problem: Problem, span: slice, ahead: int) -> None:
        first = max(span.start - round(_LOOK_BACK_HOURS / problem.timeline.step_hours), 0)
        self._span, self._shape = span, problem.shape
        self._model, self.program = formulate_lean(problem.cut(slice(first, span.stop + ahead)))
        self.start, self.stop = span.start - first, span.stop - first
        self.opening_names, self.opening = _handed_on(self._model, self.program, self.start)
        self.closing_names, self.closing = _handed_on(self._model, self.program, self.stop)
        # The stretch before has paid for those.
        self.program.cost[self.opening] = 0
        # The columns to decide, and the rows in which they stand.
        self.free = (self.program.low < self.program.high) & (self.program.interval >= self.start)
        self.free[self.opening] = self.free[self.closing] = True
        self.rows = self.program.rows_of(self.free) & (self.program.row_interval >= self.start)

    @property
    def impossible(self) -> bool:
        """Whether a row is broken in which there is nothing to decide."""
        program = self.program
        before = (program.row_interval >= 0) & (program.row_interval < self.start)
        return bool((program.impossible_rows() & ~before).any())

    def write(self, x: Floats, flows: Flows) -> None:
        """Put its own intervals of a solution into the whole problem's flows."""
        for name, values in self._model.flows(x).items():
            # In one step, since another thread may bring the same name.
            whole = flows.setdefault(name, np.zeros(self._shape))
            whole[:, self._span] = values[:, self.start : self.stop]


def _handed_on(model: Model, program: Program, at: int) -> tuple[list[tuple[str, int]], Ints]:
    """Return the columns before the interval `at` that stand in later rows."""
    linked = ((program.row_interval >= at).astype(float) @ abs(program.matrix) > 0) & (program.interval < at)
    found = {
        (block.name, int(program.party[column])): column
        for key, block in model.blocks.items()
        for column in model.columns(key)[linked[model.columns(key)]]
    }
    return sorted(found), np.array([found[name] for name in sorted(found)], dtype=np.int64)
