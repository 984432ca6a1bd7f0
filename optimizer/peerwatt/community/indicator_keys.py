"""The keys of a community file that only indicators use."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from peerwatt.keys import Fraction, NonNegative, Number, Series, Table
from peerwatt.messages import key_name, message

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

    cost: Annotated[Number, Field(ge=0, le=1e13)] | None = Field(None, description="Its price.")
    cost_per_kwp: NonNegative | None = Field(
        None, description="In place of `cost`: for its owner's roofs, or for all that no other purchase names."
    )
    cost_per_kwh: NonNegative | None = Field(
        None, description="In place of `cost`: for its owner's battery, or else the shared one, or else the members'."
    )
    owner: str | None = Field(
        None, description="The member who pays for it. By default all equally, or the shared battery's `owners`."
    )
    life_years: Annotated[int, Field(ge=1, le=100, strict=True)] | None = Field(
        None, description="By default it is never replaced."
    )
    replacement_cost: Annotated[Number, Field(ge=0, le=1e13)] | None = Field(None, description="By default `cost`.")
    yearly_cost: NonNegative = Field(0, description="Its upkeep, at the file's size.")

    @model_validator(mode="after")
    def _has_one_cost(self) -> Self:
        keys = ("cost", "cost_per_kwp", "cost_per_kwh")
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(message("investment.one_cost", keys=[key_name(key) for key in keys]))
        return self


class Investment(Table):
    """The terms of the net present value."""

    against: Literal["grid", "alone", "p2p"] = Field(
        "alone",
        description="The case without the equipment. With a `cost_per_kwp`, the default is `grid`.",
    )
    years: int = Field(20, ge=1, le=100, strict=True, description="The years that count.")
    discount_rate: Fraction = Field(0.05, description="Per year, as a fraction.")
    price_growth: Annotated[Number, Field(ge=-0.3, le=0.3)] = Field(
        0, description="Of every energy price, per year, as a fraction."
    )
    degradation: Annotated[Number, Field(ge=0, le=0.1)] = Field(
        0, description="The fraction of the saving that ageing takes each year."
    )
    equipment: Annotated[dict[str, Purchase], Field(max_length=1000)] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _a_new_roof_is_weighed_against_the_grid(cls, given: Any) -> Any:
        items = given.get("equipment") if isinstance(given, dict) else None
        if isinstance(items, dict) and any(isinstance(i, dict) and i.get("cost_per_kwp") for i in items.values()):
            return {"against": "grid"} | given
        return given


class IndicatorKeys(Table):
    """Top-level keys."""

    co2: Co2 | None = None
    investment: Investment | None = None
