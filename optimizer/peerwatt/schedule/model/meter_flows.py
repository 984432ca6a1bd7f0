"""The flows through each meter: balances, limits, the pool, and which flows exclude each other."""

from dataclasses import dataclass

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.schedule.model.builder import Block, Model
from peerwatt.schedule.model.passive import waste_can_pay

# A breach of physics outweighs a missed soft constraint, when looking for the cause of infeasibility.
_BREACH = 1e3


@dataclass(frozen=True, eq=False)
class _Sides:
    """Each party's flows by direction, and the most that each direction can carry."""

    takes: list[Block]
    gives: list[Block]
    take_kw: Floats
    give_kw: Floats


def add_meter_flows(model: Model) -> None:
    """Call it after the assets."""
    base_kw = model.problem.table(lambda party: party.load_kw - party.generation_kw)
    if model.elastic:
        _add_breaches(model)
    sides = _add_flows(model, base_kw)
    _balance_parties(model, sides, base_kw)
    if model.problem.pooled:
        _balance_pool(model)
        _limit_connections(model, sides)
    _exclude_opposites(model, sides)
    if not model.plain:
        _tighten_directions(model, sides, base_kw)
        _tighten_generators(model, sides, base_kw)


def _add_breaches(model: Model) -> None:
    """Add slack for unserved load and stranded generation, each cheaper the later it comes."""
    problem = model.problem
    penalty = _BREACH * np.linspace(1.5, 1, problem.timeline.count)
    forced_kw = problem.table(lambda party: party.generation_kw - party.curtailable_kw)
    forced_kw += model.most([block for block in model.feeds if block.name.startswith("generator_kw")])
    load_kw = problem.table(lambda party: party.load_kw)
    model.feeds.append(model.variable("unserved_kw", model.everyone, load_kw, penalty=penalty))
    model.draws.append(model.variable("stranded_kw", model.everyone, forced_kw, penalty=penalty))


def _add_flows(model: Model, base_kw: Floats) -> _Sides:
    """Add the meters' flows, at Δt (import price × import − export price × export + local fee × buy)."""
    problem, hours, everyone = model.problem, model.hours, model.everyone
    connection_kw, outlet_kw = _limits_kw(model)
    on_grid = problem.meter_table(lambda meter: 1.0) > 0
    export_limit_kw = np.minimum(problem.meter_table(lambda meter: meter.export_limit_kw), outlet_kw)
    take_kw = np.maximum(base_kw + model.most(model.draws), 0)
    give_kw = np.maximum(model.most(model.feeds) - base_kw, 0)
    # What rounding leaves of a direction that is really closed.
    take_kw[take_kw < 1e-9], give_kw[give_kw < 1e-9] = 0, 0
    if problem.resale:
        import_kw, export_kw = _resale_caps(
            model, take_kw, give_kw, np.where(on_grid, connection_kw, 0), export_limit_kw
        )
    if model.plain:
        take_kw, give_kw = (np.where(most_kw > 0, 2 * most_kw + 1, 0) for most_kw in (take_kw, give_kw))
    buy_kw, sell_kw = take_kw, give_kw
    if problem.resale:
        buy_kw, sell_kw = take_kw + export_kw + model.plain, give_kw + import_kw + model.plain
        take_kw, give_kw = np.maximum(import_kw, buy_kw), np.maximum(export_kw, sell_kw)
    else:
        import_kw, export_kw = take_kw * on_grid, give_kw

    import_cost = hours * problem.meter_table(lambda meter: meter.rates.import_price)
    export_cost = -hours * problem.meter_table(lambda meter: meter.rates.export_price)
    takes = [model.variable("import_kw", everyone, np.minimum(import_kw, connection_kw), cost=import_cost)]
    gives = [model.variable("export_kw", everyone, np.minimum(export_kw, export_limit_kw), cost=export_cost)]
    if problem.pooled:
        fee = np.where(on_grid, hours * problem.market.local_fee, 0.0)
        takes.append(model.variable("buy_kw", everyone, np.minimum(buy_kw, connection_kw), cost=fee))
        gives.append(model.variable("sell_kw", everyone, np.minimum(sell_kw, outlet_kw)))
    if problem.resale:
        take_kw, give_kw = model.most(takes), model.most(gives)
    return _Sides(takes, gives, take_kw, give_kw)


