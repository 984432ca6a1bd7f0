"""Members whose only choice is a battery, in a form that the solver is several times as fast with.

Such a member needs no balance of its own. Its net flow is the sum of four steps: the deficit that it still draws, what
its battery charges from outside, the surplus that it still feeds in, and what its battery discharges to the outside.
Which part goes by the grid and which by the pool is decided once for all the members on one tariff.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from peerwatt.arrays import Floats
from peerwatt.community.assets import battery
from peerwatt.community.assets.declaration import Units
from peerwatt.schedule.model.builder import Model
from peerwatt.schedule.model.linear import Linear
from peerwatt.schedule.model.passive import in_proportion, is_plain, waste_can_pay
from peerwatt.schedule.model.problem import Flows, Party, Problem
from peerwatt.schedule.solver.hints import nudge_of

# With fewer member-intervals of such batteries, there is next to nothing to gain.
_LEAST_CELLS = 400
_NOISE_KW = 1e-5
_STEPS = _DRAWN, _CHARGED, _FED, _DISCHARGED = "home_drawn_kw", "home_charged_kw", "home_fed_kw", "home_discharged_kw"


def goes_both_ways(flows: Flows) -> bool:
    """Return whether a battery charges and discharges at once, which the lean form does not forbid."""
    return "charge_kw" in flows and np.minimum(flows["charge_kw"], flows["discharge_kw"]).max() > _NOISE_KW


def home_rows(problem: Problem) -> list[int]:
    """Return the parties that the lean form suits: those with just a battery, then the plain ones."""
    coupled = problem.resale or problem.shared_meter or problem.limits or any(p.switched for p in problem.parties)
    if not (problem.lean and problem.pooled) or coupled or waste_can_pay(problem):
        return []
    owners = problem.rows(lambda party: _has_plain_battery(party) and _is_unhindered(problem, party))
    if len(owners) * problem.timeline.count < _LEAST_CELLS:
        return []
    return [*owners, *problem.rows(lambda party: not party.units and _is_unhindered(problem, party))]


def _has_plain_battery(party: Party) -> bool:
    return [unit.asset for unit in party.units] == [battery.ASSET] and not party.units[0].keys.inverter_kw


def _is_unhindered(problem: Problem, party: Party) -> bool:
    """Return whether it is plain with its battery idle and nothing curtailed, and has no export limit."""
    idle = replace(party, units=(), curtailable_kw=0 * party.curtailable_kw)
    return party.meter is not None and not np.isfinite(party.meter.export_limit_kw).any() and is_plain(problem, idle)


class WithHomes(Model):
    """A model that starts with the parties in `rows`, in the lean form."""

    def __init__(self, problem: Problem, rows: list[int]) -> None:
        super().__init__(problem, homes=rows)
        self._home_rows, self._homes = rows, (homes := problem.only(rows))
        base_kw = homes.table(lambda party: party.load_kw - party.generation_kw)
        self._deficit_kw, self._surplus_kw = np.maximum(base_kw, 0), np.maximum(-base_kw, 0)
        # Where waste cannot pay, only a surplus is ever curtailed, and only by those who may curtail all of it.
        self._curtailable = homes.table(lambda party: party.curtailable_kw) >= self._surplus_kw
        tariffs = [rates.signature for rates in homes.rates]
        self._tariff = np.array([tariffs.index(party.meter.rates.signature) for party in homes.parties if party.meter])
        batteries = len(homes.rows(lambda party: party.flexible))
        self._owners, self._plain = slice(batteries), slice(batteries, None)
        self.homes_kw = pool_kw = self._add_tariffs(*self._add_batteries())
        # Where there are other parties, `add_meter_flows` balances the pool.
        if len(rows) == len(problem.parties):
            self.require(pool_kw == -problem.outside_kw, name="pool")

    def _add_batteries(self) -> tuple[Linear, Linear, Linear]:
        """Add the batteries. Return what their owners take, what they give, and how much of that is surplus."""
        owners = self._homes.only(range(self._owners.stop))
        rows = len(self.everyone) + np.arange(len(owners.parties))
        load_kw, generation_kw = owners.table(lambda p: p.load_kw), owners.table(lambda p: p.generation_kw)
        units = Units(rows, [party.units[0] for party in owners.parties], load_kw, generation_kw)
        deficit_kw, surplus_kw = self._deficit_kw[self._owners], self._surplus_kw[self._owners]
        charge_kw, discharge_kw = battery.power_limits_kw(self, units)
        discharge_kw = np.where(units.column("grid_export") > 0, discharge_kw, np.minimum(discharge_kw, load_kw))
        charged_kw = np.minimum(charge_kw - surplus_kw, owners.table(lambda p: p.connection_kw) - deficit_kw)
        discharged_kw = np.minimum(discharge_kw - deficit_kw, owners.table(lambda p: p.outlet_kw) - surplus_kw)
        # What rounding leaves of a step that is really closed.
        charged_kw[charged_kw < 1e-9], discharged_kw[discharged_kw < 1e-9] = 0, 0

        wear = self.hours * units.column("wear_cost")
        to_charge, to_discharge = (nudge_of(name, charge_kw, self.hours) for name in ("charge_kw", "discharge_kw"))
        unmet_kw, untaken_kw = (deficit_kw - discharge_kw).clip(0), (surplus_kw - charge_kw).clip(0)
        drawn = self.variable(_DRAWN, rows, deficit_kw, low=unmet_kw, cost=-wear, operating=True, nudge=-to_discharge)
        charged = self.variable(_CHARGED, rows, charged_kw, nudge=to_charge)
        fed = self.variable(_FED, rows, surplus_kw, low=untaken_kw, nudge=-to_charge)
        discharged = self.variable(_DISCHARGED, rows, discharged_kw, cost=wear, operating=True, nudge=to_discharge)
        if wear.any():
            # The wear of covering the whole deficit, of which what is still drawn takes some back.
            self.variable("home_deficit_kw", rows, deficit_kw, low=deficit_kw, cost=wear, operating=True)
        flows = surplus_kw - fed.x + charged.x, deficit_kw - drawn.x + discharged.x
        self.require(battery.add_level(self, units, *flows, charge_kw))

        self.either_or([drawn, charged], [fed, discharged], cut=False)
        # The convex hull of that rule, in shares of each step.
        share = {step.name: step.x * (1 / np.maximum(step.high, 1e-3)) for step in (drawn, charged, fed, discharged)}
        short, long = deficit_kw > 1e-3, surplus_kw > 1e-3
        both = (charged_kw > 1e-3) & (discharged_kw > 1e-3)
        self.require(share[_DRAWN] + share[_DISCHARGED] <= 1, where=short & (discharged_kw > 0), lazy=True)
        self.require(share[_CHARGED] <= share[_DRAWN], where=short & both, lazy=True)
        self.require(share[_FED] + share[_CHARGED] <= 1, where=long & (charged_kw > 0), lazy=True)
        self.require(share[_DISCHARGED] <= share[_FED], where=long & both, lazy=True)
        return drawn.x + charged.x, fed.x + discharged.x, fed.x

    def _add_tariffs(self, take: Linear, give: Linear, fed: Linear) -> Linear:
        """Require Σ take = import + buy and Σ give = export + sell + curtail, over the members on each tariff."""
        homes, hours, others = self._homes, self.hours, self._plain
        members = sparse.csr_array(np.arange(len(homes.rates))[:, None] == self._tariff, dtype=float)
        curtailable_kw = self._surplus_kw * self._curtailable
        taken = members[:, self._owners] @ take + members[:, others] @ self._deficit_kw[others]
        given = members[:, self._owners] @ give + members[:, others] @ self._surplus_kw[others]
        spare = members[:, self._owners] @ (fed * self._curtailable[self._owners])

        nobody = np.full(len(homes.rates), -1)
        take_kw = members @ self._deficit_kw + members[:, self._owners] @ self.blocks[_CHARGED].high
        give_kw = members @ self._surplus_kw + members[:, self._owners] @ self.blocks[_DISCHARGED].high
        import_price = np.array([rates.import_price for rates in homes.rates])
        export_price = np.array([rates.export_price for rates in homes.rates])
        imports = self.variable("tariff_import_kw", nobody, take_kw, cost=hours * import_price)
        buys = self.variable("tariff_buy_kw", nobody, take_kw, cost=hours * homes.market.local_fee, nudge=1)
        exports = self.variable("tariff_export_kw", nobody, give_kw, cost=-hours * export_price, nudge=0.25)
        sells = self.variable("tariff_sell_kw", nobody, give_kw)
        curtails = self.variable("tariff_curtail_kw", nobody, members @ curtailable_kw * (export_price < 0), nudge=0.5)
        self.require(imports.x + buys.x == taken)
        self.require(exports.x + sells.x + curtails.x == given)
        self.require(
            curtails.x <= spare + members[:, others] @ curtailable_kw[others], where=curtails.high > 0, lazy=True
        )
        return ((1 - homes.market.loss) * sells.x - buys.x).column_sums()

    def flows(self, x: Floats) -> Flows:
        """Work out the homes' flows from their steps. A tariff's are shared in proportion."""
        flows, homes, plain = super().flows(x), self._home_rows, self._plain
        flows.pop("home_deficit_kw", None)
        drawn_kw, charged_kw, fed_kw, discharged_kw = (flows.pop(name)[homes] for name in _STEPS)
        drawn_kw[plain], fed_kw[plain] = self._deficit_kw[plain], self._surplus_kw[plain]
        take_kw, give_kw = drawn_kw + charged_kw, fed_kw + discharged_kw
        buy_kw, sell_kw, curtail_kw = np.zeros((3, *self._homes.shape))
        totals_kw = (self.values(f"tariff_{name}_kw", x) for name in ("buy", "sell", "curtail"))
        for tariff, (bought_kw, sold_kw, curtailed_kw) in enumerate(zip(*totals_kw, strict=True)):
            rows = self._tariff == tariff
            buy_kw[rows] = in_proportion(bought_kw, take_kw[rows])
            curtail_kw[rows] = in_proportion(curtailed_kw, (fed_kw * self._curtailable)[rows])
            sell_kw[rows] = in_proportion(sold_kw, (give_kw - curtail_kw)[rows])
        flows["import_kw"][homes], flows["buy_kw"][homes] = take_kw - buy_kw, buy_kw
        flows["export_kw"][homes], flows["sell_kw"][homes] = give_kw - curtail_kw - sell_kw, sell_kw
        flows["curtail_kw"][homes] = curtail_kw
        flows["charge_kw"][homes] = self._surplus_kw - fed_kw + charged_kw
        flows["discharge_kw"][homes] = self._deficit_kw - drawn_kw + discharged_kw
        return flows
