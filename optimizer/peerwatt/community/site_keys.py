"""The keys that stand in for interval data: a yearly figure, a roof, and the place."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from peerwatt.keys import Number, Table
from peerwatt.messages import key_name, message

# The BDEW's name for each standard load profile.
PROFILES = {"household": "h25", "business": "g25", "office": "g1", "shop": "g4", "bakery": "g5", "farm": "l25"}
# Less is a figure in MWh, and more one in Wh.
_LEAST_KWH, _MOST_KWH, _MOST_HOUSEHOLD_KWH = 100, 100_000_000, 300_000
# From a north wall in Scotland to a desert.
_LEAST_YIELD, _MOST_YIELD = 200, 2600


class YearlyLoad(Table):
    """A load made from a bill's yearly figure."""

    yearly_kwh: Number = Field(description="What the member uses in a year.")
    profile: str = Field(
        "household", description=f"Its shape: {', '.join(f'`{name}`' for name in PROFILES)}, or a column's name."
    )

    @property
    def column(self) -> str:
        """The name of the series that holds its kW for each yearly kWh."""
        return f"(profile {self.profile})"

    @property
    def factor(self) -> float:
        return self.yearly_kwh

    @field_validator("yearly_kwh")
    @classmethod
    def _is_not_in_mwh(cls, kwh: float) -> float:
        if kwh and kwh < _LEAST_KWH:
            raise ValueError(message("modelled.too_little", kwh=kwh, least=_LEAST_KWH))
        return kwh

    @model_validator(mode="after")
    def _is_not_in_wh(self) -> Self:
        if self.yearly_kwh > (most := _MOST_HOUSEHOLD_KWH if self.profile == "household" else _MOST_KWH):
            raise ValueError(message("modelled.too_much", kwh=round(self.yearly_kwh), most=most, profile=self.profile))
        return self


class Roof(Table):
    """Solar panels, whose output is worked out from `[site]`. It adds to what a member's `meter` showed."""

    kwp: Annotated[Number, Field(ge=0, le=100_000)] = Field(description="Their rated power.")
    tilt: Number = Field(30, description="In degrees: 0 is flat, and 90 a wall.")
    azimuth: Number = Field(180, description="Where they face: 90 is east, 180 south and 270 west.")
    yield_kwh_per_kwp: Number | None = Field(None, description="Scales the year. By default the weather decides.")

    @property
    def column(self) -> str:
        """The name of the series that holds its kW for each kWp."""
        return f"(roof {self.tilt} {self.azimuth} {self.yield_kwh_per_kwp})"

    @property
    def factor(self) -> float:
        return self.kwp

    @field_validator("tilt")
    @classmethod
    def _faces_the_sky(cls, tilt: float) -> float:
        if not 0 <= tilt <= 90:
            raise ValueError(message("modelled.faces_ground", tilt=tilt))
        return tilt

    @field_validator("azimuth")
    @classmethod
    def _is_a_bearing(cls, azimuth: float) -> float:
        if not 0 <= azimuth <= 360:
            raise ValueError(message("modelled.no_bearing", azimuth=azimuth))
        return azimuth

    @field_validator("yield_kwh_per_kwp")
    @classmethod
    def _yield_is_possible(cls, kwh: float | None) -> float | None:
        if kwh is not None and not _LEAST_YIELD <= kwh <= _MOST_YIELD:
            raise ValueError(message("modelled.odd_yield", kwh=kwh, least=_LEAST_YIELD, most=_MOST_YIELD))
        return kwh


class Site(Table):
    """Where and when, for a load or a roof without interval data."""

    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = Field(
        None, description="In degrees north. By default the weather file's."
    )
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = Field(None, description="In degrees east.")
    weather: str | None = Field(
        None,
        description="A PVGIS download in CSV or JSON, hourly or a typical year. By default a German reference year.",
    )
    year: Annotated[int, Field(ge=1972, le=2098, strict=True)] | None = Field(
        None, description="The calendar, where no file sets it. By default the last whole year."
    )

    @model_validator(mode="after")
    def _place_is_whole(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError(message("modelled.half_a_place", one=key_name("latitude"), other=key_name("longitude")))
        return self
