"""A day's outlook in the form that the program takes: few nodes, their prices and limits, and the load to expect."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.arrays import Floats
from peerwatt.operation.carry_out import Instructions
from peerwatt.operation.day_ahead import Outlook
from peerwatt.operation.instruction import STORE_FLOWS, StoreKind
from peerwatt.operation.meter_prices import on_billed_tariffs
from peerwatt.operation.site.peaks import SITE, Peak, likely_peaks, passes_imports_on, peaks_of
from peerwatt.operation.site.program import Site
from peerwatt.operation.stores import Store, stores_of
from peerwatt.schedule.grid_costs import import_prices, leftover_value
from peerwatt.schedule.limits import transformer_limits
from peerwatt.schedule.plan import Plan

# The program must solve within seconds. Those with smaller stores follow their instructions.
MAX_STEERED_PARTIES = 40
# Peaks make it much harder. So many parties are then steered, and so many other members' peaks are watched.
_MAX_UNDER_PEAKS, _MAX_OTHER_PEAKS = 10, 6
# In the forecast, a weekday counts this little toward a weekend, and the other way round.
_OTHER_KIND_OF_DAY = 0.02
# Under peak charges, the chance of the heavy scenario.
_HEAVY_CHANCE = 0.15
# A peak is at risk where the load, with so many of its usual errors, is above this share of the height that is free.
_RISKY_SPREADS, _RISKY_SHARE = 2, 0.9
# A stored kWh then earns this share of the peak charge in an hour.
_INSURANCE_PER_HOUR = 2e-4
# A car that charges late must charge fast, whatever the peak. So it never needs more than this times its even rate.
_CATCHING_UP = 2


@dataclass(frozen=True, eq=False)
class Outline:
    """The program's inputs, and what is needed to turn live readings into its loads."""

    site: Site
    # Of each of `site.stores`.
    kinds: list[StoreKind]
    peaks: list[Peak]
    # Node × party: 1 where it belongs.
    nodes: Floats
    # Party × interval: each meter's flow without the steered stores, and how far that usually strays.
    expected_kw: Floats
    spread_kw: Floats


def outline(outlook: Outlook, plan: Plan, instructions: Instructions) -> Outline | None:
    """Return the day's outline, or None if there is no store to steer."""
    if not (steered := _steered(outlook)):
        return None
    ahead, kinds, stores = on_billed_tariffs(outlook.ahead), [k for k, _ in steered], [s for _, s in steered]
    market, timeline, tariffs = ahead.market, ahead.timeline, [member.tariff for member in ahead.members]
    rows = sorted({store.row for store in stores})
    peaks = _watched_peaks(outlook, rows)
    nodes = _nodes(outlook, rows, peaks)

    def summed(table: ArrayLike, battery: float = 0) -> Floats:
        """Add the members' rows up by node."""
        by_party = np.full((len(plan.parties), timeline.count), battery, dtype=float)
        by_party[: len(ahead.members)] = table
        return np.array([by_party[node > 0].sum(axis=0) for node in nodes])

    def most_traded_kw(planned_kw: Floats) -> Floats:
        most_kw = np.full((len(nodes), timeline.count), np.inf)
        if market.rule.only_planned:
            most_kw[:, : planned_kw.shape[1]] = nodes @ planned_kw
        return most_kw

    net_kwh, sizes = (ahead.load_kw - ahead.generation_kw) * timeline.step_hours, nodes.sum(axis=1, keepdims=True)
    import_price = import_prices(ahead, net_kwh, outlook.drawn_before_kwh)
    export_price = np.array([tariff.export_price for tariff in tariffs])
    export_kw = [[np.inf if t.spec.export_limit_kw is None else t.spec.export_limit_kw] for t in tariffs]
    peak_charge = np.reshape([peak.charge_per_kw for peak in peaks], (-1, 1))
    peak_weights = np.reshape([1.0 * nodes[:, peak.rows].any(axis=1) for peak in peaks], (-1, len(nodes)))
    peak_counts = np.reshape([peak.counts for peak in peaks], (-1, timeline.count)).astype(float)
    likely_kw, likely_share = likely_peaks(outlook, peaks) if peaks else (np.zeros((0, 1)), np.zeros(0))
    expected_kw, spread_kw = _expected_kw(outlook, plan, rows)

    high_kw = peak_weights @ nodes @ (expected_kw + _RISKY_SPREADS * spread_kw)
    at_risk = peak_counts * (high_kw > _RISKY_SHARE * likely_kw[:, -1:])
    stored_worth = np.zeros((len(stores), timeline.count))
    # The level at an interval's end insures the next.
    charge_at_risk = (peak_charge * at_risk[:, 1:]).max(axis=0, initial=0)
    stored_worth[:, :-1] = _INSURANCE_PER_HOUR * timeline.step_hours * charge_at_risk
    saved, earned = (1 - market.loss) * (import_price.min() - market.local_fee), export_price.mean()
    usable = [store.limits.discharge_efficiency * (kind == "battery") for kind, store in steered]
    stored_worth[:, -1] = leftover_value(saved, earned) * np.array(usable)

    site = Site(
        import_price=summed(import_price) / sizes,
        export_price=summed(export_price) / sizes,
        local_fee=summed(market.local_fee) / sizes,
        most_import_kw=summed(np.inf),
        most_export_kw=summed(export_kw),
        most_buy_kw=most_traded_kw(plan.buy_kw),
        most_sell_kw=most_traded_kw(plan.sell_kw),
        loss=market.loss,
        passes_imports_on=passes_imports_on(ahead),
        stores=stores,
        placed=nodes[:, [store.row for store in stores]],
        floor_kwh=np.array([_floor_kwh(outlook, *one, instructions, bool(peaks)) for one in steered]),
        stored_worth=stored_worth,
        **_limits(outlook, nodes, rows, instructions),
        peak_weights=peak_weights,
        peak_counts=peak_counts,
        peak_charge=peak_charge,
        likely_kw=likely_kw,
        likely_charge=peak_charge * likely_share,
        step_hours=timeline.step_hours,
        chances=np.array([1 - _HEAVY_CHANCE, _HEAVY_CHANCE] if peaks else [1.0]),
    )
    return Outline(site, kinds, peaks, nodes, expected_kw, spread_kw)


