"""Choosing among schedules that cost the same: members in the same position are served in proportion to their need."""

from collections import defaultdict

import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.community.assets import ASSETS, OPPOSITES
from peerwatt.schedule.model.problem import Flows, Problem

_NOISE_KW = 1e-6
_OPPOSITES = (*OPPOSITES, ("import_kw", "export_kw"), ("buy_kw", "sell_kw"))
_SWITCHES = tuple(name for asset in ASSETS for name in asset.switches)
_RESALES = (("import_kw", "sell_kw"), ("buy_kw", "export_kw"))


def break_ties(problem: Problem, flows: Flows) -> None:
    """Change `flows` in place, at no cost."""
    _level_twins(problem, flows)
    if problem.pooled:
        _share_purchases(problem, flows)
        _share_sales(problem, flows)
    remove_noise(problem, flows)


def remove_noise(problem: Problem, flows: Flows) -> None:
    """Clear what the solver's tolerances leave of flows that should be zero."""
    for values in flows.values():
        values[(values < 1e-9) & (values > -1e-9) & (values != 0)] = 0
    for first, second in _opposites(problem):
        if first in flows and second in flows:
            both_kw = np.minimum(flows[first], flows[second])
            if both_kw.any():
                flows[first] -= both_kw
                flows[second] -= both_kw


def _opposites(problem: Problem) -> tuple[tuple[str, str], ...]:
    return _OPPOSITES if problem.resale else _OPPOSITES + _RESALES


def _level_twins(problem: Problem, flows: Flows) -> None:
    """Give members that differ only by name the mean of their schedules, if that keeps the either/or rules."""
    twins = defaultdict(list)
    for row, party in enumerate(problem.parties):
        if party.meter and party.meter.rates.convex:
            twins[party.signature].append(row)
    for rows in twins.values():
        if len(rows) < 2:
            continue
        mean = {name: values[rows].mean(axis=0) for name, values in flows.items()}
        both_ways = any(
            np.minimum(mean.get(first, 0), mean.get(second, 0)).max() > _NOISE_KW
            for first, second in _opposites(problem)
        )
        half_on = any((values % 1).any() for name, values in mean.items() if name.startswith(_SWITCHES))
        if not both_ways and not half_on:
            for name, values in mean.items():
                flows[name][rows] = values


def _share_purchases(problem: Problem, flows: Flows) -> None:
    """Share purchases among buyers with one import price, as far as that raises no peak charge or tier."""
    import_kw, buy_kw, hours = flows["import_kw"], flows["buy_kw"], problem.timeline.step_hours
    price = problem.meter_table(lambda meter: meter.rates.import_price)
    buying = (flows["export_kw"] + flows["sell_kw"] <= _NOISE_KW) & (problem.meter_table(lambda meter: 1.0) > 0)
    extra_kw = problem.meter_table(lambda meter: meter.extra_import_kw)
    counts = problem.meter_table(lambda meter: meter.rates.peak_counts)
    monthly = {row: p.meter for row, p in enumerate(problem.parties) if p.meter and p.meter.rates.monthly}
    untiered = problem.meter_table(lambda meter: meter.rates.tiered)[:, :1] == 0

    for month, span in enumerate(problem.timeline.months.values()):

        def charges(drawn_kw: Floats, month: int = month, span: slice = span) -> tuple[float, Floats, Floats]:
            """Return the month's peak and tier charges, each party's peak where it is charged, and its tier's price."""
            cost, peak_kw, tier_price = 0.0, np.full(len(price), np.inf), np.zeros(len(price))
            for row, meter in monthly.items():
                rates, (most_kw, import_kwh) = meter.rates, meter.month_so_far(drawn_kw[row], span, hours)
                if rates.peak_charge[month]:
                    peak_kw[row] = most_kw
                    cost += rates.peak_charge[month] * most_kw
                if rates.tiered:
                    tier_price[row] = rates.tier_price[tier := rates.tier_at(import_kwh)]
                    cost += tier_price[row] * import_kwh + rates.tier_offset[tier]
            return cost, peak_kw[:, None], tier_price[:, None]

        need_kw, bought_kw = import_kw[:, span] + buy_kw[:, span], buy_kw[:, span]
        cost, peak_kw, tier_price = charges(import_kw[:, span])
        below_peak_kw = np.maximum(need_kw + extra_kw[:, span] - peak_kw, 0) * counts[:, span]
        position = price[:, span] + tier_price
        for least_kw, free in ((0 * need_kw, True), (below_peak_kw, True), (below_peak_kw, untiered)):
            shared_kw = _share(bought_kw, need_kw, least_kw, position, buying[:, span] & free)
            energy_cost = hours * (price[:, span] * (bought_kw - shared_kw)).sum()
            if not monthly or energy_cost + charges(need_kw - shared_kw)[0] <= cost + 1e-9 * (1 + abs(cost)):
                import_kw[:, span], buy_kw[:, span] = need_kw - shared_kw, shared_kw
                break


