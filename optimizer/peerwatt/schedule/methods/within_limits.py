"""One problem's flows, kept within the network's limits and with curtailment shared fairly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.pace import Advance, unwatched
from peerwatt.schedule.limits import TOLERANCE_KW, LimitTable, NetworkLimit
from peerwatt.schedule.methods.optimum import Optimum
from peerwatt.schedule.model.passive import without_waste
from peerwatt.schedule.model.problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Solved(Optimum):
    """An optimum with the problem that it solves."""

    problem: Problem
    # Curtailed for the network. It is in neither the problem's generation nor the flows.
    withheld_kw: Floats | float = 0.0

    @property
    def net_kw(self) -> Floats:
        return self.flows["import_kw"] + self.flows["buy_kw"] - self.flows["export_kw"] - self.flows["sell_kw"]

    @property
    def lost_kw(self) -> Floats:
        return self.problem.market.loss * self.flows["sell_kw"].sum(axis=0)


def solve_within(
    problem: Problem,
    limits: Sequence[NetworkLimit],
    parties: Sequence[str],
    advance: Advance = unwatched,
    announce: Callable[[str], None] = unwatched,
) -> Solved:
    """Solve, adding each limit once a solution breaks it. The limits' weights are in the order of `parties`."""
    free = solved = _solve(problem, advance, announce)
    if not limits:
        return solved
    table, position = LimitTable.of(limits, len(parties), problem.timeline.count), {p: n for n, p in enumerate(parties)}
    table = replace(table, weights=table.weights[:, [position[party.name] for party in problem.parties]])
    binding = np.zeros(len(limits), dtype=bool)
    while (broken := (table.excess_kw(solved.net_kw, solved.lost_kw) > TOLERANCE_KW).any(axis=1) & ~binding).any():
        binding |= broken
        limited = _with_limits(problem, table, binding)
        solved = _shared_fairly(limited, _solve(limited, announce=announce), free, table)
    return solved


def _solve(problem: Problem, advance: Advance = unwatched, announce: Callable[[str], None] = unwatched) -> Solved:
    # Importing the solver takes longer than most commands run.
    from peerwatt.schedule.methods.choose import optimise

    problem = without_waste(problem)
    return Solved(problem=problem, **vars(optimise(problem, advance, announce)))


def _with_limits(problem: Problem, table: LimitTable, binding: Bools) -> Problem:
    weights = table.weights[binding].T.tolist()
    parties = tuple(replace(party, weights=tuple(own)) for party, own in zip(problem.parties, weights, strict=True))
    bounds = table.loss_weights[binding], table.lowest[binding], table.highest[binding]
    return replace(problem, parties=parties, limits=bounds)


def _shared_fairly(problem: Problem, cheapest: Solved, free: Solved, table: LimitTable) -> Solved:
    """Share curtailment out and plan again, since the cheapest plan curtails whoever earns least."""
    curtail_kw = cheapest.flows["curtail_kw"]
    for_network_kw = (curtail_kw - free.flows["curtail_kw"]).clip(0)
    # As if nothing were curtailed for the network, while the assets do what is cheapest.
    net_kw = cheapest.net_kw - for_network_kw
    feed_kw = np.clip(-net_kw, 0, problem.table(lambda party: party.curtailable_kw) - curtail_kw + for_network_kw)
    withheld_kw = table.fair_curtailment_kw(table.lowest - table.values(net_kw, cheapest.lost_kw), feed_kw.clip(0))
    if (abs(withheld_kw - for_network_kw) * (withheld_kw > TOLERANCE_KW).any(axis=0)).max() <= TOLERANCE_KW:
        return cheapest
    # What its own limits curtail goes too, or its share would come out of that.
    withheld_kw += (withheld_kw > 0) * (curtail_kw - for_network_kw)
    parties = tuple(
        replace(party, generation_kw=party.generation_kw - kw, curtailable_kw=(party.curtailable_kw - kw).clip(0))
        for party, kw in zip(problem.parties, withheld_kw, strict=True)
    )
    return replace(_solve(replace(problem, parties=parties)), withheld_kw=withheld_kw)
