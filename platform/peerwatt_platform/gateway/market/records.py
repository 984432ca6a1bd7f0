"""Store and load a day's plan, terms and readings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, Row, func, select

from peerwatt.arrays import Floats
from peerwatt.community.allocations import AllocationName
from peerwatt.community.model import Community
from peerwatt.community.spec import CommunitySpec
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.state import State
from peerwatt.settlement.attested import AttestedRule
from peerwatt.settlement.clearing import Readings, Terms
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.settlement.month_peaks import Settled, with_peak_limits
from peerwatt_platform.gateway.errors import NotReady
from peerwatt_platform.gateway.members.day_community import day_spec
from peerwatt_platform.gateway.members.master_data import Keys, MasterData
from peerwatt_platform.gateway.metering.prices import day_prices
from peerwatt_platform.gateway.metering.wording import short_list
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack, unpack
from peerwatt_platform.gateway.store.database import put
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import Period

Arrays = dict[str, np.ndarray]
_RULE = "rule."


def save(connection: Connection, day: date, name: str, content: bytes) -> None:
    """Store one of a day's packed records under its name."""
    put(connection, schema.arrays, [{"day": day, "name": name, "content": content}])


def load(connection: Connection, day: date, name: str) -> Arrays:
    """Return the arrays of one of a day's records, or none if there is no such record."""
    query = select(schema.arrays.c.content).where(schema.arrays.c.day == day, schema.arrays.c.name == name)
    return {} if (content := connection.scalar(query)) is None else unpack(content)


def packed(record: Plan | Terms) -> bytes:
    """Return a plan or terms as they are stored."""
    values = {entry.name: getattr(record, entry.name) for entry in fields(record)}
    values |= values.pop("flows", {})
    if rule := values.pop("attested_rule", None):
        values |= {"attested_rule": rule.name} | {_RULE + name: table for name, table in rule.fixed_inputs.items()}
    return pack({name: np.asarray(value) for name, value in values.items() if value is not None})


def _fields(arrays: Arrays) -> dict[str, Any]:
    plain = {"parties": tuple, "share_ppm": tuple, "priority": tuple, "warnings": tuple}
    return {
        name: plain[name](values.tolist()) if name in plain else values if values.ndim else values.item()
        for name, values in arrays.items()
    }


def load_plan(connection: Connection, day: date) -> Plan | None:
    """Return a day's plan, or None if it has none."""
    arrays = load(connection, day, "plan")
    return Plan.of(count=arrays["import_kw"].shape[1], **_fields(arrays)) if arrays else None


def load_terms(connection: Connection, day: date, name: str = "terms") -> Terms | None:
    """Return a day's terms, if it has any. Peak limits are not among them, since each revision has its own."""
    if not (arrays := load(connection, day, name)):
        return None
    inputs = {key.removeprefix(_RULE): arrays.pop(key) for key in list(arrays) if key.startswith(_RULE)}
    rule = AttestedRule(arrays.pop("attested_rule").item(), inputs) if inputs else None
    return Terms(**_fields(arrays), attested_rule=rule)


def readings_name(revision: int) -> str:
    """Return the name of the record that holds a revision's readings."""
    return f"readings/{revision}"


def peak_limit_arrays(limits_wh: Mapping[str, int]) -> Arrays:
    """Return peak limits as a settlement's record holds them."""
    return {"limited": np.array(list(limits_wh)), "limit_wh": np.array(list(limits_wh.values()))} if limits_wh else {}


def peak_limits_wh(record: Arrays) -> dict[str, int]:
    """Return the peak limits in a settlement's record. It has none until its month is allocated."""
    return (
        dict(zip(record["limited"].tolist(), record["limit_wh"].tolist(), strict=True)) if "limited" in record else {}
    )


