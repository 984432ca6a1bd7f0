"""Load that is put off and caught up later."""

import numpy as np
from pydantic import Field

from peerwatt.arrays import Floats
from peerwatt.community.assets.declaration import Asset, AssetFlow, Deferral, Form, Unit, Units, warnings_for
from peerwatt.community.assets.formulation import Formulation
from peerwatt.keys import Clock, NonNegative, Positive, Table
from peerwatt.timeline import Timeline


class LoadShift(Table):
    """Load that can be put off. What is owed may wait overnight, and is caught up by the end."""

    power_kw: Positive = Field(
        description="The most that is put off, or caught up, at once. No more than the load is put off."
    )
    hours: Positive = Field(4, description="At most `hours × power_kw` is owed.")
    cost: NonNegative = Field(0, description="Per kWh put off.")
    start: Clock | None = Field(None, description="The clock time from which load moves. By default all day.")
    end: Clock | None = Field(None, description="The clock time until which it moves.")
    weekdays_only: bool = Field(False, description="Load moves only from Monday to Friday.")
    earlier: bool = Field(False, description="Load may also run early, by at most `hours × power_kw`.")

    def limit_kw(self, timeline: Timeline) -> Floats:
        return np.where(timeline.window(self.start, self.end, self.weekdays_only), self.power_kw, 0.0)


def formulate(model: Formulation, units: Units[LoadShift]) -> None:
    """Add owed[t] = owed[t−1] + Δt (put_off[t] − caught_up[t]), at most hours × power, and zero at the end.

    Sæther et al., eq. 15–17, with the power as a parameter. Both flows keep to the clock window. Load that has run
    early is owed with a minus sign.
    """
    rows, hours, start_kwh = units.rows, model.hours, units.carried(0)
    power_kw = np.array([shift.limit_kw(model.timeline) for shift in units.keys]) * units.present
    span_kwh = units.column("hours") * units.column("power_kw")
    least_kwh, most_kwh = np.minimum(-span_kwh * units.column("earlier"), start_kwh), np.maximum(span_kwh, start_kwh)

    movable_kw, cost = np.minimum(power_kw, units.load_kw), hours * units.column("cost")
    put_off = model.variable("put_off_kw", rows, movable_kw, cost=cost, operating=True)
    caught_up = model.variable("caught_up_kw", rows, power_kw)
    owed = model.variable("owed_kwh", rows, most_kwh, low=least_kwh)
    model.require(owed.x == model.before(owed, start_kwh) + hours * (put_off.x - caught_up.x))

    target_kwh = np.full(power_kw.shape, np.nan)
    target_kwh[:, -1] = 0
    model.soft_constraint("shift", owed, target_kwh, at_most=True)
    model.soft_constraint("shift_early", owed, target_kwh)


def in_outage(unit: Unit[LoadShift], timeline: Timeline) -> Deferral:
    """Treat the load that is owed as a store, which catching up refills."""
    return Deferral("caught_up_kw", "put_off_kw", None, unit.keys.limit_kw(timeline), drain_cost=unit.keys.cost)


ASSET = Asset(
    key="load_shift",
    keys=LoadShift,
    form=Form(units={"hours": "hours", "cost": "money_per_kwh"}),
    flows=(AssetFlow("put_off_kw", "defers"), AssetFlow("caught_up_kw", "draws")),
    formulate=formulate,
    opposites=(("put_off_kw", "caught_up_kw"),),
    shortfall_warnings=warnings_for("shift", "shift_early"),
    carries="owed_kwh",
    carry=lambda _, value, *__: value("owed_kwh"),
    in_outage=in_outage,
    always_listed=True,
    sizes=("power_kw",),
    size_kw=lambda shift: shift.power_kw,
)
