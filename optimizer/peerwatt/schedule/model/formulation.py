"""State a problem's variables and constraints, and compile them to a program."""

import numpy as np

from peerwatt.community.assets import ASSETS, FLOWS
from peerwatt.community.assets.declaration import Units
from peerwatt.schedule.model.battery_homes import WithHomes, home_rows
from peerwatt.schedule.model.builder import Model
from peerwatt.schedule.model.meter_flows import add_meter_flows
from peerwatt.schedule.model.problem import Flows, Problem
from peerwatt.schedule.model.tariffs import add_tariffs
from peerwatt.schedule.solver.program import Program

# A kW over a limit of the network weighs as much as this many kWh of a soft constraint.
_OVERLOAD = 30.0


def formulate(
    problem: Problem, *, lean: bool = False, elastic: bool = False, reached: Flows | None = None
) -> tuple[Model, Program]:
    """Return the model and its program. `Model` describes the options.

    `lean` puts battery homes in their lean form. Give no other option with it. Check its flows with `goes_both_ways`.
    """
    homes = home_rows(problem) if lean else []
    model = WithHomes(problem, homes) if homes else Model(problem, elastic=elastic, reached=reached)
    if model.problem.parties:
        for add in (_add_curtailment, _add_assets, add_meter_flows, add_tariffs, _add_limits):
            add(model)
    return model, model.compile()


def _add_curtailment(model: Model) -> None:
    """Add 0 ≤ curtail ≤ generation, where the member allows it."""
    problem = model.problem
    if len(owners := problem.rows(lambda party: party.curtailable_kw.any())):
        most_kw = problem.only(owners).table(lambda party: party.curtailable_kw)
        model.draws.append(model.variable("curtail_kw", owners, most_kw))


def _add_assets(model: Model) -> None:
    """Add each asset for all the parties that have it. Of a list, add every first unit, then every second."""
    owned = [(row, unit) for row, party in enumerate(model.problem.parties) for unit in party.units]
    for asset in ASSETS:
        for slot in sorted({unit.slot for _, unit in owned if unit.asset is asset}):
            rows, units = zip(*((row, u) for row, u in owned if u.asset is asset and u.slot == slot), strict=True)
            owners = model.problem.only(rows)
            series_kw = owners.table(lambda party: party.load_kw), owners.table(lambda party: party.generation_kw)
            model.suffix = suffix = units[0].suffix
            asset.formulate(model, Units(np.array(rows), list(units), *series_kw))
            model.suffix = ""
            for flow in asset.flows:
                if flow.sign:
                    (model.draws if flow.sign > 0 else model.feeds).append(model.blocks[flow.name + suffix])
            for first, second in asset.opposites:
                if second + suffix in model.blocks:
                    model.either_or([model.blocks[first + suffix]], [model.blocks[second + suffix]])
    draws = [block for block in model.draws if block.name != "curtail_kw"]
    deferred = [block for block in model.feeds if block.name in FLOWS and FLOWS[block.name].role == "defers"]
    for feed, where in model.kept_inside:
        if where.any():
            load_kw = model.problem.only(feed.owners).table(lambda party: party.load_kw)
            model.require(
                model.total([feed, *deferred], feed.owners) <= load_kw + model.total(draws, feed.owners), where=where
            )


def _add_limits(model: Model) -> None:
    """Require lowest − over ≤ Σ weight × net flow + loss_weight × the pool's losses ≤ highest + over."""
    problem = model.problem
    if problem.limits is None:
        return
    loss_weights, lowest, highest = problem.limits
    weights = np.array([party.weights for party in problem.parties]).T
    by_flow = {"import_kw": weights, "export_kw": -weights}
    if problem.pooled:
        by_flow |= {"buy_kw": weights, "sell_kw": problem.market.loss * loss_weights - weights}
    total = sum(factors @ model.blocks[name].x for name, factors in by_flow.items())
    most_kw = np.where(np.isfinite(lowest) | np.isfinite(highest), np.inf, 0)
    over = model.variable("over_limit_kw", np.full(len(weights), -1), most_kw, penalty=_OVERLOAD)
    for sign, bound in ((-1, lowest), (1, highest)):
        given = np.isfinite(bound)
        model.require(sign * total - over.x <= sign * np.where(given, bound, 0), where=given, lazy=True)
