"""Add and change members from a list: all of it or, if any row is wrong, none.

A row finds its member by id or number, else by metering point, else by name. An empty cell leaves a detail as it is.
The terms of a member who exists are left alone, since they hold from a day on.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any
from unicodedata import normalize

from pydantic import ValidationError
from sqlalchemy import Connection, select, update
from text_unidecode import unidecode

from peerwatt.community.identifiers import compact
from peerwatt.community.spec import RESERVED_IDS, SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt.messages import joined, message_of
from peerwatt.messages.validation import cause_of
from peerwatt.series.source import quoted, words
from peerwatt_platform.gateway.members import changes
from peerwatt_platform.gateway.members.erased import ErasedMembers
from peerwatt_platform.gateway.members.master_data import MasterData, changes_from
from peerwatt_platform.gateway.members.member_table import MemberRow, MemberTable, column_name
from peerwatt_platform.gateway.members.vat_changes import member_vat_kept
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.member_import import ImportedMember, MemberImport
from peerwatt_platform.gateway.models.terms import MemberDetails, NewMember
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

MAX_PROBLEMS = 100
_TERMS = ("tariff", "meter_directions")
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})

# Gives a member an opening balance, and returns the one that it had. Both are in the member's favour.
PutOpeningBalance = Callable[[str, int], int]


def _with_points(known: Sequence[str], added: Sequence[str]) -> list[str]:
    """Add the metering points that are new in any spelling."""
    spellings = set(map(compact, known))
    return [*known, *{compact(point): point for point in added if compact(point) not in spellings}.values()]


@dataclass
class _Listed:
    """A member's rows taken together: some lists have one for each metering point."""

    line: int
    keys: dict[str, Any] = field(default_factory=dict)

    def add(self, row: MemberRow, addresses_of_points: bool) -> None:
        for key, value in row.keys.items():
            old = self.keys.setdefault(key, value)
            if key == "metering_points":
                self.keys[key] = _with_points(old, value)
            elif key == "meter_directions" and old != value:
                self.keys[key] = "both"
            elif key == "first_day":
                self.keys[key] = min(old, value)
            elif old != value and not (key == "address" and addresses_of_points):
                raise ValueError(message("member_import.problem.differs", column=column_name(key), line=str(self.line)))


def _name_key(name: str) -> str:
    return " ".join(sorted(words(name).split()))


def _spelt_out(name: str) -> str:
    """Return the key of a name as network operators write it: Mueller for Müller."""
    return _name_key(normalize("NFC", name).lower().translate(_UMLAUTS))


