"""The method `exact`: the whole model in cvxpy, with no member merged and no interval cut off.

It first solves the relaxation, which is continuous. Where that breaks a rule, the rule gets binary variables, and the
model is solved again. So the last solution is optimal for the whole model.
"""

import time
import warnings
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import cvxpy as cp
import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.errors import InfeasibleError, InputError
from peerwatt.pace import unwatched
from peerwatt.schedule.methods.optimum import Optimum, gap_share
from peerwatt.schedule.methods.ties import break_ties, remove_noise
from peerwatt.schedule.methods.whole import solve_whole
from peerwatt.schedule.model.formulation import formulate
from peerwatt.schedule.model.problem import Problem
from peerwatt.schedule.solver.highs import LAST_RESORT_S, OUT_OF_TIME
from peerwatt.schedule.solver.program import TOLERANCE, Program
from peerwatt.threads import CVXPY_LOCK

_GAP_SHARE = 1e-4
# An interior-point method must come this close to tell the tie-break costs apart.
_PRECISION = {
    cp.ECOS: {"abstol": 1e-10, "reltol": 1e-11, "feastol": 1e-9, "max_iters": 200},
    cp.CLARABEL: {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-11, "tol_feas": 1e-9},
}


@dataclass(eq=False)
class ExactModel:
    """One design's model. Append cvxpy constraints to `constraints`, and add to `cost`, which is in currency.

    `variables[name][party]` is a cvxpy variable with an entry for each of `times`, or for each month.
    """

    design: str
    times: list[datetime]
    step_hours: float
    variables: dict[str, dict[str, Any]] = field(default_factory=dict)
    constraints: list[Any] = field(default_factory=list)
    cost: Any = 0.0


def solve_exactly(problem: Problem) -> Optimum:
    """Solve the model with what `options.extend` adds to it. Raise `InfeasibleError` if it has no solution."""
    with CVXPY_LOCK:
        optimum = _Solver(problem).solve()
    # Sharing trades anew could break a constraint that was added.
    (remove_noise if problem.options.extend else break_ties)(problem, optimum.flows)
    return optimum


