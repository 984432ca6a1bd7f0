"""The keys of a community file that describe the local network, its faults and the reserve."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from peerwatt.keys import Clock, Fraction, NonNegative, Number, Positive, Price, Series, Table, listed
from peerwatt.messages import at_key, key_name, message

FaultKind = Literal["battery", "communication", "feeder", "transformer"]
# Table 2 of Spiliopoulos et al.: the first group is shed first.
PAPER_SHED_ORDER = ("standby", "washing", "tv", "pc", "oven", "fridge", "lights")
# The part of a member's load that its `appliances` leave unnamed.
OTHER = "other"
MAX_FAULTS = 1_000
MAX_FAULT_MINUTES = 366 * 1440
MAX_GROUPS = 30
MAX_SPAN_LIMITS = 10_000


def _text(given: Any) -> Any:
    return str(given) if type(given) is int else given


# Feeders are often just numbered.
Name = Annotated[str, BeforeValidator(_text), Field(min_length=1, max_length=100)]
Names = Annotated[tuple[Name, ...], BeforeValidator(listed)]
Rate = Annotated[Price, Field(ge=0)]


class Fault(Table):
    """An outage, or a failure of members' equipment."""

    id: Name | None = Field(None, description="Its name on the ledger.")
    kind: FaultKind = Field(description="What fails.")
    start: datetime = Field(description="Local time, unless it has an offset.")
    minutes: Annotated[int, Field(ge=1, le=MAX_FAULT_MINUTES)] | None = Field(
        None, description="How long it lasts. By default to the end of the data."
    )
    members: Names = Field((), description="Those affected, unless the transformer fails.")
    feeder: Names = Field((), description="One or a list, for a feeder fault.")

    @field_validator("start", mode="before")
    @classmethod
    def _start_is_a_time(cls, given: Any) -> Any:
        if not isinstance(given, datetime | str) or (isinstance(given, str) and ":" not in given):
            raise ValueError(message("community_keys.no_time", given=str(given)))
        return given

    @model_validator(mode="after")
    def _kind_has_its_keys(self) -> Self:
        if self.start.second or self.start.microsecond:
            raise ValueError(at_key("start", message("community_keys.whole_minute")))
        takes = {"transformer": (), "feeder": ("feeder", "members")}.get(self.kind, ("members",))
        given = [key for key in ("feeder", "members") if getattr(self, key)]
        if takes and not given:
            raise ValueError(message("community_keys.fault_needs", name=key_name(takes[0])))
        if unwanted := [key for key in given if key not in takes]:
            raise ValueError(message("community_keys.fault_takes_no", name=key_name(unwanted[0])))
        return self


class SpanLimit(Table):
    """A limit on the community's net flow, in every interval that a span of time touches."""

    start: datetime = Field(description="Local time, unless it has an offset.")
    end: datetime = Field(description="When it ends.")
    import_kw: NonNegative | None = Field(None, description="The most that is drawn.")
    export_kw: NonNegative | None = Field(None, description="The most that is fed in.")

    @model_validator(mode="after")
    def _it_limits_something(self) -> Self:
        if self.import_kw is None and self.export_kw is None:
            raise ValueError(message("invalid.one_or_both", one=key_name("import_kw"), other=key_name("export_kw")))
        if (self.start.tzinfo is None) != (self.end.tzinfo is None):
            raise ValueError(message("community_keys.offsets", start=key_name("start"), end=key_name("end")))
        if not 1970 < self.start.year <= self.end.year < 3000 or self.end <= self.start:
            raise ValueError(message("community_keys.span", start=key_name("start"), end=key_name("end")))
        return self


class Network(Table):
    """The wires that the community shares, and the agreed order of shedding."""

    grid: str | None = Field(
        None, description="A pandapower JSON file or a table of lines. With it, a power flow checks every plan."
    )
    storage_bus: Name | None = Field(None, description="The shared battery's bus.")
    min_voltage_pu: Annotated[Number, Field(ge=0.5, le=0.999)] = Field(
        0.9, description="The lowest voltage at the members' level, as a share of the rated one."
    )
    max_voltage_pu: Annotated[Number, Field(ge=1.001, le=1.5)] = Field(1.1, description="The highest.")
    max_loading_pct: Annotated[Number, Field(ge=1, le=1000)] = Field(
        100, description="The most current in a line or transformer, in % of its rating."
    )
    limits: Annotated[tuple[SpanLimit, ...], Field(max_length=MAX_SPAN_LIMITS)] = ()
    transformer_kw: NonNegative | None = Field(
        None, description="The most that the community draws or feeds in, net. It needs no `grid`."
    )
    expected_fault_minutes: Annotated[int, Field(ge=0, le=7 * 1440)] | None = Field(
        None, description="An island rations its energy to last this long. By default `reserve.hours`, if given."
    )
    shed_order: Annotated[Names, Field(max_length=MAX_GROUPS)] = Field(
        PAPER_SHED_ORDER, description="The appliance groups, first shed first. `other` goes first unless it is listed."
    )

    @field_validator("shed_order")
    @classmethod
    def _groups_differ(cls, groups: tuple[str, ...]) -> tuple[str, ...]:
        if twice := [group for group in groups if groups.count(group) > 1]:
            raise ValueError(message("invalid.listed_twice", name=twice[0]))
        return groups

    @property
    def groups(self) -> tuple[str, ...]:
        """Return all groups in the order of shedding. Unnamed load goes first unless `shed_order` places it."""
        return self.shed_order if OTHER in self.shed_order else (OTHER, *self.shed_order)


