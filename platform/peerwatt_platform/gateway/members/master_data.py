"""Who is a member on which day, and on what terms."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property, lru_cache
from typing import Any, Generic, TypedDict, TypeVar
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, func, select

from peerwatt.community.allocations import ALLOCATIONS, Allocation, AllocationName
from peerwatt.community.assets import ASSETS
from peerwatt.community.spec import NO_TARIFF, SHARED_STORAGE, TariffSpec
from peerwatt.errors import suggest
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.errors import NotFound
from peerwatt_platform.gateway.models.terms import Directions, MemberTerms, Rules, Settings
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put_meta
from peerwatt_platform.labels import message

BEGINNING = date(1970, 1, 2)
ONE_DAY = timedelta(days=1)
# The allocations under which the meters alone decide who trades.
SHARING = tuple(name for name, allocation in ALLOCATIONS.items() if not allocation.planned)
# JSON, as it is stored or sent.
Keys = dict[str, Any]
_Terms = TypeVar("_Terms")


@lru_cache(maxsize=1024)
def _timeline(day: date, step_minutes: int, timezone: str) -> Timeline:
    return Timeline.of_days(day, 1, step_minutes, timezone)


def days_from(first: date, last: date) -> list[date]:
    """List the days from `first` to `last`, both included."""
    return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]


def month_of(day: date) -> str:
    """Return a day's month, as "2025-06"."""
    return f"{day:%Y-%m}"


def ends_of(month: str) -> tuple[date, date]:
    """Return a month's first and last day."""
    first = date.fromisoformat(f"{month}-01")
    return first, (first + timedelta(days=31)).replace(day=1) - ONE_DAY


class DayHead(TypedDict):
    """The head of every response that lists a day's intervals."""

    day: date
    start: datetime
    step_minutes: int
    intervals: int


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

    def intervals(self, day: date) -> DayHead:
        """Return the fields that say which intervals a day has."""
        timeline = self.timeline(day)
        return {"day": day, "start": timeline.local(0), "step_minutes": self.step_minutes, "intervals": timeline.count}


@dataclass(frozen=True)
class Tenure:
    """A span of days, which may have no end. It is empty if the last day comes before the first."""

    first_day: date
    last_day: date | None

    def covers(self, day: date) -> bool:
        return self.first_day <= day <= (self.last_day or day)


@dataclass(frozen=True)
class Constants:
    """What is fixed for a market's life."""

    id: str
    name: str
    currency: str
    timezone: str
    step_minutes: int
    challenge_hours: float


class Dated(Generic[_Terms]):
    """Versions that each hold from a day on. Each is parsed when it is first asked for."""

    def __init__(self, stored: Sequence[tuple[date, Keys]], parse: Callable[[Keys], _Terms]) -> None:
        self.days = [day for day, _ in stored]
        self._stored, self._parse = stored, parse
        self._parsed: dict[int, _Terms] = {}

    def __iter__(self) -> Iterator[tuple[date, _Terms]]:
        return ((day, self.on(day)) for day in self.days)

    def on(self, day: date) -> _Terms:
        """Return the version that holds on a day. Before the first version's day, that is the first."""
        index = max(bisect_right(self.days, day) - 1, 0)
        if index not in self._parsed:
            self._parsed[index] = self._parse(self._stored[index][1])
        return self._parsed[index]


