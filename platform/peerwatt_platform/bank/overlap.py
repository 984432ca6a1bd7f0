"""Tell which entries of a statement an earlier upload has brought already, perhaps in another format."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta

from peerwatt_platform.bank.entries import BankEntry

# How far a value date may lie from the booking date, over a weekend with holidays.
DAYS_APART = timedelta(days=6)


@dataclass(frozen=True)
class StoredEntry:
    """An entry from an earlier upload."""

    id: str
    format: str
    entry: BankEntry
    # It may itself repeat another, so it proves nothing about a third.
    seen_before: bool = False
    booked: bool = True
    # An earlier release read it, and took fewer of its file's fields.
    read_earlier: bool = False


@dataclass(frozen=True)
class NewEntry:
    """An entry to store, with what is unclear about it."""

    id: str
    entry: BankEntry
    # It may be a stored entry in other words, so a person has to look at it.
    seen_before: bool
    # The stored amount, not booked, that this is one payment of.
    itemises: str | None = None


def _quoted(entry: BankEntry) -> set[str]:
    """Return how the references in an entry's text begin. Their check digits tell them apart."""
    return set(re.findall(r"RF\d\d[A-Z]\d{4}", re.sub("[^A-Z0-9]", "", entry.text.upper())))


def could_be_one(entry: BankEntry, other: BankEntry) -> bool:
    """Tell whether two entries agree in the accounts, ids and references that both give."""
    # A format may cut an id short.
    ids = (entry.iban, other.iban), (entry.end_to_end_id, other.end_to_end_id)
    if not all(one.startswith(two) or two.startswith(one) for one, two in ids):
        return False
    ours, theirs = _quoted(entry), _quoted(other)
    return bool(ours & theirs or not ours or not theirs)


def _is_reread(entry: BankEntry, format: str, old: StoredEntry) -> bool:
    """Say whether an entry holds all that an earlier release read from the same row. That one's IBANs may be wrong."""
    if not old.read_earlier or (format, entry.day) != (old.format, old.entry.day):
        return False
    said, was_said = (set(f"{one.name} {one.text}".split()) for one in (entry, old.entry))
    return bool(was_said) and was_said <= said and entry.bank_reference == old.entry.bank_reference


def _may_be(entry: BankEntry, format: str, old: StoredEntry) -> bool:
    """Tell whether nothing speaks against two entries of one amount being one payment."""
    # Only a table leaves open which of its dates it gives.
    apart = timedelta() if format == old.format != "csv" else DAYS_APART
    near = abs(entry.day - old.entry.day) <= apart
    return (near and could_be_one(entry, old.entry)) or _is_reread(entry, format, old)


def _is_same(entry: BankEntry, format: str, old: StoredEntry) -> bool:
    """Tell whether two formats give the same day, and the same account or the bank's same reference."""
    if _is_reread(entry, format, old):
        return could_be_one(entry, old.entry)
    shared = [(entry.iban, old.entry.iban), (entry.bank_reference, old.entry.bank_reference)]
    return old.format != format and entry.day == old.entry.day and any(own and own == other for own, other in shared)


def _batches(entries: Iterable[tuple[str, BankEntry]]) -> dict[tuple[str, int], list[str]]:
    """Return the ids of the entries that the bank booked together, by their common name and their sum."""
    groups = defaultdict(list)
    for name, entry in entries:
        for common in {entry.bank_reference, entry.batch_id} - {""}:
            groups[common, entry.day, entry.amount_micro > 0].append((name, entry))
    return {
        (key[0], sum(entry.amount_micro for _, entry in own)): [name for name, _ in own]
        for key, own in groups.items()
        # A bank may give all its entries one reference, and one payer's payment is no batch.
        if len(own) > 1 or not own[0][1].iban or own[0][1].batch_size > 1
    }


def sift(entries: Mapping[str, BankEntry], format: str, stored: Sequence[StoredEntry]) -> list[NewEntry]:
    """Return those of a statement's entries, given by id, that are not stored yet. What is unclear is marked."""
    known = {one.id for one in stored}
    fresh = {name: entry for name, entry in entries.items() if name not in known}
    others = {one.id: one for one in stored if one.id not in entries}
    # One file may give a batch as one amount, and another its payments.
    old_batches = _batches((one.id, one.entry) for one in others.values())
    itemises: dict[str, str] = {}
    for key, names in _batches(fresh.items()).items():
        olds = [others[name] for name in old_batches.get(key, ())]
        near = olds and abs(olds[0].entry.day - entries[names[0]].day) <= DAYS_APART
        if near and len(olds) == 1 < len(names) and not (olds[0].booked or olds[0].seen_before):
            itemises |= dict.fromkeys(names, olds[0].id)
        elif near and (len(olds) == 1) != (len(names) == 1):
            for name in names:
                fresh.pop(name, None)
    by_amount, alike, rivals = defaultdict(list), {}, defaultdict(list)
    for old in others.values():
        by_amount[old.entry.amount_micro].append(old)
    for name, entry in fresh.items():
        alike[name] = [old for old in by_amount[entry.amount_micro] if _may_be(entry, format, old)]
        for old in alike[name]:
            rivals[old.id].append(entry)
    twins: dict[str, str] = {}
    for name, entry in fresh.items():
        # A stored entry is this one for sure only if no entry of another day could be it as well.
        clear = (
            old
            for old in alike[name]
            if all(rival.day == entry.day for rival in rivals[old.id]) or _is_reread(entry, format, old)
        )
        free = (old for old in clear if old.id not in twins and not old.seen_before)
        if twin := next((old for old in free if _is_same(entry, format, old)), None):
            twins[twin.id] = name
    sums_micro, repeated = {amount for (_, amount), names in old_batches.items() if len(names) > 1}, set(twins.values())
    return [
        NewEntry(name, entry, unclear or (entry.amount_micro in sums_micro and not entry.iban), itemises.get(name))
        for name, entry in fresh.items()
        if name not in repeated
        for unclear in [any(old.id not in twins for old in alike[name])]
    ]
