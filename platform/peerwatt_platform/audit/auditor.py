"""Run a round: follow the chain, recompute what is new, challenge what is wrong, and co-sign what is right."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

from eth_account import Account
from filelock import FileLock, Timeout
from pydantic_core import to_jsonable_python

from peerwatt.billing.stated import kind_name, stated_money
from peerwatt.community.spec import COMMUNITY, DNO, SHARED_STORAGE, TAX
from peerwatt.errors import InputError
from peerwatt.messages.keyed_text import json_of
from peerwatt.settlement.transfers import COMPENSATION
from peerwatt_platform.audit.bills import check_bill
from peerwatt_platform.audit.chain_copy import ChainCopy, Refusal
from peerwatt_platform.audit.periods import PeriodAudit
from peerwatt_platform.audit.records import (
    CREDENTIALS,
    EVIDENCE,
    RECORDS,
    BatchRecord,
    BillRecord,
    Breach,
    Credentials,
    Evidence,
    Finding,
    Found,
    Outcome,
    Records,
    Unproven,
    Wrong,
    read_records,
)
from peerwatt_platform.audit.source import Source, Withheld
from peerwatt_platform.gateway.billing.head_signatures import sign
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import BANK, Batch, Ledger, LedgerError
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.client import TIMEOUT_S
from peerwatt_platform.ledger.connection import Connection
from peerwatt_platform.ledger.layout import Evidence as Page
from peerwatt_platform.ledger.model import BANK_ACCOUNT, CARRY, COMMUNITY_ACCOUNT, DNO_ACCOUNT, TAX_ACCOUNT
from peerwatt_platform.ledger.node import Node

_CLOSED = ("final", "voided")


def enrol(folder: Path, url: str, token: str) -> None:
    """Make a folder follow a gateway, or give it a new address or token. Its key and its copy stay."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    known = files.read(folder / CREDENTIALS, Credentials)
    key = known.key if known else files.new_key()
    files.write(folder / CREDENTIALS, Credentials(url=url.rstrip("/"), token=token, key=key))


