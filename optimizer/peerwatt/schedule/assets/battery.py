"""Stationary batteries, the shared one among them."""

import numpy as np

from peerwatt.community.assets import Battery
from peerwatt.schedule.model import Model, before, column, times
from peerwatt.schedule.problem import Party, Problem


def add_batteries(model: Model) -> None:
    """stored[t] = stored[t−1] + Δt (η_c charge[t] − discharge[t] / η_d), and never charge and discharge at once.

    Sæther et al., eq. 9–14. The last level is at least the initial one, and every level at least the reserve.
    """
    problem, hours = model.problem, model.hours
    owners = problem.rows(lambda party: party.battery)
    if not len(owners):
        return
    parties = [problem.parties[row] for row in owners]
    batteries = [party.battery for party in parties if party.battery]
    power_kw = column(battery.power_kw for battery in batteries)
    empty_kwh = column(battery.capacity_kwh * battery.min_soc for battery in batteries)
    full_kwh = column(battery.capacity_kwh * battery.max_soc for battery in batteries)
    start_kwh = np.clip(column(map(_start_kwh, parties, batteries)), 0, full_kwh)
    into, out_of = (column(getattr(b, f"{way}_efficiency") for b in batteries) for way in ("charge", "discharge"))
    last = np.arange(problem.timeline.count) == problem.timeline.count - 1
    worth = out_of * column(_leftover_value(problem, party) for party in parties) * last

    wear = hours * column(battery.wear_cost for battery in batteries)
    lowest_kwh = np.minimum(empty_kwh, start_kwh)
    span_kw = np.inf if model.plain else (full_kwh - lowest_kwh) / hours
    # An inverter that is shared with the panels carries their power first.
    spare_kw = column(battery.inverter_kw or np.inf for battery in batteries) - [p.generation_kw for p in parties]
    discharge_kw = np.clip(spare_kw, 0, np.minimum(power_kw, span_kw * out_of))
    charge = model.variable("charge_kw", owners, np.minimum(power_kw, span_kw / into), nudge=1)
    discharge = model.variable("discharge_kw", owners, discharge_kw, cost=wear, operating=True, nudge=0.1)
    stored = model.variable("stored_kwh", owners, full_kwh, low=lowest_kwh, cost=-worth)
    earlier = before(stored, start_kwh)
    gained, lost = times(hours * into, charge.x), times(hours / out_of, discharge.x)
    # The solver starts from stored power being worth what a member's import costs.
    charge.basic[:] = (column(party.meter is not None for party in parties) > 0) & (charge.high > 0)
    model.require(stored.x == earlier + gained - lost, slack=~charge.basic)
    model.either_or([charge], [discharge])
    if not model.plain:
        # True of any real battery, and it stops a relaxed one from cycling while full or empty.
        model.require(stored.x + lost <= full_kwh, lazy=True)
        model.require(stored.x - gained >= lowest_kwh, lazy=True)
    model.draws.append(charge)
    model.feeds.append(discharge)

    model.wish("battery", stored, np.where(last, column(battery.initial_kwh for battery in batteries), np.nan))
    reserve_kwh = problem.only(owners).table(lambda party: 0.0 if party.reserve_kwh is None else party.reserve_kwh)
    # An outage may have left a battery below its minimum, which it then regains like a reserve.
    model.wish("reserve", stored, np.clip(reserve_kwh, empty_kwh, full_kwh), soft=True)


def _start_kwh(party: Party, battery: Battery) -> float:
    return battery.initial_kwh if party.carry.battery_kwh is None else party.carry.battery_kwh


def _leftover_value(problem: Problem, party: Party) -> float:
    if not problem.open_ended:
        return 0.0
    return problem.leftover_value if problem.pooled or not party.meter else party.meter.rates.leftover_value(0.0)
