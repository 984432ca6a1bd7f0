"""Write a run's documents as PDFs, with the SEPA files that settle them and a journal.

The folder remembers what was issued into it. The same command again changes nothing, and goes on after an interruption.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import partial
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ValidationError

from peerwatt.billing.documents import DocumentSet, RunDocuments
from peerwatt.errors import InputError
from peerwatt_platform.bank.sepa import Account, SepaKind, SepaPayment, execution_day, file_id, sepa_file
from peerwatt_platform.documents.e_invoice import obstacle
from peerwatt_platform.documents.header import DocumentHeader, Gap, gaps, header_for
from peerwatt_platform.documents.journal import document_entries, journal_csv
from peerwatt_platform.documents.pdf import document_pdf, pdf_name
from peerwatt_platform.labels import Translator
from peerwatt_platform.runs.contacts import RunContacts
from peerwatt_platform.runs.folder import CONTACTS, DOCUMENTS, RESULT

ISSUED, JOURNAL = "issued.json", "journal.csv"
_KEYS: dict[Gap, str] = {
    "issuer": "billing.issuer gives no address",
    "issuer_iban": "billing.iban is missing, so there is no QR code and no SEPA file",
    "issuer_vat_id": "billing.vat_id is missing",
    "creditor_id": "billing.creditor_id is missing, so members with a mandate are asked to transfer",
    "address": "address is missing for {}",
    "iban": "iban is missing, so no SEPA file holds {}",
    "vat_id": "vat_id is missing for {}",
}
_Stored = TypeVar("_Stored", bound=BaseModel)
Covered = Sequence[tuple[DocumentHeader, DocumentSet]]


class _Issued(BaseModel):
    format_version: int = 1
    day: date
    digest: str


@dataclass(frozen=True)
class WrittenDocuments:
    day: date
    pdfs: int
    payments: dict[SepaKind, list[SepaPayment]]
    notes: list[str]


def _read(path: Path, model: type[_Stored]) -> _Stored:
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored["format_version"]) != (known := model.model_fields["format_version"].default):
            raise InputError(f"{path}: its format is {version!r}, and this release reads {known}; upgrade Peerwatt")
        return model.model_validate(stored)
    except (ValidationError, json.JSONDecodeError, UnicodeError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged, or is not Peerwatt's") from None


def _write_once(path: Path, make: Callable[[], bytes]) -> None:
    if not path.exists():
        draft = path.with_name(f".unfinished-{path.stem}")
        draft.write_bytes(make())
        draft.replace(path)


def _payments(covered: Covered) -> dict[SepaKind, list[SepaPayment]]:
    payments: dict[SepaKind, list[SepaPayment]] = defaultdict(list)
    for header, documents in covered:
        first, member = documents.documents[0], Account(header.member.name, header.member.iban)
        in_euros = first.currency == "EUR" and first.currency_decimals <= 2
        if header.method in ("direct_debit", "payout") and header.issuer.iban and member.iban and in_euros:
            reference, amount_micro = documents.payment_reference, -documents.balance_micro
            payment = SepaPayment.settling(reference, amount_micro, member, header.mandate, header.issuer.name)
            payments["transfers" if header.method == "payout" else "direct-debits"].append(payment)
    return dict(payments)


def _notes(covered: Covered) -> Iterator[str]:
    lacking: dict[Gap, dict[str, None]] = defaultdict(dict)
    for header, documents in covered:
        for gap in gaps(header, documents):
            lacking[gap][documents.member] = None
    for gap, members in lacking.items():
        yield _KEYS[gap].format(", ".join(list(members)[:5]) + f" and {len(members) - 5:,} more" * (len(members) > 5))
    causes = {obstacle(header, one) for header, documents in covered for one in documents.documents}
    yield from (f"some PDFs hold no e-invoice: {cause}" for cause in sorted(filter(None, causes)))


def _journal(covered: Covered, language: str) -> bytes:
    t, first = Translator(language), covered[0][1].documents[0]
    entries = [
        entry
        for header, documents in covered
        for document in documents.documents
        for entry in document_entries(t, document, header.issued, header.member.name)
    ]
    return journal_csv(entries, first.currency, first.currency_decimals, language)


def write_documents(run: Path, out: Path, day: date | None = None) -> WrittenDocuments:
    """`day` is the documents' date: by default the one that `out` was written with, or else today."""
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
    covered = [(header_of(one, contacts.issuer, contacts.members[one.member]), one) for one in sets]
    said = "".join(header.model_dump_json() + documents.model_dump_json() for header, documents in covered)
    issued = _Issued(day=day, digest=hashlib.sha256(said.encode()).hexdigest())
    payments = _payments(covered)
    files: dict[str, Callable[[], bytes]] = {
        pdf_name(header, one): partial(document_pdf, header, documents, one)
        for header, documents in covered
        for one in documents.documents
    }
    pdfs = len(files)
    for kind, listed in payments.items():
        header = covered[0][0]
        own = Account(header.issuer.name, header.issuer.iban, header.creditor_id)
        files[f"{kind}.xml"] = partial(
            sepa_file,
            *(kind, own, listed),
            message_id=file_id(kind, own, listed),
            created=datetime.combine(day, time()),
            day=execution_day(kind, header.due, day),
        )
    if covered:
        files[JOURNAL] = partial(_journal, covered, contacts.issuer.language)
    if before != issued and (before or any((out / name).exists() for name in files)):
        raise InputError(
            f"{out}: holds documents with other amounts, details or dates, and an issued document never changes; "
            "choose another folder, or remove this one if nothing in it was sent"
        )
    out.mkdir(parents=True, exist_ok=True)
    _write_once(out / ISSUED, lambda: issued.model_dump_json().encode())
    # Typst sets one document while Python prepares the next.
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(_write_once, [out / name for name in files], files.values()))
    return WrittenDocuments(day, pdfs, payments, list(_notes(covered)))
