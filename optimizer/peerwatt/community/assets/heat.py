"""A heat pump or water heater, with a tank or a building that stores heat."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from peerwatt.arrays import Floats
from peerwatt.community.assets.declaration import Asset, AssetFlow, Deferral, Form, SeriesKey, Unit, Units, warnings_for
from peerwatt.community.assets.formulation import Formulation
from peerwatt.keys import MAX_KW, Fraction, NonNegative, Number, Positive, Series, Table
from peerwatt.messages import key_name, message
from peerwatt.timeline import Timeline

# A pump reaches about this share of the Carnot limit, and no more than this COP however mild the weather.
_CARNOT_SHARE, _MOST_COP = 0.4, 7.0
_ZERO_C_K = 273.15
_SERIES = {
    "demand": SeriesKey(0, MAX_KW, is_power=True),
    "cop": SeriesKey(0.1, 20),
    "outdoor_temperature_c": SeriesKey(-70, 60),
}


class Heat(Table):
    """A heat pump or water heater. Leave its electricity out of `load`, or it counts twice."""

    demand: Series = Field(description="In kW of heat.")
    power_kw: Positive = Field(description="The most electricity that it draws.")
    cop: Series | None = Field(
        None, description="Heat per unit of electricity; 1 for a heating rod. Give this or the next."
    )
    outdoor_temperature_c: Series | None = Field(None, description="The COP is worked out from it.")
    supply_temperature_c: Annotated[Number, Field(ge=20, le=95)] = Field(
        45, description="The heated water's, for that COP."
    )
    store_kwh: NonNegative = Field(0, description="The heat that a tank or the building can hold. It starts empty.")
    loss_per_hour: Fraction = Field(0, description="The share of the stored heat that is lost.")

    @model_validator(mode="after")
    def _series_are_possible(self) -> Self:
        if (self.cop is None) == (self.outdoor_temperature_c is None):
            raise ValueError(
                message("equipment_keys.cop", cop=key_name("cop"), outdoor=key_name("outdoor_temperature_c"))
            )
        for key, series in _SERIES.items():
            if isinstance(given := getattr(self, key), int | float) and not series.allows(given):
                raise ValueError(
                    message(
                        "invalid.outside",
                        value=key_name(key, given),
                        lowest=series.lowest,
                        highest=round(series.highest),
                    )
                )
        return self


def cop_of(unit: Unit[Heat]) -> Floats:
    """Return the heat given per kWh of electricity: as stated, or else from the outdoor temperature."""
    if "cop" in unit.series:
        return unit.series["cop"]
    supply_c = unit.keys.supply_temperature_c
    lift_k = np.maximum(supply_c - unit.series["outdoor_temperature_c"], 1)
    return np.clip(_CARNOT_SHARE * (supply_c + _ZERO_C_K) / lift_k, 1, _MOST_COP)


def formulate(model: Formulation, units: Units[Heat]) -> None:
    """Add the heat stores: stored[t] = (1 − loss)^Δt stored[t−1] + Δt (cop × power[t] − demand[t]), from empty."""
    rows, hours, store_kwh = units.rows, model.hours, units.column("store_kwh")
    demand_kwh = hours * np.array([unit.series["demand"] for unit in units.each]) * units.present
    kept = (1 - units.column("loss_per_hour")) ** hours

    power = model.variable("heat_pump_kw", rows, units.column("power_kw") * units.present)
    stored = model.variable("heat_stored_kwh", rows, store_kwh)
    made = hours * np.array([cop_of(unit) for unit in units.each]) * power.x
    left = kept * model.before(stored, np.clip(units.carried(0), 0, store_kwh))
    model.require(stored.x == left + made - demand_kwh + model.shortfall("heat", rows, demand_kwh))


def in_outage(unit: Unit[Heat], timeline: Timeline) -> Deferral:
    """Let the store run down, and then the building cool. Both are made up for afterwards."""
    return Deferral("heat_pump_kw", None, "heat_stored_kwh", np.full(timeline.count, unit.keys.power_kw), cop_of(unit))


ASSET = Asset(
    key="heat",
    keys=Heat,
    series=_SERIES,
    form=Form(
        proposed={"cop": 3},
        folded=("outdoor_temperature_c", "supply_temperature_c", "loss_per_hour"),
        units={"demand": "kW"},
    ),
    flows=(AssetFlow("heat_pump_kw", "draws"), AssetFlow("heat_stored_kwh", "level")),
    formulate=formulate,
    shortfall_warnings=warnings_for("heat"),
    limited_by=("power_kw", "store_kwh"),
    carries="heat_kwh",
    carry=lambda _, value, *__: value("heat_stored_kwh"),
    in_outage=in_outage,
    is_demand=True,
    sizes=("power_kw", "store_kwh"),
    size_kw=lambda heat: heat.power_kw,
)
