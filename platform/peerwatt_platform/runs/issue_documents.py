"""Write a run's documents as PDFs, with the SEPA files that settle them and a journal.

The folder remembers what was issued into it. The same command again changes nothing, and goes on after an interruption.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import partial
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ValidationError

from peerwatt.billing.documents import DocumentSet, RunDocuments
from peerwatt.community.contact_keys import IssuerKeys
from peerwatt.community.sepa_area import postal_address
from peerwatt.errors import InputError
from peerwatt_platform.bank.sepa import SCHEMAS, Account, SepaKind, SepaPayment, file_id, sepa_file
from peerwatt_platform.bank.sepa_plan import plan_file
from peerwatt_platform.documents.attached_receipt import AttachedReceipt
from peerwatt_platform.documents.e_invoice import obstacle
from peerwatt_platform.documents.header import DocumentHeader, Gap, gaps, header_for
from peerwatt_platform.documents.journal import document_entries, journal_csv
from peerwatt_platform.documents.pdf import document_pdf, pdf_name
from peerwatt_platform.documents.requirements import required_gaps
from peerwatt_platform.labels import Translator
from peerwatt_platform.runs.contacts import RunContacts
from peerwatt_platform.runs.folder import CONTACTS, DOCUMENTS, LEDGER, RESULT

ISSUED, JOURNAL = "issued.json", "journal.csv"
_KEYS: dict[Gap, str] = {
    "issuer": "billing.issuer gives no address",
    "issuer_iban": "billing.iban is missing, so there is no QR code and no SEPA file",
    "issuer_vat_id": "billing.vat_id is missing",
    "creditor_id": "billing.creditor_id is missing, so members with a mandate are asked to transfer",
    "address": "address is missing for {}",
    "iban": "iban is missing, so no SEPA file holds {}",
    "vat_id": "vat_id is missing for {}",
    "issuer_tax_number": "billing.tax_number is missing",
    "issuer_vat_exemption": "billing.vat_exemption is missing, which says why no VAT is charged",
    "tax_number": "tax_number is missing for {}",
    "vat_exemption": "vat_exemption is missing for {}",
    "issuer_town": "billing.issuer does not end in a Swiss postcode and town, which a QR-bill needs",
    "issuer_swiss_iban": "billing.iban is no Swiss IBAN or QR-IBAN, which a QR-bill needs",
    "town": "address has no postcode and town for the QR-bill of {}",
}
_Stored = TypeVar("_Stored", bound=BaseModel)
HeadedSets = Sequence[tuple[DocumentHeader, DocumentSet]]


class _Issued(BaseModel):
    # Format 1 has no Swiss forms.
    format_version: int = 2
    day: date
    digest: str
    # The days that were chosen for the SEPA files.
    sepa_days: dict[SepaKind, date] = {}


@dataclass(frozen=True)
class SepaBatch:
    """The content of one SEPA file."""

    own: Account
    payments: list[SepaPayment]
    day: date


@dataclass(frozen=True)
class WrittenDocuments:
    """What `write_documents` reports: the documents' date, the number of PDFs, the SEPA files and notes."""

    day: date
    pdfs: int
    sepa_files: dict[SepaKind, SepaBatch]
    notes: list[str]


