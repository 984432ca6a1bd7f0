"""Check a member's receipt: by itself, and against the chain."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.audit import audit, is_committed
from peerwatt_platform.ledger.client import Ledger
from peerwatt_platform.ledger.connection import role_id
from peerwatt_platform.ledger.detail import page_count
from peerwatt_platform.ledger.model import Batch, from_hex, utc
from peerwatt_platform.ledger.receipt import PeriodPart, Receipt, as_receipt


@dataclass
class Verdict:
    """`challengeable`: the receipt proves a bill wrong that can, as far as is known, still be stopped."""

    party: str
    amount_micro: int
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    challengeable: bool = False

    @property
    def ok(self) -> bool:
        return not self.problems


def check_receipt(receipt: Receipt | dict[str, Any], ledger: Ledger | None = None) -> Verdict:
    """Recompute every line from the receipt alone. With a ledger, also check that the chain says the same."""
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
        batch = _batch(ledger, part.batch) if ledger else None
        if ledger:
            label = f"the period from {part.when(0)}"
            found = list(_period_problems(parsed, part, batch, ledger))
            verdict.problems += [f"{label}: {problem}" for problem in found]
            if batch and not found:
                _add_standing(verdict, label, batch)
                state = ledger.period(part.start_s)
                if state and state.final_batch and state.final_batch.number > batch.number:
                    verdict.notes.append(f"{label} has since been corrected by revision {state.final_batch.revision}")
            if batch and found:
                wrong = bool(ledger.wrong_page(part, batch))
        verdict.challengeable |= wrong and (ledger is None or (batch is not None and batch.state == "pending"))

    for transfer in parsed.transfers if ledger else ():
        assert ledger
        label, batch = f"the {transfer.kind} in batch {transfer.batch}", _batch(ledger, transfer.batch)
        if batch is None or batch.start_s is not None or batch.kind != transfer.kind:
            verdict.problems.append(f"{label} is not on the chain")
        elif (posted_micro := ledger.amount_micro(batch, parsed.account)) != transfer.amount_micro:
            verdict.problems.append(f"{label} is {posted_micro:,} on the chain, not {transfer.amount_micro:,}")
        else:
            _add_standing(verdict, label, batch)
    return verdict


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
    return ledger.batch(number) if 0 < number <= ledger.call("batchCount") else None


def _chain_problem(receipt: Receipt, ledger: Ledger) -> str | None:
    if (receipt.chain_id, receipt.contract, receipt.currency) != (ledger.chain_id, ledger.contract, ledger.currency):
        return f"the receipt is for contract {receipt.contract} on chain {receipt.chain_id}, which this ledger is not"
    if ledger.node.block_hash(receipt.head.number) != receipt.head.hash:
        return f"the chain was rewritten or cut short after the receipt was issued: it lacks block {receipt.head.hash}"
    if ledger.node.head(receipt.head.number).time_s != receipt.head.time_s:
        return f"block {receipt.head.number:,} is not of the time that the receipt states"
    role = role_id("operator")
    if not ledger.call("hasRole", role, receipt.operator):
        topics = abi.topic("RoleRevoked"), role, from_hex(receipt.operator).rjust(32, b"\0")
        if not any(ledger.node.events(ledger.contract, receipt.head.number, ledger.head().number, topics)):
            return f"it is signed by {receipt.operator}, which was not the operator"
    return None


def _period_problems(receipt: Receipt, part: PeriodPart, batch: Batch | None, ledger: Ledger) -> Iterator[str]:
    state = ledger.period(part.start_s)
    if state is None or batch is None or (batch.start_s, batch.revision) != (part.start_s, part.revision):
        yield "it is not on the chain"
        return
    end_s = part.start_s + 60 * part.step_minutes * part.intervals
    if (state.rules, state.terms_root, state.end_s) != (part.rules, part.terms_root, end_s):
        yield "the terms are not those committed on the chain"
    if ledger.call("readingsRoots", part.start_s, part.revision) != part.roots.readings:
        yield "the readings are not those attested on the chain"
    if from_hex(batch.root) != part.roots.detail:
        yield "the lines are not those proposed on the chain"
    if ledger.entries(batch)[part.position : part.position + 1] != [(receipt.account, part.totals)]:
        yield f"the totals are not those that the chain has for account {receipt.account}"


def _add_standing(verdict: Verdict, label: str, batch: Batch) -> None:
    if batch.state == "voided":
        verdict.problems.append(f"{label} was voided ({batch.fault}); ask for a new receipt")
    elif batch.state != "final":
        verdict.notes.append(f"{label} is not final; its window closes {utc(batch.deadline_s)}")
