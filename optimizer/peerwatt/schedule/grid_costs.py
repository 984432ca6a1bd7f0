"""What the grid supplier charges, given the flows."""

import numpy as np

from peerwatt.arrays import Floats, parts
from peerwatt.community.model import Community, Tariff
from peerwatt.community.spec import TariffSpec
from peerwatt.schedule.plan import Plan

GRID_COMPONENTS = ("energy", "network_fee", "local_fee", "peak_charge", "fixed_charge", "export")
# A solver lands on a tier's limit only to within its tolerance.
_TIER_SLACK_KWH = 1e-4


def leftover_value(import_price: float, export_price: float) -> float:
    """Value a kWh that is left at a horizon's end: above what it earns as export, below the import that it saves."""
    return float(max(min((import_price + export_price) / 2, 0.9 * import_price), 0))


def tier_price(spec: TariffSpec, import_kwh: Floats) -> Floats:
    """The price of the highest tier that a month's import reaches."""
    limits_kwh = np.array([tier.up_to_kwh for tier in spec.tiers[:-1]], dtype=float)
    return np.array([tier.price for tier in spec.tiers])[np.searchsorted(limits_kwh + _TIER_SLACK_KWH, import_kwh)]


def import_prices(community: Community, net_kwh: Floats, drawn_before_kwh: Floats | None = None) -> Floats:
    """What an imported kWh costs with its network fee, member × interval.

    Under tiers it is the price of the tier that each month's draw in `net_kwh` reaches, counting what the member had
    drawn earlier in the first month.
    """
    price = np.array([member.tariff.import_price + member.tariff.network_fee for member in community.members])
    for row, member in enumerate(community.members):
        if member.tariff.spec.tiers:
            before_kwh = 0 if drawn_before_kwh is None else drawn_before_kwh[row]
            for span in community.timeline.months.values():
                drawn_kwh = before_kwh + net_kwh[row, span].clip(0).sum(keepdims=True)
                price[row, span] += tier_price(member.tariff.spec, drawn_kwh)
                before_kwh = 0
    return price


def _tier_cost(spec: TariffSpec, import_kwh: Floats, reached_kwh: Floats) -> Floats:
    if spec.tier_mode == "whole":
        return import_kwh * tier_price(spec, reached_kwh)
    edges_kwh = np.array([0, *(tier.up_to_kwh or np.inf for tier in spec.tiers)])
    within_kwh = np.clip(import_kwh[:, None] - edges_kwh[:-1], 0, np.diff(edges_kwh))
    return within_kwh @ np.array([tier.price for tier in spec.tiers])


def _meter_bills(
    community: Community, tariff: Tariff, import_kw: Floats, export_kw: Floats, planned_kw: Floats
) -> dict[str, Floats]:
    """The bills of meters on one tariff, a row each."""
    hours = community.timeline.step_hours
    bill = {
        "energy": hours * (import_kw @ tariff.import_price),
        "network_fee": hours * (import_kw @ tariff.network_fee),
        "peak_charge": np.zeros(len(import_kw)),
        "fixed_charge": np.full(len(import_kw), float(tariff.spec.fixed_charge * len(community.timeline.months))),
        "export": -hours * (export_kw @ tariff.export_price),
    }
    counted_kw = import_kw * tariff.spec.peak_counts(community.timeline) if tariff.spec.peak_window else import_kw
    for month, span in community.timeline.months.items():
        bill["peak_charge"] += tariff.peak_charge(month.month) * counted_kw[:, span].max(axis=1)
        if tariff.spec.tiers:
            import_kwh, planned_kwh = (hours * flow[:, span].sum(axis=1) for flow in (import_kw, planned_kw))
            # Rounding a plan to whole Wh must not tip it into the next tier.
            rounded = abs(import_kwh - planned_kwh) <= 0.001 * (span.stop - span.start)
            bill["energy"] += _tier_cost(tariff.spec, import_kwh, np.where(rounded, planned_kwh, import_kwh))
    return bill


def _shared_meter_bills(
    community: Community, tariff: Tariff, import_kw: Floats, export_kw: Floats, planned_kw: Floats
) -> dict[str, Floats]:
    """One meter's bill, split: interval prices by use, tiers and the peak by import, the fixed charge equally."""
    hours = community.timeline.step_hours
    drawn_kw, fed_kw = import_kw.sum(axis=0), export_kw.sum(axis=0)
    # What members import and export at once never reaches the meter.
    through_kw = np.minimum(drawn_kw, fed_kw)
    import_kw = import_kw * (1 - through_kw / np.maximum(drawn_kw, 1e-12))
    export_kw = export_kw * (1 - through_kw / np.maximum(fed_kw, 1e-12))
    whole = _meter_bills(community, tariff, *(f.sum(axis=0, keepdims=True) for f in (import_kw, export_kw, planned_kw)))
    present = _months_present(community)
    by_import = import_kw.sum(axis=1) / max(import_kw.sum(), 1e-12)
    return {
        "energy": whole["energy"] * by_import if tariff.spec.tiers else hours * import_kw @ tariff.import_price,
        "network_fee": hours * import_kw @ tariff.network_fee,
        "peak_charge": whole["peak_charge"] * by_import,
        "fixed_charge": whole["fixed_charge"] * (present / np.maximum(present.sum(axis=0), 1)).mean(axis=1),
        "export": -hours * export_kw @ tariff.export_price,
    }


