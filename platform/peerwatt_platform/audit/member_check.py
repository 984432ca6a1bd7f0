"""Give a member the verdict on its PDF or receipt, from the auditor's copy of the chain."""

from dataclasses import dataclass, field
from typing import Literal

from peerwatt.billing.stated import stated_money
from peerwatt.errors import InputError
from peerwatt_platform.audit.chain_copy import CLOCK_TOLERANCE_S, ChainCopy
from peerwatt_platform.audit.records import Records
from peerwatt_platform.documents.attached_receipt import is_pdf, receipt_in
from peerwatt_platform.documents.pdf_check import check_pdf
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import check_receipt
from peerwatt_platform.ledger.receipt import Receipt


@dataclass
class MemberVerdict:
    """`confirmed` says what was found right. Nothing here is about another member."""

    state: Literal["right", "wrong", "undecided"]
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
    with copy.open() as ledger:
        verdict = check_receipt(receipt, ledger)
    problems = [*_auditors_problems(receipt, records), *verdict.problems]
    notes = verdict.notes
    if is_pdf(content) and (documents := receipt.handed_out()):
        printed = check_pdf(content, documents)
        problems, notes = problems + printed.problems, printed.notes + notes
    if problems:
        return MemberVerdict("wrong", problems, notes=notes)
    # A correction of a bill of the first release has such a receipt.
    if is_pdf(content) and not documents:
        return MemberVerdict(
            "undecided", [], _confirmed(receipt, records), [message("audit_page.not_compared"), *notes]
        )
    audited = [records.batches.get(part.batch) for part in receipt.periods]
    if any(batch is None or batch.verdict == "unchecked" for batch in audited):
        return MemberVerdict("undecided", notes=[message("audit_page.not_audited")])
    others = [message("audit_page.other_findings", count=count)] if (count := len(records.open_findings())) else []
    return MemberVerdict("right", confirmed=_confirmed(receipt, records), notes=[*others, *notes])


def _auditors_problems(receipt: Receipt, records: Records) -> list[str]:
    """Return the auditor's findings that bear on this bill, without the accounts that they name."""
    problems: list[str] = [message(f"audit_page.breach.{records.breach.kind}")] if records.breach else []
    starts_s = {part.start_s for part in receipt.periods}
    for part in receipt.periods:
        if (batch := records.batches.get(part.batch)) and batch.finding:
            problems.append(message(f"audit_page.day.{batch.verdict}", day=records.local(part.start_s).date()))
    for label, bill in records.bills.items():
        if receipt.transfers and bill.finding and not starts_s.isdisjoint(bill.starts_s):
            problems.append(message("audit_page.bill_wrong", period=label))
    return problems


def _confirmed(receipt: Receipt, records: Records) -> list[str]:
    amount_micro = sum(part.amount_micro for part in receipt.periods) + sum(t.amount_micro for t in receipt.transfers)
    days = sorted(records.local(part.start_s).date() for part in receipt.periods)
    amount = stated_money(abs(amount_micro), receipt.currency, rounded=True)
    said = [message("audit_page.credited" if amount_micro > 0 else "audit_page.charged", amount=amount)]
    if days:
        said.insert(0, message("audit_page.covers", name=receipt.party, first=days[0], last=days[-1]))
    return [*said, message("audit_page.block", block=receipt.head.number, time=records.local(records.seen_s))]
