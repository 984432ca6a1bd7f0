"""Check a member's receipt: by itself, and against the chain. Every finding is a keyed message."""

from collections.abc import Collection, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

from peerwatt.billing.stated import kind_name, stated_kwh, stated_money
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.account_check import AccountSummary, check_account
from peerwatt_platform.ledger.audit import Finding, audit, is_committed
from peerwatt_platform.ledger.client import Ledger
from peerwatt_platform.ledger.contract import role_id
from peerwatt_platform.ledger.document_check import document_notes, receipt_document_problems
from peerwatt_platform.ledger.layout import page_count
from peerwatt_platform.ledger.model import CARRY, Batch, PeriodState, from_hex
from peerwatt_platform.ledger.receipt import PeriodPart, Receipt, as_receipt
from peerwatt_platform.ledger.rule_anchor import NO_RULE


@dataclass
class Verdict:
    """The result of a receipt's check.

    `challengeable` is true if the receipt proves a bill wrong that can, as far as is known, still be stopped.
    """

    party: str
    amount_micro: int
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    challengeable: bool = False
    # The member's whole account, if the chain was consulted.
    account: AccountSummary | None = None

    @property
    def ok(self) -> bool:
        """Say whether nothing is wrong."""
        return not self.problems


def check_receipt(
    receipt: Receipt | dict[str, Any], ledger: Ledger | None = None, *, elsewhere: Collection[int] = ()
) -> Verdict:
    """Recompute every line from the receipt alone.

    With a ledger, also check that the chain says the same, and that it holds no debit which the receipt passes over.
    `elsewhere` are transfers that the caller knows to be on other bills, though the receipt is too old to name them.
    """
    with ledger.remembering() if ledger else nullcontext():
        return _Check(as_receipt(receipt)).run(ledger, elsewhere)


def not_proven() -> list[str]:
    """List what even a receipt that agrees with the chain leaves open."""
    return [message(f"verdict.not_proven.{name}") for name in ("readings", "prices", "others", "transfers")]


