"""The flexible assets, as a community file describes them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from peerwatt.keys import Clock, Efficiency, Fraction, NonNegative, Positive, Price, Table


def _check_levels(asset: "Battery | EvFleet", *keys: str) -> None:
    if asset.min_soc > asset.max_soc:
        raise ValueError(f"min_soc ({asset.min_soc:g}) is above max_soc ({asset.max_soc:g})")
    for key in keys:
        level = getattr(asset, key)
        if level is not None and not asset.min_soc <= level <= asset.max_soc:
            raise ValueError(
                f"{key} ({level:g}) is outside min_soc to max_soc ({asset.min_soc:g} to {asset.max_soc:g})"
            )


class Battery(Table):
    """A stationary battery. Power is at the terminals, and `wear_cost` is per kWh discharged."""

    # An inverter that the battery shares with the member's generation, which goes first.
    inverter_kw: Positive | None = None
    # What it cost, for wear. By default `sizing.battery_price` per kWh.
    price: Positive | None = None
    capacity_kwh: Positive
    power_kw: Positive
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    min_soc: Fraction = 0
    max_soc: Fraction = 1
    initial_soc: Fraction | None = None
    wear_cost: NonNegative = 0

    @model_validator(mode="after")
    def _levels_are_possible(self) -> Self:
        _check_levels(self, "initial_soc")
        return self

    @property
    def initial_kwh(self) -> float:
        return self.capacity_kwh * (self.min_soc if self.initial_soc is None else self.initial_soc)


class SharedStorage(Battery):
    """The community's battery. It has no grid connection. `owners` are weights; none means all members equally."""

    pricing: Literal["market", "compensated", "retail"] = "market"
    owners: dict[str, NonNegative] | None = None

    @model_validator(mode="after")
    def _someone_owns_it(self) -> Self:
        if self.owners is not None and not any(self.owners.values()):
            raise ValueError("owners gives no one a share")
        return self


class EvFleet(Table):
    """Vehicles that park together. Capacity and charger power are per vehicle."""

    vehicles: Annotated[int, Field(ge=1, le=100_000, strict=True)]
    capacity_kwh: Positive
    charger_kw: Positive
    efficiency: Efficiency = 0.95
    arrive: Clock
    leave: Clock
    weekdays_only: bool = True
    arrival_soc: Fraction
    departure_soc: Fraction
    min_soc: Fraction = 0
    max_soc: Fraction = 1

    @model_validator(mode="after")
    def _stay_is_possible(self) -> Self:
        _check_levels(self, "arrival_soc")
        if self.departure_soc > self.max_soc:
            raise ValueError(f"departure_soc ({self.departure_soc:g}) is above max_soc ({self.max_soc:g})")
        if self.arrive == self.leave:
            raise ValueError("arrive and leave are the same time")
        return self


class LoadShift(Table):
    """Load that can be put off and caught up later. `cost` is per kWh put off."""

    power_kw: Positive
    hours: Positive = 4
    cost: NonNegative = 0
    start: Clock | None = None
    end: Clock | None = None
    weekdays_only: bool = False


class Generator(Table):
    """A dispatchable unit. `fuel_cost` is per kWh and `running_cost` per hour on."""

    min_kw: NonNegative = 0
    max_kw: Positive
    fuel_cost: Price
    running_cost: NonNegative = 0
    startup_cost: NonNegative = 0
    ramp_kw_per_hour: Positive | None = None

    @model_validator(mode="after")
    def _range_is_possible(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(f"min_kw ({self.min_kw:g}) is above max_kw ({self.max_kw:g})")
        return self
