"""Load that is put off and caught up later."""

import numpy as np

from peerwatt.schedule.model import Model, before, column


def add_load_shifts(model: Model) -> None:
    """owed[t] = owed[t−1] + Δt (put_off[t] − caught_up[t]), at most hours × power, and zero at the end.

    Sæther et al., eq. 15–17, with the power as a parameter. Both flows keep to the clock window.
    """
    problem, hours = model.problem, model.hours
    owners = problem.rows(lambda party: party.shift)
    if not len(owners):
        return
    parties = [problem.parties[row] for row in owners]
    shifts = [party.shift for party in parties if party.shift]
    timeline = problem.timeline
    power_kw = np.array([s.power_kw * timeline.window(s.start, s.end, s.weekdays_only) for s in shifts])
    load_kw = np.array([party.load_kw for party in parties])
    start_kwh = column(party.carry.owed_kwh for party in parties)
    most_kwh = np.maximum(column(shift.hours * shift.power_kw for shift in shifts), start_kwh)

    cost = hours * column(shift.cost for shift in shifts)
    put_off = model.variable("put_off_kw", owners, np.minimum(power_kw, load_kw), cost=cost, operating=True, nudge=1)
    caught_up = model.variable("caught_up_kw", owners, power_kw)
    owed = model.variable("owed_kwh", owners, most_kwh)
    owed.basic[:] = True
    model.require(owed.x == before(owed, start_kwh) + hours * (put_off.x - caught_up.x), slack=False)
    model.either_or([put_off], [caught_up])
    model.draws.append(caught_up)
    model.feeds.append(put_off)

    target_kwh = np.full(power_kw.shape, np.nan)
    target_kwh[:, -1] = 0
    model.wish("shift", owed, target_kwh, at_most=True)