class Auditor:
    """Follows one gateway from a folder that `enrol` has prepared. Close it, or use it in a `with` block.

    With `challenge` it has the contract void each pending period that it can prove wrong. `rpc` is the auditor's own
    node for a ledger that is not embedded, and there the `keystore` pays for a challenge.
    """

    def __init__(
        self,
        folder: Path,
        *,
        challenge: bool = False,
        rpc: str | None = None,
        keystore: Path | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        if (credentials := files.read(folder / CREDENTIALS, Credentials)) is None:
            raise InputError(f"{folder}: follows no gateway yet; give --link, with a sign-in link of the role auditor")
        self.folder, self.clock, self.copy = folder, clock, ChainCopy(folder, clock, rpc)
        self._key = Account.from_key(credentials.key)
        self._payer = files.unlock(keystore) if keystore else self._key
        with ExitStack() as closing:
            try:
                closing.enter_context(FileLock(folder / files.LOCK, thread_local=False).acquire(timeout=0))
            except Timeout:
                raise InputError(f"{folder}: another 'peerwatt audit' is using this folder") from None
            # As of the last round's end. It is replaced and never changed, so other threads may read it.
            self.records = read_records(folder)
            self._source = Source(credentials.url, credentials.token)
            closing.callback(self._source.close)
            self._closing = closing.pop_all()
        self.challenges, self._chain_url = challenge, rpc or self._source.rpc_url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the folder."""
        self._closing.close()

    def run_round(self) -> list[str]:
        """Audit all that is new, and keep the result in `records`. Return what could not be done this time."""
        work = _Round(self, self._source, self.records.model_copy(deep=True))
        with work.deferring_errors():
            work.follow_and_audit()
            if work.has_challenged:
                work.follow_and_audit()
            records = work.records
            if records.chain and not records.open_findings() and not records.unchecked():
                self._source.cosign(cosigned := sign(records.chain.head, "auditor", self._key))
                records.cosigned = cosigned
        files.write(self.folder / RECORDS, work.records)
        self.records = work.records
        return list(dict.fromkeys(work.obstacles))

    def show(self, contract: str, batch: Batch, page: Page) -> None:
        """Have the contract recompute a page, which makes that page public."""
        connection = Connection(Node.at(self._chain_url, TIMEOUT_S), self.clock, read_only=False, own_key=self._payer)
        Ledger.on(connection, contract).show(batch, page, self._payer)


class _Round:
    """One round of the audit. It works on a copy of the records."""

    def __init__(self, auditor: Auditor, source: Source, records: Records) -> None:
        self._auditor, self._source = auditor, source
        self.records, self.has_challenged = records, False
        self.obstacles: list[str] = []

    @contextmanager
    def deferring_errors(self) -> Iterator[None]:
        """Note an error that the gateway causes, and leave that work to the next round."""
        try:
            yield
        except (LedgerError, Withheld) as error:
            self.obstacles.append(str(error))

    def follow_and_audit(self) -> None:
        records = self.records
        try:
            self._auditor.copy.follow(self._source, records)
        except Refusal as refusal:
            self._note_breach(refusal)
            return
        for breach in records.breaches:
            breach.over = True
        with self._auditor.copy.open() as ledger:
            others = self._read_batches(ledger)
            # A wrong bill can be stopped only while it is pending, so those come first.
            for number, record in sorted(records.counting().items(), key=lambda item: item[1].state != "pending"):
                if record.start_s is not None and _needs_audit(record):
                    with self.deferring_errors():
                        self._audit_period(ledger, ledger.batch(number), record)
            self._audit_bills(ledger, others)

    def _note_breach(self, refusal: Refusal) -> None:
        """Record that the gateway's chain was refused, unless that breach is on record and not over."""
        if (last := self.records.breach) is None or last.kind != refusal.kind:
            finding = self._finding(f"{refusal.kind}-{len(self.records.breaches) + 1}", refusal)
            self.records.breaches.append(Breach(kind=refusal.kind, block_hash=refusal.block_hash, **dict(finding)))

    def _read_batches(self, ledger: Ledger) -> dict[int, str]:
        """Bring each batch's record up to date. Return the ids of the accounts that are not members'."""
        others = {BANK_ACCOUNT: BANK, DNO_ACCOUNT: DNO, TAX_ACCOUNT: TAX, COMMUNITY_ACCOUNT: COMMUNITY}
        if self.records.chain and self.records.chain.shared_account:
            others[self.records.chain.shared_account] = SHARED_STORAGE
        known = self.records.batches
        for contract in ledger.contracts:
            for number in ledger.contracts.batch_numbers(contract):
                if number in known and known[number].state in _CLOSED:
                    continue
                if (batch := ledger.batch(number)).posted == batch.count:
                    known[number] = known.get(number) or _record_of(ledger, batch, others)
                    known[number].state = batch.state
        held = others.keys() & ledger.parts.contract.all_accounts()
        self.records.balances_micro = {others[account]: ledger.balance(account) for account in held}
        return others

    def _audit_period(self, ledger: Ledger, batch: Batch, record: BatchRecord) -> None:
        audit = PeriodAudit(ledger, self._source, batch, self.records.local(batch.start_s or 0).date())
        with self._recording_verdict(record, f"batch-{batch.number}"):
            audit.check(record)
        if record.finding and batch.state == "pending" and self._auditor.challenges and (page := audit.wrong_page()):
            self._auditor.show(ledger.contract, batch, page)
            record.challenged = self.has_challenged = True

    def _audit_bills(self, ledger: Ledger, others: dict[int, str]) -> None:
        """Check each new or withheld bill, and report transfers that belong to no bill."""
        records, listed = self.records, self._source.bills()
        # A bill that was proposed since the copy's head waits for the next round.
        on_its_way = listed.proposing
        for bill in listed.bills:
            if not set(bill.transfers) <= records.batches.keys():
                on_its_way = True
            elif (known := records.bills.get(bill.period)) is None or known.listed != bill:
                records.mended += [known.finding] if known and known.finding else []
                records.bills[bill.period] = BillRecord(listed=bill)
        for label, record in records.bills.items():
            if record.verdict in ("unchecked", "withheld"):
                with self.deferring_errors(), self._recording_verdict(record, f"bill-{label}-{record.listed.revision}"):
                    check_bill(ledger, self._source, records, record, others)
        billed = {number for bill in records.bills.values() for number in bill.listed.transfers}
        billed |= {records.batches[number].replaces or 0 for number in billed}
        for number, batch in records.counting().items():
            if batch.start_s is not None or (number not in billed and on_its_way):
                continue
            with self._recording_verdict(batch, f"batch-{number}"):
                # The contract works out compensation and a carry by itself.
                if number not in billed and batch.kind not in (COMPENSATION, CARRY):
                    amount = stated_money(batch.moved_micro, records.currency)
                    said = message(
                        "audit.unbilled_transfer", kind=kind_name(batch.kind), batch=str(number), amount=amount
                    )
                    raise Unproven(said, entries=ledger.entries(ledger.batch(number)))

    @contextmanager
    def _recording_verdict(self, outcome: Outcome, name: str) -> Iterator[None]:
        """Note the verdict of the check that runs inside."""
        try:
            yield
        except (Wrong, Unproven) as found:
            outcome.verdict = "wrong" if isinstance(found, Wrong) else "withheld"
            if outcome.finding is None or outcome.finding.said != json_of(found.said):
                outcome.finding = self._finding(name, found)
        else:
            outcome.verdict, outcome.finding = "right", None

    def _finding(self, name: str, found: Found) -> Finding:
        """Write a failed check's evidence to a file, and return the finding that names it."""
        now_s, folder = int(self._auditor.clock()), self._auditor.folder / EVIDENCE
        exhibits = {"head_signed_before": self.records.chain and self.records.chain.head} | found.exhibits
        folder.mkdir(mode=0o700, exist_ok=True)
        evidence = Evidence(finding=found.said, found_s=now_s, exhibits=to_jsonable_python(exhibits))
        files.write(folder / (file := f"{name}-{now_s}.json"), evidence)
        return Finding(said=json_of(found.said), found_s=now_s, evidence=file)


def _needs_audit(record: BatchRecord) -> bool:
    """Say whether to check a period again. A wrong one is checked for as long as a challenge could stop it."""
    return record.verdict != "right" and (record.verdict != "wrong" or record.state == "pending")


def _record_of(ledger: Ledger, batch: Batch, others: dict[int, str]) -> BatchRecord:
    rows = ledger.entries(batch)
    others_micro = {others[account]: row.amount_micro for account, row in rows if account in others}
    if batch.margin_micro:
        others_micro[COMMUNITY] = batch.margin_micro
    return BatchRecord(
        kind=batch.kind,
        start_s=batch.start_s,
        replaces=batch.replaces,
        bought_wh=sum(row.bought_wh for _, row in rows),
        moved_micro=sum(max(0, row.amount_micro) for _, row in rows) + max(0, batch.margin_micro),
        others_micro=others_micro,
    )
