"""Decide whose payments a SEPA file can hold, and the day on which the bank is to carry it out."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

from peerwatt.community.contact_keys import ContactKeys, has_lain_idle
from peerwatt.community.sepa_area import in_eea, postal_address
from peerwatt.errors import InputError
from peerwatt_platform.bank.sepa import Account, SepaKind
from peerwatt_platform.labels import message

# The SEPA rulebook's notice of a debit, which holds unless the mandate agrees on a shorter one.
NOTICE_DAYS = 14
# The payer's bank must have a debit one TARGET day ahead, and the community's bank needs one more.
LEAD_TARGET_DAYS = 2
MAX_DAYS_AHEAD = 365
_MAX_NAMED = 20
_DAY = timedelta(days=1)


@cache
def _closing_days(year: int) -> frozenset[date]:
    # Importing it takes longer than most commands run.
    from holidays import financial_holidays

    return frozenset(financial_holidays("XECB", years=year))


def target_day(day: date) -> date:
    """Return the first day, from this one on, on which banks settle euro payments."""
    while day.weekday() > 4 or day in _closing_days(day.year):
        day += _DAY
    return day


def collection_day(due: date, today: date) -> date:
    """Return the first day for a debit: not before it was announced for, and with time for the banks."""
    day = today
    for _ in range(LEAD_TARGET_DAYS):
        day = target_day(day + _DAY)
    return target_day(max(day, due))


@dataclass(frozen=True)
class SepaPlan:
    """The members and the days that a new SEPA file could have, with notes on who is left out."""

    # Those who are owed or owe something, and whom the file can hold.
    members: frozenset[str]
    earliest_day: date
    usual_day: date
    notes: list[str]

    def day(self, chosen: date | None) -> date:
        """Return the usual day, or the first TARGET day from the chosen one on."""
        if chosen is None:
            return self.usual_day
        latest = self.usual_day + MAX_DAYS_AHEAD * _DAY
        if chosen > latest or target_day(chosen) < self.earliest_day:
            raise InputError(message("sepa.day_outside", day=chosen, earliest=self.earliest_day, latest=latest))
        return target_day(chosen)


def _sharing_a_mandate(contacts: Mapping[str, ContactKeys]) -> set[str]:
    """Return the members whose mandate id also stands for another account. Banks ignore its case."""
    holders: dict[str, dict[str, str]] = defaultdict(dict)
    for member, contact in contacts.items():
        if contact.mandate and contact.iban:
            holders[contact.mandate.id.upper()][member] = contact.iban
    return {member for ibans in holders.values() if len(set(ibans.values())) > 1 for member in ibans}


def _obstacle(kind: SepaKind, own: Account, contact: ContactKeys, day: date) -> str | None:
    if found := contact.transfer_obstacle() if kind == "transfers" else contact.debit_obstacle(day):
        return found
    if in_eea(own.iban or contact.iban) and in_eea(contact.iban):
        return None
    return "own_address" if not own.address else None if postal_address(contact.address) else "no_address"


def _may_have_lapsed(contact: ContactKeys, day: date) -> bool:
    """Return whether a mandate is old, and no debit of it is known. It may have been used elsewhere."""
    return bool(contact.mandate and not contact.last_debit and has_lain_idle(contact.mandate.signed, day))


def _some(members: list[str]) -> list[str]:
    return members[:_MAX_NAMED] + ["…"] * (len(members) > _MAX_NAMED)


def plan_file(
    kind: SepaKind,
    own: Account,
    contacts: Mapping[str, ContactKeys],
    due: Mapping[str, date],
    today: date,
    *,
    notice_days: int,
    debit_day: date | None = None,
) -> SepaPlan:
    """Plan a file for the members in `due`, which gives the latest due date of each.

    Transfers follow the due date and `debit_day`, so that the buyers' money is there. For debits, the notes cover
    every mandate in `contacts`, so that a fault is mended before it matters.
    """
    is_debit, left_out = kind == "direct-debits", defaultdict(list)
    shared = _sharing_a_mandate(contacts) if is_debit else set()
    last_due = max(due.values(), default=today)
    checked_day = collection_day(last_due, today) if is_debit and due else today
    for member, contact in sorted(contacts.items()):
        if member in due or (is_debit and contact.mandate):
            left_out["shared" if member in shared else _obstacle(kind, own, contact, checked_day)].append(member)
    able = left_out.pop(None, [])
    notes: list[str] = [message(f"sepa.left_out.{cause}", members=_some(named)) for cause, named in left_out.items()]
    if is_debit and (old := [member for member in able if _may_have_lapsed(contacts[member], checked_day)]):
        notes.append(message("sepa.may_have_lapsed", members=_some(old)))
    members = frozenset(able).intersection(due)
    if not members:
        return SepaPlan(members, today, today, notes)
    last_due = max(due[member] for member in members)
    if not is_debit:
        paid_in = max(last_due, debit_day or last_due)
        return SepaPlan(members, target_day(today), target_day(max(today, paid_in + _DAY)), notes)
    if notice_days < NOTICE_DAYS:
        notes.append(message("sepa.short_notice", count=notice_days))
    return SepaPlan(members, collection_day(last_due, today), collection_day(last_due, today), notes)
