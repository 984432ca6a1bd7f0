"""Erase what identifies a leaver, and keep what the books and the other members' bills rest on.

Issued documents and SEPA files stay, as tax law demands. Settled readings stay under the member's id, since every
correction of those days needs them.
"""

from collections.abc import Collection
from datetime import date

from sqlalchemy import Connection, delete, select, update

from peerwatt.billing.periods import BillingPeriod
from peerwatt.community.contact_keys import ContactKeys
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt_platform.bank.entries import BankEntry
from peerwatt_platform.gateway.billing.accounts import STANDS, member_accounts
from peerwatt_platform.gateway.billing.bill_views import latest_billings
from peerwatt_platform.gateway.billing.held import held_members
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.erased import ErasedMembers
from peerwatt_platform.gateway.members.master_data import MasterData, renew_master_data
from peerwatt_platform.gateway.metering.file_answers import forget_member
from peerwatt_platform.gateway.metering.upload_records import erase_member
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.terms import MemberDetails
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

# The member's rows in these tables are deleted, since no bill rests on them.
DELETED = (
    schema.credentials,
    schema.forecasts,
    schema.history,
    schema.replaced_readings,
    schema.sent_readings,
    schema.instructions,
    schema.device_reports,
    schema.objections,
)
_PERSONAL = {*ContactKeys.model_fields, "member_number", "metering_points"}
_E, _I, _M = schema.bank_entries.c, schema.account_items.c, schema.outbox.c


def _is_billed(connection: Connection, day: date) -> bool:
    """Return whether the day's period is billed, and no correction of it or of an earlier one is under way."""
    periods = {BillingPeriod.labelled(label): row.state for label, row in latest_billings(connection).items()}
    begun = {period: state for period, state in periods.items() if period.first_day <= day}
    return any(day <= period.last_day for period in begun) and set(begun.values()) == {"issued"}


def _require_settled_leaver(connection: Connection, master_data: MasterData, member: str, today: date) -> None:
    last_day = master_data.tenure(member).last_day
    if member == SHARED_STORAGE or last_day is None or last_day >= today:
        raise Conflict(message("erasure.not_left"))
    held = any(member in members for members in held_members(connection).values())
    if held or (last_day >= master_data.settings.first_day and not _is_billed(connection, last_day)):
        raise Conflict(message("erasure.not_billed"))
    account = member_accounts(connection, master_data, member)[member]
    if not account.is_settled:
        raise Conflict(message("erasure.not_settled"))


def _blank_bank_entries(connection: Connection, member: str, iban: str) -> None:
    """Blank the entries that are booked to an erased member, and those that name it but were set aside or wait."""
    booked = set(connection.scalars(select(_I.entry).where(_I.member == member, STANDS)))
    erased = ErasedMembers(connection)
    for row in connection.execute(select(_E.id, _E.day, _E.amount_micro, _E.details)).all():
        entry = BankEntry.stored(row.day, row.amount_micro, row.details)
        is_own, redacted = row.id in booked or (iban and entry.iban == iban), erased.redacted(entry)
        if is_own or redacted != entry:
            blank = row.details | {"name": "", "iban": "", "text": "" if is_own else redacted.text, "mandate_id": ""}
            connection.execute(update(schema.bank_entries).where(_E.id == row.id).values(details=blank))


def _blank_uploads(connection: Connection, points: Collection[str]) -> None:
    """Remove metering points from the stored answers to uploads. The answers stay, so that a repeat is known."""
    for row in connection.execute(select(schema.uploads)).all():
        answer = row.answer | {
            key: [entry for entry in row.answer[key] if not any(point in str(entry) for point in points)]
            for key in ("notes", "columns")
            if key in row.answer
        }
        if answer != row.answer:
            connection.execute(update(schema.uploads).where(schema.uploads.c.id == row.id).values(answer=answer))


def _forget_meters(connection: Connection, member: str, registered: Collection[str]) -> None:
    """Erase what uploads have left of a member's meters, also of those that it had earlier."""
    points = erase_member(connection, member, registered)
    forget_member(connection, member, points)
    _blank_uploads(connection, points)


def _blank_arrivals(connection: Connection) -> None:
    """Blank the list of files that came by themselves. Their digests stay, so that none is taken again."""
    if connection.scalar(select(schema.arrivals.c.number).where(schema.arrivals.c.content.is_not(None)).limit(1)):
        raise Conflict(message("intake.refused.erasure"))
    connection.execute(update(schema.arrivals).values(name="", sender="", notes=[]))
    mailbox = schema.routines.c.name == "mailbox"
    if progress := connection.scalar(select(schema.routines.c.progress).where(mailbox)):
        connection.execute(update(schema.routines).where(mailbox).values(progress=progress | {"strangers": []}))


def erase(context: Context, member: str) -> None:
    """Erase a leaver for good. members/erased.py keeps later uploads from bringing it back."""
    own, now_s = schema.members.c.id == member, context.now_s()
    with context.write() as (connection, master_data):
        _require_settled_leaver(connection, master_data, member, master_data.calendar.day_at(now_s))
        details = MemberDetails.model_validate(connection.scalar(select(schema.members.c.details).where(own)))
        blank = keys_of(details) | keys_of(MemberDetails(), include=_PERSONAL)
        connection.execute(update(schema.members).where(own).values(details=blank))
        for table in DELETED:
            connection.execute(delete(table).where(table.c.member == member))
        connection.execute(update(schema.account_items).where(_I.member == member).values(note=""))
        mails = update(schema.outbox).where(_M.member == member)
        connection.execute(mails.values(recipient="", error=""))
        connection.execute(mails.where(_M.state != "sent").values(state="dropped"))
        _blank_bank_entries(connection, member, details.iban)
        _forget_meters(connection, member, details.metering_points)
        _blank_arrivals(connection)
        renew_master_data(connection)
    if not context.database.shared:
        # Otherwise SQLite's free pages and its log would go on holding what was deleted.
        with context.database.engine.connect() as connection:
            connection.exec_driver_sql("VACUUM")
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
