"""Merge the statements of one upload, so that a payment which several files hold comes once."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from peerwatt_platform.bank.entries import BankEntry, BankStatement, fingerprints
from peerwatt_platform.bank.overlap import could_be_one

# Where two formats hold the same payment, the entry of the one listed first is kept.
_FORMATS = ("camt.053", "camt.052", "mt940", "camt.054", "csv")


def _follows(second: BankStatement, first: BankStatement) -> bool:
    last_day = max((entry.day for entry in first.entries), default=date.min)
    is_later = first.format == second.format and all(entry.day >= last_day for entry in second.entries)
    return is_later and second.opening_micro == first.closing_micro not in (None, first.opening_micro)


def _runs(statements: Sequence[BankStatement]) -> list[BankStatement]:
    """Join the statements that follow each other by their balances. Equal entries in those are separate payments."""
    runs: list[BankStatement] = []
    for one in statements:
        for at, run in enumerate(runs):
            first, second = (run, one) if _follows(one, run) else (one, run)
            if _follows(second, first):
                runs[at] = replace(first, entries=first.entries + second.entries, closing_micro=second.closing_micro)
                break
        else:
            runs.append(one)
    return runs


def _without_batch_totals(kept: list[BankEntry], added: Sequence[BankEntry]) -> list[BankEntry]:
    """Drop each batch total that `added` lists payment by payment, as a camt.054 does for a camt.053."""
    batches: dict[tuple[date, str], list[BankEntry]] = defaultdict(list)
    for entry in added:
        batches[entry.day, entry.bank_reference or entry.batch_id].append(entry)
    left = list(kept)
    for (day, _), parts in batches.items():
        total_micro = sum(part.amount_micro for part in parts)
        totals = (
            one
            for one in left
            if (one.day, one.amount_micro) == (day, total_micro) and not (one.iban or one.end_to_end_id)
        )
        if len(parts) > 1 and (total := next(totals, None)):
            left.remove(total)
    return left


def _union(kept: list[BankEntry], added: Sequence[BankEntry]) -> list[BankEntry]:
    """Add the entries of another format. Its wording differs, so payments are matched by day, amount and account."""
    merged = _without_batch_totals(kept, added)
    added = _without_batch_totals(list(added), merged)
    free: dict[int, list[int]] = defaultdict(list)
    for at, entry in enumerate(merged):
        free[entry.amount_micro].append(at)
    # Those with an IBAN choose first, since they can be told apart.
    for entry in sorted(added, key=lambda entry: not entry.iban):
        days = {entry.day, entry.value_day or entry.day}
        alike = [at for at in free[entry.amount_micro] if days & {merged[at].day, merged[at].value_day}]
        twins = [at for at in alike if could_be_one(merged[at], entry)]
        twins.sort(key=lambda at: merged[at].iban != entry.iban)
        if not twins:
            merged.append(entry)
            continue
        free[entry.amount_micro].remove(twins[0])
        if entry.iban and not merged[twins[0]].iban:
            merged[twins[0]] = entry
    return merged


def merged(files: Sequence[Sequence[BankStatement]]) -> BankStatement:
    """Return the statements of several files as one. Within a file, only a whole statement can be a repetition."""
    statements = [one for file in files for one in file]
    wholes = [
        replace(
            own[0], entries=tuple(entry for one in own for entry in one.entries), closing_micro=own[-1].closing_micro
        )
        for file in files
        if (own := list(dict.fromkeys(file)))
    ]
    runs = sorted(_runs(list(dict.fromkeys(wholes))), key=lambda run: _FORMATS.index(run.format))
    by_format: dict[str, dict[str, BankEntry]] = defaultdict(dict)
    for number, run in enumerate(runs):
        # Two tables need not have the same columns.
        wording = f"table {number}" if run.format == "csv" else run.format
        by_format[wording] |= dict(zip(fingerprints(run.entries), run.entries, strict=True))
    first, *others = (list(entries.values()) for entries in by_format.values())
    for entries in others:
        first = _union(first, entries)
    return replace(
        runs[0] if len(runs) == 1 else replace(runs[0], opening_micro=None, closing_micro=None),
        entries=tuple(first),
        iban=max(one.iban for one in statements),
        currency=max(one.currency for one in statements),
        notes=tuple(dict.fromkeys(note for one in statements for note in one.notes)),
    )
