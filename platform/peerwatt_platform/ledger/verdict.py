"""Check a member's receipt: by itself, and against the chain."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from peerwatt.billing.audit import TRADES, document_problems
from peerwatt.settlement.transfers import FEE, VAT
from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.account_check import AccountSummary, check_account
from peerwatt_platform.ledger.audit import audit, is_committed
from peerwatt_platform.ledger.client import Ledger
from peerwatt_platform.ledger.contract import role_id
from peerwatt_platform.ledger.layout import page_count
from peerwatt_platform.ledger.model import CARRY, Batch, PeriodState, from_hex, utc
from peerwatt_platform.ledger.receipt import PeriodPart, Receipt, as_receipt


@dataclass
class Verdict:
    """`challengeable`: the receipt proves a bill wrong that can, as far as is known, still be stopped."""

    party: str
    amount_micro: int
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    challengeable: bool = False
    # The member's whole account, if the chain was consulted.
    account: AccountSummary | None = None

    @property
    def ok(self) -> bool:
        return not self.problems


def check_receipt(receipt: Receipt | dict[str, Any], ledger: Ledger | None = None) -> Verdict:
    """Recompute every line from the receipt alone.

    With a ledger, also check that the chain says the same, and that it holds no debit which the receipt passes over.
    """
    parsed = as_receipt(receipt)
    amount_micro = sum(p.amount_micro for p in parsed.periods) + sum(t.amount_micro for t in parsed.transfers)
    verdict = Verdict(parsed.party, amount_micro)
    if not parsed.is_signed():
        verdict.problems.append("the operator's signature does not match: the receipt was changed after it was issued")
    subjects = [(part.start_s, 0) for part in parsed.periods] + [(0, part.batch) for part in parsed.transfers]
    if len(set(subjects)) < len(subjects):
        verdict.problems.append("a period or a transfer is counted twice")
    if ledger and (mismatch := _chain_problem(parsed, ledger)):
        verdict.problems.append(mismatch)
        ledger = None

    for part in parsed.periods:
        wrong = _check_pages(part, verdict)
        verdict.challengeable |= _check_period(parsed, part, wrong, ledger, verdict) if ledger else wrong
    verdict.problems += _document_problems(parsed)
    if not parsed.documents and any(part.kind in (FEE, VAT) and part.amount_micro for part in parsed.transfers):
        verdict.notes.append("fees and VAT were not recomputed: the receipt holds no invoice")
    if ledger:
        _check_transfers(parsed, ledger, verdict)
        verdict.account = check_account(parsed, ledger)
        verdict.problems += verdict.account.problems
        verdict.notes += verdict.account.notes
    return verdict


def _document_problems(receipt: Receipt) -> list[str]:
    """Fees and VAT are worked out again, and held against the amounts that the receipt proves."""
    if not (documents := receipt.billed()):
        return []
    if any((document.member, document.currency) != (receipt.party, receipt.currency) for document in documents):
        return ["it holds a document of another member, or in another currency"]
    booked_micro = Counter({TRADES: sum(part.amount_micro for part in receipt.periods)})
    for transfer in receipt.transfers:
        booked_micro[transfer.kind] += transfer.amount_micro
    try:
        return document_problems(documents, booked_micro)
    except (ArithmeticError, ValueError):
        return ["its documents hold numbers that no invoice can"]


def _check_period(receipt: Receipt, part: PeriodPart, wrong: bool, ledger: Ledger, verdict: Verdict) -> bool:
    """True if the pages void the period's pending proposal. `wrong` tells whether they would void their own."""
    label, batch, state = f"the period from {part.when(0)}", _batch(ledger, part.batch), ledger.period(part.start_s)
    found = list(_period_problems(receipt, part, batch, state, ledger))
    verdict.problems += [f"{label}: {problem}" for problem in found]
    if batch and not found:
        _add_batch_state(verdict, label, batch, ledger)
    pending = state.batch if state and state.batch and state.batch.state == "pending" else None
    if pending is None:
        return False
    if pending.number == part.batch and not found:
        return wrong
    wrong = bool(ledger.wrong_page(part, pending, receipt.account))
    if wrong and pending.number != part.batch:
        verdict.problems.append(f"{label} is pending as batch {pending.number}, which these pages prove wrong")
    return wrong


