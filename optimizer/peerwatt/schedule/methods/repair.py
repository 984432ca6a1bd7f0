"""Fit a plan to the network's limits by planning anew only the hours around those in which it breaks them."""

from dataclasses import replace

import numpy as np

from peerwatt.arrays import Bools
from peerwatt.schedule.methods.optimum import Optimum, gap_share
from peerwatt.schedule.methods.ties import break_ties
from peerwatt.schedule.model.formulation import formulate
from peerwatt.schedule.model.passive import Merged
from peerwatt.schedule.model.problem import Problem
from peerwatt.schedule.solver.dive import follow
from peerwatt.schedule.solver.highs import Relaxation
from peerwatt.schedule.solver.program import TOLERANCE
from peerwatt.schedule.solver.search import solve

_NEAR_HOURS = 6
# With more of the run than this to plan anew, a repair is hardly quicker than a new plan.
_MOST_OPENED_SHARE = 0.6
# What a repair may cost, as a share of the search's aim.
_SHARE_OF_AIM = 0.1


def repaired(problem: Problem, free: Optimum, broken: Bools) -> Optimum | None:
    """Return the plan `free`, changed near the `broken` intervals. Return None unless that costs next to nothing."""
    near = round(_NEAR_HOURS / problem.timeline.step_hours)
    opened = np.convolve(broken, np.ones(2 * near + 1))[near:-near] > 0
    if opened.mean() > _MOST_OPENED_SHARE:
        return None
    merged = Merged.of(problem)
    (model, program), flows = formulate(merged.problem), merged.join(free.flows)
    x, share = program.low.copy(), gap_share(problem)
    for key, block in model.blocks.items():
        if block.name in flows:
            x[model.columns(key)] = flows[block.name][block.owners]
    # Peaks, totals and overloads follow from the parties' flows.
    sums = program.monthly | (program.party < 0)
    if (completed := solve(program.part(sums, x), 0.0)) is None:
        return None
    x[sums] = completed.x
    before, columns = np.where(sums & (program.penalty > 0), 0, x), sums | opened[program.interval]
    if (found := follow(Relaxation(program.part(columns, x).with_floors()), x[columns])) is None:
        return None
    x[columns] = found
    # `before` leaves out its overloads, so none may remain.
    misses_more = (x - before)[program.penalty > 0].sum() > TOLERANCE
    if misses_more or (extra := float(program.cost @ (x - before))) > _SHARE_OF_AIM * share * program.turnover(x):
        return None
    break_ties(problem, flows := merged.split(model.flows(x)))
    return replace(free, flows=flows, gap=max(free.gap + program.unit * extra, 0))
