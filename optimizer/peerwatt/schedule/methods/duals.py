"""What one more kWh would cost each party, and the pool."""

from dataclasses import replace

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.schedule.methods.each_member import batches
from peerwatt.schedule.model.builder import Model
from peerwatt.schedule.model.formulation import formulate
from peerwatt.schedule.model.passive import Merged, is_plain, offers_kw
from peerwatt.schedule.model.problem import Flows, Problem
from peerwatt.schedule.solver.optimal_duals import DualFace
from peerwatt.schedule.solver.program import Program
from peerwatt.schedule.solver.warm_start import relax

# With more members that have something to decide, the pool's value is the median of its groups' (see groups.py).
_MOST_EXACT = 150


def marginal_values(problem: Problem, flows: Flows, pool_estimate: Floats | None) -> tuple[Floats, Floats | None]:
    """Return the duals of each party's balance and of the pool's, per kWh.

    Among all optimal duals, the rule is: first spread each peak charge as evenly as possible; then take each pool
    price from the middle of its range; then take each balance at the top of its range, the cost of one kWh more.
    A range that is open ends at the interval's highest or lowest grid price.
    """
    values, pool_value = np.zeros(problem.shape), None
    if not problem.pooled:
        for rows in batches(problem, problem.rows(lambda party: not is_plain(problem, party))):
            values[rows], _ = _solve(problem.only(rows), _rows(flows, rows))
    elif pool_estimate is not None and len(problem.rows(lambda party: not is_plain(problem, party))) > _MOST_EXACT:
        return _values_at_price(problem, flows, pool_estimate), pool_estimate
    else:
        merged = Merged.of(problem)
        found, pool_value = _solve(merged.problem, merged.join(flows))
        values[merged.kept] = found[: len(merged.kept)]
        for number, crowd in enumerate(merged.crowds if problem.shared_meter else ()):
            # Behind a shared meter all in a crowd face its peak and tiers alike.
            buyer, seller = found[len(merged.kept) + 2 * number :][:2]
            _, surplus_kw, offer_kw, _ = offers_kw(problem.only(crowd.rows))
            values[crowd.rows] = np.where(surplus_kw > 0, seller, buyer) * (surplus_kw <= offer_kw)
    if not problem.shared_meter and len(plain := problem.rows(lambda party: is_plain(problem, party))):
        values[plain] = _values_at_price(problem.only(plain), _rows(flows, plain), pool_value)
    return values, pool_value


def _rows(flows: Flows, rows: Ints) -> Flows:
    return {name: flows[name][rows] for name in {*flows, "export_kw", "sell_kw", "curtail_kw"}}


def _values_at_price(problem: Problem, flows: Flows, pool_value: Floats | None) -> Floats:
    """Value a passive member's next kWh at its least valuable outlet, or else at its cheapest source."""
    source = problem.meter_table(lambda meter: meter.rates.import_price + max(meter.rates.tier_price, default=0))
    outlets = {"curtail_kw": 0 * source, "export_kw": problem.meter_table(lambda meter: meter.rates.export_price)}
    if pool_value is not None:
        on_grid = problem.meter_table(lambda meter: 1.0) > 0
        source = np.where(on_grid, np.minimum(source, pool_value + problem.market.local_fee), pool_value)
        outlets["sell_kw"] = (1 - problem.market.loss) * pool_value
    outlet = np.min([np.where(flows[name] > 1e-7, value, np.inf) for name, value in outlets.items()], axis=0)
    return np.where(np.isfinite(outlet), outlet, source)


def _solve(problem: Problem, flows: Flows) -> tuple[Floats, Floats | None]:
    model, program = formulate(problem, reached=flows)
    face = _optimal_face(program, _point(model, program, flows))
    per_kwh = program.unit / model.hours
    if "peak" in program.named_rows:
        face.spread(program.named_rows["peak"][program.named_rows["peak"] >= 0])
    highest = np.max([rates.lowest_import_price for rates in problem.rates], axis=0)
    lowest = np.min([rates.export_price for rates in problem.rates], axis=0)
    pool_value = None
    if problem.pooled:
        rows = program.named_rows["pool"][0]
        ends = np.sort([highest - problem.market.local_fee, lowest / (1 - problem.market.loss)], axis=0) / per_kwh
        face.hold(rows, (face.furthest(rows, *ends, upward=True) + face.furthest(rows, *ends, upward=False)) / 2)
        pool_value = (face.duals[rows] * per_kwh).round(10)
    rows = program.named_rows["balance"]
    ends = (np.broadcast_to(end / per_kwh, rows.shape).ravel() for end in np.sort([highest, lowest], axis=0))
    duals = face.furthest(rows.ravel(), *ends, upward=True)
    return (duals[rows] * per_kwh).round(10), pool_value


def _point(model: Model, program: Program, flows: Flows) -> Floats:
    """Return the plan's decisions, as far as whole numbers and either/or pairs need them."""
    problem, months, x = model.problem, model.timeline.months.values(), np.zeros(len(program.cost))
    for name, block in model.blocks.items():
        if name in flows:
            x[model.columns(name)] = flows[name][block.owners]
        elif name.startswith("shared_"):
            x[model.columns(name)] = flows[name.removeprefix("shared_")].sum(axis=0)
        elif block.integer:
            for owner, columns in zip(block.owners, model.columns(name), strict=True):
                meter = problem.shared_meter or problem.parties[owner].meter
                assert meter
                drawn_kw = flows["import_kw"].sum(axis=0) if owner < 0 else flows["import_kw"][owner]
                totals = (meter.month_so_far(drawn_kw[span], span, model.hours) for span in months)
                x[columns] = [meter.rates.tier_at(kwh) == int(name.rpartition("_")[2]) for _, kwh in totals]
    return x


def _optimal_face(program: Program, planned: Floats) -> DualFace:
    """Return the optimal duals with the plan's integers fixed, and the directions that the relaxation breaks.

    Fixing a direction that decides nothing would let prices stray outside the core.
    """
    program = program.with_integers_of(planned)
    # Between equal choices the relaxation may break a pair for nothing; this tips it the plan's way.
    pairs = np.arange(len(program.first_most))
    tilt = np.zeros(len(planned))
    tilt[program.lesser_columns(pairs, planned)] = 1e-6
    tilt[program.side_columns(pairs, np.ones(len(pairs), dtype=bool))] += 1e-6
    relaxation = relax(replace(program, cost=program.cost + tilt))
    when = program.interval[program.anchors]
    while (x := relaxation.solve()) is not None and (broken := program.broken_pairs(x)).any():
        relaxation.bound(program.lesser_columns(np.flatnonzero(np.isin(when, when[broken])), planned), 0.0, 0.0)
    program = replace(program, low=relaxation.low.copy(), high=relaxation.high.copy())
    if (x := relaxation.solve_as(program)) is None:
        raise RuntimeError("the plan's own decisions leave no solution")
    return DualFace(program, x, relaxation.row_duals())