def _resale_caps(
    model: Model, take_kw: Floats, give_kw: Floats, import_limit_kw: Floats, export_limit_kw: Floats
) -> tuple[Floats, Floats]:
    """Cap a meter without a limit at what the community can use or make, and its limited meters can pass on.

    That only binds where buying from one supplier and selling to another would otherwise earn without end.
    """
    problem = model.problem

    def cap(limit_kw: Floats, own_kw: Floats, onward_kw: Floats, arriving: float) -> Floats:
        limited_kw = np.where(np.isfinite(onward_kw), onward_kw, 0)
        all_kw = (own_kw.sum(axis=0) + limited_kw.sum(axis=0) + abs(problem.outside_kw)) / arriving
        return np.minimum(limit_kw, np.where(np.isfinite(limit_kw), np.inf, all_kw + 1))

    arriving = 1 - problem.market.loss
    return cap(import_limit_kw, take_kw, export_limit_kw, arriving), cap(export_limit_kw, give_kw, import_limit_kw, 1)


def _balance_parties(model: Model, sides: _Sides, base_kw: Floats) -> None:
    """Require import + buy − export − sell = load − generation + what the assets draw − what they feed."""
    supply = model.total(sides.takes + model.feeds) - model.total(sides.gives + model.draws)
    # The solver starts from every party living off the grid.
    imports, exports = sides.takes[0], sides.gives[0]
    imports.basic[:] = (base_kw >= 0) & (imports.high > 0)
    exports.basic[:] = (base_kw <= 0) & (exports.high > 0) & ~imports.basic
    model.require(supply == base_kw, name="balance")


def _balance_pool(model: Model) -> None:
    """Require (1 − loss) Σ sell = Σ buy."""
    problem = model.problem
    sold, bought = (model.blocks[name].x.column_sums() for name in ("sell_kw", "buy_kw"))
    # And from the pool price of one importer's resale, at which no one else wants to trade.
    sells = model.blocks["sell_kw"]
    able = (sells.high > 0) & model.blocks["import_kw"].basic
    sells.basic[:] |= able & (able.cumsum(axis=0) == 1)
    net = (1 - problem.market.loss) * sold - bought + model.homes_kw
    model.require(net == -problem.outside_kw, name="pool")


def _limits_kw(model: Model) -> tuple[Floats, Floats]:
    """Return the most that each party can take, and give. Nothing passes the meter of one that is not a member then."""
    table = model.problem.table
    absent = table(lambda party: party.present is not None and ~party.present) > 0
    connection_kw, outlet_kw = table(lambda party: party.connection_kw), table(lambda party: party.outlet_kw)
    connection_kw[absent] = outlet_kw[absent] = 0
    return connection_kw, outlet_kw


def _limit_connections(model: Model, sides: _Sides) -> None:
    """Require import + buy ≤ connection, and export + sell ≤ connection and the feed-in limit."""
    by_side = zip((sides.takes, sides.gives), (sides.take_kw, sides.give_kw), _limits_kw(model), strict=True)
    for flows, most_kw, limit_kw in by_side:
        tight = most_kw > limit_kw
        if len(rows := np.flatnonzero(tight.any(axis=1))):
            model.require(model.total(flows, rows) <= limit_kw[rows], where=tight[rows], lazy=True)


