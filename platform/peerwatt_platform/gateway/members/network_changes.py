"""Take a network's file in, place the members on it, and set the network operator's limits."""

from datetime import date
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, select

from peerwatt.community.power_network import PowerNetwork
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt.messages import at_key
from peerwatt.timeline import DAY_S
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.members import changes
from peerwatt_platform.gateway.members.master_data import BEGINNING, MasterData, renew_master_data
from peerwatt_platform.gateway.members.network_records import (
    days_to_renew,
    put_days_to_renew,
    put_limits,
    put_network,
    stored_limits,
    stored_network,
    touches,
)
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.network import GridView, PowerLimit
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

MAX_LIMITS = 1_000
# A limit is kept this long after its end, for whoever asks why a day was planned so.
_KEPT_S = 90 * DAY_S


def grid_view(connection: Connection, master_data: MasterData) -> GridView:
    """Describe the stored power network, which is empty if none was uploaded."""
    file, network = stored_network(connection) or (None, PowerNetwork(buses=(), lines=(), infeeds=()))
    parties = [party for party, tenure in master_data.tenures.items() if tenure.last_day is None]
    checked = [day for day, rules in master_data.dated_rules if rules.network.grid]
    latest = master_data.rules(date.max).network
    return GridView(
        file=file,
        buses=list(network.places()),
        lines=len(network.lines),
        transformers=len(network.transformers),
        notes=list(network.notes),
        checked_from=max(checked[0], master_data.settings.first_day) if latest.grid else None,
        members={p: latest.storage_bus if p == SHARED_STORAGE else master_data.terms(p, date.max).bus for p in parties},
    )


def replace_network(connection: Connection, file: str, network: PowerNetwork) -> MasterData:
    """Store a network, and refuse one that lacks a member's bus. Days that are planned keep their plans."""
    put_network(connection, file, network)
    return changes.check_terms(connection, BEGINNING)


def assign_buses(connection: Connection, master_data: MasterData, from_day: date, buses: dict[str, str]) -> MasterData:
    """Give parties their buses, and have plans checked from then on. Terms with only some buses would be refused."""
    changes.require_unfrozen(connection, from_day)
    if (stored := stored_network(connection)) is None:
        raise Conflict(message("terms.no_network"))
    for party, bus in buses.items():
        first = max(from_day, master_data.tenure(party).first_day)
        if party != SHARED_STORAGE:
            for day in {first, *(day for day, _ in master_data.dated_terms[party] if day > first)}:
                terms = master_data.terms(party, day).model_copy(update={"bus": bus})
                changes.put_terms(connection, party, day, terms, assets=False)
    for day in {from_day, *(day for day, _ in master_data.dated_rules if day > from_day)}:
        rules = master_data.rules(day)
        keys = {"grid": stored[0], "storage_bus": buses.get(SHARED_STORAGE, rules.network.storage_bus)}
        changed = rules.model_copy(update={"network": rules.network.model_copy(update=keys)})
        changes.put_version(connection, "rules", "", day, keys_of(changed))
    return changes.check_terms(connection, from_day)


def set_limit(connection: Connection, master_data: MasterData, name: str, limit: PowerLimit | None, now_s: int) -> None:
    """Store a limit, or with None withdraw it, and mark the planned days that it touches for renewal."""
    limits = {key: one for key, one in stored_limits(connection).items() if one.end.timestamp() > now_s - _KEPT_S}
    before = limits.pop(name, None)
    if limit is None and before is None:
        raise NotFound(message("limit.unknown", name=name))
    if limit is not None:
        if limit.start.tzinfo is None:
            zone = ZoneInfo(master_data.calendar.timezone)
            # Where the clocks go back, an hour comes twice, and the limit holds through both.
            start, end = limit.start.replace(tzinfo=zone), limit.end.replace(tzinfo=zone, fold=1)
            limit = limit.model_copy(update={"start": start, "end": end})
        if limit.end.timestamp() <= now_s:
            raise InputError(at_key("end", message("limit.passed")))
        limits[name] = limit
    if len(limits) > MAX_LIMITS:
        raise Conflict(message("limit.too_many", most=MAX_LIMITS))
    put_limits(connection, limits)
    # A day that is being planned at this moment notices the new master data, and starts again.
    renew_master_data(connection)
    waiting, days = days_to_renew(connection), schema.days.c
    for day in connection.scalars(select(days.day).where(days.planned, days.day >= master_data.calendar.day_at(now_s))):
        if any(one and touches(one, master_data.calendar.timeline(day)) for one in (before, limit)):
            waiting[day] = waiting.get(day, 0) + 1
    put_days_to_renew(connection, waiting)
