"""Recognise erased leavers in later uploads, so that their names and accounts are not stored again.

Nothing is kept for this. Their issued documents, which must stay, hold all that is needed.
"""

import json
import re
from collections import defaultdict
from dataclasses import replace

from sqlalchemy import Connection, select

from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.series.source import words
from peerwatt_platform.bank.entries import BankEntry
from peerwatt_platform.bank.references import references_in
from peerwatt_platform.gateway.store import schema

_M, _S, _C = schema.members.c, schema.statements.c, schema.covers.c
_NAMING = ("name", "address", "email", "iban", "metering_points")


def _name_words(name: str) -> frozenset[str]:
    """Return a name's words in the spelling that banks and people share: Müller, MUELLER and Muller are one."""
    return frozenset(re.sub("([aou])e", r"\1", words(name)).split())


class ErasedMembers:
    """The leavers whose details are blank, with the names and accounts that no present member shares."""

    def __init__(self, connection: Connection) -> None:
        members = connection.execute(select(_M.id, _M.last_day, _M.details)).all()
        blank = {row.id for row in members if row.last_day and not any(map(row.details.get, _NAMING))}
        self._ibans: dict[str, str] = {}
        self._names: dict[frozenset[str], str] = {}
        documents = select(_S.member, _C.reference, _C.cover).where(_C.statement == _S.number)
        references = defaultdict(set)
        for member, reference, header in connection.execute(documents.where(_S.member.in_(blank - {SHARED_STORAGE}))):
            party = json.loads(header)["member"]
            references[member].add(reference)
            self._ibans |= {party["iban"]: member} if party["iban"] else {}
            self._names |= {_name_words(party["name"]): member} if party["name"] != party["id"] else {}
        # A leaver whose documents never named it had nothing to erase.
        self.ids = {*self._ibans.values(), *self._names.values()}
        self._references = {reference for member in self.ids for reference in references[member]}
        self._all_references = set(connection.scalars(select(_C.reference))) if self.ids else set()
        self._names.pop(frozenset(), None)
        for row in members if self.ids else ():
            self._ibans.pop(row.details.get("iban", ""), None)
            for key in ("name", "account_holder"):
                self._names.pop(_name_words(row.details.get(key, "")), None)

    def find(self, member: str, name: str, iban: str) -> str | None:
        """Return the erased member who has this id, name or account."""
        return member if member in self.ids else self._names.get(_name_words(name)) or self._ibans.get(iban)

    def redacted(self, entry: BankEntry) -> BankEntry:
        """Return the entry without what names an erased member. Its references stay, so that it can be booked."""
        if not self.ids:
            return entry
        references = references_in(f"{entry.text} {entry.end_to_end_id}", self._all_references)
        payer, letters = _name_words(entry.name or entry.text), entry.text.upper().replace(" ", "")
        # One word alone may be the surname of a relative too.
        is_named = any(name == payer or (len(name) > 1 and name < payer) for name in self._names)
        is_theirs = any(iban == entry.iban or iban in letters for iban in self._ibans)
        if not (is_named or is_theirs or self._references.intersection(references)):
            return entry
        return replace(entry, name="", iban="", mandate_id="", text=" ".join(references))