def _share_sales(problem: Problem, flows: Flows) -> None:
    """Share sales among sellers with one export price, and among those who would otherwise curtail."""
    selling = (flows["import_kw"] + flows["buy_kw"] <= _NOISE_KW) & (problem.meter_table(lambda meter: 1.0) > 0)
    export_kw, sell_kw, curtail_kw = flows["export_kw"], flows["sell_kw"], flows["curtail_kw"]
    offer_kw = export_kw + sell_kw
    over_kw = np.maximum(offer_kw - problem.meter_table(lambda meter: meter.export_limit_kw), 0)
    sell_kw[:] = _share(
        sell_kw, offer_kw, over_kw, problem.meter_table(lambda meter: meter.rates.export_price), selling
    )
    export_kw[:] = offer_kw - sell_kw
    if not curtail_kw.any():
        return
    curtailable_kw = problem.table(lambda party: party.curtailable_kw)
    outlet_kw = problem.table(lambda party: party.outlet_kw)
    bound = problem.table(lambda party: any(unit.asset.binds_curtailment(unit.keys) for unit in party.units))
    selling &= curtail_kw.any(axis=0) & (bound == 0)
    # Curtailment can move only between members that weigh the same in the network's limits.
    places = {party.weights: row for row, party in enumerate(problem.parties)}
    place = problem.table(lambda party: places[party.weights])
    if problem.shared_meter:
        # One export limit for all: curtailment is shared, and then what is left divides as before.
        surplus_kw, sold = offer_kw + curtail_kw, (sell_kw * selling).sum(axis=0)
        most_kw = np.minimum(surplus_kw, outlet_kw)
        fed_kw = _share(offer_kw, most_kw, np.maximum(surplus_kw - curtailable_kw, 0), place, selling)
        sold_kw = fed_kw * sold / np.maximum((fed_kw * selling).sum(axis=0), 1e-12)
        sell_kw[selling] = sold_kw[selling]
        export_kw[:], curtail_kw[:] = fed_kw - sell_kw, surplus_kw - fed_kw
    else:
        spare_kw = sell_kw + curtail_kw
        most_kw = np.minimum(spare_kw, outlet_kw - export_kw)
        sell_kw[:] = _share(sell_kw, most_kw, np.maximum(spare_kw - curtailable_kw, 0), place, selling)
        curtail_kw[:] = spare_kw - sell_kw


def _share(given_kw: Floats, need_kw: Floats, least_kw: Floats, position: Floats, among: Bools) -> Floats:
    """Divide anew what those in one position and interval were given: max(least, θ × need) each."""
    among = among & (need_kw > 0) & given_kw.any(axis=0)
    shared_kw = given_kw.copy()
    if not among.any():
        return shared_kw
    group = np.broadcast_to(np.arange(given_kw.shape[1]), among.shape)[among]
    # Sorting takes most of the time, and on one tariff the intervals are the groups.
    if (position != position[0]).any():
        _, level = np.unique(position[among].round(10), return_inverse=True)
        _, group = np.unique(level * given_kw.shape[1] + group, return_inverse=True)
    need, least = need_kw[among], np.minimum(least_kw, given_kw)[among]
    total = np.bincount(group, given_kw[among])
    held = np.zeros(len(need), dtype=bool)
    while True:
        rest, weight = total - np.bincount(group, least * held), np.bincount(group, need * ~held)
        share = np.where(held, least, need * np.clip(rest / np.maximum(weight, 1e-12), 0, 1)[group])
        if not (below := share < least).any():
            shared_kw[among] = share
            return shared_kw
        held |= below
