"""Move a member's first day, or take out one that never took part."""

from datetime import date

from sqlalchemy import Connection, delete, func, select, update

from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members import changes
from peerwatt_platform.gateway.members.master_data import BEGINNING, MasterData
from peerwatt_platform.gateway.store import schema

_V = schema.versions.c
# All that is kept of a member before it has taken part.
_UNSETTLED = (
    *(schema.credentials, schema.outbox, schema.history, schema.forecasts, schema.schedules, schema.instructions),
    *(schema.readings, schema.replaced_readings, schema.device_reports),
)


def taken_part(connection: Connection, master_data: MasterData) -> set[str]:
    """The parties whose first day is fixed: a frozen day has them, or the ledger does."""
    days = schema.days.c
    frozen = list(connection.scalars(select(days.day).where(days.allocation.is_not(None))))
    inside = {party for party, tenure in master_data.tenures.items() if any(map(tenure.covers, frozen))}
    booked = (schema.enrolled.c.party, schema.payments.c.member)
    return inside.union({SHARED_STORAGE}, *(connection.scalars(select(column).distinct()) for column in booked))


def _require_newcomer(connection: Connection, master_data: MasterData, member: str) -> None:
    changes.require_member(master_data, member)
    if member in taken_part(connection, master_data):
        raise Conflict(f"'{member}' has already taken part; give it a last day, or count its missing readings as zero")


def change_first_day(connection: Connection, master_data: MasterData, member: str, first_day: date) -> MasterData:
    """The terms that it was to have on the new first day become those that it joins on."""
    tenure = master_data.tenure(member)
    if first_day == tenure.first_day:
        return master_data
    _require_newcomer(connection, master_data, member)
    if tenure.last_day is not None and first_day > tenure.last_day:
        raise InputError(f"first_day: member '{member}' leaves on {tenure.last_day}")
    from_day = min(first_day, tenure.first_day)
    changes.require_unfrozen(connection, max(from_day, master_data.settings.first_day))
    for kind in ("member", "assets"):
        own = (_V.kind == kind) & (_V.name == member)
        joined_on = connection.scalar(
            select(func.max(_V.from_day)).where(own, _V.from_day <= max(first_day, tenure.first_day))
        )
        connection.execute(delete(schema.versions).where(own, _V.from_day < joined_on))
        connection.execute(update(schema.versions).where(own, _V.from_day == joined_on).values(from_day=first_day))
    confirmed = (_V.kind == "confirmed") & (_V.name == member) & (_V.from_day == tenure.first_day)
    connection.execute(update(schema.versions).where(confirmed).values(from_day=from_day))
    connection.execute(update(schema.members).where(schema.members.c.id == member).values(first_day=first_day))
    return changes.check_terms(connection, from_day)


def remove_member(connection: Connection, master_data: MasterData, member: str) -> MasterData:
    """With its readings and tokens. Its id is free again."""
    _require_newcomer(connection, master_data, member)
    if not master_data.dated_terms.keys() - {member}:
        raise Conflict("a community needs a member; add another first")
    for _, rules in master_data.dated_rules:
        if rules.shared_storage and member in (rules.shared_storage.owners or ()):
            raise Conflict(f"'{member}' owns part of the shared battery; change the rules first")
    for fault, report in connection.execute(select(*schema.faults.c["id", "report"])):
        if member in (*report["members"], *(report["losses"] or ())):
            raise Conflict(f"fault '{fault}' names '{member}'; the network operator must change its report first")
    for table in _UNSETTLED:
        connection.execute(delete(table).where(table.c.member == member))
    connection.execute(delete(schema.versions).where(_V.name == member, _V.kind.not_in(("rules", "tariff"))))
    connection.execute(delete(schema.meta).where(schema.meta.c.name.in_((f"meters/{member}", f"layouts/{member}"))))
    connection.execute(delete(schema.members).where(schema.members.c.id == member))
    return changes.check_terms(connection, BEGINNING)