@dataclass(frozen=True, eq=False)
class MasterData:
    """A snapshot of the terms of all days. A frozen day's terms never change, and nor does its roster.

    The roster is who the ledger lists for a day. It differs from the members only where a first or last day was
    corrected too late for the ledger. `members_on` and `parties_on` give the roster, and `corrected` the members.
    """

    version: int
    constants: Constants
    calendar: Calendar
    settings: Settings
    # Each party's days of membership, the shared battery's included. Sorted by id.
    tenures: dict[str, Tenure]
    # The days on which each is on the roster.
    roster_spans: dict[str, Tenure]
    dated_rules: Dated[Rules]
    dated_tariffs: dict[str, Dated[TariffSpec]]
    dated_terms: dict[str, Dated[MemberTerms]]
    # The days from which the operator has changed something. Members choose those on which their assets change.
    operators_changes: frozenset[date]

    @cached_property
    def _changes(self) -> list[date]:
        return sorted(self.operators_changes.union(*(dated.days for dated in self.dated_terms.values())))

    @cached_property
    def off_roster(self) -> list[str]:
        """List the members whose days on the roster are not those of their membership."""
        return [party for party, tenure in self.tenures.items() if tenure != self.roster_spans[party]]

    @cached_property
    def _corrected(self) -> "MasterData":
        return replace(self, roster_spans=self.tenures)

    @property
    def corrected(self) -> "MasterData":
        """Return the master data as it would be had every first and last day been entered in time."""
        return self._corrected if self.off_roster else self

    def late_joiners(self, day: date) -> list[str]:
        """Return the day's members that its roster lacks."""
        return [m for m in self.off_roster if self.tenures[m].covers(day) and not self.roster_spans[m].covers(day)]

    def unchanged_since(self, day: date) -> date:
        """Return the first of the days that have the same members, rules, tariffs and terms as `day`."""
        return self._changes[max(bisect_right(self._changes, day) - 1, 0)]

    def tenure(self, party: str) -> Tenure:
        """Return a party's days of membership. Raise `NotFound` for an unknown id."""
        if party not in self.tenures:
            raise NotFound(message("terms.no_member", name=party))
        return self.tenures[party]

    def rules(self, day: date) -> Rules:
        return self.dated_rules.on(day)

    def allocation(self, day: date) -> AllocationName:
        return self.rules(day).market.allocation

    def allocation_rule(self, day: date) -> Allocation:
        """Return the traits of the day's allocation."""
        return self.rules(day).market.rule

    def terms(self, member: str, day: date) -> MemberTerms:
        """Return a member's terms on a day.

        Before it joins, they are those it joins on. The shared battery has none.
        """
        return self.dated_terms[member].on(day)

    def directions(self, party: str, day: date) -> Directions:
        """Return the directions whose readings a day waits for."""
        return "both" if party == SHARED_STORAGE else self.terms(party, day).meter_directions

    def members_on(self, day: date) -> list[str]:
        """Return the members on the day's roster."""
        return [party for party, span in self.roster_spans.items() if party != SHARED_STORAGE and span.covers(day)]

    def parties_on(self, day: date) -> list[str]:
        """Return the day's members and then any shared battery, in the order of a plan's rows."""
        members = self.members_on(day)
        return [*members, SHARED_STORAGE] if members and self.rules(day).shared_storage else members

    def tariff(self, name: str, day: date) -> TariffSpec:
        if name not in self.dated_tariffs or day < self.dated_tariffs[name].days[0]:
            known = [known for known, dated in self.dated_tariffs.items() if dated.days[0] <= day]
            raise NotFound(message("terms.no_tariff", name=name, day=day, hint=suggest(name, known)))
        return self.dated_tariffs[name].on(day)

    def tariffs_on(self, day: date) -> dict[str, TariffSpec]:
        """Return the tariffs that are in use on a day."""
        names = {self.terms(member, day).tariff for member in self.members_on(day)}
        names.add(self.rules(day).market.shared_meter or NO_TARIFF)
        return {name: self.tariff(name, day) for name in sorted(names - {NO_TARIFF})}

    def is_flexible(self, party: str, day: date) -> bool:
        """Say whether a party has an asset that a plan can steer."""
        if party == SHARED_STORAGE:
            return True
        assets = self.terms(party, day).assets
        return any(getattr(assets, asset.key) for asset in ASSETS)

    def needs_plan(self, day: date) -> bool:
        """Say whether a day's trades follow a plan, or someone has an asset to steer."""
        parties = self.parties_on(day)
        return bool(parties) and (self.allocation(day) not in SHARING or any(self.is_flexible(p, day) for p in parties))

    def gate_closure_s(self, day: date) -> float:
        zone = ZoneInfo(self.calendar.timezone)
        return datetime.combine(day - ONE_DAY, self.settings.gate_closure, zone).timestamp()


