"""A member's device talks to the gateway through this: forecasts and readings go in, plans and bills come out.

Days are local, and lists hold one value per interval, so they are shorter or longer on the days of clock changes.
The names in `__all__` are public. Later releases may add fields to the results, and a newer gateway's are ignored.
"""

import time
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from datetime import UTC, date, datetime, timedelta
from typing import Any, Self, TypeVar
from urllib.parse import quote

import httpx

from peerwatt.operation.instruction import Instruction, Setpoint, StoreLimits, setpoint

__all__ = [
    "Check",
    "Client",
    "Forecast",
    "GatewayError",
    "Instruction",
    "LiveSetpoints",
    "Schedule",
    "Setpoint",
    "StoreLimits",
    "Stored",
    "Trades",
    "redeem",
    "setpoint",
]

_PASSING_STATUSES = (408, 429, 502, 503, 504)
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.5, 30
_Result = TypeVar("_Result")


class GatewayError(Exception):
    """The gateway refused, or did not answer: then `status` is None and `code` is "unreachable"."""

    def __init__(self, status: int | None, code: str, detail: str) -> None:
        super().__init__(status, code, detail)
        self.status, self.code, self.detail = status, code, detail

    def __str__(self) -> str:
        return self.detail


@dataclass(frozen=True, kw_only=True)
class _Day:
    day: date
    start: datetime
    step_minutes: int
    intervals: int

    def interval_at(self, moment: datetime) -> int:
        """Return the index of the interval that holds `moment`, which must have a time zone and lie within the day."""
        if moment.tzinfo is None:
            raise ValueError(f"{moment} has no time zone")
        index = (moment.astimezone(UTC) - self.start) // timedelta(minutes=self.step_minutes)
        if not 0 <= index < self.intervals:
            raise ValueError(f"{moment} is not within {self.day}")
        return index


@dataclass(frozen=True, kw_only=True)
class Forecast(_Day):
    """What the market expects of the member, in mean kW. `source` is "member", "history" or "none"."""

    source: str
    gate_closure: datetime
    load_kw: list[float]
    generation_kw: list[float]


@dataclass(frozen=True, kw_only=True)
class Schedule(_Day):
    """The member's plan in mean kW, with prices per kWh. A fault raises `revision`."""

    revision: int
    binding: bool
    faults: list[str]
    load_kw: list[float]
    generation_kw: list[float]
    import_kw: list[float]
    export_kw: list[float]
    buy_kw: list[float]
    sell_kw: list[float]
    curtail_kw: list[float]
    charge_kw: list[float]
    discharge_kw: list[float]
    stored_kwh: list[float]
    ev_charge_kw: list[float]
    ev_discharge_kw: list[float]
    ev_stored_kwh: list[float]
    put_off_kw: list[float]
    caught_up_kw: list[float]
    generator_kw: list[float]
    # Empty where the gateway is too old to plan heating.
    heat_pump_kw: list[float] = field(default_factory=list)
    heat_stored_kwh: list[float] = field(default_factory=list)
    shed_kw: list[float]
    buy_price: list[float]
    sell_price: list[float]
    grid_price: list[float]
    export_price: list[float]


@dataclass(frozen=True, kw_only=True)
class LiveSetpoints:
    """What `setpoint` takes as `steered_kw`, for the next `valid_s` seconds. None leaves a store to its instruction."""

    battery_kw: float | None
    ev_kw: float | None
    valid_s: int


@dataclass(frozen=True, kw_only=True)
class Stored:
    """What became of readings. `ignored` counts those that differ from a stored one of better quality."""

    changed: int
    ignored: int
    missing_intervals: int


@dataclass(frozen=True, kw_only=True)
class Trades(_Day):
    """The member's lines of a settled day. Money is in millionths. `state` is "settled", or "final"."""

    state: str
    revision: int
    challenge_until: datetime | None
    saving_micro: int | None
    metered_wh: list[int]
    estimated: list[bool]
    bought_wh: list[int]
    sold_wh: list[int]
    paid_micro: list[int]
    earned_micro: list[int]


