"""The keys of the agent's settings file."""

import json
import os
from math import isfinite
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from peerwatt.community.parse import describe_errors, read_keys
from peerwatt.errors import InputError
from peerwatt.keys import Fraction, NonNegative, Number, Positive, Table
from peerwatt.operation.instruction import STORE_FLOWS, StoreKind, StoreLimits

FORMAT_VERSION = 1
TOKEN_VARIABLE = "PEERWATT_TOKEN"
Topic = Annotated[str, Field(pattern=r"^[^#+\x00]+$", max_length=500)]
Token = Annotated[str, Field(pattern=r"^[!-~]*$")]
_MAX_PAYLOAD_BYTES = 2**16
_SWITCH = {"on": 1, "true": 1, "off": 0, "false": 0}


class MeterSource(Table):
    """Where a number comes from: a topic, and within a JSON message the `key`, with dots between levels."""

    topic: Topic
    key: str | None = None
    scale: Number = 1

    @model_validator(mode="before")
    @classmethod
    def _may_be_a_topic(cls, given: Any) -> Any:
        return {"topic": given} if isinstance(given, str) else given

    def value(self, payload: bytes) -> float | None:
        """Read a number or a switch's state. Return None for anything else, such as Home Assistant's "unavailable"."""
        if len(payload) > _MAX_PAYLOAD_BYTES:
            return None
        try:
            found: Any = payload.decode()
            if self.key:
                found = json.loads(found)
                for part in self.key.split("."):
                    found = found[part]
            number = self.scale * float(_SWITCH.get(str(found).strip().lower(), found))
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            return None
        return number if isfinite(number) else None


class GatewayKeys(Table):
    url: Annotated[str, Field(pattern=r"^https?://\S+$")]
    token: Token = ""
    send_readings: bool = True


class BrokerKeys(Table):
    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65_535)] = 1883
    username: str | None = None
    password: str | None = None
    tls: bool = False
    prefix: Topic = "peerwatt"
    discovery_prefix: Topic = "homeassistant"


class MeterKeys(Table):
    """The home's meter, in W. `power` is positive when drawing."""

    power: MeterSource
    generation: MeterSource | None = None
    max_age_s: Positive = 120


class SiteMeterKeys(Table):
    """The whole community's flow in W, positive when drawing, and a token that may send it."""

    power: MeterSource
    token: Annotated[Token, Field(min_length=1)]


class StoreKeys(Table):
    """A battery or a car.

    `level` is in percent, and `power` in W, positive when charging. The sizes serve until an instruction comes.
    """

    level: MeterSource
    power: MeterSource
    connected: MeterSource | None = None
    capacity_kwh: Positive
    power_kw: Positive
    min_soc: Fraction = 0
    min_charge_kw: NonNegative = 0

    def limits(self, kind: StoreKind) -> StoreLimits:
        """Return the limits that hold until an instruction gives others."""
        return StoreLimits(
            capacity_kwh=self.capacity_kwh,
            min_kwh=self.capacity_kwh * self.min_soc,
            max_kwh=self.capacity_kwh,
            charge_kw=self.power_kw,
            discharge_kw=self.power_kw if kind == "battery" else 0,
            min_charge_kw=self.min_charge_kw,
        )


class ControlKeys(Table):
    """How carefully the setpoints change."""

    # From a new setpoint until the meter's messages show it: the inverter's lag and the meter's delay together.
    settle_s: Annotated[Number, Field(gt=0, le=600)] = 15
    deadband_w: NonNegative = 50
    write_every_s: Annotated[Number, Field(ge=0, le=3600)] = 15


class OutputKeys(Table):
    """A topic of another program, which is sent one of the agent's values in place of `{value}`."""

    topic: Topic
    value: (
        Literal[
            "battery/setpoint", "battery/grid_setpoint", "battery/action", "ev/setpoint", "feed_in_limit", "draw_limit"
        ]
        | None
    ) = None
    payload: str = "{value}"
    # The other program's words for the agent's.
    words: dict[str, str] = Field(default_factory=dict)
    # Sent while the value is unknown, and when the agent stops.
    release: str | None = None
    repeat_s: Positive | None = None

    @model_validator(mode="after")
    def _value_is_used(self) -> Self:
        if (self.value is None) == ("{value}" in self.payload):
            raise ValueError("give `value` if, and only if, the payload holds {value}")
        return self


class AgentConfig(Table):
    format_version: int = FORMAT_VERSION
    gateway: GatewayKeys
    mqtt: BrokerKeys = BrokerKeys()
    meter: MeterKeys
    site_meter: SiteMeterKeys | None = None
    battery: StoreKeys | None = None
    ev: StoreKeys | None = None
    control: ControlKeys = ControlKeys()
    outputs: Annotated[tuple[OutputKeys, ...], Field(max_length=50)] = ()

    @model_validator(mode="after")
    def _format_is_known(self) -> Self:
        if self.format_version != FORMAT_VERSION:
            raise ValueError(f"format_version is {self.format_version}, and this release reads {FORMAT_VERSION}")
        return self

    @property
    def token(self) -> str:
        return self.gateway.token or os.environ.get(TOKEN_VARIABLE, "")

    @property
    def stores(self) -> dict[StoreKind, StoreKeys]:
        return {kind: keys for kind in STORE_FLOWS if (keys := getattr(self, kind))}

    @property
    def sources(self) -> set[MeterSource]:
        """Return every topic and key that the agent listens to."""
        of_stores = (source for keys in self.stores.values() for source in (keys.level, keys.power, keys.connected))
        return {source for source in (self.meter.generation, *of_stores) if source} | self.meters

    @property
    def meters(self) -> set[MeterSource]:
        """Return the sources of the home's meter and of the site's."""
        return {keys.power for keys in (self.meter, self.site_meter) if keys}


def load_config(path: Path) -> AgentConfig:
    """Read and check the agent's file."""
    keys = read_keys(path)
    try:
        config = AgentConfig.model_validate(keys)
    except ValidationError as error:
        raise InputError(f"{path}: {'; '.join(describe_errors(error, keys)[:8])}") from None
    if not config.token:
        raise InputError(f"{path}: give gateway.token, or set {TOKEN_VARIABLE}")
    return config