class _Finder:
    """Finds each row's member among the stored ones and the earlier rows."""

    def __init__(self, stored: dict[str, MemberDetails]) -> None:
        self.known, self.taken = set(stored) - {SHARED_STORAGE}, {*stored, *RESERVED_IDS}
        self.owners = {point: member for member, details in stored.items() for point in details.metering_points}
        self.owners = {compact(point): member for point, member in self.owners.items()} | self.owners
        self.named: dict[str, list[str]] = defaultdict(list)
        self.spelt_out: dict[str, list[str]] = defaultdict(list)
        for member in sorted(self.known):
            self.named[_name_key(stored[member].name or member)].append(member)
            self.spelt_out[_spelt_out(stored[member].name or member)].append(member)
        self.numbered: dict[str, str] = {}
        self.numbers = {member: details.member_number for member, details in stored.items() if details.member_number}
        self.by_number = {number: member for member, number in self.numbers.items()}

    def _new_id(self, name: str) -> str:
        stem = re.sub("[^a-z0-9]+", "-", unidecode(name).lower())[:40].strip("-") or "member"
        return next(
            one for n in range(1, len(self.taken) + 2) if (one := stem if n == 1 else f"{stem}-{n}") not in self.taken
        )

    def _stored_as(self, row: MemberRow) -> str | None:
        """Return the stored member that a row names. A number also names the member with that id and no number."""
        if given := row.keys.get("id"):
            return given if given in self.known else None
        number = row.keys.get("member_number", "")
        return self.by_number.get(number) or (number if number in self.known and number not in self.numbers else None)

    def member_of(self, row: MemberRow) -> str:
        """Return the id of a row's member, which may be new. Raise `ValueError` if the row is ambiguous."""
        given = row.keys.get("id") or row.keys.get("member_number")
        name, points = row.keys.get("name", ""), row.keys.get("metering_points", ())
        # People type metering points with spaces, dots or lower case.
        owners = (self.owners.get(point) or self.owners.get(compact(point)) for point in points)
        holders = list(dict.fromkeys(filter(None, owners)))
        # The list's own numbers need not be the ids that members have here.
        member = self._stored_as(row) or self.numbered.get(given or "") or next(iter(holders), None)
        if member is None and name:
            namesakes = self.named[_name_key(name)] or self.spelt_out[_spelt_out(name)]
            alike = [one for one in namesakes if not given or one not in self.numbered.values()]
            if "member_number" in row.keys:
                # A namesake who has another number is someone else.
                alike = [one for one in alike if one not in self.numbers]
            if len(alike) > 1:
                raise ValueError(message("member_import.problem.namesakes", number=len(alike), name=name))
            member = next(iter(alike), None)
        if member is None:
            if not given and not name:
                raise ValueError(message("member_import.problem.nameless"))
            member = given if given and given not in self.known else self._new_id(name)
            if member in RESERVED_IDS:
                raise ValueError(message("member_import.problem.reserved", name=member))
            self.taken.add(member)
            self.named[_name_key(name)] += [member]
        if others := [holder for holder in holders if holder != member]:
            if others[0] in self.known and member in self.known:
                # A report that does not name a person's two points alike makes two members of them.
                raise ValueError(message("member_import.problem.two_members", member=member, other=others[0]))
            raise ValueError(message("member_import.problem.others_point", member=others[0]))
        self.owners |= dict.fromkeys(map(compact, points), member)
        self.numbered |= {given: member} if given else {}
        return str(member)


def _cause(error: ValueError) -> str:
    if not isinstance(error, ValidationError):
        return message_of(error)
    return joined(joined([*map(str, one["loc"][-1:]), cause_of(one)], ": ") for one in error.errors())


def _changed(old: MemberDetails, keys: dict[str, Any]) -> dict[str, Any]:
    """Return those of a row's details that differ from the stored ones."""
    given = {key: value for key, value in keys.items() if key in MemberDetails.model_fields}
    if "metering_points" in given:
        given["metering_points"] = _with_points(old.metering_points, given["metering_points"])
    before, after = keys_of(old), keys_of(MemberDetails.model_validate(given), exclude_unset=True)
    return {key: value for key, value in after.items() if value != before[key]}


def _joining(
    connection: Connection, master_data: MasterData, member: str, keys: dict[str, Any], usual_day: date
) -> NewMember:
    # A list may say when a member joined the association, which can be years before anything is billed.
    first_day = max(keys.get("first_day") or usual_day, changes_from(connection), master_data.settings.first_day)
    terms = {"meter_directions": "import"} | {key: keys[key] for key in _TERMS if key in keys}
    if "tariff" in terms:
        master_data.tariff(terms["tariff"], first_day)
    elif len(master_data.dated_tariffs) == 1:
        terms["tariff"] = next(iter(master_data.dated_tariffs))
    details = _changed(MemberDetails(), keys)
    return NewMember.model_validate({"id": member, "first_day": first_day, "details": details, "terms": terms})


def _row_notes(table: MemberTable, finder: _Finder) -> Iterator[str]:
    """Say which rows are left out as inactive, and what is left out of others."""
    active = {point for row in table.rows if not row.inactive_state for point in row.keys.get("metering_points", ())}
    for row in table.rows:
        note = row.note
        if row.inactive_state:
            points = [point for point in row.keys["metering_points"] if point not in active]
            holder = next(filter(None, (finder.owners.get(compact(point)) for point in points)), None)
            key = "member_import.inactive_but_held" if holder else "member_import.inactive"
            note = message(key, state=quoted(row.inactive_state), **({"member": holder} if holder else {}))
        if note:
            yield message("member_import.problem.in_row", line=str(row.line), cause=note)