@dataclass(frozen=True, kw_only=True)
class Check:
    """A bill against the ledger, in millionths in the member's favour. `voided` holds what a challenge cancelled."""

    ok: bool
    problems: list[str]
    challengeable: bool
    voided: list[int]
    billed_micro: int
    ledger_micro: int


def _result(kind: type[_Result], body: dict[str, Any]) -> _Result:
    values = {one.name: body[one.name] for one in fields(kind) if one.name in body}  # type: ignore[arg-type]
    for name in values.keys() & {"day", "start", "gate_closure", "challenge_until"}:
        values[name] = values[name] and (date if name == "day" else datetime).fromisoformat(values[name])
    return kind(**values)


def _send(http: httpx.Client, retries: int, method: str, path: str, **options: Any) -> Any:
    for attempt in range(retries + 1):
        wait_s = _FIRST_WAIT_S * 2 ** min(attempt, 10)
        try:
            response = http.request(method, path, **options)
        except httpx.RequestError as cause:
            error = GatewayError(None, "unreachable", f"no answer from {http.base_url.host or 'the gateway'}: {cause}")
        else:
            try:
                body = response.json()
            except ValueError:
                body = None
            if response.status_code == httpx.codes.NO_CONTENT or (isinstance(body, dict) and response.is_success):
                return body
            problem = body if isinstance(body, dict) else {}
            strange = f"{response.status_code} {response.reason_phrase} is no gateway's answer; check the address"
            error = GatewayError(response.status_code, problem.get("code", "unknown"), problem.get("detail", strange))
            if response.status_code not in _PASSING_STATUSES:
                break
            if (asked := response.headers.get("Retry-After", "")).isdecimal():
                wait_s = max(wait_s, int(asked))
        if attempt < retries:
            time.sleep(min(wait_s, _LONGEST_WAIT_S))
    raise error


def redeem(link: str, *, timeout_s: float = 30) -> tuple[str, str]:
    """Spend a sign-in link. Returns the gateway's address and a token: keep them, since the link works only once."""
    url, marked, code = link.strip().partition("#invite=")
    if not marked:
        raise ValueError("a sign-in link ends in #invite=CODE")
    with httpx.Client(base_url=url, timeout=timeout_s) as http:
        return url.rstrip("/"), _send(http, 0, "POST", "/v1/invitations/redeem", json={"code": code})["token"]


def _whole(values: Iterable[float | None] | None) -> list[int | None] | None:
    return None if values is None else [None if value is None else round(float(value)) for value in values]


