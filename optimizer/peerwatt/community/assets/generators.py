"""Dispatchable units, with commitment, ramps and start-up costs."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from peerwatt.community.assets.declaration import Asset, AssetFlow, Form, Units
from peerwatt.community.assets.formulation import Formulation, column
from peerwatt.keys import NonNegative, Positive, Price, Table
from peerwatt.messages import key_name, message


class Generator(Table):
    """A dispatchable unit. It is off at the start."""

    max_kw: Positive = Field(description="The highest output.")
    min_kw: NonNegative = Field(0, description="The lowest while on. It can always start to this, and stop from it.")
    fuel_cost: Price = Field(description="Per kWh.")
    running_cost: NonNegative = Field(0, description="Per hour on.")
    startup_cost: NonNegative = Field(0, description="Per start.")
    ramp_kw_per_hour: Positive | None = Field(None, description="How fast its output can change.")

    @model_validator(mode="after")
    def _range_is_possible(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(
                message("invalid.above", low=key_name("min_kw", self.min_kw), high=key_name("max_kw", self.max_kw))
            )
        return self


def formulate(model: Formulation, units: Units[Generator]) -> None:
    """Add the units (Chung and Hur): on × min ≤ output ≤ on × max, and start[t] ≥ on[t] − on[t−1].

    The output changes by at most R per interval, and a unit starts to or stops from at most S = max(R, min). With
    `above` = output − min × on, that is above[t] − above[t−1] ≤ R on[t] + (S − min − R) start[t], and likewise down:
    the form whose relaxation is tightest.
    """
    rows, hours = units.rows, model.hours
    min_kw, max_kw, fuel, running, startup = map(
        units.column, ("min_kw", "max_kw", "fuel_cost", "running_cost", "startup_cost")
    )
    was_on = 1.0 * ~np.isnan(units.carried())
    was_kw = was_on * np.clip(units.carried(0), min_kw, max_kw)
    # A unit without a minimum or a cost of being on may as well stay on.
    always_on = 1.0 * ((min_kw == 0) & (running == 0) & (startup == 0))

    output = model.variable("generator_kw", rows, max_kw * units.present, cost=hours * fuel, operating=True)
    on = model.variable("generator_on", rows, 1.0, low=always_on, cost=hours * running, operating=True, integer=True)
    start = model.variable("generator_start", rows, 1.0, cost=startup, operating=True)
    output_before, on_before = model.before(output, was_kw), model.before(on, was_on)
    model.require(output.x >= min_kw * on.x, where=min_kw > 0)
    model.require(output.x <= max_kw * on.x)
    model.require(start.x >= on.x - on_before)

    ramp_kw = np.minimum(max_kw, hours * column(unit.ramp_kw_per_hour or np.inf for unit in units.keys))
    leap_kw, limited = np.maximum(ramp_kw, min_kw), ramp_kw < max_kw
    stop = start.x - on.x + on_before
    rise = output.x - output_before - min_kw * (on.x - on_before)
    for change, level, is_on, switch in ((rise, output.x, on.x, start.x), (-rise, output_before, on_before, stop)):
        model.require(change <= ramp_kw * is_on + (leap_kw - min_kw - ramp_kw) * switch, where=limited)
        model.implied(level <= max_kw * is_on - (max_kw - leap_kw) * switch, where=limited)


ASSET = Asset(
    key="generators",
    keys=Generator,
    most_units=50,
    form=Form(
        units={
            "fuel_cost": "money_per_kwh",
            "running_cost": "money_per_hour",
            "startup_cost": "money",
            "ramp_kw_per_hour": "kw_per_hour",
        }
    ),
    flows=(AssetFlow("generator_kw", "feeds"),),
    formulate=formulate,
    switches=("generator_on",),
    carries="generator_kw",
    carry=lambda _, value, *__: value("generator_kw") if value("generator_on") > 0.5 else None,
    in_outage="supplies",
    always_listed=True,
    sizes=("min_kw", "max_kw", "running_cost", "startup_cost", "ramp_kw_per_hour"),
    size_kw=lambda unit: unit.max_kw,
)