class Zone(Table):
    """For `market.allocation = "zone"`."""

    start: Clock | None = Field(
        None, description="The high tariff's start. By default it holds while the price is above the day's mid-range."
    )
    end: Clock | None = Field(None, description="Its end.")
    dno_share: Fraction = Field(0, description="The network operator's share of the batteries' costs and gains.")
    carbon_intensity: Series = Field(0.0, description="In kg per kWh.")
    carbon_price: Rate = Field(0, description="Per tonne saved.")

    @model_validator(mode="after")
    def _window_is_whole(self) -> Self:
        if (self.start is None) != (self.end is None):
            raise ValueError(message("invalid.both_or_neither", one=key_name("start"), other=key_name("end")))
        if self.start is not None and self.start == self.end:
            raise ValueError(message("invalid.same_time", one=key_name("start"), other=key_name("end")))
        return self


class Wear(Table):
    """Batteries' cycle loss, after eq. 17 to 20 of Spiliopoulos et al."""

    temperature_k: Annotated[Number, Field(ge=273.15, le=353.15)] = Field(300, description="The cells' temperature.")
    end_of_life_loss: Annotated[Fraction, Field(gt=0)] = Field(
        0.2, description="The share of its capacity whose loss ends a battery's life."
    )
    cell_ah: Positive = Field(1.5, description="One cell's capacity.")


class Compensation(Table):
    """What the network operator pays for a fault. The defaults are those of Spiliopoulos et al., in pounds."""

    per_minute: Rate = Field(0.0119, description="For each member disturbed.")
    per_kwh: Rate = Field(17.5, description="For energy lost.")
    per_fault: Rate = Field(0.92, description="Once.")


class Reserve(Table):
    """Charge that is held back for an outage."""

    hours: Annotated[Number, Field(gt=0, le=168)] = Field(description="How long essential load is to be carried.")
    essential: Annotated[Names, Field(min_length=1)] | None = Field(
        None,
        description="The last groups of `shed_order`; by default all. A member without `appliances` counts in full.",
    )
    storm_warning: Series = Field(1.0, description="The reserve is held on each day on which it is ever above zero.")


class Sizing(Table):
    """For `peerwatt size`. The defaults are those of Spiliopoulos et al., Table 3, in pounds."""

    battery_price: Positive = Field(114, description="Per kWh of capacity.")
    inverter_price: NonNegative = Field(800, description="For each battery.")
    inverter_kw: Positive = Field(3, description="That inverter's power.")
    efficiency: Annotated[Fraction, Field(ge=0.5)] = Field(0.95, description="Each way.")
    min_soc: Fraction = Field(0.1, description="The lowest level, as a share of the capacity.")
    max_soc: Fraction = Field(0.9, description="The highest.")
    discount_rate: Fraction = Field(0.035, description="Per year, as a fraction.")
    years: int = Field(5, ge=1, le=50, description="The years that count.")
    minimum_profit: NonNegative = Field(100, description="The net present value that a buyer must exceed.")
    export_price: Price | None = Field(
        None, description="What owners earn for exported generation. By default their tariff's."
    )

    @model_validator(mode="after")
    def _some_capacity_is_usable(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError(
                message(
                    "invalid.not_below", low=key_name("min_soc", self.min_soc), high=key_name("max_soc", self.max_soc)
                )
            )
        return self


def pounds_note(keys: Compensation | Sizing, currency: str) -> list[str]:
    """Return a warning if the paper's default rates, which are in pounds, are read as another currency."""
    table, key = ("sizing", "battery_price") if isinstance(keys, Sizing) else ("compensation", "per_kwh")
    if currency in ("GBP", "£") or key in keys.model_fields_set:
        return []
    return [f"The default rates are figures in pounds, taken here as {currency}. Set your own in [{table}]."]


class ResilienceKeys(Table):
    """Top-level keys."""

    network: Network = Network()
    zone: Zone = Zone()
    wear: Wear = Wear()
    compensation: Compensation = Compensation()
    reserve: Reserve | None = None
    sizing: Sizing = Sizing()
    faults: Annotated[tuple[Fault, ...], Field(max_length=MAX_FAULTS)] = ()


class MemberResilienceKeys(Table):
    """Keys of a member."""

    feeder: Name | None = Field(None, description="Its feeder's name or number. By default all share one.")
    bus: Name | None = Field(None, description="Its bus in `network.grid`. Only an `outside` user may go without.")
    outside: bool = Field(
        False,
        description="It is beyond the transformer: it buys last, has no battery, and keeps the grid if that fails.",
    )
    appliances: Annotated[dict[str, Series], Field(max_length=MAX_GROUPS)] | None = Field(
        None, description='Series by group, as `{ oven = "oven_01" }`. What they leave of `load` is the group `other`.'
    )
