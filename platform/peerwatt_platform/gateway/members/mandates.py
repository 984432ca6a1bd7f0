"""What the SEPA files made so far say of members' mandates, and the returns that end one."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

from lxml import etree
from sqlalchemy import Connection, func, select, update

from peerwatt_platform.gateway.models.terms import MemberDetails
from peerwatt_platform.gateway.store import schema

# No later debit can succeed: the account is wrong, closed or barred, or its holder denies the mandate or has died.
ENDING_REASONS = frozenset(("AC01", "AC04", "AC06", "AC13", "AG01", "MD01", "MD07"))
_O, _F, _M = schema.sepa_orders.c, schema.sepa_files.c, schema.members.c
_DEBITED = (_O.file == _F.id) & (_F.kind == "direct-debits") & ~_O.withdrawn


@dataclass(frozen=True)
class PastDebit:
    """The mandate, the account and the creditor id that a debit was sent with."""

    mandate_id: str
    iban: str
    creditor_id: str


def mandated_details(connection: Connection) -> dict[str, MemberDetails]:
    """Return every member's details, with `last_debit` brought up to date from the files made here."""
    debited = dict(connection.execute(select(_O.member, func.max(_F.day)).where(_DEBITED).group_by(_O.member)).all())
    details = {}
    for member, stored in connection.execute(select(_M.id, _M.details)):
        own = details[member] = MemberDetails.model_validate(stored)
        if member in debited:
            details[member] = own.model_copy(update={"last_debit": max(debited[member], own.last_debit or date.min)})
    return details


def past_debits(connection: Connection, members: Collection[str], *, returned_too: bool) -> dict[str, PastDebit]:
    """Read each member's latest debit from the file that holds it."""
    query = select(_O.member, _O.id, _O.file).where(_DEBITED).order_by(_F.created_s, _F.day)
    rows = connection.execute(query if returned_too else query.where(~_O.returned))
    wanted: dict[str, dict[str, str]] = defaultdict(dict)
    for member, row in {row.member: row for row in rows if row.member in members}.items():
        wanted[row.file][row.id] = member
    debits = {}
    for file, orders in wanted.items():
        root = etree.fromstring(bytes(connection.execute(select(_F.content).where(_F.id == file)).scalar_one()))
        creditor_id = root.findtext(".//{*}CdtrSchmeId//{*}Othr/{*}Id")
        for debit in root.iter("{*}DrctDbtTxInf"):
            if (order := debit.findtext("{*}PmtId/{*}EndToEndId")) in orders:
                facts = debit.findtext(".//{*}MndtId"), debit.findtext("{*}DbtrAcct/{*}Id/{*}IBAN")
                debits[orders[order]] = PastDebit(*facts, creditor_id)
    return debits


def _stored(connection: Connection, member: str) -> dict[str, object]:
    return dict(connection.execute(select(_M.details).where(_M.id == member)).scalar_one())


def _set_end(connection: Connection, member: str, day: date | None) -> None:
    details = _stored(connection, member) | {"mandate_ended": day and day.isoformat()}
    connection.execute(update(schema.members).where(_M.id == member).values(details=details))


def end_mandate(connection: Connection, member: str, reason: str, day: date, mandate_id: str = "") -> bool:
    """End a member's mandate if a debit came back on `day` for a reason that will last. Return whether it was ended.

    A mandate or an account that has been replaced since the debit is left alone.
    """
    details = MemberDetails.model_validate(_stored(connection, member))
    if reason not in ENDING_REASONS or details.mandate is None or details.has_ended(day):
        return False
    past = past_debits(connection, {member}, returned_too=True).get(member)
    replaced = past and (past.mandate_id, past.iban) != (details.mandate.id, details.iban)
    if replaced or mandate_id.upper() not in ("", details.mandate.id.upper()):
        return False
    _set_end(connection, member, day)
    return True


def resume_mandate(connection: Connection, member: str, day: date) -> None:
    """Take back the end that a return of `day` gave a mandate, as that return was booked by mistake."""
    if _stored(connection, member).get("mandate_ended") == day.isoformat():
        _set_end(connection, member, None)
