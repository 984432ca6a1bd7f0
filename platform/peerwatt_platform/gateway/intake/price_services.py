"""Ask Energy-Charts or aWATTar for day-ahead prices. Their addresses are fixed, and get only the zone and days."""

import threading
import time
from typing import Annotated, Self

import httpx
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from peerwatt.errors import InputError
from peerwatt.series.channel import Channel
from peerwatt.series.quality import all_measured
from peerwatt.timeline import Timeline
from peerwatt_platform.bank.entries import tidy
from peerwatt_platform.labels import message

ENERGY_CHARTS = "https://api.energy-charts.info/price"
AWATTAR = {"AT": "https://api.awattar.at/v1/marketdata", "DE-LU": "https://api.awattar.de/v1/marketdata"}
TIMEOUT_S = 30
MAX_BYTES = 2 * 2**20
# Energy-Charts allows about two requests a minute, and counts those of all communities on one server together.
REQUEST_GAP_S = 30
_KWH_PER_MWH, _LONGEST_STEP_S = 1000, 3600
_PerMwh = Annotated[str, Field(pattern=r"(?i)^eur ?/ ?mwh$")]
_Stamp = Annotated[int, Field(ge=0, lt=2**50)]
# A price's start and end in Unix time, and its euros per MWh.
_Quote = tuple[int, int, float | None]
_turns = threading.Lock()
# By service, when this process may next ask it.
_next_turn_s: dict[str, float] = {}


class TooSoonError(Exception):
    """The service was asked a moment ago, perhaps for another community."""


class _Answer(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _EnergyCharts(_Answer):
    unix_seconds: list[_Stamp]
    price: list[float | None]
    unit: _PerMwh

    @model_validator(mode="after")
    def _has_a_price_for_each_time(self) -> Self:
        if len(self.price) != len(self.unix_seconds):
            raise ValueError("the lists differ in length")
        return self

    def quotes(self) -> list[_Quote]:
        """No ends are given. A price holds as long as its nearer neighbour is away, so that a gap stays a gap."""
        starts_s = np.array(self.unix_seconds, dtype=np.int64)
        steps_s = np.pad(np.diff(starts_s), 1, constant_values=_LONGEST_STEP_S).clip(max=_LONGEST_STEP_S)
        ends_s = starts_s + np.minimum(steps_s[:-1], steps_s[1:])[: len(starts_s)]
        return list(zip(self.unix_seconds, ends_s.tolist(), self.price, strict=True))


class _AwattarPrice(_Answer):
    start_timestamp: _Stamp
    end_timestamp: _Stamp
    marketprice: float | None
    unit: _PerMwh


class _Awattar(_Answer):
    data: list[_AwattarPrice]

    def quotes(self) -> list[_Quote]:
        return [(one.start_timestamp // 1000, one.end_timestamp // 1000, one.marketprice) for one in self.data]


def _take_turn(service: str) -> None:
    with _turns:
        if (now_s := time.monotonic()) < _next_turn_s.get(service, now_s):
            raise TooSoonError
        _next_turn_s[service] = now_s + REQUEST_GAP_S


def _get(url: str, query: dict[str, str | int]) -> bytes:
    """Return an answer's body. It is empty where the service has no such prices."""
    body, deadline_s = bytearray(), time.monotonic() + TIMEOUT_S
    try:
        with httpx.stream("GET", url, params=query, timeout=TIMEOUT_S) as response:
            if response.status_code in (httpx.codes.NOT_FOUND, httpx.codes.NO_CONTENT):
                return b""
            if not response.is_success:
                raise InputError(message("intake.prices.status", status=str(response.status_code)))
            for part in response.iter_bytes():
                body += part
                if len(body) > MAX_BYTES:
                    raise InputError(message("intake.prices.unreadable"))
                if time.monotonic() > deadline_s:
                    raise httpx.ReadTimeout("timed out")
    except httpx.HTTPError as error:
        raise InputError(message("intake.prices.unreachable", cause=tidy(str(error), 200))) from None
    return bytes(body)


def spot_prices(service: str, zone: str, timeline: Timeline) -> Channel:
    """Return the prices that a service has for these days, in euros per kWh, or raise `TooSoonError`."""
    _take_turn(service)
    form: type[_Awattar | _EnergyCharts]
    if service == "awattar":
        form, body = _Awattar, _get(AWATTAR[zone], {"start": 1000 * timeline.start_s, "end": 1000 * timeline.end_s})
    else:
        query: dict[str, str | int] = {"bzn": zone, "start": timeline.start_s, "end": timeline.end_s - 1}
        form, body = _EnergyCharts, _get(ENERGY_CHARTS, query)
    try:
        quotes = form.model_validate_json(body).quotes() if body else []
    except ValidationError:
        raise InputError(message("intake.prices.unreadable")) from None
    starts_s, ends_s, per_mwh = np.array([one for one in quotes if one[2] is not None]).reshape(-1, 3).T
    if (ends_s <= starts_s).any() or (starts_s[1:] < ends_s[:-1]).any():
        raise InputError(message("intake.prices.unreadable"))
    return Channel(
        starts_s.astype(np.int64), ends_s.astype(np.int64), per_mwh / _KWH_PER_MWH, all_measured(len(per_mwh))
    )
