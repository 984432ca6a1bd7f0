"""Dispatchable units, with commitment, ramps and start-up costs."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from peerwatt.community.assets.declaration import Asset, AssetFlow, Form, Units, check_at_most
from peerwatt.community.assets.formulation import Formulation
from peerwatt.keys import NonNegative, Positive, Price, Table

_ONE_WAY_RAMPS = ("ramp_up_kw_per_hour", "ramp_down_kw_per_hour")


class Generator(Table):
    """A dispatchable unit. It is off at the start."""

    max_kw: Positive = Field(description="The highest output.")
    min_kw: NonNegative = Field(0, description="The lowest while on. It can always start to this, and stop from it.")
    fuel_cost: Price = Field(description="Per kWh.")
    running_cost: NonNegative = Field(0, description="Per hour on.")
    startup_cost: NonNegative = Field(0, description="Per start.")
    ramp_kw_per_hour: Positive | None = Field(None, description="How fast its output can change.")
    ramp_up_kw_per_hour: Positive | None = Field(None, description="How fast it can rise, if that is slower.")
    ramp_down_kw_per_hour: Positive | None = Field(None, description="How fast it can fall, if that is slower.")

    @model_validator(mode="after")
    def _range_is_possible(self) -> Self:
        check_at_most(self, "max_kw", "min_kw")
        check_at_most(self, "ramp_kw_per_hour", *_ONE_WAY_RAMPS)
        return self

    @property
    def rise_kw_per_hour(self) -> float:
        return self.ramp_up_kw_per_hour or self.ramp_kw_per_hour or np.inf

    @property
    def fall_kw_per_hour(self) -> float:
        return self.ramp_down_kw_per_hour or self.ramp_kw_per_hour or np.inf


def formulate(model: Formulation, units: Units[Generator]) -> None:
    """Add the units (Chung and Hur): on × min ≤ output ≤ on × max, and start[t] ≥ on[t] − on[t−1].

    The output rises by at most R per interval, and a unit starts to at most S = max(R, min). With
    `above` = output − min × on, that is above[t] − above[t−1] ≤ R on[t] + (S − min − R) start[t]: the form whose
    relaxation is tightest. It falls and stops likewise, with an R of its own.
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

    stop = start.x - on.x + on_before
    rise = output.x - output_before - min_kw * (on.x - on_before)
    for ramp, change, level, is_on, switch in (
        ("rise_kw_per_hour", rise, output.x, on.x, start.x),
        ("fall_kw_per_hour", -rise, output_before, on_before, stop),
    ):
        ramp_kw = np.minimum(max_kw, hours * units.column(ramp))
        leap_kw, limited = np.maximum(ramp_kw, min_kw), ramp_kw < max_kw
        model.require(change <= ramp_kw * is_on + (leap_kw - min_kw - ramp_kw) * switch, where=limited)
        model.implied(level <= max_kw * is_on - (max_kw - leap_kw) * switch, where=limited)


ASSET = Asset(
    key="generators",
    keys=Generator,
    most_units=50,
    form=Form(
        folded=_ONE_WAY_RAMPS,
        units={
            "fuel_cost": "money_per_kwh",
            "running_cost": "money_per_hour",
            "startup_cost": "money",
            "ramp_kw_per_hour": "kw_per_hour",
            "ramp_up_kw_per_hour": "kw_per_hour",
            "ramp_down_kw_per_hour": "kw_per_hour",
        },
    ),
    flows=(AssetFlow("generator_kw", "feeds"),),
    formulate=formulate,
    switches=("generator_on",),
    carries="generator_kw",
    carry=lambda _, value, *__: value("generator_kw") if value("generator_on") > 0.5 else None,
    in_outage="supplies",
    always_listed=True,
    sizes=("min_kw", "max_kw", "running_cost", "startup_cost", "ramp_kw_per_hour", *_ONE_WAY_RAMPS),
    size_kw=lambda unit: unit.max_kw,
)