def two_way_flows(community: Community, plan: Plan) -> tuple[Floats, Floats, Floats, Floats]:
    """A plan's import, export, purchases and sales, with what meters draw and feed in within one interval.

    A plan steers one net flow for each member. Where the meters decide who trades, the rest is shared in proportion.
    """
    if all(member.both_ways_kw is None for member in community.members):
        return plan.import_kw, plan.export_kw, plan.buy_kw, plan.sell_kw
    both_ways_kw, kept = community.both_ways_kw[: len(plan.parties)], 1 - community.market.loss
    import_kw, export_kw = plan.import_kw + both_ways_kw, plan.export_kw + both_ways_kw
    if plan.design == "alone" or community.market.rule.only_planned:
        return import_kw, export_kw, plan.buy_kw, plan.sell_kw
    wanted_kw, offered_kw = import_kw.sum(axis=0), export_kw.sum(axis=0)
    # What the plan could have traded and did not is not worth trading.
    declined_kw = np.minimum(plan.import_kw.sum(axis=0), kept * plan.export_kw.sum(axis=0))
    shared_kw = np.minimum(wanted_kw, kept * offered_kw) - declined_kw
    bought_kw = import_kw * shared_kw / np.maximum(wanted_kw, 1e-12)
    sold_kw = export_kw * shared_kw / kept / np.maximum(offered_kw, 1e-12)
    return import_kw - bought_kw, export_kw - sold_kw, plan.buy_kw + bought_kw, plan.sell_kw + sold_kw


def _months_present(community: Community) -> Floats:
    """Member × month: 1 where it is a member on any day of the month."""
    months = community.timeline.months.values()
    return np.array([[m.present is None or m.present[span].any() for span in months] for m in community.members], float)


def grid_bills(
    community: Community,
    import_kw: Floats,
    export_kw: Floats,
    buy_kw: Floats,
    *,
    together: bool,
    planned_import_kw: Floats | None = None,
    gross: bool = False,
) -> dict[str, Floats]:
    """Each member's grid bill by component, in currency; export earns, so it is negative as a rule.

    Flows are party × interval; a row for the shared battery is ignored. `together` is false for the `alone` design,
    where a shared meter does not apply. `planned_import_kw` is the plan from which `import_kw` was rounded, if it was.
    `gross` flows already hold what a meter draws and feeds in within one interval, which is otherwise added.
    """
    count = len(community.members)
    planned_kw = import_kw if planned_import_kw is None else planned_import_kw
    flows = [flow[:count] for flow in (import_kw, export_kw, planned_kw)]
    if not gross and any(member.both_ways_kw is not None for member in community.members):
        both_ways_kw = community.both_ways_kw[:count]
        flows = [flow + both_ways_kw for flow in flows]
    rows_by_tariff: dict[str, list[int]] = {}
    for row, member in enumerate(community.members):
        rows_by_tariff.setdefault(member.tariff.name, []).append(row)
    bills = {component: np.zeros(count) for component in GRID_COMPONENTS}
    bills["local_fee"] = community.market.local_fee * community.timeline.step_hours * buy_kw[:count].sum(axis=1)
    if together and community.shared_meter:
        return bills | _shared_meter_bills(community, community.shared_meter, *flows)
    for name, rows in rows_by_tariff.items():
        for part in parts(len(rows), community.timeline.count):
            own = part if len(rows) == count else rows[part]
            for component, cost in _meter_bills(community, community.tariffs[name], *(f[own] for f in flows)).items():
                bills[component][own] = cost
    if any(member.present is not None for member in community.members):
        bills["fixed_charge"] *= _months_present(community).mean(axis=1)
    return bills


def member_parts(community: Community) -> list[tuple[slice, Community]]:
    """Some members at a time, whose grid bills depend on no others'."""
    count = len(community.members)
    rows = [slice(count)] if community.shared_meter else parts(count, community.timeline.count)
    return [(part, community if len(rows) == 1 else community.only(community.members[part])) for part in rows]


def joined(bills: list[dict[str, Floats]]) -> dict[str, Floats]:
    """The bills of `member_parts`, as one."""
    return {component: np.concatenate([part[component] for part in bills]) for component in bills[0]}


def plan_costs(community: Community, plan: Plan) -> dict[str, Floats]:
    """Each member's grid bill and operating costs under a plan, by component, before payments between members."""
    import_kw, export_kw, buy_kw, _ = two_way_flows(community, plan)
    bills = grid_bills(community, import_kw, export_kw, buy_kw, together=plan.design != "alone", gross=True)
    return bills | {"operating": plan.operating_cost[: len(community.members)].sum(axis=1)}


def total_cost(community: Community, plan: Plan) -> float:
    """What the schedule minimises: all grid bills and operating costs, the shared battery's wear included."""
    storage_cost = plan.operating_cost[len(community.members) :].sum()
    return float(sum(cost.sum() for cost in plan_costs(community, plan).values()) + storage_cost)
