"""What a battery or car is told for a day, and the setpoint that follows from its own meter and level.

This runs on the device, so it needs nothing but the standard library. Power is in kW, positive when drawing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import UTC, datetime, timedelta
from math import floor, inf, isfinite
from typing import Any, Literal, NamedTuple

StoreKind = Literal["battery", "ev"]
# A meter flow in kW (None: any) and a level in kWh.
StoreRule = tuple[float | None, float]
# The last seconds of an interval must not turn a small gap in the level into full power.
_LEAST_HOURS = 1 / 60
# Not worth starting a charger for.
_TRACE_KW = 0.01


class StoreFlows(NamedTuple):
    """The names of a store's flows in a plan, and of its level in the state between days."""

    charge: str
    discharge: str
    level: str
    carried: str


# In the order in which they act within a home.
STORE_FLOWS: dict[StoreKind, StoreFlows] = {
    "ev": StoreFlows("ev_charge_kw", "ev_discharge_kw", "ev_stored_kwh", "fleet_kwh"),
    "battery": StoreFlows("charge_kw", "discharge_kw", "stored_kwh", "battery_kwh"),
}


@dataclass(frozen=True, kw_only=True)
class StoreLimits:
    """What a battery or car can do. The keys mean what they do in a community file."""

    capacity_kwh: float
    min_kwh: float
    max_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95
    min_charge_kw: float = 0
    inverter_kw: float | None = None
    grid_charging: bool = True
    grid_export: bool = True


@dataclass(frozen=True, kw_only=True)
class StoreRules:
    """One store's rules, a list for each interval. The rule that asks for the most power counts.

    A `charge` rule: charge up to its level, as long as the meter's flow stays at or below its flow. A `discharge`
    rule: discharge down to its level, as long as the meter's flow stays at or above its flow.
    """

    limits: StoreLimits
    # To be reached by the interval's end at any price. None while a car is not expected at home.
    floor_kwh: list[float | None]
    charge: list[list[StoreRule]]
    discharge: list[list[StoreRule]]


@dataclass(frozen=True, kw_only=True)
class Instruction:
    """One member's instruction for a day. Lists hold a value per interval from `start` on."""

    start: datetime
    step_minutes: int
    # Bounds on the meter's flow, which go before every rule. Generation that would break the lower one is curtailed.
    meter_min_kw: list[float | None]
    meter_max_kw: list[float | None]
    battery: StoreRules | None = None
    ev: StoreRules | None = None

    def interval_at(self, moment: datetime) -> int | None:
        """None outside the day."""
        index = (moment.astimezone(UTC) - self.start) // timedelta(minutes=self.step_minutes)
        return index if 0 <= index < len(self.meter_min_kw) else None

    def to_dict(self) -> dict[str, Any]:
        """As JSON holds it."""
        stores = {
            kind: (rules := getattr(self, kind)) and vars(rules) | {"limits": vars(rules.limits)}
            for kind in STORE_FLOWS
        }
        return vars(self) | stores | {"start": self.start.isoformat()}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Instruction":
        """Keys that a later release has added are ignored."""

        def known(kind: type, given: Mapping[str, Any]) -> dict[str, Any]:
            return {entry.name: given[entry.name] for entry in fields(kind) if entry.name in given}

        def store(given: Mapping[str, Any]) -> StoreRules:
            charge, discharge = ([list(map(tuple, rules)) for rules in given[way]] for way in ("charge", "discharge"))
            limits = StoreLimits(**known(StoreLimits, given["limits"]))
            return StoreRules(limits=limits, floor_kwh=given["floor_kwh"], charge=charge, discharge=discharge)

        stores: dict[str, Any] = {kind: store(plain[kind]) for kind in STORE_FLOWS if plain.get(kind)}
        start: dict[str, Any] = {"start": datetime.fromisoformat(plain["start"])}
        return cls(**known(cls, plain) | stores | start)


class StoreReading(NamedTuple):
    """A store's present power, positive when charging, and its level."""

    kw: float
    level_kwh: float


@dataclass(frozen=True)
class HomeReading:
    """What a party's device measures: its meter's flow without the stores, and each store that can be steered."""

    home_kw: float
    stores: Mapping[StoreKind, StoreReading]

    @property
    def meter_kw(self) -> float:
        return self.home_kw + sum(store.kw for store in self.stores.values())


@dataclass(frozen=True)
class Setpoint:
    """The power to hold, positive when charging. `fallback` says that no rules covered the moment."""

    kw: float
    fallback: bool