def _on_both_days(outlook: Outlook, listed: list[float | None], otherwise: float) -> Floats:
    return np.array([otherwise if value is None else value for value in listed])[outlook.repeat]


def _limits(outlook: Outlook, nodes: Floats, steered: list[int], instructions: Instructions) -> dict[str, Floats]:
    """Return the network's limits and the steered meters' bounds, by their names in `Site`."""
    count = outlook.ahead.timeline.count
    limits = [
        (nodes @ limit.weights / nodes.sum(axis=1), np.full(count, limit.lowest), np.full(count, limit.highest))
        for limit in (*transformer_limits(outlook.ahead), *outlook.limits)
    ]
    for row in steered:
        given = instructions.get(outlook.ahead.parties[row])
        if given and {*given.meter_min_kw, *given.meter_max_kw} != {None}:
            lowest_kw = _on_both_days(outlook, given.meter_min_kw, -np.inf)
            limits.append((nodes[:, row], lowest_kw, _on_both_days(outlook, given.meter_max_kw, np.inf)))
    widths = {"limit_weights": len(nodes), "lowest_kw": count, "highest_kw": count}
    return {
        name: np.reshape([one[at] for one in limits], (-1, width)) for at, (name, width) in enumerate(widths.items())
    }


def _floor_kwh(outlook: Outlook, kind: StoreKind, store: Store, instructions: Instructions, has_peaks: bool) -> Floats:
    """Return a store's lowest levels: a battery's reserve, and under peak charges a car's safe path."""
    floor_kwh, instruction = store.wanted_kwh.copy(), instructions.get(outlook.ahead.parties[store.row])
    if kind == "battery" and instruction and instruction.battery:
        return np.maximum(floor_kwh, _on_both_days(outlook, instruction.battery.floor_kwh, 0))
    if has_peaks and store.leaves.any():
        stays = list(zip(np.flatnonzero(store.opens), np.flatnonzero(store.leaves) + 1, strict=True))
        # The horizon cuts some stays short, and the longest is a whole one.
        even_kwh = max(floor_kwh.max() - store.initial_kwh, 0) / max(stop - first for first, stop in stays)
        for first, stop in stays:
            path_kwh = floor_kwh[stop - 1] - _CATCHING_UP * even_kwh * np.arange(stop - first)[::-1]
            floor_kwh[first:stop] = np.maximum(floor_kwh[first:stop], path_kwh)
    return floor_kwh


def _steered(outlook: Outlook) -> list[tuple[StoreKind, Store]]:
    """Return the stores of the parties that have the most power in them, in the order in which they act."""
    stores = [(kind, store) for kind in STORE_FLOWS for store in stores_of(outlook.ahead, kind)]
    power_kw = np.bincount([store.row for _, store in stores], [store.limits.charge_kw for _, store in stores])
    most = _MAX_UNDER_PEAKS if peaks_of(outlook.ahead, outlook.ahead.timeline) else MAX_STEERED_PARTIES
    largest = np.argsort(-power_kw, kind="stable")[:most]
    return [(kind, store) for kind, store in stores if store.row in largest]


def _watched_peaks(outlook: Outlook, steered: list[int]) -> list[Peak]:
    """Return the peaks of the steered members, and the highest of the others."""
    peaks, highest_kw = peaks_of(outlook.ahead, outlook.ahead.timeline), outlook.ahead.load_kw.max(axis=1)
    peaks.sort(key=lambda peak: (peak.rows[0] not in steered, -highest_kw[peak.rows].sum()))
    return peaks[: len(steered) + _MAX_OTHER_PEAKS]


def _nodes(outlook: Outlook, steered: list[int], peaks: list[Peak]) -> Floats:
    """Return node × party. Members with no steered store and no peak of their own make one node for each tariff."""
    apart = {*steered, *(int(peak.rows[0]) for peak in peaks if peak.name != SITE)}
    members, count = outlook.ahead.members, len(outlook.ahead.parties)
    keys = [row if row in apart or row == len(members) else members[row].tariff.name for row in range(count)]
    return np.array([[key == node for key in keys] for node in dict.fromkeys(keys)], dtype=float)


def _expected_kw(outlook: Outlook, plan: Plan, steered: list[int]) -> tuple[Floats, Floats]:
    """Return each meter's expected flow without the steered stores, and its usual error, as party × interval."""
    samples, repeat, count = outlook.samples, outlook.repeat, outlook.community.timeline.count
    means_kw = [samples.weights(outlook.day + timedelta(days=n), _OTHER_KIND_OF_DAY) @ samples.net_kw for n in (0, 1)]
    expected_kw = plan.assets_kw
    for names in STORE_FLOWS.values():
        expected_kw[steered] -= (plan.flows[names.charge] - plan.flows[names.discharge])[steered]
    expected_kw, spread_kw, members = expected_kw[:, repeat], np.zeros(plan.import_kw.shape), len(samples.net_kw)
    expected_kw[:members] += np.hstack([means_kw[0], means_kw[1][:, repeat[count:]]])
    weights = samples.weights(outlook.day, _OTHER_KIND_OF_DAY)
    spread_kw[:members] = np.sqrt(weights @ (samples.net_kw - means_kw[0][:, None]) ** 2)
    return expected_kw, spread_kw[:, repeat]
