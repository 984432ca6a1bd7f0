"""Move a member's first or last day, or take out one that never took part.

The ledger keeps a frozen day's roster, and the first and last day that it was told. Where a move comes too late for
it, the roster stays and billing corrects the difference.
"""

from datetime import date

from sqlalchemy import Connection, delete, func, select, update

from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt.messages import at_key
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members import changes
from peerwatt_platform.gateway.members.master_data import (
    BEGINNING,
    ONE_DAY,
    SHARING,
    MasterData,
    Tenure,
    changes_from,
    put_roster_span,
)
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

_V = schema.versions.c
# All that is kept of a member before it has taken part.
_UNSETTLED = (
    *(schema.credentials, schema.outbox, schema.history, schema.forecasts, schema.schedules, schema.instructions),
    *(schema.readings, schema.replaced_readings, schema.device_reports, schema.sent_readings, schema.upload_changes),
)


def taken_part(connection: Connection, master_data: MasterData) -> set[str]:
    """Return the parties that a frozen day's roster has, or the ledger, or a bill on its way there."""
    days, billings = schema.days.c, schema.billings.c
    frozen = list(connection.scalars(select(days.day).where(days.allocation.is_not(None))))
    inside = {party for party, span in master_data.roster_spans.items() if any(map(span.covers, frozen))}
    inside.update(*connection.scalars(select(billings.figures).where(billings.state == "prepared")))
    booked = (schema.enrolled.c.party, schema.payments.c.member)
    return inside.union({SHARED_STORAGE}, *(connection.scalars(select(column).distinct()) for column in booked))


def _roster_span(connection: Connection, master_data: MasterData, member: str, tenure: Tenure) -> Tenure:
    """Return the span that is nearest to `tenure` and contradicts neither a frozen day nor the ledger."""
    old, open_from = master_data.roster_spans[member], changes_from(connection)
    has_taken_part = member in taken_part(connection, master_data)
    first_day = old.first_day if has_taken_part else max(tenure.first_day, open_from)
    if has_taken_part and old.last_day is not None and old.last_day + ONE_DAY < open_from:
        return old
    return Tenure(first_day, tenure.last_day and max(tenure.last_day, max(first_day, open_from) - ONE_DAY))


def _start_terms_on(connection: Connection, member: str, start: date, old_start: date) -> None:
    """Make the terms that were to hold on `start` the member's first."""
    for kind in ("member", "assets"):
        own = (_V.kind == kind) & (_V.name == member)
        first = connection.scalar(select(func.max(_V.from_day)).where(own, _V.from_day <= max(start, old_start)))
        connection.execute(delete(schema.versions).where(own, _V.from_day < first))
        connection.execute(update(schema.versions).where(own, _V.from_day == first).values(from_day=start))
    confirmed = (_V.kind == "confirmed") & (_V.name == member) & (_V.from_day == old_start)
    connection.execute(update(schema.versions).where(confirmed).values(from_day=min(start, old_start)))


def change_tenure(connection: Connection, master_data: MasterData, member: str, tenure: Tenure) -> MasterData:
    """Give a member other first and last days, whether or not the days between are billed."""
    changes.require_member(master_data, member)
    if tenure == (old := master_data.tenures[member]):
        return master_data
    if tenure.last_day is not None and tenure.last_day < tenure.first_day:
        if tenure.first_day == old.first_day:
            raise InputError(at_key("last_day", message("terms.joins_later", member=member, day=tenure.first_day)))
        raise InputError(at_key("first_day", message("terms.leaves_earlier", member=member, day=tenure.last_day)))
    span, open_from = _roster_span(connection, master_data, member, tenure), changes_from(connection)
    stays = (tenure.last_day or date.max) > max(span.last_day or date.max, open_from - ONE_DAY)
    if stays and master_data.allocation(open_from) not in SHARING:
        raise Conflict(message("terms.left_the_plans", member=member, day=open_from - ONE_DAY))
    _start_terms_on(connection, member, min(tenure.first_day, span.first_day), master_data.dated_terms[member].days[0])
    connection.execute(update(schema.members).where(schema.members.c.id == member).values(vars(tenure)))
    put_roster_span(connection, member, None if span == tenure else span)
    moved = [tenure.first_day, old.first_day] if tenure.first_day != old.first_day else []
    return changes.check_terms(connection, min(moved + [day for day in (tenure.last_day, old.last_day) if day]))


def remove_member(connection: Connection, master_data: MasterData, member: str) -> MasterData:
    """Take out a member that has not taken part, with its readings and tokens. Its id is free again."""
    changes.require_member(master_data, member)
    if member in taken_part(connection, master_data):
        raise Conflict(message("terms.has_taken_part", member=member))
    if not master_data.dated_terms.keys() - {member}:
        raise Conflict(message("terms.last_member"))
    for _, rules in master_data.dated_rules:
        if rules.shared_storage and member in (rules.shared_storage.owners or ()):
            raise Conflict(message("terms.owns_storage", member=member))
        for fee in rules.fees:
            if member in (fee.members or ()):
                raise Conflict(message("terms.in_fee", fee=fee.name, member=member))
    for fault, report in connection.execute(select(*schema.faults.c["id", "report"])):
        if member in (*report["members"], *(report["losses"] or ())):
            raise Conflict(message("terms.in_fault", fault=fault, member=member))
    put_roster_span(connection, member, None)
    for table in _UNSETTLED:
        connection.execute(delete(table).where(table.c.member == member))
    connection.execute(delete(schema.versions).where(_V.name == member, _V.kind.not_in(("rules", "tariff"))))
    connection.execute(delete(schema.meta).where(schema.meta.c.name.in_((f"meters/{member}", f"layouts/{member}"))))
    connection.execute(delete(schema.members).where(schema.members.c.id == member))
    return changes.check_terms(connection, BEGINNING)
