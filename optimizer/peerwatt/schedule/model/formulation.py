"""A problem's whole model, and how closely it is solved."""

from dataclasses import dataclass, replace

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.assets import ASSETS, FLOWS
from peerwatt.community.assets.declaration import Units
from peerwatt.pace import Advance, unwatched
from peerwatt.schedule.model.battery_homes import Homes, home_rows
from peerwatt.schedule.model.builder import Model
from peerwatt.schedule.model.meter_flows import add_meter_flows
from peerwatt.schedule.model.problem import Flows, Problem
from peerwatt.schedule.model.tariffs import add_tariffs
from peerwatt.schedule.solver.guided import solve_guided
from peerwatt.schedule.solver.program import Program
from peerwatt.schedule.solver.search import Solution, solve

# A kW over a limit of the network weighs as much as this many kWh of a soft constraint.
_OVERLOAD = 30.0
# A pool follows an estimate from this many party-intervals in a month on. The exact method slows down sooner where
# many members have monthly charges, and later with resale.
_LEAST_CELLS, _LEAST_CELLS_IF_MANY = 40_000, 8_000
_MANY_CHARGED = 8
# A run of this many party-intervals under such charges takes minutes and gigabytes as one model.
_LEAST_CELLS_IF_LONG = 150_000


@dataclass(frozen=True, eq=False)
class Optimum:
    flows: Flows
    # In currency.
    gap: float
    # Where the pool was too large for one model: the price that its groups found.
    pool_estimate: Floats | None = None


def gap_share(problem: Problem) -> float:
    """The gap at which the search stops, as a share of the turnover."""
    cells = sum(party.flexible for party in problem.parties) * problem.timeline.count
    if cells <= (60 if problem.day_ahead else 300):
        return 1e-6
    choices = any(party.switched for party in problem.parties) or not all(rates.convex for rates in problem.rates)
    if (choices or problem.resale) and len(problem.rows(lambda party: party.flexible)) <= 30:
        return 3e-4 if problem.day_ahead else 5e-5
    # The bound itself is this far from the optimum where batteries choose between taking and giving.
    return 3e-3 if problem.day_ahead else 1.5e-3


def solve_pool(problem: Problem, program: Program, share: float, advance: Advance = unwatched) -> Solution | None:
    """As `solve`, or along an estimate where peak charges or tiers would make that take minutes or hours."""
    guided = solve_guided(program, share, advance) if needs_guide(problem) else None
    return guided or solve(program, share, advance)


def needs_guide(problem: Problem) -> bool:
    if problem.whole or problem.limits or any(party.switched for party in problem.parties):
        return False
    if not any(party.flexible for party in problem.parties):
        return False
    charged = len(problem.rows(lambda party: party.meter and party.meter.rates.monthly))
    cells = len(problem.parties) * max(span.stop - span.start for span in problem.timeline.months.values())
    if charged >= _MANY_CHARGED:
        return cells >= (_LEAST_CELLS if problem.resale else _LEAST_CELLS_IF_MANY)
    return charged > 0 and not problem.resale and (cells >= _LEAST_CELLS or is_long(problem))


def is_long(problem: Problem) -> bool:
    return len(problem.parties) * problem.timeline.count >= _LEAST_CELLS_IF_LONG


def formulate(
    problem: Problem, *, plain: bool = False, elastic: bool = False, reached: Flows | None = None
) -> tuple[Model, Program]:
    model = Model(problem, plain=plain, elastic=elastic, reached=reached)
    for add in (_add_curtailment, _add_assets, add_meter_flows, add_tariffs, _add_limits):
        add(model)
    return model, model.compile()


def formulate_lean(problem: Problem) -> tuple[Model, Program]:
    """As `formulate`, with its battery homes in their own form. Check its flows with `goes_both_ways`."""
    if not len(rows := home_rows(problem)):
        return formulate(problem)
    model = _WithHomes(problem, rows)
    program = model.compile()
    return model, replace(program, party=np.r_[model.order, -1].astype(np.int32)[program.party])


class _WithHomes(Model):
    def __init__(self, problem: Problem, rows: Ints) -> None:
        others = np.setdiff1d(np.arange(len(problem.parties)), rows)
        super().__init__(problem.only(others), homes=problem.only(rows).parties)
        # Each party's row in the problem.
        self.order = np.r_[others, rows]
        self._homes = Homes(self, problem.only(rows))
        if not len(others):
            self.require(self._homes.pool_kw == -problem.outside_kw, name="pool")
            return
        _add_curtailment(self)
        _add_assets(self)
        add_meter_flows(self, self._homes.pool_kw)
        add_tariffs(self)

    def flows(self, x: Floats) -> Flows:
        found, rows = super().flows(x), np.argsort(self.order)
        for name, values in self._homes.flows(self, x).items():
            found[name][len(self.everyone) :] = values
        for name in list(found):
            values = found.pop(name)
            if not name.startswith("home_"):
                found[name] = values[rows]
        return found


def _add_curtailment(model: Model) -> None:
    """0 ≤ curtail ≤ generation, where the member allows it."""
    problem = model.problem
    if len(owners := problem.rows(lambda party: party.curtailable_kw.any())):
        most_kw = problem.only(owners).table(lambda party: party.curtailable_kw)
        model.draws.append(model.variable("curtail_kw", owners, most_kw, nudge=0.5))


def _add_assets(model: Model) -> None:
    """Each asset for all the parties that have it. Of a list, every first unit, then every second, and so on."""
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
    """lowest − over ≤ Σ weight × net flow + loss_weight × the pool's losses ≤ highest + over."""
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