class _Check:
    def __init__(self, receipt: Receipt) -> None:
        self._receipt = receipt
        periods_micro = sum(part.amount_micro for part in receipt.periods)
        self._verdict = Verdict(receipt.party, periods_micro + sum(part.amount_micro for part in receipt.transfers))
        self._problems, self._notes = self._verdict.problems, self._verdict.notes

    def run(self, ledger: Ledger | None, elsewhere: Collection[int]) -> Verdict:
        receipt, verdict = self._receipt, self._verdict
        if not receipt.is_signed():
            self._problems.append(message("verdict.signature"))
        subjects = [(part.start_s, 0) for part in receipt.periods] + [(0, part.batch) for part in receipt.transfers]
        if len(set(subjects)) < len(subjects):
            self._problems.append(message("verdict.twice"))
        # Every chain has block 0, and it holds no ledger.
        if not receipt.head.number:
            self._problems.append(message("verdict.head_too_early", block="0"))
        if ledger and (mismatch := self._chain_problem(ledger)):
            self._problems.append(mismatch)
            ledger = None

        for account, part in receipt.parts():
            wrong = self._check_pages(account, part)
            verdict.challengeable |= self._check_period(account, part, wrong, ledger) if ledger else wrong
        self._notes += (_attested_note(part, ledger) for part in receipt.periods if part.allocation == "official")
        self._problems += receipt_document_problems(receipt)
        self._notes += document_notes(receipt)
        if ledger:
            self._check_transfers(ledger)
            verdict.account = check_account(receipt, ledger, elsewhere)
            self._problems += verdict.account.problems
            self._notes += verdict.account.notes
        verdict.problems, verdict.notes = list(dict.fromkeys(self._problems)), list(dict.fromkeys(self._notes))
        return verdict

    def _money(self, amount_micro: int) -> str:
        return stated_money(amount_micro, self._receipt.currency)

    def _period_name(self, part: PeriodPart) -> str:
        return message("verdict.period", time=self._receipt.local(part.start_s))

    def _report(self, account: int, where: Any, cause: str) -> None:
        key = "verdict.at" if account == self._receipt.account else "verdict.at_shared"
        self._problems.append(message(key, where=where, cause=cause))

    def _chain_problem(self, ledger: Ledger) -> str | None:
        """Say why the receipt does not belong to this chain and its operator, or return None."""
        receipt, head = self._receipt, self._receipt.head
        issuer = ledger.contracts.named(receipt.chain_id, receipt.contract)
        if issuer is None or receipt.currency != issuer.currency:
            return message("verdict.other_ledger", contract=receipt.contract, chain=str(receipt.chain_id))
        if ledger.node.block_hash(head.number) != head.hash:
            return message("verdict.rewritten", block=str(head.number))
        if ledger.node.head(head.number).time_s != head.time_s:
            return message("verdict.head_time", block=str(head.number))
        if receipt.operator not in issuer.holders("operator"):
            topics = abi.topic("RoleRevoked"), role_id("operator"), from_hex(receipt.operator).rjust(32, b"\0")
            if not any(ledger.node.events(issuer.register, head.number, ledger.head().number, topics)):
                return message("verdict.not_operator", address=receipt.operator)
        return None

    def _check_pages(self, account: int, part: PeriodPart) -> bool:
        """Recompute a period's pages, and say whether one proves the bill wrong."""
        pages, count, wrong = part.evidence(), page_count(part.intervals), False
        if len(pages) != count:
            self._report(account, self._period_name(part), message("verdict.pages_missing"))
        for page in pages[:count]:
            if not is_committed(part.rules, part.roots, page):
                self._report(account, self._period_name(part), message("verdict.page_unproven", page=page.page))
            elif finding := audit(part.rules, part.roots, part.totals, page):
                at = finding.interval
                where = self._period_name(part) if at is None else self._receipt.local(part.start_of(at))
                self._report(account, where, self._cause(finding))
                wrong = True
        return wrong

    def _cause(self, finding: Finding) -> str:
        if not finding.column:
            return message(f"verdict.fault.{finding.fault}")
        stated, due = map(stated_kwh if finding.column.endswith("_wh") else self._money, (finding.stated, finding.due))
        key = "verdict.wrong_total" if finding.interval is None else "verdict.wrong_line"
        return message(key, figure=message(f"verdict.column.{finding.column}"), stated=stated, due=due)

    def _check_period(self, account: int, part: PeriodPart, wrong: bool, ledger: Ledger) -> bool:
        """Say whether the pages void the period's pending proposal. `wrong` tells whether they would void their own."""
        name, batch, state = self._period_name(part), _batch(ledger, part.batch), ledger.period(part.start_s)
        causes = list(self._period_causes(account, part, batch, state, ledger))
        for cause in causes:
            self._report(account, name, cause)
        if batch and not causes:
            self._add_batch_state(name, batch, ledger)
        pending = state.batch if state and state.batch and state.batch.state == "pending" else None
        if pending is None:
            return False
        if pending.number == part.batch and not causes:
            return wrong
        wrong = bool(ledger.wrong_page(part, pending, account))
        if wrong and pending.number != part.batch:
            self._problems.append(message("verdict.pending_wrong", what=name, batch=str(pending.number)))
        return wrong

    def _period_causes(
        self, account: int, part: PeriodPart, batch: Batch | None, state: PeriodState | None, ledger: Ledger
    ) -> Iterator[str]:
        """Yield each way in which the chain's record of a period differs from the receipt's."""
        if state is None or batch is None or (batch.start_s, batch.revision) != (part.start_s, part.revision):
            yield message("verdict.absent")
            return
        if (state.rules, state.terms_root, state.end_s) != (part.rules, part.terms_root, part.start_of(part.intervals)):
            yield message("verdict.other_terms")
        if ledger.readings_root(part.start_s, part.revision) != part.roots.readings:
            yield message("verdict.other_readings")
        if from_hex(batch.root) != part.roots.detail:
            yield message("verdict.other_lines")
        if ledger.entry(batch, account, part.position) != (part.position, part.totals):
            yield message("verdict.other_totals", account=str(account))
        if (margin_micro := part.margin_micro) is not None and margin_micro != batch.margin_micro:
            yield message("verdict.other_margin", booked=self._money(batch.margin_micro), due=self._money(margin_micro))

    def _check_transfers(self, ledger: Ledger) -> None:
        """Compare each transfer with its batch, and refuse two revisions of the same one."""
        counted: dict[int, int] = {}
        account = self._receipt.account
        for transfer in self._receipt.transfers:
            name = message("verdict.transfer", kind=kind_name(transfer.kind), batch=str(transfer.batch))
            batch = _batch(ledger, transfer.batch)
            if batch is None or batch.start_s is not None or batch.kind != transfer.kind or batch.kind == CARRY:
                self._report(account, name, message("verdict.absent"))
            elif (posted_micro := ledger.amount_micro(batch, account)) != transfer.amount_micro:
                booked, stated = self._money(posted_micro), self._money(transfer.amount_micro)
                self._report(account, name, message("verdict.other_amount", booked=booked, stated=stated))
            elif (first := counted.setdefault(ledger.revisions(batch.number)[0], batch.number)) != batch.number:
                self._report(account, name, message("verdict.other_revision", batch=str(first)))
            else:
                self._add_batch_state(name, batch, ledger)

    def _add_batch_state(self, name: str, batch: Batch, ledger: Ledger) -> None:
        """Report a batch that is voided, not yet final or replaced by a later revision."""
        head, local = self._receipt.head, self._receipt.local
        # An earlier block would let the operator rewrite the batch, and hide a debit that came before it.
        if batch.block > head.number:
            self._problems.append(message("verdict.head_too_early", block=str(head.number)))
        if batch.state == "voided":
            self._problems.append(message("verdict.voided", what=name, why=message(f"verdict.fault.{batch.fault}")))
        elif batch.state != "final":
            self._notes.append(message("verdict.not_final", what=name, time=local(batch.deadline_s)))
        latest, in_force = ledger.revisions(batch.number)
        if in_force > batch.number:
            self._notes.append(message("verdict.corrected", what=name, revision=ledger.batch(in_force).revision))
        if latest > max(in_force, batch.number) and (later := ledger.batch(latest)).state == "pending":
            self._notes.append(message("verdict.replacing", what=name, batch=str(latest), time=local(later.deadline_s)))


def _attested_note(part: PeriodPart, ledger: Ledger | None) -> str:
    own_rule = ledger is not None and ledger.parts.periods.anchored_rule(part.start_s) != NO_RULE
    return message("attested.by_anchored_rule" if own_rule else "attested.not_recomputed")


def _batch(ledger: Ledger, number: int) -> Batch | None:
    contracts = ledger.contracts
    return ledger.batch(number) if number in contracts.batch_numbers(contracts.of_batch(number)) else None