def _check_transfers(receipt: Receipt, ledger: Ledger, verdict: Verdict) -> None:
    counted: dict[int, int] = {}
    for transfer in receipt.transfers:
        label, batch = f"the {transfer.kind} in batch {transfer.batch}", _batch(ledger, transfer.batch)
        if batch is None or batch.start_s is not None or batch.kind != transfer.kind or batch.kind == CARRY:
            verdict.problems.append(f"{label} is not on the chain")
        elif (posted_micro := ledger.amount_micro(batch, receipt.account)) != transfer.amount_micro:
            verdict.problems.append(f"{label} is {posted_micro:,} on the chain, not {transfer.amount_micro:,}")
        elif (first := counted.setdefault(ledger.revisions(batch.number)[0], batch.number)) != batch.number:
            verdict.problems.append(f"{label} is counted twice: batch {first} is another revision of it")
        else:
            _add_batch_state(verdict, label, batch, ledger)


def _check_pages(part: PeriodPart, verdict: Verdict) -> bool:
    """True if a page proves the bill wrong."""
    pages, wrong = part.evidence(), False
    if len(pages) != page_count(part.intervals):
        verdict.problems.append(f"the period from {part.when(0)}: pages are missing or extra; demand them")
    for page in pages[: page_count(part.intervals)]:
        if not is_committed(part.rules, part.roots, page):
            verdict.problems.append(f"the period from {part.when(0)}: page {page.page} does not match its proofs")
        elif finding := audit(part.rules, part.roots, part.totals, page):
            where = "the period from " if finding.interval is None else ""
            verdict.problems.append(f"{where}{part.when(finding.interval or 0)}: {finding.cause}")
            wrong = True
    return wrong


def _batch(ledger: Ledger, number: int) -> Batch | None:
    return ledger.batch(number) if number in ledger.contracts.batch_numbers(ledger.contracts.of_batch(number)) else None


def _chain_problem(receipt: Receipt, ledger: Ledger) -> str | None:
    if (
        issuer := ledger.contracts.named(receipt.chain_id, receipt.contract)
    ) is None or receipt.currency != issuer.currency:
        return f"the receipt is for contract {receipt.contract} on chain {receipt.chain_id}, which this ledger is not"
    if ledger.node.block_hash(receipt.head.number) != receipt.head.hash:
        return f"the chain was rewritten or cut short after the receipt was issued: it lacks block {receipt.head.hash}"
    if ledger.node.head(receipt.head.number).time_s != receipt.head.time_s:
        return f"block {receipt.head.number:,} is not of the time that the receipt states"
    if receipt.operator not in issuer.holders("operator"):
        topics = abi.topic("RoleRevoked"), role_id("operator"), from_hex(receipt.operator).rjust(32, b"\0")
        if not any(ledger.node.events(issuer.register, receipt.head.number, ledger.head().number, topics)):
            return f"it is signed by {receipt.operator}, which was not the operator"
    return None


def _period_problems(
    receipt: Receipt, part: PeriodPart, batch: Batch | None, state: PeriodState | None, ledger: Ledger
) -> Iterator[str]:
    if state is None or batch is None or (batch.start_s, batch.revision) != (part.start_s, part.revision):
        yield "it is not on the chain"
        return
    end_s = part.start_s + 60 * part.step_minutes * part.intervals
    if (state.rules, state.terms_root, state.end_s) != (part.rules, part.terms_root, end_s):
        yield "the terms are not those committed on the chain"
    if ledger.readings_root(part.start_s, part.revision) != part.roots.readings:
        yield "the readings are not those attested on the chain"
    if from_hex(batch.root) != part.roots.detail:
        yield "the lines are not those proposed on the chain"
    if ledger.entry(batch, receipt.account, part.position) != (part.position, part.totals):
        yield f"the totals are not those that the chain has for account {receipt.account}"
    if part.margin_micro not in (None, batch.margin_micro):
        yield f"the community's margin is {batch.margin_micro:,} on the chain, and should be {part.margin_micro:,}"


def _add_batch_state(verdict: Verdict, label: str, batch: Batch, ledger: Ledger) -> None:
    if batch.state == "voided":
        verdict.problems.append(f"{label} was voided ({batch.fault}); ask for a new receipt")
    elif batch.state != "final":
        verdict.notes.append(f"{label} is not final; its window closes {utc(batch.deadline_s)}")
    latest, in_force = ledger.revisions(batch.number)
    if in_force > batch.number:
        verdict.notes.append(f"{label} has since been corrected by revision {ledger.batch(in_force).revision}")
    if latest > max(in_force, batch.number) and (later := ledger.batch(latest)).state == "pending":
        closing = utc(later.deadline_s)
        verdict.notes.append(f"{label} is about to be replaced by batch {latest}; check its receipt before {closing}")
