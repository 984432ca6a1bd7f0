"""What a member's devices fetch and send. Lists hold one value per interval of the local day."""

from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import Field

from peerwatt.keys import MAX_KW, Number
from peerwatt.operation.instruction import StoreRules
from peerwatt_platform.gateway.models.base import MAX_INTERVALS, Body, View
from peerwatt_platform.gateway.models.days import Intervals
from peerwatt_platform.gateway.models.terms import Assets

Power = Annotated[Number, Field(ge=-MAX_KW, le=MAX_KW)]
Measured = Annotated[
    list[Annotated[Number, Field(ge=0, le=MAX_KW)] | None] | None, Field(min_length=1, max_length=MAX_INTERVALS)
]


class InstructionView(Intervals):
    """Power is in kW, positive when drawing. docs/devices.md says how a setpoint follows from it."""

    meter_min_kw: list[float | None] = Field(description="Generation that would take the meter below it is curtailed.")
    meter_max_kw: list[float | None]
    battery: StoreRules | None
    ev: StoreRules | None


class DeviceReport(Body):
    """Mean kW, and levels at each interval's end. A null, or a key that is left out, leaves what is stored."""

    charge_kw: Measured = None
    discharge_kw: Measured = None
    stored_kwh: Measured = None
    ev_charge_kw: Measured = None
    ev_discharge_kw: Measured = None
    ev_stored_kwh: Measured = None


class DeviceReportView(Intervals):
    charge_kw: list[float | None]
    discharge_kw: list[float | None]
    stored_kwh: list[float | None]
    ev_charge_kw: list[float | None]
    ev_discharge_kw: list[float | None]
    ev_stored_kwh: list[float | None]


class SiteReading(Body):
    net_kw: Power = Field(description="The whole community's flow, positive when drawing.")
    age_s: Annotated[Number, Field(ge=0, le=3600)] = Field(0, description="How long ago it was measured.")


class LiveStore(Body):
    kw: Power = Field(description="Positive when charging.")
    level_kwh: Annotated[Number, Field(ge=0, le=MAX_KW)]


class LiveReading(Body):
    """What a home measures now. Leave out a car that is away, and a store whose level is unknown."""

    home_kw: Power = Field(description="The meter's flow less that of the stores given here, positive when drawing.")
    battery: LiveStore | None = None
    ev: LiveStore | None = None


class LiveSetpoints(View):
    """In kW, positive for charging. With null, and once `valid_s` have passed, a store follows its instruction."""

    battery_kw: float | None
    ev_kw: float | None
    valid_s: int


class SiteSignal(View):
    """Where the site's flow is known from now. `silent` are those that send no live reading."""

    source: Literal["site_meter", "members", "none", "off"] = Field(description="off: today's rules do not use it.")
    net_kw: float | None
    silent: list[str]
    steered: list[str]


class EvccRate(View):
    start: datetime
    end: datetime
    value: float


class EmhassPrices(View):
    """Per kWh, by each quarter-hour's start. The keys are EMHASS's runtime parameters."""

    load_cost_forecast: dict[str, float]
    prod_price_forecast: dict[str, float]


class AssetStanding(View):
    """A member's next assets that are not confirmed, or else its latest. Confirmed ones count toward the guarantee."""

    member: str
    from_day: date | None
    assets: Assets
    confirmed: bool
