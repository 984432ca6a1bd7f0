"""The keys of a community file that only indicators use."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from peerwatt.keys import Fraction, NonNegative, Number, Series, Table
from peerwatt.messages import message

# Lignite emits about 1.2 kg per kWh, so a factor above this is in grams.
MAX_CO2_KG_PER_KWH = 5


class Co2(Table):
    """Emission factors, in kg per kWh."""

    grid: Series = Field(description="The grid's factor.")
    generators: Annotated[Number, Field(ge=0, le=MAX_CO2_KG_PER_KWH)] | None = Field(
        None, description="The factor of `generators`. By default the grid's, which earns them no credit."
    )

    @field_validator("grid")
    @classmethod
    def _factor_is_in_kg(cls, factor: float | str) -> float | str:
        if not isinstance(factor, str) and not 0 <= factor <= MAX_CO2_KG_PER_KWH:
            raise ValueError(message("community_keys.co2", factor=factor, most=MAX_CO2_KG_PER_KWH))
        return factor


class Purchase(Table):
    """Something bought at the start, and again each time its life ends."""

    cost: Annotated[Number, Field(ge=0, le=1e13)] = Field(description="Its price.")
    life_years: Annotated[int, Field(ge=1, le=100, strict=True)] | None = Field(
        None, description="By default it is never replaced."
    )
    replacement_cost: Annotated[Number, Field(ge=0, le=1e13)] | None = Field(None, description="By default `cost`.")
    yearly_cost: NonNegative = Field(0, description="Its upkeep.")


class Investment(Table):
    """The terms of the net present value."""

    against: Literal["grid", "alone", "p2p"] = Field(
        "alone",
        description="The case without the equipment.",
    )
    years: int = Field(20, ge=1, le=100, strict=True, description="The years that count.")
    discount_rate: Fraction = Field(0.05, description="Per year, as a fraction.")
    equipment: Annotated[dict[str, Purchase], Field(max_length=1000)] = Field(default_factory=dict)


class IndicatorKeys(Table):
    """Top-level keys."""

    co2: Co2 | None = None
    investment: Investment | None = None