def _exclude_opposites(model: Model, sides: _Sides) -> None:
    """Let a party either take or give. With resale it imports or exports, and it buys or sells."""
    if model.problem.resale:
        for take, give in zip(sides.takes, sides.gives, strict=True):
            model.either_or([take], [give], cut=_turning_pays(model) or waste_can_pay(model.problem))
    else:
        most_kw = np.minimum((sides.take_kw, sides.give_kw), _limits_kw(model))
        model.either_or(sides.takes, sides.gives, *most_kw)


def _tighten_directions(model: Model, sides: _Sides, base_kw: Floats) -> None:
    """Add the concave envelopes of take ≤ (base + draw + curtail)⁺ and give ≤ (base − feed)⁻.

    They follow from taking or giving, and stop the relaxation from passing grid power through a meter to the pool.
    With resale they bound buy − export and sell − import, to stop the relaxation from burning power in the pool's loss.
    They also bound import − sell and export − buy, to stop it from exporting what it imports.
    """
    problem, undecided, turning = model.problem, (sides.take_kw > 0) & (sides.give_kw > 0), _turning_pays(model)
    rows = np.flatnonzero(undecided.any(axis=1))
    if not len(rows) or not (problem.pooled or turning):
        return
    # With resale, curtailment shares the draws' slope, which is no steeper than its own.
    curtails = [block for block in model.draws if block.name == "curtail_kw" and not problem.resale]
    assets = model.feeds, [block for block in model.draws if block not in curtails], curtails
    feed_kw, draw_kw, curtail_kw = (model.most(blocks)[rows] for blocks in assets)
    feed, draw, curtail = (model.total(blocks, rows) for blocks in assets)
    base_kw, undecided = base_kw[rows], undecided[rows]
    used = base_kw.clip(0) + _slope(base_kw, draw_kw) * draw + _slope(base_kw + draw_kw, curtail_kw) * curtail
    made = (-base_kw).clip(0) + _slope(-base_kw, feed_kw) * feed
    if problem.resale:
        imports, buys, exports, sells = (model.total([block], rows) for block in sides.takes + sides.gives)
        burning = problem.market.loss > 0 and waste_can_pay(problem)
        model.require(buys - exports <= used, where=burning, lazy=True)
        model.require(sells - imports <= made, where=burning, lazy=True)
        model.require(imports - sells <= used, where=turning, lazy=True)
        model.require(exports - buys <= made, where=turning, lazy=True)
    else:
        lazy = not (problem.pooled and len(problem.rates) > 1)
        model.require(model.total(sides.gives, rows) <= made, where=undecided & (base_kw >= 0), lazy=lazy)
        model.require(model.total(sides.takes, rows) <= used, where=undecided & (base_kw < 0), lazy=lazy)


def _tighten_generators(model: Model, sides: _Sides, base_kw: Floats) -> None:
    """Add output ≤ base × on + what is drawn or leaves, for each generator's owner and for the whole pool.

    That stops the relaxation from following a small load with a unit that is partly on.
    """
    problem = model.problem
    for name in [name for name in model.blocks if name.startswith("generator_kw")]:
        output, on = model.blocks[name], model.blocks[name.replace("_kw", "_on")].x
        model.require(output.x <= base_kw[output.owners] * on + model.total(model.draws + sides.gives, output.owners))
        if problem.pooled:
            exports, sells = sides.gives
            spent = model.total([*model.draws, exports]) + problem.market.loss * sells.x
            everyone = np.ones((len(output.owners), len(base_kw)))
            model.require(output.x <= (everyone @ base_kw - problem.outside_kw) * on + everyone @ spent)


def _turning_pays(model: Model) -> bool:
    """Return whether a meter that could import and export at once would ever earn by it."""
    return any((rates.export_price > rates.lowest_import_price).any() for rates in model.problem.rates)


def _slope(start_kw: Floats, range_kw: Floats) -> Floats:
    """Return the slope of the chord of x⁺, from `start_kw` on."""
    return (np.maximum(start_kw + range_kw, 0) - np.maximum(start_kw, 0)) / np.maximum(range_kw, 1e-9)