def load_settled(connection: Connection, day: date, revision: int) -> Settled:
    """Return the terms and readings that a settlement was made on."""
    terms, record = load_terms(connection, day), load(connection, day, readings_name(revision))
    assert terms is not None
    readings = Readings(*record["energy_wh"], *record.get("official_wh", ()))
    return with_peak_limits(terms, peak_limits_wh(record)), readings


def period_of(connection: Connection, master_data: MasterData, day: date, revision: int) -> Period:
    """Return a settlement as the ledger takes it."""
    return Period(master_data.calendar.timeline(day), *load_settled(connection, day, revision), revision)


class Carried(NamedTuple):
    """The states that a day's plans leave behind. There is one for being alone only where the price rule needs it."""

    together: State | None = None
    alone: State | None = None

    @classmethod
    def of(cls, stored: Keys | None) -> "Carried":
        return cls(**{design: State.from_dict(state) for design, state in (stored or {}).items()})

    @property
    def stored(self) -> Keys | None:
        return {design: state.to_dict() for design, state in self._asdict().items() if state} or None


@dataclass(frozen=True)
class DayRow:
    """A row of `days`, whose columns say what these mean."""

    day: date
    allocation: AllocationName | None = None
    planned: bool = False
    committed: bool = False
    faults: list[list[object]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    carried: Carried = field(default_factory=Carried)


def day_row(connection: Connection, day: date) -> DayRow | None:
    """Return what is recorded about a day, or None."""
    row = connection.execute(select(schema.days).where(schema.days.c.day == day)).first()
    return None if row is None else replace(DayRow(**row._asdict()), carried=Carried.of(row.carried))


def put_day(connection: Connection, day: date, **changes: Any) -> None:
    """Change some columns of a day's row, and create it if there is none. That closes the day's gate."""
    row = replace(day_row(connection, day) or DayRow(day), **changes)
    put(connection, schema.days, [vars(row) | {"carried": row.carried.stored}])


def latest_settlement(connection: Connection, day: date) -> Row | None:
    """Return a day's latest revision, or None if it is not settled."""
    query = select(schema.settlements).where(schema.settlements.c.day == day)
    return connection.execute(query.order_by(schema.settlements.c.revision.desc()).limit(1)).first()


def required_prices(connection: Connection, master_data: MasterData, day: date) -> dict[str, Floats]:
    """Return a day's price series. Raise `NotReady` if one is missing."""
    prices, missing = day_prices(connection, master_data, day)
    if missing:
        raise NotReady(message("settling.waits_prices", day=day, names=short_list(missing, "metering.point")))
    return prices


def require_unchanged(
    connection: Connection, master_data: MasterData, day: date, spec: CommunitySpec, prices: Mapping[str, Floats]
) -> None:
    """Raise `NotReady` if the day's terms or prices have changed since they were read.

    Call it in the transaction that freezes a day, so that no acknowledged change is lost.
    """
    now = required_prices(connection, master_data, day)
    same_prices = now.keys() == prices.keys() and all(np.array_equal(now[name], prices[name]) for name in now)
    if not same_prices or day_spec(master_data, day) != spec or day < master_data.settings.first_day:
        raise NotReady(message("settling.changed_meanwhile", day=day))


def drawn_before_kwh(connection: Connection, community: Community, day: date) -> Floats | None:
    """Return what each member drew on the month's earlier settled days, or None if no tariff has tiers."""
    if not any(tariff.spec.tiers for tariff in community.tariffs.values()):
        return None
    lines = schema.lines.c
    earlier = lines.day.between(day.replace(day=1), day) & (lines.day < day)
    latest = select(lines.day, func.max(lines.revision).label("revision")).where(earlier).group_by(lines.day).subquery()
    query = select(lines.member, lines.totals).join(
        latest, (latest.c.day == lines.day) & (latest.c.revision == lines.revision)
    )
    drawn_wh = dict.fromkeys(community.member_ids, 0)
    for member, totals in connection.execute(query):
        if member in drawn_wh:
            drawn_wh[member] += totals["import_wh"]
    return np.array(list(drawn_wh.values())) / WH_PER_KWH
