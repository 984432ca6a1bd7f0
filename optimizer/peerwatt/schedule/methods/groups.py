"""The method `groups`: a large pool is solved as many small ones that are alike.

The simplex method's time grows faster than the pool. So the flexible members are dealt into groups, each with an equal
slice of everyone else. The groups' prices come out nearly equal, so little is lost, and a last clearing of the whole
pool wins some of that back. The median of their prices gives a lower bound, and with it the gap.
"""

from dataclasses import dataclass, replace

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.assets import ASSETS
from peerwatt.pace import Advance, between, counter
from peerwatt.schedule.methods import days
from peerwatt.schedule.methods.optimum import Optimum, found, gap_share
from peerwatt.schedule.model.formulation import formulate
from peerwatt.schedule.model.passive import Merged, is_plain, no_flows, place
from peerwatt.schedule.model.problem import Flows, GridMeter, Party, Problem
from peerwatt.schedule.plan import METER_FLOWS
from peerwatt.schedule.solver.program import Program
from peerwatt.schedule.solver.search import solve
from peerwatt.schedule.solver.warm_start import relax
from peerwatt.threads import in_parallel

_GROUP_SIZE = 24
_MOST_IN_ONE_MODEL = 60
# Peaks, tiers and resale gain from a large pool, so splitting it loses more.
_MOST_IN_ONE_COUPLED_MODEL = 150
# Searching a group further takes ten times as long, and gains less than splitting the pool loses.
_GROUP_GAP_SHARE = 5e-3
# Groups hold the whole run in memory. So a longer run with up to so many members is cut in time instead.
_MOST_DAYS, _MOST_IN_WINDOWS = 35, 200


@dataclass(frozen=True, eq=False)
class _SolvedGroup:
    flows: Flows
    # In currency, of all that the last clearing will not decide again.
    settled_cost: float
    pool_price: Floats
    program: Program


def _members(problem: Problem) -> int:
    """Count the parties that have something to decide. The crowds follow them."""
    return len(problem.rows(lambda party: not is_plain(problem, party)))


def suits(problem: Problem) -> bool:
    """Return whether the pool is large, and can be split."""
    if problem.limits or (problem.resale and problem.shared_meter):
        return False
    return _members(problem) > (_MOST_IN_ONE_COUPLED_MODEL if problem.resale or problem.monthly else _MOST_IN_ONE_MODEL)


def is_quicker(problem: Problem) -> bool:
    """Return whether splitting the pool is to be preferred to cutting the run."""
    return suits(problem) and (len(problem.timeline.days) <= _MOST_DAYS or _members(problem) > _MOST_IN_WINDOWS)


def solve_groups(problem: Problem, advance: Advance) -> Optimum:
    """Solve each group, and then let the whole pool trade once more."""
    dealt, sliced = _deal(problem, _members(problem))
    share = 1 / len(dealt)
    slices = tuple(_scaled(problem.parties[row], share) for row in sliced)
    meter = problem.shared_meter and _scaled_meter(problem.shared_meter, share)
    # With its assets held, a member on a simple tariff is passive, and trades anew in the last clearing.
    open_ = np.array([_can_trade_anew(problem, party) for party in problem.parties])
    # The last clearing and the bound take about a quarter of the time.
    one_more = counter(len(dealt), between(advance, 0, 0.75))

    def solve_group(rows: Ints) -> _SolvedGroup:
        parties = tuple(problem.parties[row] for row in rows) + slices
        group = _solve_group(replace(problem, parties=parties, shared_meter=meter), open_[rows])
        one_more()
        return group

    groups = in_parallel(solve_group, dealt)
    flows = no_flows(problem)
    for rows, group in zip(dealt, groups, strict=True):
        place(flows, rows, group.flows)
    cleared_cost = _clear(problem, flows, sliced, open_)

    price = np.median([group.pool_price for group in groups], axis=0)
    bound = sum(in_parallel(lambda group: _cost_at_price(group.program, price), groups))
    return Optimum(flows, max(cleared_cost + sum(group.settled_cost for group in groups) - bound, 0), price)