def read_master_data(connection: Connection, known: MasterData | None = None) -> MasterData:
    """Return the master data as it stands. That is `known`, if nothing has changed since it was read."""
    version = get_meta(connection, "register_version")
    if known is not None and known.version == version:
        return known
    constants = Constants(**get_meta(connection, "constants"))
    members = connection.execute(select(*schema.members.c["id", "first_day", "last_day"])).all()
    stored: dict[str, dict[str, list[tuple[date, Keys]]]] = defaultdict(dict)
    tenures = {row.id: Tenure(row.first_day, row.last_day) for row in sorted(members)}
    roster_spans = tenures | {
        member: Tenure(date.fromisoformat(first), last and date.fromisoformat(last))
        for member, (first, last) in (get_meta(connection, "roster_spans") or {}).items()
    }
    spans = {*tenures.values(), *roster_spans.values()}
    changed = {span.first_day for span in spans} | {span.last_day + ONE_DAY for span in spans if span.last_day}
    for row in connection.execute(select(schema.versions).order_by(schema.versions.c.from_day)):
        stored[row.kind].setdefault(row.name, []).append((row.from_day, row.content))
        if row.kind in ("rules", "tariff", "member"):
            changed.add(row.from_day)
    return MasterData(
        version,
        constants,
        Calendar(constants.timezone, constants.step_minutes),
        Settings.model_validate(get_meta(connection, "settings")),
        tenures,
        roster_spans,
        Dated(stored["rules"][""], Rules.model_validate),
        {name: Dated(dated, TariffSpec.model_validate) for name, dated in sorted(stored["tariff"].items())},
        {member: _with_assets(dated, stored["assets"][member]) for member, dated in stored["member"].items()},
        frozenset(changed),
    )


def _with_assets(terms: list[tuple[date, Keys]], assets: list[tuple[date, Keys]]) -> Dated[MemberTerms]:
    """Join a member's terms with its assets, which are stored apart and change on days of their own."""
    own, equipped = Dated(terms, dict), Dated(assets, dict)
    days = sorted({*own.days, *equipped.days})
    return Dated([(day, own.on(day) | {"assets": equipped.on(day)}) for day in days], MemberTerms.model_validate)


def put_roster_span(connection: Connection, member: str, span: Tenure | None) -> None:
    """Store the days on which a member is on the roster. With None they are those of its membership."""
    stored = get_meta(connection, "roster_spans") or {}
    spans = {other: days for other, days in stored.items() if other != member}
    if span is not None:
        spans[member] = [str(span.first_day), span.last_day and str(span.last_day)]
    if spans != stored:
        put_meta(connection, "roster_spans", spans)


def renew_master_data(connection: Connection) -> MasterData:
    """Mark all snapshots as stale, and read a new one. Call it in the transaction that changed the data."""
    put_meta(connection, "register_version", (get_meta(connection, "register_version") or 0) + 1)
    return read_master_data(connection)


def changes_from(connection: Connection) -> date:
    """Return the first day whose terms can still change, which is the day after the last frozen one."""
    frozen = connection.scalar(select(func.max(schema.days.c.day)).where(schema.days.c.allocation.is_not(None)))
    return BEGINNING if frozen is None else frozen + ONE_DAY


def forecasts_from(connection: Connection, master_data: MasterData, now_s: float) -> date:
    """Return the first day from which every gate is open."""
    day = master_data.calendar.day_at(now_s) + ONE_DAY
    if now_s >= master_data.gate_closure_s(day):
        day += ONE_DAY
    closed = connection.scalar(select(func.max(schema.days.c.day)))
    return day if closed is None else max(day, closed + ONE_DAY)