def import_members(
    connection: Connection,
    master_data: MasterData,
    table: MemberTable,
    now_s: int,
    first_day: date | None,
    put_opening_balance: PutOpeningBalance,
) -> MemberImport:
    """Write the list's members. Roll the transaction back for a preview, and if there are problems."""
    rows = connection.execute(select(*schema.members.c["id", "details"]))
    stored = {row.id: MemberDetails.model_validate(row.details) for row in rows}
    too_many = message("member_import.problem.too_many", most=changes.MAX_MEMBERS)
    if len(table.rows) > 2 * changes.MAX_MEMBERS:
        raise InputError(too_many)
    finder, problems, members, first_days = _Finder(stored), [], [], []
    listed: dict[str, _Listed] = {}
    erased, today = ErasedMembers(connection), master_data.calendar.day_at(now_s)
    notes: list[str] = [message("member_import.signed_balances")] if table.signed_balances else []
    notes += _row_notes(table, finder)
    for row in (row for row in table.rows if not row.inactive_state):
        given, number, name, iban = (row.keys.get(key, "") for key in ("id", "member_number", "name", "iban"))
        given = given or finder.by_number.get(number, number)
        if (given in erased.ids or given not in stored) and erased.find(given, name, compact(iban)):
            notes.append(message("member_import.erased", line=str(row.line)))
            continue
        try:
            if row.problem:
                raise ValueError(row.problem)
            listed.setdefault(finder.member_of(row), _Listed(row.line)).add(row, table.addresses_of_points)
        except ValueError as error:
            problems.append((row.line, message_of(error)))
    for member, own in listed.items():
        old = stored.get(member)
        try:
            changed = _changed(old or MemberDetails(), own.keys)
            if number := changed.get("member_number"):
                changes.require_own_number(connection, member, number)
            if old is None:
                new = _joining(connection, master_data, member, own.keys, first_day or today)
                assert new.first_day is not None
                changes.put_member(connection, member, new.first_day, new.details)
                changes.put_terms(connection, member, new.first_day, new.terms)
                first_days.append(new.first_day)
                changed |= {"first_day": new.first_day} | keys_of(new.terms, exclude_unset=True)
            elif changed:
                same = update(schema.members).where(schema.members.c.id == member)
                details = keys_of(old) | changed
                details |= member_vat_kept(connection, member, old, MemberDetails(**details), today)
                connection.execute(same.values(details=details))
            balance_micro = own.keys.get("opening_balance")
            if balance_micro is not None and (had_micro := put_opening_balance(member, balance_micro)) != balance_micro:
                changed["opening_balance"] = {"amount_micro": balance_micro, "earlier_micro": had_micro}
        except ValueError as error:
            problems.append((own.line, _cause(error)))
            continue
        name = changed.get("name") or (old and old.name) or member
        action = "add" if old is None else "change" if changed else "keep"
        members.append(
            ImportedMember.model_validate(
                {"row": own.line, "member": member, "name": name, "action": action, "changes": changed}
            )
        )
    said: list[str] = [
        message("member_import.problem.in_row", line=str(line), cause=cause)
        for line, cause in sorted(problems)[:MAX_PROBLEMS]
    ]
    if len(stored.keys() | listed.keys()) > changes.MAX_MEMBERS:
        said.append(too_many)
    if not said:
        try:
            changes.check_terms(connection, min(first_days, default=today))
        except InputError as error:
            said.append(message_of(error))
    return MemberImport(
        applied=False,
        members=members,
        problems=said,
        notes=notes[:MAX_PROBLEMS],
        ignored_columns=table.ignored_columns,
        doubtful_letters=table.doubtful_letters,
    )
