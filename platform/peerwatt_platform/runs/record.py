"""Record a settlement on a run's ledger, and seal the run's files."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pydantic import ValidationError

from peerwatt.billing.documents import Document, RunDocuments
from peerwatt.community.spec import COMMUNITY, DNO
from peerwatt.outages.compensation import Coefficients, Disturbance
from peerwatt.pace import between, in_percent
from peerwatt.settlement.clearing import Readings
from peerwatt.settlement.model import Settlement
from peerwatt.settlement.transfers import COMPENSATION, by_kind
from peerwatt.threads import in_parallel
from peerwatt_platform.ledger import BANK, TAX, Batch, Damaged, Ledger, LedgerError, Period
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.folder import Hash
from peerwatt_platform.ledger.recorded import BatchReceipt, Recorded
from peerwatt_platform.runs.folder import DOCUMENTS, LEDGER
from peerwatt_platform.runs.stored_detail import keep_detail, load_detail

DETAIL, SEAL = "detail.npz", "seal.json"
# Of a month's time on the ledger. The rest goes into making it final.
_RECORDING_SHARE = 0.6


class Seal(files.Stored):
    """Each file's SHA-256 by its path in the run's folder, and where the digest of that list is on the chain."""

    files: dict[str, str]
    id: Hash
    salt: Hash


class Record:
    """A run's folder with its open ledger."""

    def __init__(self, folder: Path, ledger: Ledger) -> None:
        self.folder, self.ledger = folder, ledger
        self._digests: dict[str, str] = {}

    def settle(
        self,
        settlement: Settlement,
        disturbances: Iterable[Disturbance] = (),
        coefficients: Coefficients | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> Recorded:
        """Take each month, transfer and fault through to final, or on from where an earlier attempt stopped.

        Transfers of compensation are not posted: the contract computes them from the disturbances, and must agree.
        """
        ledger, tell = self.ledger, progress or (lambda _: None)
        whole = Period(settlement.timeline, settlement.terms, settlement.cleared.readings)
        keep_detail(self.folder / LEDGER / DETAIL, whole)
        tell("opening accounts on the ledger")
        ledger.join(settlement.terms.parties)
        labels = {}
        advance, count = in_percent(tell, "recording the trades on the ledger"), len(whole.timeline.months)
        for done, period in enumerate(months(whole)):
            month = between(advance, done / count, (done + 1) / count)
            batch = ledger.record(period, between(month, 0, _RECORDING_SHARE))
            ledger.finalise(batch.number, between(month, _RECORDING_SHARE, 1))
            labels[batch.number] = f"{period.timeline.local(0):%Y-%m}"
        tell("recording the transfers, and reading the balances back")
        for transfer in by_kind(settlement.transfers):
            if transfer.kind == COMPENSATION or not any(transfer.amounts_micro.values()):
                continue
            batch = ledger.finalise(ledger.propose_transfer("the run", transfer).number)
            labels[batch.number] = transfer.kind.replace("_", " ")
        for disturbance in disturbances:
            ledger.set_rates(coefficients or Coefficients())
            ledger.compensate(disturbance)
            if paid := ledger.compensation(disturbance.fault_id):
                labels[paid.number] = disturbance.fault_id
        return self._read_back(settlement, labels)

    def digest(self, names: Sequence[str]) -> None:
        """Take the digests of files that are finished, for the next seal. Another thread may do so during `settle`."""
        self._digests |= zip(names, in_parallel(file_digest, [self.folder / name for name in names]), strict=True)

    def seal(self, names: Sequence[str]) -> None:
        """Anchor the files' digests. Files written anew get a new seal, and the latest one counts."""
        own = (f"{LEDGER}/{name}" for name in (DETAIL, files.DEPLOYMENT, files.PARTIES))
        sealed = sorted([*names, *own])
        self.digest([name for name in sealed if name not in self._digests])
        digests, self._digests = {name: self._digests[name] for name in sealed}, {}
        document, count = sealed_document(digests), len(anchor_ids(self.ledger))
        unchanged = count and self.ledger.is_anchored(f"seal {count}", document)
        anchor = self.ledger.anchor(f"seal {count if unchanged else count + 1}", document)
        files.write(self.folder / LEDGER / SEAL, Seal(files=digests, id=anchor.id, salt=anchor.salt))

    def _read_back(self, settlement: Settlement, labels: dict[int, str]) -> Recorded:
        ledger, expected = self.ledger, settlement.balances_micro()
        balances = ledger.balances()
        shown = {p: b for p, b in balances.items() if p not in (BANK, TAX, DNO, COMMUNITY) or b or p in expected}
        if any(balance != expected.get(party, 0) for party, balance in balances.items()):
            raise LedgerError(f"{self.folder}: the ledger's balances are not this settlement's")
        events = [event for event in ledger.events() if event.name != "Anchored"]
        transactions = {event.transaction for event in events}
        receipts = [
            self._receipt(ledger.batch(event.values["batch"]), labels, event.transaction, event.block)
            for event in events
            if event.name == "Finalised"
        ]
        gas_used, head = sum(map(ledger.node.gas_used, transactions)), ledger.node.head(events[-1].block)
        return Recorded(shown, len(transactions), gas_used, ledger.contract, ledger.chain_id, head, receipts)

    def _receipt(self, batch: Batch, labels: dict[int, str], transaction: str, block: int) -> BatchReceipt:
        rows = self.ledger.totals(batch.number).values()
        bought_wh, moved_micro = sum(row.bought_wh for row in rows), sum(max(0, row.amount_micro) for row in rows)
        label = labels.get(batch.number, batch.kind)
        return BatchReceipt(label, batch.kind, batch.number, batch.root, transaction, block, bought_wh, moved_micro)


@contextmanager
def open_record(
    folder: Path, *, currency: str = "", rpc: str | None = None, keystore: Path | None = None
) -> Iterator[Record]:
    """Open or resume the ledger of a run's folder. A run replays the past, so it has no window to wait for."""
    with Ledger.open(
        folder / LEDGER, rpc=rpc, keystore=keystore, window_s=0, enforce_timing=False, currency=currency
    ) as ledger:
        yield Record(folder, ledger)


def months(whole: Period) -> Iterator[Period]:
    """Split a run into the periods that the ledger records, one for each local month."""
    for span in whole.timeline.months.values():
        yield Period(whole.timeline.cut(span), whole.terms.cut(span), Readings.of(whole.readings).cut(span))


def read_detail(folder: Path) -> Period:
    """Return a run's terms and readings, as one period."""
    return load_detail(folder / LEDGER / DETAIL)


def read_documents(folder: Path) -> dict[str, list[Document]]:
    """Return each member's invoices and credit notes. A run of the first release has none."""
    found: dict[str, list[Document]] = {}
    if (path := folder / DOCUMENTS).exists():
        try:
            sets = RunDocuments.model_validate_json(path.read_bytes()).sets
        except ValidationError as error:
            raise Damaged(f"{path}: damaged: {error.errors()[0]['msg']}") from None
        for each in sets:
            found.setdefault(each.member, []).extend(each.documents)
    return found


def final_transfers(ledger: Ledger) -> list[int]:
    """Return the numbers of a run's batches that are no periods."""
    return [batch.number for batch in ledger.batches() if batch.start_s is None and batch.state == "final"]


def run_receipt(folder: Path, ledger: Ledger, party: str) -> dict[str, object]:
    """Return a party's receipt for a whole run."""
    account = ledger.account(party)
    transfers = [number for number in final_transfers(ledger) if ledger.amount_micro(ledger.batch(number), account)]
    return ledger.receipt(
        party, months(read_detail(folder)), transfers, documents=read_documents(folder).get(party, ())
    )


def file_digest(path: Path) -> str:
    """Return a file's SHA-256, in hex."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sealed_document(digests: dict[str, str]) -> bytes:
    """Return the bytes whose digest a seal anchors on the chain."""
    return json.dumps(digests, sort_keys=True).encode()


def anchor_ids(ledger: Ledger) -> list[str]:
    """Return the ids of the ledger's anchors, oldest first."""
    return [event.values["id"] for event in ledger.events(name="Anchored")]
