"""The method `buyers`: of the cheapest plans, the one in which buyers pay least (Schindler et al., eq. 2)."""

import numpy as np
from scipy import sparse

from peerwatt.arrays import Floats
from peerwatt.pace import Advance
from peerwatt.schedule.methods.optimum import Optimum, gap_share
from peerwatt.schedule.methods.ties import remove_noise
from peerwatt.schedule.methods.whole import diagnose
from peerwatt.schedule.model.builder import Model
from peerwatt.schedule.model.formulation import formulate
from peerwatt.schedule.model.linear import Linear
from peerwatt.schedule.model.problem import Problem
from peerwatt.schedule.solver.highs import Relaxation
from peerwatt.schedule.solver.program import TOLERANCE
from peerwatt.schedule.solver.search import solve


def solve_for_buyers(problem: Problem, advance: Advance) -> Optimum:
    """Find the least total cost. Then hold it, and minimise what members pay to the grid and to each other."""
    model, program = formulate(problem)
    if (cheapest := solve(program, gap_share(problem), advance)) is None:
        raise diagnose(problem)
    money = np.concatenate([block.cost.ravel(order="F") for block in model.blocks.values()]) / program.unit
    columns = np.arange(len(money))
    model.require(Linear(np.zeros((1, 1)), 0 * columns, columns, money) <= money @ cheapest.x + TOLERANCE)
    model.blocks["export_kw"].cost[:] = 0
    _add_pairs(model, cheapest.x)
    program = model.compile()
    planned = np.pad(cheapest.x, (0, len(program.cost) - len(money)))
    relaxation = Relaxation(program.with_integers_of(planned))
    # Where the relaxation breaks a pair, it takes the side of the cheapest plan.
    while (x := relaxation.solve()) is not None and (broken := program.broken_pairs(x)).any():
        relaxation.bound(program.lesser_columns(np.flatnonzero(broken), planned), 0.0, 0.0)
    remove_noise(problem, flows := model.flows(planned if x is None else x))
    return Optimum(flows, cheapest.gap)


def _add_pairs(model: Model, x: Floats) -> None:
    """Add what each seller sends to each buyer, at their price. A party may sell only when it gives in `x`."""
    problem, sells, buys = model.problem, model.blocks["sell_kw"], model.blocks["buy_kw"]
    assert problem.spread_shares is not None
    gives = model.values("sell_kw", x) + model.values("export_kw", x) > 0
    seller, buyer = np.nonzero(gives.any(axis=1, keepdims=True) & ~np.eye(len(gives), dtype=bool))
    on_grid = problem.meter_table(lambda meter: 1.0) > 0
    grid_price = problem.meter_table(lambda meter: meter.rates.lowest_import_price) - problem.market.local_fee
    export_price = problem.meter_table(lambda meter: meter.rates.export_price)
    # The shared battery has no tariff, and takes the members' mean.
    high, low = (np.where(on_grid, price, price.mean(axis=0, where=on_grid)) for price in (grid_price, export_price))
    price = low[seller] + (high[buyer] - low[seller]) * problem.spread_shares[seller, buyer, None]
    most_kw = (sells.high * gives)[seller] * (buys.high > 0)[buyer]
    sent = model.variable("sent_kw", np.full(len(seller), -1), most_kw, cost=model.hours * price)
    by_party = sparse.eye_array(len(gives), format="csc")
    model.require(by_party[:, seller] @ sent.x == sells.x)
    model.require((1 - problem.market.loss) * (by_party[:, buyer] @ sent.x) == buys.x)