def setpoint(
    instruction: Instruction | None,
    now: datetime,
    *,
    home_kw: float,
    level_kwh: float,
    store: StoreKind = "battery",
    generation_kw: float | None = None,
    limits: StoreLimits | None = None,
    steered_kw: float | None = None,
) -> Setpoint:
    """What a battery or car should do now. Call it whenever the meter's flow changes.

    `home_kw` is the meter's flow less the store's own. A car goes first, so for a car take the battery's off too.
    `generation_kw` matters only with `inverter_kw` or without `grid_charging`; by default it is the home's surplus.

    With no rules for `now`, a battery covers the home's own use and takes its surplus, and a car charges at once.
    `limits` serve for that where the instruction is None, or has none for this store.

    `steered_kw` is a live setpoint by the site's meter. It takes the place of the rules, within the floor and bounds.
    """
    if now.tzinfo is None:
        raise ValueError(f"{now} has no time zone")
    if store not in STORE_FLOWS:
        raise ValueError(f"store is {store!r}, and not 'battery' or 'ev'")
    if not isfinite(home_kw + level_kwh + (generation_kw or 0) + (steered_kw or 0)):
        raise ValueError("home_kw, level_kwh, generation_kw and steered_kw must be finite numbers")
    rules: StoreRules | None = getattr(instruction, store, None)
    if (limits := rules.limits if rules else limits) is None:
        if store == "ev":
            raise ValueError("give the car's limits, since no instruction holds them")
        return Setpoint(round(-home_kw, 3) + 0.0, True)

    hours, lowest_kw, highest_kw, floor_kwh = _LEAST_HOURS, None, None, None
    if instruction and (at := instruction.interval_at(now)) is not None:
        left_s = 60 * instruction.step_minutes * (at + 1) - (now.timestamp() - instruction.start.timestamp())
        hours = max(left_s / 3600, _LEAST_HOURS)
        lowest_kw, highest_kw = instruction.meter_min_kw[at], instruction.meter_max_kw[at]
        floor_kwh = rules.floor_kwh[at] if rules else None

    def reaching_kw(target_kwh: float) -> float:
        gap_kw = (target_kwh - level_kwh) / hours
        return gap_kw / limits.charge_efficiency if gap_kw > 0 else gap_kw * limits.discharge_efficiency

    if rules is None or floor_kwh is None or at is None:
        kw = needed_kw = limits.charge_kw if store == "ev" else -home_kw
    else:
        kw = max((min(_or(m, inf) - home_kw, reaching_kw(kwh)) for m, kwh in rules.charge[at]), default=0)
        if kw <= 0:
            gives = (max(_or(m, -inf) - home_kw, reaching_kw(kwh)) for m, kwh in rules.discharge[at])
            kw = min(min(gives, default=0), 0)
        needed_kw = reaching_kw(floor_kwh)
        kw = max(kw if steered_kw is None else steered_kw, needed_kw)

    made_kw = max(-home_kw, 0) if generation_kw is None else generation_kw
    inverter_kw, headroom_kw = _or(limits.inverter_kw, inf), _or(highest_kw, inf) - home_kw
    # Each bound overrides those before it.
    kw = min(max(kw, _or(lowest_kw, -inf) - home_kw, made_kw - inverter_kw), headroom_kw)
    most_kw = min(limits.charge_kw, made_kw + inverter_kw, inf if limits.grid_charging else made_kw)
    least_kw = max(-limits.discharge_kw, made_kw - inverter_kw, -inf if limits.grid_export else -home_kw)
    kw = min(kw, whole_watts(min(most_kw, reaching_kw(limits.max_kwh))))
    kw = max(kw, -whole_watts(-max(least_kw, reaching_kw(limits.min_kwh))))
    if 0 < (kw := round(kw, 3)) < limits.min_charge_kw:
        wanted = kw >= limits.min_charge_kw / 2 or needed_kw > _TRACE_KW
        kw = limits.min_charge_kw if wanted and limits.min_charge_kw <= headroom_kw else 0
    return Setpoint(kw + 0.0, floor_kwh is None)


def whole_watts(limit_kw: float) -> float:
    """A limit rounded down, so that a rounded setpoint never takes a store beyond full or empty."""
    return floor(1000 * max(limit_kw, 0) + 1e-6) / 1000


def _or(value: float | None, default: float) -> float:
    return default if value is None else value
