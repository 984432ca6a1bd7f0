"""What a member's documents say besides their figures: the parties, the dates and how to pay.

A header is made when its documents are issued, and is kept, so that a later change of address or account leaves them
as they were.
"""

import re
from datetime import date, timedelta
from typing import Literal

from babel.core import get_global
from pydantic import BaseModel, ConfigDict

from peerwatt.billing.documents import Document, DocumentSet
from peerwatt.community.contact_keys import ContactKeys, IssuerKeys, Language, Mandate
from peerwatt.errors import InputError
from peerwatt_platform.bank.open_items import spread

HEADER_FORMAT_VERSION = 1
# direct_debit and transfer: the member pays. payout: it is paid. none: its documents cancel out.
PaymentMethod = Literal["direct_debit", "transfer", "payout", "none"]
Gap = Literal["issuer", "issuer_iban", "issuer_vat_id", "creditor_id", "address", "iban", "vat_id"]
# Control characters, those that turn the writing's direction, and those that XML cannot hold.
_UNSEEN = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_VAT_PREFIXES = {"EL": "GR", "XI": "GB"}


class DocumentParty(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    name: str
    address: tuple[str, ...]
    vat_id: str
    iban: str


class DocumentHeader(BaseModel):
    model_config = ConfigDict(frozen=True)

    format_version: int = HEADER_FORMAT_VERSION
    language: Language
    # Of both parties, who are neighbours. Empty if nothing tells it.
    country: str
    issuer: DocumentParty
    member: DocumentParty
    issued: date
    due: date
    method: PaymentMethod
    creditor_id: str
    mandate: Mandate | None
    note: tuple[str, ...]

    def seller_and_buyer(self, document: Document) -> tuple[DocumentParty, DocumentParty]:
        return (self.issuer, self.member) if document.kind == "invoice" else (self.member, self.issuer)


def read_header(stored: str) -> DocumentHeader:
    header = DocumentHeader.model_validate_json(stored)
    if header.format_version > HEADER_FORMAT_VERSION:
        raise InputError(f"a document has format {header.format_version}, which is newer than this release")
    return header


def one_line(text: str) -> str:
    return " ".join(_UNSEEN.sub(" ", text).split())


def lines_of(text: str) -> tuple[str, ...]:
    return tuple(line for raw in text.splitlines() if (line := one_line(raw)))


def issuer_party(keys: IssuerKeys, community: str) -> DocumentParty:
    """An issuer that is written on one line is split at its commas."""
    lines = lines_of(keys.issuer)
    name, *address = (lines if len(lines) != 1 else lines_of(lines[0].replace(", ", "\n"))) or [one_line(community)]
    return DocumentParty(id=one_line(community), name=name, address=tuple(address), vat_id=keys.vat_id, iban=keys.iban)


def _country(keys: IssuerKeys, timezone: str) -> str:
    zone = get_global("zone_aliases").get(timezone, timezone)
    by_zone = get_global("zone_territories").get(timezone) or get_global("zone_territories").get(zone)
    countries = get_global("territory_currencies")
    hints = (keys.country, _VAT_PREFIXES.get(keys.vat_id[:2], keys.vat_id[:2]), by_zone, keys.iban[:2])
    return next((hint for hint in hints if hint and hint != "ZZ" and hint in countries), "")


def header_for(
    documents: DocumentSet, issuer: IssuerKeys, contact: ContactKeys, *, community: str, timezone: str, issued: date
) -> DocumentHeader:
    in_euros = all(one.currency == "EUR" and one.currency_decimals <= 2 for one in documents.documents)
    method: PaymentMethod = "none" if not documents.balance_micro else "payout"
    if documents.balance_micro < 0:
        mandated = contact.mandate is not None and contact.mandate.signed <= issued and contact.iban
        method = "direct_debit" if mandated and issuer.iban and issuer.creditor_id and in_euros else "transfer"
    return DocumentHeader(
        language=contact.language or issuer.language,
        country=_country(issuer, timezone),
        issuer=issuer_party(issuer, community),
        member=DocumentParty(
            id=one_line(documents.member),
            name=one_line(contact.name) or one_line(documents.member),
            address=lines_of(contact.address),
            vat_id=contact.vat_id,
            iban=contact.iban,
        ),
        issued=issued,
        due=issued + timedelta(days=issuer.due_days),
        method=method,
        creditor_id=issuer.creditor_id,
        mandate=contact.mandate,
        note=lines_of(issuer.payment_note),
    )


def payable_micro(documents: DocumentSet, document: Document) -> int:
    """What is left of a document's total once the set's other document is offset against it."""
    parts_micro = spread(documents.balance_micro, {one.kind: one.balance_micro for one in documents.documents})
    return document.sign * parts_micro.get(document.kind, 0)


def gaps(header: DocumentHeader, documents: DocumentSet) -> list[Gap]:
    """What the documents should state or the payment needs, and no one has entered."""
    taxed = {(one.kind, line.vat.treatment) for one in documents.documents for line in one.lines if line.vat.percent}
    reversed_ = any(line.vat.treatment == "reverse-charge" for one in documents.documents for line in one.lines)
    lacking: dict[Gap, object] = {
        "issuer": not header.issuer.address,
        "issuer_iban": not header.issuer.iban and header.method != "none",
        "issuer_vat_id": not header.issuer.vat_id and (reversed_ or ("invoice", "standard") in taxed),
        "creditor_id": not header.creditor_id and header.mandate and header.method == "transfer",
        "address": not header.member.address,
        "iban": not header.member.iban and (header.method == "payout" or header.mandate),
        "vat_id": not header.member.vat_id and (reversed_ or ("self_billed", "standard") in taxed),
    }
    return [gap for gap, is_lacking in lacking.items() if is_lacking]
