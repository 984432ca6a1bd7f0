"""Who is a member on which day, and on what terms."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, func, select

from peerwatt.community.assets import ASSETS
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import suggest
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.errors import NotFound
from peerwatt_platform.gateway.models.terms import Settings
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put_meta

BEGINNING = date(1970, 1, 2)
ONE_DAY = timedelta(days=1)
SHARING = ("proportional", "static")
Keys = dict[str, Any]


@lru_cache(maxsize=1024)
def _timeline(day: date, step_minutes: int, timezone: str) -> Timeline:
    return Timeline.of_days(day, 1, step_minutes, timezone)


def days_from(first: date, last: date) -> list[date]:
    return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]


def month_of(day: date) -> str:
    return f"{day:%Y-%m}"


def ends_of(month: str) -> tuple[date, date]:
    first = date.fromisoformat(f"{month}-01")
    return first, (first + timedelta(days=31)).replace(day=1) - ONE_DAY


@dataclass(frozen=True)
class Calendar:
    """The community's days."""

    timezone: str
    step_minutes: int

    def timeline(self, day: date) -> Timeline:
        return _timeline(day, self.step_minutes, self.timezone)

    def local(self, moment_s: float) -> datetime:
        return datetime.fromtimestamp(int(moment_s), ZoneInfo(self.timezone))

    def day_at(self, moment_s: float) -> date:
        return self.local(moment_s).date()

    def intervals(self, day: date) -> Keys:
        """The head of every response that lists a day's intervals."""
        timeline = self.timeline(day)
        return {"day": day, "start": timeline.local(0), "step_minutes": self.step_minutes, "intervals": timeline.count}


@dataclass(frozen=True)
class Tenure:
    first_day: date
    last_day: date | None

    def covers(self, day: date) -> bool:
        return self.first_day <= day <= (self.last_day or day)


@dataclass(frozen=True, eq=False)
class Register:
    """A snapshot of the terms of all days. Those of a frozen day never change."""

    version: int
    # Fixed for life: id, name, currency, timezone, step_minutes, challenge_hours.
    constants: Keys
    calendar: Calendar
    settings: Settings
    # The shared battery is among them. Sorted by id.
    tenures: dict[str, Tenure]
    versions: dict[tuple[str, str], list[tuple[date, Keys]]]

    def tenure(self, party: str) -> Tenure:
        if party not in self.tenures:
            raise NotFound(f"there is no member '{party}'")
        return self.tenures[party]

    def at(self, kind: str, name: str, day: date) -> Keys | None:
        dated = self.versions.get((kind, name), [])
        index = bisect_right(dated, day, key=lambda version: version[0])
        return dated[index - 1][1] if index else None

    def rules(self, day: date) -> Keys:
        return self.at("rules", "", day) or {}

    def allocation(self, day: date) -> str:
        return str(self.rules(day)["market"]["allocation"])

    def terms(self, member: str, day: date) -> Keys:
        """`MemberTerms`; before the member joins, those that it joins on."""
        day = max(day, self.tenures[member].first_day)
        return (self.at("member", member, day) or {}) | {"assets": self.at("assets", member, day) or {}}

    def directions(self, party: str, day: date) -> str:
        keys = self.at("member", party, max(day, self.tenures[party].first_day))
        return "both" if keys is None else str(keys["meter_directions"])

    def members_on(self, day: date) -> list[str]:
        return [party for party, tenure in self.tenures.items() if party != SHARED_STORAGE and tenure.covers(day)]

    def parties_on(self, day: date) -> list[str]:
        """In the order of a plan's rows."""
        members = self.members_on(day)
        return [*members, SHARED_STORAGE] if members and self.rules(day)["shared_storage"] else members

    def tariff(self, name: str, day: date) -> Keys:
        if (keys := self.at("tariff", name, day)) is None:
            known = [known for kind, known in self.versions if kind == "tariff" and self.at(kind, known, day)]
            raise NotFound(f"there is no tariff '{name}' on {day}{suggest(name, known)}")
        return keys

    def tariffs_on(self, day: date) -> dict[str, Keys]:
        """Those in use."""
        names = {self.terms(member, day)["tariff"] for member in self.members_on(day)}
        names |= {self.rules(day)["market"]["shared_meter"]} - {None}
        return {name: self.tariff(name, day) for name in sorted(names)}

    def is_flexible(self, party: str, day: date) -> bool:
        if party == SHARED_STORAGE:
            return True
        assets = self.terms(party, day)["assets"]
        return any(assets.get(asset.key) for asset in ASSETS)

    def needs_plan(self, day: date) -> bool:
        parties = self.parties_on(day)
        return bool(parties) and (self.allocation(day) not in SHARING or any(self.is_flexible(p, day) for p in parties))

    def gate_closure_s(self, day: date) -> float:
        zone = ZoneInfo(self.calendar.timezone)
        return datetime.combine(day - ONE_DAY, self.settings.gate_closure, zone).timestamp()


def read_register(connection: Connection, known: Register | None = None) -> Register:
    """The register as it stands: `known`, if nothing has changed since that was read."""
    version = get_meta(connection, "register_version")
    if known is not None and known.version == version:
        return known
    constants = get_meta(connection, "constants")
    members = connection.execute(select(*schema.members.c["id", "first_day", "last_day"])).all()
    versions: dict[tuple[str, str], list[tuple[date, Keys]]] = {}
    for row in connection.execute(select(schema.versions).order_by(schema.versions.c.from_day)):
        versions.setdefault((row.kind, row.name), []).append((row.from_day, row.content))
    return Register(
        version,
        constants,
        Calendar(constants["timezone"], constants["step_minutes"]),
        Settings.model_validate(get_meta(connection, "settings")),
        {row.id: Tenure(row.first_day, row.last_day) for row in sorted(members)},
        versions,
    )


def renew_register(connection: Connection) -> Register:
    """Call it in the transaction that changed members, terms or settings."""
    put_meta(connection, "register_version", (get_meta(connection, "register_version") or 0) + 1)
    return read_register(connection)


def changes_from(connection: Connection) -> date:
    """The day after the last frozen one."""
    frozen = connection.scalar(select(func.max(schema.days.c.day)).where(schema.days.c.allocation.is_not(None)))
    return BEGINNING if frozen is None else frozen + ONE_DAY


def forecasts_from(connection: Connection, register: Register, now_s: float) -> date:
    """The first day from which every gate is open."""
    day = register.calendar.day_at(now_s) + ONE_DAY
    if now_s >= register.gate_closure_s(day):
        day += ONE_DAY
    closed = connection.scalar(select(func.max(schema.days.c.day)))
    return day if closed is None else max(day, closed + ONE_DAY)