def _deal(problem: Problem, kept: int) -> tuple[list[Ints], Ints]:
    """Return the rows of each group, and those that are sliced: the crowds, the shared battery and outsize members."""
    count = -(-kept // _GROUP_SIZE)
    size_kw = np.array([_size_kw(party) for party in problem.parties[:kept]])
    outsize = np.flatnonzero(size_kw > size_kw.sum() / count / 4)
    outsize = outsize[np.argsort(-size_kw[outsize], kind="stable")][: _GROUP_SIZE // 3]

    def likeness(row: int) -> tuple[object, ...]:
        party = problem.parties[row]
        has = [any(unit.asset is asset for unit in party.units) for asset in ASSETS]
        return party.meter and party.meter.rates.signature, *has, party.generation_kw.any(), size_kw[row]

    rows = np.array(sorted((r for r in range(kept) if problem.parties[r].meter and r not in outsize), key=likeness))
    # Back and forth, so that no group always gets the larger of two.
    turn = np.arange(len(rows)) % (2 * count)
    hand = np.minimum(turn, 2 * count - 1 - turn)
    return [rows[hand == group] for group in range(count)], np.setdiff1d(np.arange(len(problem.parties)), rows)


def _size_kw(party: Party) -> float:
    assets_kw = sum(unit.asset.size_kw(unit.keys) for unit in party.units)
    return float(party.load_kw.mean() + party.generation_kw.mean() + assets_kw)


def _can_trade_anew(problem: Problem, party: Party) -> bool:
    meter = party.meter
    return not (problem.resale or meter is None or meter.rates.monthly or np.isfinite(meter.export_limit_kw).any())


def _solve_group(problem: Problem, open_: Bools) -> _SolvedGroup:
    """Solve a group, whose own members come first. `open_` says which of them trade anew."""
    model, program = formulate(problem, lean=True)
    share = _GROUP_GAP_SHARE if problem.options.gap is None else problem.options.gap
    solution = found(days.solve_pool(problem, program, share))
    settled = (program.party >= 0) & (program.party < len(open_))
    for name in model.blocks.keys() & set(METER_FLOWS):
        columns = model.columns(name)
        settled[columns[np.isin(program.party[columns], np.flatnonzero(open_))]] = False
    price = solution.row_duals[program.named_rows["pool"][0]] * program.unit / program.step_hours
    return _SolvedGroup(
        model.flows(solution.x), program.unit * float(program.cost[settled] @ solution.x[settled]), price, program
    )


def _clear(problem: Problem, flows: Flows, sliced: Ints, open_: Bools) -> float:
    """Plan the sliced parties whole, beside the groups' members with their assets held. Returns what that costs."""
    members = np.setdiff1d(np.arange(len(problem.parties)), sliced)
    trading, closed = members[open_[members]], members[~open_[members]]
    net_kw = flows["import_kw"] + flows["buy_kw"] - flows["export_kw"] - flows["sell_kw"]
    nothing = np.zeros(problem.timeline.count)
    held = tuple(
        Party(party.name, party.meter, np.maximum(net_kw[row], 0), np.maximum(-net_kw[row], 0), nothing)
        for row, party in zip(trading, problem.only(trading).parties, strict=True)
    )
    outside_kw = ((1 - problem.market.loss) * flows["sell_kw"][closed] - flows["buy_kw"][closed]).sum(axis=0)
    parties = problem.only(sliced).parties + held
    if not parties:
        return 0.0
    merged = Merged.of(replace(problem, parties=parties, outside_kw=outside_kw))
    model, program = formulate(merged.problem)
    solution = found(solve(program, gap_share(problem)))
    cleared = merged.split(model.flows(solution.x))
    place(flows, sliced, cleared)
    for name in METER_FLOWS:
        flows[name][trading] = cleared[name][len(sliced) :]
    return program.unit * float(program.cost @ solution.x)


def _cost_at_price(program: Program, price: Floats) -> float:
    """Return the least that a group could pay if the pool took or gave any amount at this price."""
    pool = program.named_rows["pool"][0]
    cost = program.cost - program.matrix[pool].T @ (price * program.step_hours / program.unit)
    free, rows = program.low < program.high, np.ones(len(program.lazy), dtype=bool)
    rows[pool] = False
    x = program.low.copy()
    relaxation = relax(replace(program, cost=cost).part(free, x, rows & program.rows_of(free)))
    if (relaxed := relaxation.solve()) is None:
        return -np.inf
    x[free] = relaxed
    return program.unit * float(cost @ x)


def _scaled(party: Party, share: float) -> Party:
    return replace(
        party,
        meter=party.meter and _scaled_meter(party.meter, share),
        load_kw=share * party.load_kw,
        generation_kw=share * party.generation_kw,
        curtailable_kw=share * party.curtailable_kw,
        connection_kw=share * party.connection_kw,
        feed_in_limit_kw=share * party.feed_in_limit_kw,
        units=tuple(unit.scaled(share) for unit in party.units),
        reserve_kwh=None if party.reserve_kwh is None else share * party.reserve_kwh,
    )


def _scaled_meter(meter: GridMeter, share: float) -> GridMeter:
    rates = meter.rates
    if rates.tiered:
        rates = replace(rates, tier_limit_kwh=share * rates.tier_limit_kwh, tier_offset=share * rates.tier_offset)
    amounts = (meter.export_limit_kw, meter.extra_import_kw)
    return GridMeter(rates, share * amounts[0], share * amounts[1], share * meter.peak_kw, share * meter.import_kwh)
