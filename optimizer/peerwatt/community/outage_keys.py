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
    """`start` is local time unless it has an offset. Without `minutes` the fault has not ended yet."""

    id: Name | None = None
    kind: FaultKind
    start: datetime
    minutes: Annotated[int, Field(ge=1, le=MAX_FAULT_MINUTES)] | None = None
    members: Names = ()
    feeder: Names = ()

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
    """The most that the community may draw or feed in, net, for a while. Times are local unless they have an offset."""

    start: datetime
    end: datetime
    import_kw: NonNegative | None = None
    export_kw: NonNegative | None = None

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

    # A pandapower file or a table of lines. With it, every plan is checked by a power flow.
    grid: str | None = None
    storage_bus: Name | None = None
    min_voltage_pu: Annotated[Number, Field(ge=0.5, le=0.999)] = 0.9
    max_voltage_pu: Annotated[Number, Field(ge=1.001, le=1.5)] = 1.1
    max_loading_pct: Annotated[Number, Field(ge=1, le=1000)] = 100
    limits: Annotated[tuple[SpanLimit, ...], Field(max_length=MAX_SPAN_LIMITS)] = ()
    # The most that the zone may send out through the transformer, or draw through it while charging.
    transformer_kw: NonNegative | None = None
    # An island rations its energy to last this long. By default `reserve.hours`, or else not at all.
    expected_fault_minutes: Annotated[int, Field(ge=0, le=7 * 1440)] | None = None
    shed_order: Annotated[Names, Field(max_length=MAX_GROUPS)] = PAPER_SHED_ORDER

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

    # The high-tariff hours. By default, those in which the price is above the middle of the day's range.
    start: Clock | None = None
    end: Clock | None = None
    # Of the batteries' costs and gains; the owners keep the rest.
    dno_share: Fraction = 0
    carbon_intensity: Series = 0.0  # kg per kWh
    carbon_price: Rate = 0  # per tonne

    @model_validator(mode="after")
    def _window_is_whole(self) -> Self:
        if (self.start is None) != (self.end is None):
            raise ValueError(message("invalid.both_or_neither", one=key_name("start"), other=key_name("end")))
        if self.start is not None and self.start == self.end:
            raise ValueError(message("invalid.same_time", one=key_name("start"), other=key_name("end")))
        return self


class Wear(Table):
    """Eq. 17 to 20 of Spiliopoulos et al."""

    temperature_k: Annotated[Number, Field(ge=273.15, le=353.15)] = 300
    end_of_life_loss: Annotated[Fraction, Field(gt=0)] = 0.2
    cell_ah: Positive = 1.5


class Compensation(Table):
    """Eq. 25 of Spiliopoulos et al., in the community's currency."""

    per_minute: Rate = 0.0119
    per_kwh: Rate = 17.5
    per_fault: Rate = 0.92


class Reserve(Table):
    """Charge held back to carry essential load for `hours`."""

    hours: Annotated[Number, Field(gt=0, le=168)]
    # Appliance groups; by default all load. The load of a member without `appliances` always counts in full.
    essential: Annotated[Names, Field(min_length=1)] | None = None
    # The reserve is held on days when this is ever above zero.
    storm_warning: Series = 1.0


class Sizing(Table):
    """For `peerwatt size`. The defaults are those of Spiliopoulos et al., Table 3."""

    battery_price: Positive = 114  # per kWh
    inverter_price: NonNegative = 800
    inverter_kw: Positive = 3
    efficiency: Annotated[Fraction, Field(ge=0.5)] = 0.95
    min_soc: Fraction = 0.1
    max_soc: Fraction = 0.9
    discount_rate: Fraction = 0.035
    years: Annotated[int, Field(ge=1, le=50)] = 5
    minimum_profit: NonNegative = 100
    # What an owner earns for exported generation, if not its tariff's export price.
    export_price: Price | None = None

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

    feeder: Name | None = None
    # Where it is connected to `network.grid`.
    bus: Name | None = None
    # Beyond the transformer: served last, and untouched by the community's faults.
    outside: bool = False
    # Parts of `load`, by group.
    appliances: Annotated[dict[str, Series], Field(max_length=MAX_GROUPS)] | None = None
