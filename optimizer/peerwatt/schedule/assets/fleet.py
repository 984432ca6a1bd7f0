"""Electric vehicles that park together, as one battery that comes and goes."""

import numpy as np

from peerwatt.schedule.model import Model, before, column, times
from peerwatt.schedule.stays import stays_of


def add_fleets(model: Model) -> None:
    """stored[t] = stored[t−1] + Δt (η charge[t] − discharge[t] / η) while parked, from the arrival level on.

    Sæther et al., eq. 18–23. A stay that the data's end cuts short owes its share of the charge. One that was under
    way at the start gets as near to the departure level as it can.
    """
    problem, hours = model.problem, model.hours
    owners = problem.rows(lambda party: party.fleet)
    if not len(owners):
        return
    parties = [problem.parties[row] for row in owners]
    fleets = [party.fleet for party in parties if party.fleet]
    stays = [stays_of(fleet, problem.timeline) for fleet in fleets]
    parked, opens, closes, under_way, done = (
        np.array([getattr(stay, name) for stay in stays]) for name in ("parked", "opens", "closes", "under_way", "done")
    )
    power_kw = column(fleet.vehicles * fleet.charger_kw for fleet in fleets)
    efficiency = column(fleet.efficiency for fleet in fleets)
    empty_kwh, full_kwh, arrival_kwh, departure_kwh = (
        column(fleet.vehicles * fleet.capacity_kwh * getattr(fleet, f"{key}_soc") for fleet in fleets)
        for key in ("min", "max", "arrival", "departure")
    )
    carried_kwh = column(np.nan if party.carry.fleet_kwh is None else party.carry.fleet_kwh for party in parties)
    known = ~np.isnan(carried_kwh)
    opening_kwh = np.where(under_way & known, np.clip(carried_kwh, empty_kwh, full_kwh), arrival_kwh)

    charge = model.variable("ev_charge_kw", owners, power_kw * parked, nudge=1)
    discharge = model.variable("ev_discharge_kw", owners, power_kw * parked, nudge=0.1)
    stored = model.variable("ev_stored_kwh", owners, full_kwh * parked, low=empty_kwh * parked)
    gain = times(hours * efficiency, charge.x) - times(hours / efficiency, discharge.x)
    earlier = before(stored, 0 * power_kw)
    charge.basic[:] = parked
    model.require(stored.x == times(parked & ~opens, earlier) + opens * opening_kwh + gain, where=parked, slack=False)
    model.either_or([charge], [discharge])
    model.draws.append(charge)
    model.feeds.append(discharge)

    target_kwh = arrival_kwh + done * (departure_kwh - arrival_kwh)
    reachable_kwh = arrival_kwh + hours * efficiency * power_kw * (1 + np.arange(problem.timeline.count))
    target_kwh = np.where(under_way & ~known, np.minimum(target_kwh, reachable_kwh), target_kwh)
    model.wish("fleet", stored, np.where(closes, target_kwh, np.nan), soft=under_way)