def _read(path: Path, model: type[_Stored]) -> _Stored:
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored["format_version"]) > (known := model.model_fields["format_version"].default):
            raise InputError(f"{path}: its format is {version}, and this release reads up to {known}; upgrade Peerwatt")
        return model.model_validate(stored)
    except (ValidationError, json.JSONDecodeError, UnicodeError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged, or is not Peerwatt's") from None


def _write(path: Path, content: bytes) -> None:
    draft = path.with_name(f".unfinished-{path.stem}")
    draft.write_bytes(content)
    draft.replace(path)


def _write_once(path: Path, make: Callable[[], bytes]) -> None:
    if not path.exists():
        _write(path, make())


def _batches(
    headed: HeadedSets, contacts: RunContacts, chosen_days: Mapping[SepaKind, date | None]
) -> tuple[dict[SepaKind, SepaBatch], list[str]]:
    """Return the SEPA files that settle the documents, and notes on those whom they leave out."""
    batches: dict[SepaKind, SepaBatch] = {}
    notes: list[str] = []
    if not headed or not contacts.issuer.iban:
        return batches, notes
    first, document = headed[0][0], headed[0][1].documents[0]
    address = postal_address("\n".join(first.issuer.address))
    own = Account(first.issuer.name, first.issuer.iban, first.creditor_id, address, first.country)
    for kind in SCHEMAS if document.currency == "EUR" and document.currency_decimals <= 2 else ():
        method = "payout" if kind == "transfers" else "direct_debit"
        sets = [one for header, one in headed if header.method == method and header.member.iban]
        debits, due = batches.get("direct-debits"), {one.member: first.due for one in sets}
        plan = plan_file(
            *(kind, own, contacts.members, due, first.issued),
            notice_days=contacts.issuer.due_days,
            debit_day=debits.day if debits else None,
        )
        notes += plan.notes
        payments = [
            SepaPayment.settling(one.payment_reference, -one.balance_micro, one.member, contact, own)
            for one in sets
            if one.member in plan.members and (contact := contacts.members[one.member])
        ]
        if payments:
            batches[kind] = SepaBatch(own, payments, plan.day(chosen_days.get(kind)))
    return batches, notes


def _sepa_file(kind: SepaKind, batch: SepaBatch, issued: date) -> bytes:
    name, created = file_id(kind, batch.own, batch.payments), datetime.combine(issued, time())
    return sepa_file(kind, batch.own, batch.payments, message_id=name, created=created, day=batch.day)


def _required(header: DocumentHeader, documents: DocumentSet) -> list[Gap]:
    return required_gaps(header.country, header.issuer, header.member, documents.documents)


def _missing(headed: HeadedSets, *finders: Callable[[DocumentHeader, DocumentSet], list[Gap]]) -> Iterator[str]:
    lacking: dict[Gap, dict[str, None]] = defaultdict(dict)
    for header, documents in headed:
        for gap in (gap for find in finders for gap in find(header, documents)):
            lacking[gap][documents.member] = None
    for gap, members in lacking.items():
        yield _KEYS[gap].format(", ".join(list(members)[:5]) + f" and {len(members) - 5:,} more" * (len(members) > 5))


def _require_complete(headed: HeadedSets, issuer: IssuerKeys) -> None:
    """Hold all documents if one is incomplete: a run has numbered them already, and the numbers may have no gaps."""
    if issuer.holds_documents and (missing := "; ".join(_missing(headed, _required))):
        raise InputError(
            f"the documents are held, since they would lack what {issuer.country} requires: {missing}. Add that to the "
            "community file and run it again, or set billing.hold_incomplete = false"
        )


def _notes(headed: HeadedSets) -> Iterator[str]:
    yield from _missing(headed, gaps, _required)
    causes = {obstacle(header, one) for header, documents in headed for one in documents.documents}
    yield from (f"some PDFs hold no e-invoice: {cause}" for cause in sorted(filter(None, causes)))


def _journal(headed: HeadedSets, language: str) -> bytes:
    t, first = Translator(language), headed[0][1].documents[0]
    entries = [
        entry
        for header, documents in headed
        for document in documents.documents
        for entry in document_entries(t, document, header.issued, header.member.name)
    ]
    return journal_csv(entries, first.currency, first.currency_decimals, language)


def _write_pdfs(run: Path, out: Path, headed: HeadedSets, rpc: str | None, keystore: Path | None) -> list[str]:
    """Write the PDFs that `out` lacks, each with its receipt where the run has a ledger. Returns notes."""
    headers = {documents.payment_reference: header for header, documents in headed}
    lacking = [
        own for header, own in headed if not all((out / pdf_name(header, one)).exists() for one in own.documents)
    ]

    def write(documents: DocumentSet, receipt: AttachedReceipt | None = None) -> None:
        header = headers[documents.payment_reference]
        for one in documents.documents:
            _write_once(out / pdf_name(header, one), partial(document_pdf, header, documents, one, receipt))

    notes = []
    # Typst sets one document while Python prepares the next.
    with ThreadPoolExecutor(2) as pool:
        if lacking and (run / LEDGER).is_dir():
            # The chain takes seconds to import.
            from peerwatt_platform.ledger import Ledger, LedgerError, Unavailable
            from peerwatt_platform.runs.document_receipts import with_receipts

            try:
                with Ledger.open(run / LEDGER, rpc=rpc, keystore=keystore, read_only=True) as ledger:
                    for group in with_receipts(run, ledger, lacking):
                        list(pool.map(lambda pair: write(*pair), group))
                        if any(receipt is None for _, receipt in group):
                            notes.append("the run is long, so only each member's last PDFs carry its receipt")
            except Unavailable:
                raise
            except LedgerError as error:
                notes.append(f"the PDFs carry no receipts: {error}")
        list(pool.map(write, lacking))
    return notes


def write_documents(
    run: Path,
    out: Path,
    day: date | None = None,
    sepa_days: Mapping[SepaKind, date | None] | None = None,
    *,
    rpc: str | None = None,
    keystore: Path | None = None,
) -> WrittenDocuments:
    """Write what `out` lacks.

    `day` is the documents' date, and `sepa_days` are those of the SEPA files. Each is by default the one that `out`
    was written with. `rpc` and `keystore` are for the receipts of a run that was recorded on a node.
    """
    if not (run / RESULT).is_file():
        raise InputError(f"{run}: is not a run's folder; make one with 'peerwatt run FILE --out DIR'")
    if not (run / DOCUMENTS).is_file() or not (run / CONTACTS).is_file():
        raise InputError(f"{run}: this run is older than documents; run its community file again")
    sets, contacts = _read(run / DOCUMENTS, RunDocuments).sets, _read(run / CONTACTS, RunContacts)
    if strangers := {documents.member for documents in sets} - contacts.members.keys():
        raise InputError(f"{run / CONTACTS}: has no member '{min(strangers)}'")
    before = _read(out / ISSUED, _Issued) if (out / ISSUED).exists() else None
    day = day or (before.day if before else datetime.now(ZoneInfo(contacts.timezone)).date())
    header_of = partial(header_for, community=contacts.community, timezone=contacts.timezone, issued=day)
    headed = [(header_of(one, contacts.issuer, contacts.members[one.member]), one) for one in sets]
    version = before.format_version if before else _Issued.model_fields["format_version"].default
    if before is None:
        _require_complete(headed, contacts.issuer)
    elif version == 1:
        headed = [(header.model_copy(update={"format_version": 1, "swiss": False}), one) for header, one in headed]
    said = "".join(header.model_dump_json() + documents.model_dump_json() for header, documents in headed)
    chosen_days = (before.sepa_days if before else {}) | {kind: one for kind, one in (sepa_days or {}).items() if one}
    digest = hashlib.sha256(said.encode()).hexdigest()
    issued = _Issued(format_version=version, day=day, digest=digest, sepa_days=chosen_days)
    batches, sepa_notes = _batches(headed, contacts, chosen_days)
    pdfs = [pdf_name(header, one) for header, documents in headed for one in documents.documents]
    files: dict[str, Callable[[], bytes]] = {
        f"{kind}.xml": partial(_sepa_file, kind, batch, day) for kind, batch in batches.items()
    }
    if headed:
        files[JOURNAL] = partial(_journal, headed, contacts.issuer.language)
    is_same = before and (before.day, before.digest) == (issued.day, issued.digest)
    if not is_same and (before or any((out / name).exists() for name in (*pdfs, *files))):
        raise InputError(
            f"{out}: holds documents with other amounts, details or dates, and an issued document never changes; "
            "choose another folder, or remove this one if nothing in it was sent"
        )
    for name in (f"{kind}.xml" for kind in batches):
        if (out / name).exists() and (out / name).read_bytes() != files[name]():
            if before != issued:
                raise InputError(f"{out / name}: was made for another day; remove it if the bank has not taken it")
            sepa_notes.append(f"{name} stays as it was made, with other details or another day; to renew it, remove it")
    out.mkdir(parents=True, exist_ok=True)
    if before != issued:
        _write(out / ISSUED, issued.model_dump_json().encode())
    receipt_notes = _write_pdfs(run, out, headed, rpc, keystore)
    for name, make in files.items():
        _write_once(out / name, make)
    return WrittenDocuments(day, len(pdfs), batches, [*_notes(headed), *sepa_notes, *receipt_notes])