class _Solver:
    """Minimise cost · x, subject to A x ≤ b, A' x = b', low ≤ x ≤ high and the rules."""

    def __init__(self, problem: Problem) -> None:
        self._problem, options, installed = problem, problem.options, cp.installed_solvers()
        self._named = options.solver and options.solver.upper()
        if self._named is not None and self._named not in installed:
            raise InputError(f"cvxpy has no solver '{options.solver}' here; it has {', '.join(installed)}")
        if self._named not in (None, cp.HIGHS) and (options.gap, options.time_limit_s) != (None, None):
            raise InputError(f"a gap or a time limit is passed on to HIGHS only, and not to {self._named}")
        self._solver = self._named or (cp.ECOS if cp.ECOS in installed else cp.CLARABEL)
        self._deadline_s = time.monotonic() + (options.time_limit_s or LAST_RESORT_S)
        self._builder, self._program = builder, program = formulate(problem)

        timeline, variables, columns = problem.timeline, [], []
        times = [timeline.local(at) for at in range(timeline.count)]
        self._model = model = ExactModel(problem.design, times, timeline.step_hours)
        for name, block in builder.blocks.items():
            for row, (owner, own) in enumerate(zip(block.owners, builder.columns(name), strict=True)):
                party = problem.parties[owner].name if owner >= 0 else f"#{row}"
                variables.append(cp.Variable(len(own), name=f"{name}[{party}]"))
                model.variables.setdefault(name, {})[party] = variables[-1]
                columns.append(own)
        self._x = x = cp.hstack(variables)[np.argsort(np.concatenate(columns))]
        equal, matrix = program.row_low == program.row_high, program.matrix
        model.constraints.append(matrix[equal] @ x == program.row_high[equal])
        model.constraints += [matrix[~equal] @ x <= program.row_high[~equal]] if not equal.all() else []
        model.cost = program.unit * program.cost @ x
        if options.extend:
            options.extend(model)

    def solve(self) -> Optimum:
        program, share = self._program, self._problem.options.gap
        share = min(gap_share(self._problem), _GAP_SHARE) if share is None else share
        x, bound, _ = self._run(program, []) or self._refuse()
        gap = program.unit * program.turnover(x) * share
        chosen, value, best = np.zeros(len(program.pair_kind), dtype=bool), bound, None
        for step in range(len(chosen) + 2):
            fixed = self._with_decisions_of(x) if step or not program.integer.any() else None
            best = fixed if fixed and (best is None or fixed[1] < best[1]) else best
            newly = program.broken_pairs(x) & ~chosen
            if (best and best[1] <= value + gap) or (step and not newly.any()) or time.monotonic() > self._deadline_s:
                break
            chosen |= np.isin(program.pair_kind, program.pair_kind[newly])
            if (found := self._run(program, self._rules(chosen), gap)) is None:
                break
            x, value, unproven = found
            bound = max(bound, value - unproven)
        x, value, _ = best or self._refuse()
        return Optimum(self._builder.flows(x), max(value - bound, 0), solver=self._solver)

    def _rules(self, pairs: Bools) -> list[Any]:
        """Return first ≤ first_most z and second ≤ second_most (1 − z) with binary z, and the whole numbers."""
        program, x, rules = self._program, self._x, []
        if pairs.any():
            z = cp.Variable(pairs.sum(), boolean=True, name="direction")
            rules.append(program.first[pairs] @ x <= cp.multiply(program.first_most[pairs], z))
            rules.append(program.second[pairs] @ x <= cp.multiply(program.second_most[pairs], 1 - z))
        if program.integer.any():
            rules.append(x[program.integer] == cp.Variable(program.integer.sum(), boolean=True, name="switch"))
        return rules

    def _with_decisions_of(self, x: Floats) -> tuple[Floats, float, float] | None:
        """Solve with the whole numbers and directions of `x` fixed, so that no tolerance leaves a rule broken."""
        closed = self._program.lesser_columns(np.arange(len(self._program.pair_kind)), x)
        return self._run(self._program.with_integers_of(x).holding(closed, 0.0), [])

    def _run(self, program: Program, rules: list[Any], gap: float = 0) -> tuple[Floats, float, float] | None:
        """Return the solution, its cost, and how much less the optimum may cost. Return None if none was found."""
        x, model, low, high = self._x, self._model, program.low, program.high
        fixed, capped = low == high, (low < high) & np.isfinite(high)
        bounds = [x[~fixed] >= low[~fixed], x[capped] <= high[capped], x[fixed] == low[fixed]]
        unit, constraints = program.unit, [*model.constraints, *rules, *(b for b in bounds if b.size)]
        stated = cp.Problem(cp.Minimize(model.cost / unit), constraints)
        if mixed := stated.is_mixed_integer():
            self._solver = self._named or cp.HIGHS
        options: dict[str, Any] = dict(_PRECISION.get(self._solver, {}))
        if mixed and self._solver == cp.HIGHS:
            left_s = max(self._deadline_s - time.monotonic(), 0.0) if rules else LAST_RESORT_S
            options = {"mip_rel_gap": 0.0, "mip_abs_gap": gap / unit, "time_limit": left_s}
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                stated.solve(solver=self._solver, **options)
        except (cp.SolverError, cp.DCPError) as error:
            kind = "has on/off decisions" if mixed else "is continuous"
            raise InputError(f"{self._solver} cannot solve this model, which {kind}: {error}") from error
        if stated.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            raise InputError("with what was added to the model, its cost has no lower bound")
        # A solver that runs out of time may return values that are no solution.
        if x.value is None or program.broken_rows(x.value, 1e3 * TOLERANCE).any():
            return None
        unproven = np.inf if mixed else 0.0
        if mixed and self._solver == cp.HIGHS:
            info = stated.solver_stats.extra_stats
            unproven = info.objective_function_value - info.mip_dual_bound
        return x.value.clip(low, high), unit * float(stated.value), unit * unproven

    def _refuse(self) -> Any:
        problem = self._problem
        if time.monotonic() > self._deadline_s:
            raise InputError(OUT_OF_TIME)
        # This raises the error that names the member and the limit, if the community's own limits are the cause.
        solve_whole(problem, unwatched)
        if problem.options.extend:
            raise InfeasibleError(f"{problem.source}: in the design {problem.design}, no schedule keeps what was added")
        raise InputError(f"{self._solver} found no schedule, although there is one; name another solver")
