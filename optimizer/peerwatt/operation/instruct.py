"""Make a day's instructions. docs/devices.md gives the method."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.model import Community
from peerwatt.operation.bounds import MeterBounds, meter_bounds
from peerwatt.operation.day_ahead import Outlook
from peerwatt.operation.instruction import STORE_FLOWS, Instruction, StoreKind, StoreRule, StoreRules
from peerwatt.operation.meter_prices import FAR_KW, Margins, meter_prices, on_billed_tariffs, turning_points_kw
from peerwatt.operation.stores import Store, stores_of
from peerwatt.operation.worth import CELLS, Stores, target_levels
from peerwatt.pricing.trading import mean_by_volume
from peerwatt.schedule.equipment import NOISE, Equipment
from peerwatt.schedule.grid_costs import import_prices
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.reserve import reserve_kwh
from peerwatt.schedule.state import Carry
from peerwatt.settlement.terms import settled_design
from peerwatt.timeline import Timeline

# How far stores even out their own homes' flows among each other. Fully, they would trade on mere forecast errors.
_EVENING_OUT = 0.5
# A month's peak is charged once, but must be fended off again and again: its price is spread over this long.
_PEAK_HOURS = 8
# It rises again with each further step of this share of the peak, so that what must be drawn is spread out.
_PEAK_STEP = 0.15
_STORES_AT_ONCE = 50


@dataclass(frozen=True, eq=False)
class _Horizon:
    """The day and the next. Arrays of the day alone are read through `repeat`."""

    outlook: Outlook
    plan: Plan
    # What each party is bound to buy, or to sell if negative, where trades follow a plan.
    pool_kw: Floats
    bounds: MeterBounds
    # For each interval, the one of the day that stands for it.
    repeat: Ints
    # Sample × interval.
    weights: Floats


def instruct(outlook: Outlook, plan: Plan, committed: Plan | None = None) -> dict[str, Instruction]:
    """The instruction of each party that has a store or a bound.

    `committed` is the plan whose trades are binding, where that is an earlier one than `plan`.
    """
    community, day = outlook.community, outlook.day
    timeline = community.timeline
    bounds = meter_bounds(community, plan, outlook.limits)
    counts = [timeline.count, outlook.ahead.timeline.count - timeline.count]
    weights = np.stack([outlook.samples.weights(day), outlook.samples.weights(day + timedelta(days=1))], axis=1)
    pool_kw = (committed or plan).buy_kw - (committed or plan).sell_kw
    horizon = _Horizon(outlook, plan, pool_kw, bounds, outlook.repeat, weights.repeat(counts, axis=1))

    planned_kw = {kind: plan.flows[names.charge] - plan.flows[names.discharge] for kind, names in STORE_FLOWS.items()}
    home_kw = np.zeros((len(plan.parties), *outlook.samples.net_kw.shape[1:]))
    home_kw[: len(community.members)] = outlook.samples.net_kw
    home_kw += (plan.assets_kw - sum(planned_kw.values()))[:, None]
    rules: dict[StoreKind, dict[int, StoreRules]] = {}
    for kind in STORE_FLOWS:
        rules[kind] = _rules_of_kind(horizon, kind, home_kw)
        home_kw += planned_kw[kind][:, None]

    bounded = np.isfinite(bounds.min_kw).sum(axis=1) + np.isfinite(bounds.max_kw).sum(axis=1)
    return {
        party: replace(_bounded(timeline, bounds, row), battery=rules["battery"].get(row), ev=rules["ev"].get(row))
        for row, party in enumerate(plan.parties)
        if bounded[row] or row in rules["battery"] or row in rules["ev"]
    }


def bounds_only(community: Community, bounds: MeterBounds) -> dict[str, Instruction]:
    """Instructions without rules, under which every store follows its fallback."""
    return {party: _bounded(community.timeline, bounds, row) for row, party in enumerate(community.parties)}


def _bounded(timeline: Timeline, bounds: MeterBounds, row: int) -> Instruction:
    min_kw, max_kw = (
        [kw if abs(kw) < FAR_KW else None for kw in (bound_kw[row].round(3) + 0).tolist()]
        for bound_kw in (bounds.min_kw, bounds.max_kw)
    )
    start = datetime.fromtimestamp(timeline.start_s, UTC)
    return Instruction(start=start, step_minutes=timeline.step_minutes, meter_min_kw=min_kw, meter_max_kw=max_kw)


def _rules_of_kind(horizon: _Horizon, kind: StoreKind, home_kw: Floats) -> dict[int, StoreRules]:
    """By party's row. `home_kw`, party × sample × interval, is each meter's flow without the stores of this kind."""
    ahead = horizon.outlook.ahead
    if not (stores := stores_of(ahead, kind)):
        return {}
    rows, count = np.array([store.row for store in stores]), horizon.outlook.community.timeline.count
    wanted_kwh = np.array([store.wanted_kwh for store in stores])
    if kind == "battery" and ahead.spec.reserve:
        start_kwh = Equipment.of(ahead, "p2p_storage").levels_kwh(horizon.outlook.together.battery_kwh)
        if (floor_kwh := reserve_kwh(ahead, settled_design(ahead), start_kwh)) is not None:
            wanted_kwh = np.maximum(wanted_kwh, floor_kwh[rows])

    # Each store answers for a part of the other homes, by its size among those that are there.
    size_kwh = np.array([(s.limits.max_kwh - s.limits.min_kwh + NOISE) * s.present for s in stores])
    part = size_kwh / size_kwh.sum(axis=0).clip(NOISE)
    others_kw = np.delete(np.maximum(home_kw, horizon.bounds.min_kw[:, None]), rows, axis=0)
    spare_kw = ((1 - ahead.market.loss) * (-others_kw).clip(0) - others_kw.clip(0)).sum(axis=0)
    pooled_kw = (spare_kw - _EVENING_OUT * home_kw[rows].sum(axis=0))[:, horizon.repeat]
    margins = _margins(horizon, kind, home_kw)

    found: dict[int, StoreRules] = {}
    for first in range(0, len(stores), _STORES_AT_ONCE):
        some = slice(first, first + _STORES_AT_ONCE)
        own_kw = home_kw[rows[some]][:, :, horizon.repeat]
        turns_kw = turning_points_kw(part[some, None] * pooled_kw + _EVENING_OUT * own_kw, horizon.weights)
        if ahead.market.rule.only_planned:
            turns_kw[:, :count] = horizon.pool_kw[rows[some], :, None]
        own = Margins(**{name: values[rows[some]] for name, values in vars(margins).items()})
        if ahead.shared_meter:
            own = replace(own, peak_kw=np.median(turns_kw, axis=2) + np.maximum(part[some], NOISE) * own.peak_kw)
        prices = meter_prices(turns_kw, own)
        arrays = _as_arrays(horizon, stores[some], own_kw, wanted_kwh[some], own)
        charge_kwh, discharge_kwh = target_levels(arrays, prices, horizon.weights, ahead.timeline.step_hours)
        floors_kwh = _floors_kwh(arrays, ahead.timeline.step_hours)
        for at, store in enumerate(stores[some]):
            edges_kw, present = prices.edges_kw[at, :count], store.present[:count]
            found[store.row] = StoreRules(
                limits=store.limits,
                floor_kwh=[kwh if here else None for kwh, here in zip(floors_kwh[at].tolist(), present, strict=False)],
                charge=_listed(edges_kw, charge_kwh[at, :count], arrays.empty_kwh[at, 0], present, 1),
                discharge=_listed(
                    edges_kw,
                    discharge_kwh[at, :count],
                    store.limits.max_kwh,
                    present & (store.limits.discharge_kw > 0),
                    -1,
                ),
            )
    return found


def _margins(horizon: _Horizon, kind: StoreKind, home_kw: Floats) -> Margins:
    """Of every party."""
    outlook, plan = horizon.outlook, horizon.plan
    ahead, market, count = outlook.ahead, outlook.ahead.market, len(outlook.ahead.members)
    billed = on_billed_tariffs(ahead)
    tariffs = [member.tariff for member in billed.members]
    net_kwh = (ahead.load_kw - ahead.generation_kw) * ahead.timeline.step_hours
    import_price = import_prices(billed, net_kwh, outlook.drawn_before_kwh)
    export_price = np.array([tariff.export_price for tariff in tariffs])

    keep, weights = 1 - market.loss, outlook.samples.weights(outlook.day)
    wants_kw, offers_kw = ((weights @ (way * home_kw[:count]).clip(0))[:, horizon.repeat] for way in (1, -1))
    saved, lost = mean_by_volume(import_price, wants_kw), mean_by_volume(export_price, offers_kw)
    # Sharing is pro rata, so a member's extra kWh partly displaces its neighbours', at their tariffs.
    wanted_kw, offered_kw = wants_kw.sum(axis=0) + NOISE, keep * offers_kw.sum(axis=0) + NOISE
    shared_kw = 0 if market.rule.only_planned else np.minimum(wanted_kw, offered_kw)
    draw_short = import_price + shared_kw / wanted_kw * (saved - import_price)
    feed_long = export_price + shared_kw / offered_kw * (lost - export_price)

    state, month = outlook.together, f"{outlook.day:%Y-%m}"
    carries = [state.shared_meter if ahead.shared_meter else state.parties.get(m, Carry()) for m in ahead.member_ids]
    # Planned purchases do not raise it: one that fails once sets the month's peak.
    drawn_kw = plan.import_kw.sum(axis=0, keepdims=True) if ahead.shared_meter else plan.import_kw[:count]
    counts = np.array(
        [np.broadcast_to(tariff.spec.peak_counts(ahead.timeline), ahead.timeline.count) for tariff in tariffs]
    )
    so_far_kw = np.array([carry.peak_kw for carry in carries]) * (state.month == month)
    level_kw = np.maximum(so_far_kw, (drawn_kw * counts[:, : drawn_kw.shape[1]]).max(axis=1))
    peak_cost = counts * np.array([[tariff.peak_charge(outlook.day.month) / _PEAK_HOURS] for tariff in tariffs])
    peak_kw = np.where(peak_cost > 0, level_kw[:, None], np.inf)
    peak_step_kw = _PEAK_STEP * np.maximum(level_kw, ahead.load_kw.max(axis=1))[:, None] + 0 * peak_cost

    if len(plan.parties) > count:
        # The shared battery has no grid connection, so it must never gain by the grid's changing prices.
        draw_short = np.vstack([draw_short, np.full(len(saved), saved.max())])
        feed_long = np.vstack([feed_long, np.full(len(lost), lost.min())])
        peak_kw, peak_cost = (np.vstack([peak_kw, peak_kw[0]]), np.vstack([peak_cost, peak_cost[0]]))
        peak_step_kw = np.vstack([peak_step_kw, peak_step_kw[0]])
        if not ahead.shared_meter:
            peak_kw[-1] = np.inf
    everyone = np.ones(draw_short.shape)
    return Margins(
        draw_short=draw_short,
        draw_long=everyone * (market.local_fee + lost / keep),
        feed_short=everyone * keep * (saved - market.local_fee),
        feed_long=feed_long,
        min_kw=horizon.bounds.min_kw[:, horizon.repeat],
        peak_kw=peak_kw,
        max_kw=horizon.bounds.max_kw[:, horizon.repeat],
        peak_step_kw=peak_step_kw,
        peak_cost=peak_cost,
        # A battery keeps charge for the hours in which a bound needs it. A car only stays within the bound.
        breach_cost=everyone * (kind == "battery") * abs(draw_short).max(),
    )


def _as_arrays(horizon: _Horizon, stores: list[Store], home_kw: Floats, wanted_kwh: Floats, margins: Margins) -> Stores:
    def column(key: str) -> Floats:
        values = [getattr(store.limits, key) for store in stores]
        return np.array([[np.inf if value is None else value] for value in values], dtype=float)

    ahead, leaves = horizon.outlook.ahead, np.array([store.leaves for store in stores])
    present, is_car = np.array([store.present for store in stores])[:, None], leaves.any(axis=1, keepdims=True)
    empty_kwh, span_kwh = column("min_kwh"), column("max_kwh") - column("min_kwh")
    # A car's departure level lies on the edge of a cell, and is the top if it cannot feed back.
    needed_kwh = (wanted_kwh.max(axis=1, keepdims=True) - empty_kwh) * is_car
    cells = np.where(column("discharge_kw") > 0, np.ceil(CELLS * needed_kwh / span_kwh.clip(NOISE)), CELLS)
    cell_kwh = np.where(needed_kwh > 0, needed_kwh / cells.clip(1), span_kwh / CELLS)

    forecast_kw = [
        ahead.members[s.row].generation_kw if s.row < len(ahead.members) else 0 * s.wanted_kwh for s in stores
    ]
    generation_kw = np.maximum(np.array(forecast_kw)[:, None], -home_kw)
    charge_kw = np.minimum(column("charge_kw")[:, None], margins.max_kw[:, None] - home_kw)
    charge_kw = np.minimum(charge_kw, np.where(column("grid_charging")[:, None], np.inf, generation_kw))
    discharge_kw = np.minimum(column("discharge_kw")[:, None], column("inverter_kw")[:, None] - generation_kw)
    discharge_kw = np.minimum(
        discharge_kw, home_kw - np.where(column("grid_export")[:, None], margins.min_kw[:, None], 0)
    )

    # More than it earns as export, and less than any import that it saves.
    saved, earned = margins.feed_short.min(axis=1, keepdims=True), margins.feed_long.mean(axis=1, keepdims=True)
    return Stores(
        empty_kwh=empty_kwh,
        cell_kwh=cell_kwh.clip(NOISE),
        charge_efficiency=column("charge_efficiency"),
        discharge_efficiency=column("discharge_efficiency"),
        wear_cost=np.array([[store.wear_cost] for store in stores], dtype=float),
        leftover_worth=column("discharge_efficiency") * np.minimum((saved + earned) / 2, 0.9 * saved).clip(0),
        wanted_kwh=wanted_kwh,
        leaves=leaves,
        home_kw=home_kw,
        charge_kw=charge_kw.clip(0) * present,
        discharge_kw=discharge_kw.clip(0) * present,
    )


def _floors_kwh(stores: Stores, hours: float) -> Floats:
    """The lowest levels from which every wanted one can still be reached, on the worst of the sample days."""
    gain_kwh = hours * stores.charge_efficiency * stores.charge_kw.min(axis=1)
    floors_kwh = stores.wanted_kwh.copy()
    if (floors_kwh > stores.empty_kwh).any():
        for at in reversed(range(floors_kwh.shape[1] - 1)):
            later_kwh = (floors_kwh[:, at + 1] - gain_kwh[:, at + 1]) * ~stores.leaves[:, at]
            floors_kwh[:, at] = np.maximum(floors_kwh[:, at], later_kwh)
    return floors_kwh.round(3)


def _listed(edges_kw: Floats, levels_kwh: Floats, idle_kwh: float, present: Bools, way: int) -> list[list[StoreRule]]:
    """Each interval's rules for charging (`way` 1) or discharging (−1), without those that another makes needless."""
    levels_kwh = levels_kwh.round(3)[:, ::way]
    flows_kw = np.hstack([edges_kw.round(3)[:, ::way], np.full((len(edges_kw), 1), way * FAR_KW)]) + 0
    useful = present[:, None] & (way * (levels_kwh - round(idle_kwh, 3)) > 0) & (way * flows_kw > -FAR_KW)
    useful[:, :-1] &= levels_kwh[:, :-1] != levels_kwh[:, 1:]
    rules: list[list[StoreRule]] = [[] for _ in edges_kw]
    for at, kw, kwh in zip(
        *(a.tolist() for a in (useful.nonzero()[0], flows_kw[useful], levels_kwh[useful])), strict=True
    ):
        flow_kw = kw if abs(kw) < FAR_KW else None
        if not rules[at] or rules[at][-1][0] != flow_kw:
            rules[at].append((flow_kw, kwh))
    return rules
