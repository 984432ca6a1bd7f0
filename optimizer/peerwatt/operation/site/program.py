"""The linear program of a day and the next, which is built once and solved again with each live reading.

Its variables are kWh, so an interval that has partly or wholly passed changes only bounds, and each solve starts from
the last. For each node of the pool and each interval, with k = 1 − loss:

    import + buy − export − sell − curtail = load + charge − discharge
    k Σ sell = Σ buy
    sell + export ≤ surplus + discharge,  buy ≤ shortfall + charge    unless imports are passed on
    level = level before + η charge − discharge / η
    level + short ≥ floor
    lowest − over ≤ Σ weight × (import + buy − export − sell) ≤ highest + over    for each limit
    Σ import ≤ hours × (peak + Σ likely)    for each peak; `likely` are cheaper steps that the month may need anyway

All that stands once for each scenario of the load, and the stores' present power is the same in all of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from peerwatt.arrays import Floats
from peerwatt.operation.stores import Store
from peerwatt.schedule.solver.highs import load, run

# A kWh below a floor outweighs the dearest price and peak by this factor, and a kWh over a limit by the second.
_FLOOR_WEIGHT, _LIMIT_WEIGHT = 10, 30
# Among equal costs, the first store acts first, and as early as it can. It is a share of the mean price.
_TIE = 1e-5
_TRACE_KWH = 1e-5
_Bounds = Mapping[str, tuple[Floats | float, Floats | float]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Site:
    """What holds for the whole horizon. A node is a member with a steered store, a group of others, or the battery."""

    # Node × interval.
    import_price: Floats
    export_price: Floats
    local_fee: Floats
    most_import_kw: Floats
    most_export_kw: Floats
    most_buy_kw: Floats
    most_sell_kw: Floats
    loss: float
    passes_imports_on: bool
    stores: Sequence[Store]
    # Node × store: 1 where it stands.
    placed: Floats
    # Store × interval: the lowest level, and what each kWh held at the interval's end earns.
    floor_kwh: Floats
    stored_worth: Floats
    # Limit × node, and limit × interval.
    limit_weights: Floats
    lowest_kw: Floats
    highest_kw: Floats
    # Peak × node, peak × interval, and a column of the charges per kW.
    peak_weights: Floats
    peak_counts: Floats
    peak_charge: Floats
    # Peak × rank: falling heights that the month may need anyway, and the charge for a kW between each two.
    likely_kw: Floats
    likely_charge: Floats
    step_hours: float
    # The probability of each scenario.
    chances: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Situation:
    """What changes from one solve to the next."""

    interval: int
    # How much of that interval is left.
    hours_left: float
    # Without the steered stores, scenario × node × interval.
    load_kw: Floats
    # By store. NaN for one that cannot be steered now.
    level_kwh: Floats
    # By peak: its height so far this month, and what this interval has already imported.
    peak_kw: Floats
    imported_kwh: Floats


class SiteProgram:
    def __init__(self, site: Site) -> None:
        self._site, count = site, site.import_price.shape[1]
        self._present, self._opens = (np.array([getattr(s, key) for s in site.stores]) for key in ("present", "opens"))
        self._limits = {
            key: np.array([[getattr(store.limits, key)] for store in site.stores], dtype=float)
            for key in vars(site.stores[0].limits)
        }
        self._initial_kwh = np.array([[store.initial_kwh] for store in site.stores])
        tie = _TIE * (abs(site.import_price).mean() or 1)
        order = 1 + np.arange(len(site.stores))[:, None] / len(site.stores) + np.arange(count) / 8
        dearest = abs(site.import_price).max() + site.peak_charge.max(initial=0) / site.step_hours + 1e-3
        costs = {
            "import": site.import_price,
            "export": tie - site.export_price,
            "buy": site.local_fee + tie,
            "sell": 0 * site.import_price,
            "curtail": 2 * tie + 0 * site.import_price,
            "charge": tie * order**2,
            "discharge": tie * order**2 + [[store.wear_cost] for store in site.stores],
            "level": -site.stored_worth,
            "short": np.full(order.shape, _FLOOR_WEIGHT * dearest),
            "over": np.full(site.lowest_kw.shape, _LIMIT_WEIGHT * dearest),
            "peak": site.peak_charge,
            "likely": site.likely_charge,
        }
        self._columns = {name: cost.size for name, cost in costs.items()}
        families = self._families(count)
        self._rows = {name: next(iter(terms.values())).shape[0] for name, terms in families.items()}
        matrix = sparse.block_array([[terms.get(name) for name in costs] for terms in families.values()], format="csr")
        power = {"charge": 1, "discharge": -1}
        power_row = [power.get(name, 0) * sparse.eye_array(order.size, cost.size) for name, cost in costs.items()]
        against_first = np.diff(np.eye(len(site.chances)), axis=0)
        matrix = sparse.vstack(
            [sparse.block_diag([matrix] * len(site.chances)), sparse.kron(against_first, sparse.hstack(power_row))],
            format="csr",
        )
        matrix.eliminate_zeros()
        rows, columns = (np.zeros(size) for size in matrix.shape)
        cost = np.kron(site.chances, np.concatenate([values.ravel() for values in costs.values()]))
        self._highs = load(matrix, (rows, rows), cost * _TIE / tie, (columns, columns), presolve="off")

    def _families(self, count: int) -> dict[str, dict[str, Any]]:
        """Return the matrix, by the names of its rows and then of its columns."""
        site, limits, nodes = self._site, self._limits, len(self._site.placed)

        def each_interval(weights: Floats) -> Any:
            return sparse.kron(sparse.csr_array(weights), sparse.eye_array(count), format="csr")

        def each_store(factor: Floats) -> Any:
            return each_interval(np.diag(factor[:, 0]))

        node, placed, pool = (
            each_interval(np.eye(nodes)),
            each_interval(site.placed),
            each_interval(np.ones((1, nodes))),
        )
        store, over = each_interval(np.eye(len(site.stores))), each_interval(np.eye(len(site.limit_weights)))
        weighed, peak = each_interval(site.limit_weights), np.eye(len(site.peak_weights))
        through_meter = {"import": weighed, "buy": weighed, "export": -weighed, "sell": -weighed}
        steps = site.likely_charge.shape[1]
        carried = sparse.diags_array(1.0 * (self._present & ~self._opens).ravel()[1:], offsets=-1)
        return {
            "balance": {"import": node, "buy": node, "discharge": placed, "charge": -placed}
            | dict.fromkeys(("export", "sell", "curtail"), -node),
            "pool": {"sell": (1 - site.loss) * pool, "buy": -pool},
            "gives": {"sell": node, "export": node, "discharge": -placed},
            "takes": {"buy": node, "charge": -placed},
            "level": {
                "level": store - carried,
                "charge": -each_store(limits["charge_efficiency"]),
                "discharge": each_store(1 / limits["discharge_efficiency"]),
            },
            "floor": {"level": store, "short": store},
            "lowest": through_meter | {"over": over},
            "highest": through_meter | {"over": -over},
            "peak": {
                "import": each_interval(site.peak_weights),
                "peak": sparse.csr_array(np.kron(peak, np.full((count, 1), -site.step_hours))),
                "likely": sparse.csr_array(np.kron(peak, np.full((count, steps), -site.step_hours))),
            },
        }

    def solve(self, now: Situation) -> tuple[Floats, Floats] | None:
        """Return each store's power and each peak's import, in kW for the rest of the interval. None if it fails."""
        columns, rows = zip(*(self._bounds(now, load_kw) for load_kw in now.load_kw), strict=True)
        apart_kwh = np.full((len(columns) - 1, *self._present.shape), np.inf)
        apart_kwh[:, :, now.interval] = 0
        for change, bounds in (
            (self._highs.changeColsBounds, _flat(columns, self._columns)),
            (self._highs.changeRowsBounds, np.hstack([_flat(rows, self._rows), np.outer([-1, 1], apart_kwh)])),
        ):
            change(bounds.shape[1], np.arange(bounds.shape[1], dtype=np.int32), *bounds)
        # The columns of the present interval, by name and then by store or node.
        firsts, count = np.cumsum([0, *self._columns.values()]), self._present.shape[1]
        present = {
            name: np.arange(first + now.interval, stop, count, dtype=np.int32)
            for name, first, stop in zip(self._columns, firsts, firsts[1:], strict=False)
        }
        while (solution := run(self._highs)) is not None:
            charge_kwh, discharge_kwh = solution[present["charge"]], solution[present["discharge"]]
            both = np.minimum(charge_kwh, discharge_kwh) > _TRACE_KWH
            if not both.any():
                import_kwh = self._site.peak_weights @ solution[present["import"]]
                return (charge_kwh - discharge_kwh) / now.hours_left, import_kwh / now.hours_left
            # No store can charge and discharge at once, and so pass imports on. It keeps the larger way.
            closed = np.where(charge_kwh > discharge_kwh + _TRACE_KWH, present["discharge"], present["charge"])[both]
            self._highs.changeColsBounds(len(closed), closed, *np.zeros((2, len(closed))))
        return None

    def _bounds(self, now: Situation, load_kw: Floats) -> tuple[_Bounds, _Bounds]:
        """Return the lowest and highest values of the columns, and of the rows."""
        site, limits, at = self._site, self._limits, np.arange(load_kw.shape[1]) - now.interval
        hours = np.select([at > 0, at == 0], [site.step_hours, now.hours_left], 0)
        coming, known = at >= 0, ~np.isnan(now.level_kwh)[:, None]
        load_kwh = hours * load_kw
        surplus_kwh, shortfall_kwh = (-load_kwh).clip(0), load_kwh.clip(0)

        # A store whose level is unknown takes part again from its next stay on.
        arrives = self._opens & (at > 0)
        steered = self._present & coming & (known | (arrives.cumsum(axis=1) > 0))
        start_kwh = np.nan_to_num(now.level_kwh)[:, None]
        entering_kwh = arrives * self._initial_kwh + (at == 0) * steered * start_kwh
        lowest_kwh = np.fmin(np.minimum(limits["min_kwh"], self._initial_kwh), now.level_kwh[:, None])
        charge_kwh = np.minimum(
            hours * limits["charge_kw"], np.where(limits["grid_charging"], np.inf, site.placed.T @ surplus_kwh)
        )
        discharge_kwh = np.minimum(
            hours * np.fmin(limits["discharge_kw"], limits["inverter_kw"]),
            np.where(limits["grid_export"], np.inf, site.placed.T @ shortfall_kwh),
        )
        # No more is passed on than the whole site can take or give, so no pair of prices earns without end.
        whole_kwh = 2 * (abs(load_kwh) + site.placed @ (charge_kwh + discharge_kwh)).sum(axis=0) / (1 - site.loss)
        passed_kwh = whole_kwh * site.passes_imports_on

        def energy_kwh(power_kw: Floats, otherwise: float) -> Floats:
            return np.where(coming, power_kw * np.maximum(hours, 1e-9), otherwise)

        heights_kw = np.maximum(site.likely_kw, now.peak_kw[:, None])
        columns = {
            "import": (0, energy_kwh(site.most_import_kw, 0)),
            "export": (0, energy_kwh(site.most_export_kw, 0)),
            "buy": (0, energy_kwh(site.most_buy_kw, 0)),
            "sell": (0, energy_kwh(site.most_sell_kw, 0)),
            "curtail": (0, surplus_kwh),
            "charge": (0, steered * charge_kwh),
            "discharge": (0, steered * discharge_kwh),
            "level": (steered * lowest_kwh, steered * np.maximum(limits["max_kwh"], start_kwh)),
            "short": (0, np.inf),
            "over": (0, np.inf),
            "peak": (heights_kw[:, -1], np.inf),
            "likely": (0, -np.diff(heights_kw)),
        }
        rows = {
            "balance": (load_kwh, load_kwh),
            "pool": (0, 0),
            "gives": (-np.inf, surplus_kwh + passed_kwh),
            "takes": (-np.inf, shortfall_kwh + passed_kwh),
            "level": (entering_kwh, entering_kwh),
            "floor": (steered * site.floor_kwh, np.inf),
            "lowest": (energy_kwh(site.lowest_kw, -np.inf), np.inf),
            "highest": (-np.inf, energy_kwh(site.highest_kw, np.inf)),
            "peak": (-np.inf, np.where(site.peak_counts, -now.imported_kwh[:, None] * (at == 0), np.inf)),
        }
        return columns, rows


def _flat(scenarios: Sequence[_Bounds], sizes: Mapping[str, int]) -> Floats:
    """Return the lowest and the highest values as two rows, in the order of `sizes`."""
    flat, first = np.empty((2, len(scenarios) * sum(sizes.values()))), 0
    for bounds, (name, size) in product(scenarios, sizes.items()):
        for side, values in zip(flat, bounds[name], strict=True):
            side[first : first + size] = np.ravel(values)
        first += size
    return flat