class Client:
    """One member's connection. Use it in a `with` block, or close it.

    A request that gets no answer, or is told to wait, is sent up to `retries` more times, and still counts once.
    Any other refusal raises `GatewayError` at once.
    """

    def __init__(self, url: str, token: str, *, timeout_s: float = 30, retries: int = 4) -> None:
        if not url.startswith(("http://", "https://")):
            raise ValueError(f"{url!r} is not an address such as https://energy.example.org")
        self._http = httpx.Client(base_url=url, headers={"Authorization": f"Bearer {token.strip()}"}, timeout=timeout_s)
        self._retries = max(retries, 0)
        self._member: str | None = None

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def member(self) -> str:
        """Return the id of the member whose token this is."""
        if self._member is None:
            identity = _send(self._http, self._retries, "GET", "/v1/me")
            if identity["member"] is None:
                raise GatewayError(403, "forbidden", f"this token's role is {identity['role']}, and not member")
            self._member = identity["member"]
        return self._member

    def today(self) -> date:
        """Return today's date by the community's clock."""
        return date.fromisoformat(_send(self._http, self._retries, "GET", "/v1/community")["today"])

    def open_day(self) -> date:
        """Return the first day that still takes forecasts: tomorrow until gate closure, and then the day after."""
        return date.fromisoformat(_send(self._http, self._retries, "GET", "/v1/community")["forecasts_from"])

    def forecast(self, day: date) -> Forecast:
        """Return the forecast that stands. It also tells how many intervals the day has."""
        return _result(Forecast, self._own("GET", "forecasts", day))

    def send_forecast(
        self, day: date, load_kw: Iterable[float], generation_kw: Iterable[float] | None = None
    ) -> Forecast:
        """Mean kW before any battery, vehicle or shifting. The last one before gate closure counts."""
        generation = None if generation_kw is None else list(map(float, generation_kw))
        body = {"load_kw": list(map(float, load_kw)), "generation_kw": generation}
        return _result(Forecast, self._own("PUT", "forecasts", day, json=body))

    def schedule(self, day: date) -> Schedule | None:
        """Return the member's plan, or None until the day is planned."""
        body = self._find("schedules", day)
        return None if body is None else _result(Schedule, body)

    def instruction(self, day: date) -> Instruction | None:
        """Return what `setpoint` needs, or None until the day is planned or if there is no store and no bound."""
        body = self._find("instructions", day)
        return None if body is None else Instruction.from_dict(body)

    def send_device_report(self, day: date, **series: Iterable[float | None]) -> None:
        """Report what a battery or car did: any of `charge_kw`, `discharge_kw` and `stored_kwh`, also with `ev_`.

        Flows are mean kW, and levels those at each interval's end. None leaves what is stored as it is.
        """
        body = {name: [None if value is None else float(value) for value in values] for name, values in series.items()}
        self._own("PUT", "device-reports", day, json=body)

    def send_live_reading(
        self, home_kw: float, *, battery: tuple[float, float] | None = None, ev: tuple[float, float] | None = None
    ) -> None:
        """Send each store's present kW and level in kWh, and the meter's flow less those stores'."""
        given = {"battery": battery, "ev": ev}
        stores = {kind: {"kw": float(own[0]), "level_kwh": float(own[1])} for kind, own in given.items() if own}
        self._own("PUT", "live-reading", json={"home_kw": float(home_kw), **stores})

    def live_setpoints(self) -> LiveSetpoints | None:
        """Fetch the setpoints by the site's meter. None if the community does not steer by one."""
        body = self._find("live-setpoints")
        return None if body is None else _result(LiveSetpoints, body)

    def send_site_reading(self, net_kw: float, *, age_s: float = 0) -> None:
        """Send the whole community's flow, measured `age_s` ago. It takes the operator's or meter authority's token."""
        # Sent once, since a repeat would pass for a newer reading.
        _send(self._http, 0, "PUT", "/v1/site-meter", json={"net_kw": float(net_kw), "age_s": float(age_s)})

    def send_readings(
        self,
        day: date,
        import_wh: Iterable[float | None] | None = None,
        export_wh: Iterable[float | None] | None = None,
        *,
        estimated: bool = False,
    ) -> Stored:
        """Wh per interval, rounded to whole ones. Give None for an interval that has no reading, never zero."""
        body = {"import_wh": _whole(import_wh), "export_wh": _whole(export_wh), "estimated": estimated}
        # With the key, a retry that arrives after a correction cannot undo it.
        headers = {"Idempotency-Key": uuid.uuid4().hex}
        return _result(Stored, self._own("PUT", "readings", day, json=body, headers=headers))

    def trades(self, day: date) -> Trades | None:
        """Return the member's trades, or None until the day is settled."""
        body = self._find("days", day)
        return None if body is None else _result(Trades, body["totals"] | body)

    def check(self, day: date, *, challenge: bool = False) -> Check:
        """Have a settled day checked against the ledger; with `challenge`, cancelled there if it is wrong."""
        return _result(Check, self._own("POST", "days", day, "/check", json={"challenge": challenge}))

    def receipt(self, day: date) -> dict[str, Any]:
        """Return the proof of a settled day. Saved as JSON, it is what `peerwatt verify` reads."""
        return self._own("GET", "days", day, "/receipt")

    def _own(self, method: str, kind: str, day: date | None = None, rest: str = "", **options: Any) -> Any:
        path = f"/v1/members/{quote(self.member, safe='')}/{kind}" + (f"/{day:%Y-%m-%d}{rest}" if day else "")
        return _send(self._http, self._retries, method, path, **options)

    def _find(self, kind: str, day: date | None = None) -> Any:
        # Asked first, so that the 404 of a wrong address is not taken for "not yet".
        _ = self.member
        try:
            return self._own("GET", kind, day)
        except GatewayError as error:
            if error.code == "not_found":
                return None
            raise
