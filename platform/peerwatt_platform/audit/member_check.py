"""Give a member the verdict on its PDF or receipt, from the auditor's copy of the chain."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from peerwatt.billing.stated import stated_money
from peerwatt.errors import InputError
from peerwatt_platform.audit.chain_copy import CLOCK_TOLERANCE_S, ChainCopy
from peerwatt_platform.audit.records import BillRecord, Outcome, Records
from peerwatt_platform.documents.attached_receipt import is_pdf, receipt_in
from peerwatt_platform.documents.pdf_check import check_pdf
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import Ledger, check_receipt
from peerwatt_platform.ledger.document_check import document_notes, periods_of
from peerwatt_platform.ledger.receipt import Receipt

# By the periods of a receipt's documents: the auditor's record of that bill, if it has one.
_Bills = Mapping[str, BillRecord | None]


@dataclass
class MemberVerdict:
    """`confirmed` says what was found right. Nothing here is about another member.

    A bill is `partly` right if nothing is wrong, but it holds amounts that cannot be proven. `problems` names those.
    """

    state: Literal["right", "partly", "wrong", "undecided"]
    problems: list[str] = field(default_factory=list)
    confirmed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def check_file(content: bytes, copy: ChainCopy, records: Records) -> MemberVerdict:
    """Check a PDF or a receipt. Raises `InputError` for any other file."""
    receipt = receipt_in(content)
    # Anyone can write another's account into a receipt, so one that is not signed must not reach the chain.
    if not receipt.is_signed():
        return MemberVerdict("wrong", [message("audit_page.changed")])
    if records.chain is None:
        raise InputError(message("audit_page.no_copy"))
    unseen = receipt.head.number > records.chain.head.number
    if unseen and not records.breach and receipt.head.time_s >= records.seen_s - CLOCK_TOLERANCE_S:
        return MemberVerdict("undecided", notes=[message("audit_page.too_new", time=records.local(records.seen_s))])
    # A PDF cannot name the transfers of the bills that follow it. The auditor judges those by itself.
    later = [n for n, batch in records.batches.items() if batch.state != "final" and batch.verdict == "right"]
    bills = {label: records.bills.get(label) for label in sorted(periods_of(receipt.billed()))}
    with copy.open() as ledger:
        verdict = check_receipt(receipt, ledger, elsewhere=later)
        # Only the operator's receipt, for this chain, gets as far as its account.
        if verdict.account is None:
            return MemberVerdict("wrong", [*_breach(records), *verdict.problems])
        # During a round, the copy holds transfers that the auditor has not judged yet.
        debits = [records.batches.get(number) for number in verdict.account.unexplained]
        if debits and not records.breach and all(map(_is_unchecked, debits)):
            return MemberVerdict("undecided", notes=[message("audit_page.debit_not_audited"), *verdict.problems])
        unproven = [*document_notes(receipt), *_other_total(receipt, verdict.amount_micro, bills, ledger)]
    problems = [*_breach(records), *_auditors_problems(receipt, records, bills), *verdict.problems]
    if is_pdf(content):
        printed = check_pdf(content, receipt.handed_out())
        problems, unproven = problems + printed.problems, unproven + printed.notes
    notes = [note for note in verdict.notes if note not in unproven]
    if problems:
        return MemberVerdict("wrong", problems, notes=unproven + notes)
    audited = [*(records.batches.get(part.batch) for part in receipt.periods), *bills.values()]
    if any(map(_is_unchecked, audited)):
        return MemberVerdict("undecided", notes=[message("audit_page.not_audited")])
    others = [message("audit_page.other_findings", count=count)] if (count := len(records.open_findings())) else []
    return MemberVerdict("partly" if unproven else "right", unproven, _confirmed(receipt, records), [*others, *notes])


def _is_unchecked(outcome: Outcome | None) -> bool:
    return outcome is None or outcome.verdict == "unchecked"


def _other_total(receipt: Receipt, amount_micro: int, bills: _Bills, ledger: Ledger) -> Iterator[str]:
    """Say if the audited bill comes to another amount. A receipt may be outdated, or leave out a day or a credit."""
    if bills and all(bill and bill.verdict == "right" for bill in bills.values()):
        batches = (ledger.batch(number) for bill in bills.values() if bill for number in bill.batches)
        if more_micro := sum(ledger.amount_micro(batch, receipt.account) for batch in batches) - amount_micro:
            key = "audit_page.other_total.credit" if more_micro > 0 else "audit_page.other_total.debit"
            yield message(key, periods=list(bills), amount=stated_money(abs(more_micro), receipt.currency))


def _breach(records: Records) -> list[str]:
    return [message(f"audit_page.breach.{records.breach.kind}")] if records.breach else []


def _auditors_problems(receipt: Receipt, records: Records, bills: _Bills) -> Iterator[str]:
    """Yield the auditor's findings that bear on this bill, without the accounts that they name."""
    starts_s = {part.start_s for part in receipt.periods}
    for part in receipt.periods:
        if (batch := records.batches.get(part.batch)) and batch.finding:
            yield message(f"audit_page.day.{batch.verdict}", day=records.local(part.start_s).date())
    for label, bill in records.bills.items():
        if bill.finding and (label in bills or (receipt.transfers and not starts_s.isdisjoint(bill.starts_s))):
            yield message("audit_page.bill_wrong", period=label)


def _confirmed(receipt: Receipt, records: Records) -> list[str]:
    amount_micro = sum(part.amount_micro for part in receipt.periods) + sum(t.amount_micro for t in receipt.transfers)
    days = sorted(records.local(part.start_s).date() for part in receipt.periods)
    amount = stated_money(abs(amount_micro), receipt.currency, rounded=True)
    said = [message("audit_page.credited" if amount_micro > 0 else "audit_page.charged", amount=amount)]
    if days:
        said.insert(0, message("audit_page.covers", name=receipt.party, first=days[0], last=days[-1]))
    return [*said, message("audit_page.block", block=receipt.head.number, time=records.local(records.seen_s))]
