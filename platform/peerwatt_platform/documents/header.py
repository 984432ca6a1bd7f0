"""What a member's documents say besides their figures: the parties, the dates and how to pay.

A header is made when its documents are issued, and is kept, so that a later change of address or account leaves them
as they were.
"""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Literal

from babel.core import get_global
from pydantic import BaseModel, ConfigDict

from peerwatt.billing.documents import Document, DocumentSet, optional_field
from peerwatt.community.contact_keys import ContactKeys, IssuerKeys, Language, Mandate
from peerwatt.community.identifiers import compact
from peerwatt.errors import InputError
from peerwatt_platform.bank.references import is_qr_iban, reference_for
from peerwatt_platform.bank.sepa import CENT_MICRO
from peerwatt_platform.labels import Translator

# Format 2 adds a member's number and the Swiss forms. A header without them is written in format 1.
HEADER_FORMAT_VERSION = 2
# The countries of the franc and the QR-bill, which share their VAT too.
SWISS = ("CH", "LI")
# direct_debit and transfer: the member pays. payout: it is paid. none: its documents cancel out.
PaymentMethod = Literal["direct_debit", "transfer", "payout", "none"]
# A detail that no one has entered: first the community's, then the member's.
Gap = Literal[
    "issuer", "issuer_iban", "issuer_vat_id", "issuer_tax_number", "issuer_vat_exemption", "creditor_id",
    "address", "iban", "vat_id", "tax_number", "vat_exemption",
    "issuer_town", "issuer_swiss_iban", "town",
]  # fmt: skip
# Control characters, those that reverse the writing's direction, and those that XML cannot hold.
_UNSEEN = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_VAT_PREFIXES = {"EL": "GR", "XI": "GB"}
_MAX_QR_CENTS = 99_999_999_999


class _SwissTranslator(Translator):
    """Prefers the Swiss wording of a text, where there is one."""

    def __call__(self, key: str, /, **values: object) -> str:
        return super().__call__(f"swiss.{key}" if f"swiss.{key}" in self else key, **values)


class DocumentParty(BaseModel):
    """The community or a member, as a document names it."""

    model_config = ConfigDict(frozen=True)

    id: str
    name: str
    address: tuple[str, ...]
    vat_id: str
    iban: str
    tax_number: str = optional_field("")
    vat_exemption: str = optional_field("")
    # A member's number, which is shown in place of its id.
    number: str = optional_field("")

    @property
    def siren(self) -> str:
        """Return its French company number, which is part of a SIRET and of a French VAT number, or nothing."""
        found = re.fullmatch(r"(\d{9})(?:\d{5})?", compact(self.tax_number)) or re.fullmatch(
            r"FR..(\d{9})", self.vat_id
        )
        return found[1] if found else ""


class DocumentHeader(BaseModel):
    """The parties, dates and way of paying that a statement's documents share."""

    model_config = ConfigDict(frozen=True)

    format_version: int = 1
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
    # The part of the documents' balance that earlier items of the member's account settled at once. Never negative.
    offset_micro: int = optional_field(0)
    # The numbers of those items that are documents.
    offset_against: tuple[str, ...] = optional_field(())
    # An earlier debt that stands on no statement, and that the same direct debit collects.
    arrears_micro: int = optional_field(0)
    # By number, the dates of the documents that these correct.
    corrected: dict[str, date] = optional_field({})
    # Whether the documents have Swiss words, a QR-bill, and the kind of reference that the account takes.
    swiss: bool = optional_field(False)

    def translator(self, language: str | None = None) -> Translator:
        """Return what words the documents, by default in their own language."""
        return (_SwissTranslator if self.swiss else Translator)(language or self.language)

    def reference(self, documents: DocumentSet) -> str:
        """Return the reference that the member quotes, or finds on its bank statement."""
        to_swiss = self.swiss and self.method == "transfer"
        return reference_for(self.issuer.iban if to_swiss else "", documents.payment_reference)

    def left_micro(self, documents: DocumentSet) -> int:
        """Return what is left of the documents' balance after the offset, in the member's favour."""
        balance_micro = documents.balance_micro
        return balance_micro - self.offset_micro if balance_micro > 0 else balance_micro + self.offset_micro

    def seller_and_buyer(self, document: Document) -> tuple[DocumentParty, DocumentParty]:
        """Return who supplies and who receives what a document bills."""
        return (self.issuer, self.member) if document.kind == "invoice" else (self.member, self.issuer)


def read_header(stored: str) -> DocumentHeader:
    """Read a stored header, and refuse one that is newer than this release."""
    header = DocumentHeader.model_validate_json(stored)
    if header.format_version > HEADER_FORMAT_VERSION:
        raise InputError(f"a document has format {header.format_version}, which is newer than this release")
    return header


def one_line(text: str) -> str:
    """Return a user's text with single spaces, and without characters that cannot be seen."""
    return " ".join(_UNSEEN.sub(" ", text).split())


def lines_of(text: str) -> tuple[str, ...]:
    """Split a user's text into its lines that are not blank."""
    return tuple(line for raw in text.splitlines() if (line := one_line(raw)))


def _party(party_id: str, name: str, address: Sequence[str], keys: IssuerKeys | ContactKeys) -> DocumentParty:
    return DocumentParty(
        id=one_line(party_id),
        name=one_line(name) or one_line(party_id),
        address=tuple(address),
        vat_id=keys.vat_id,
        iban=keys.iban,
        tax_number=one_line(keys.tax_number),
        vat_exemption=one_line(keys.vat_exemption),
    )


def member_party(keys: ContactKeys, member: str) -> DocumentParty:
    """Return a member as its documents name it."""
    return _party(member, keys.name, lines_of(keys.address), keys)


def issuer_party(keys: IssuerKeys, community: str) -> DocumentParty:
    """Return the community as its documents name it. An issuer that is written on one line is split at its commas."""
    lines = lines_of(keys.issuer)
    name, *address = (lines if len(lines) != 1 else lines_of(lines[0].replace(", ", "\n"))) or [""]
    return _party(community, name, address, keys)


def country_of(keys: IssuerKeys, timezone: str) -> str:
    """Return the country that is named, or else that of the VAT number, time zone or IBAN, or nothing."""
    zone = get_global("zone_aliases").get(timezone, timezone)
    by_zone = get_global("zone_territories").get(timezone) or get_global("zone_territories").get(zone)
    countries = get_global("territory_currencies")
    hints = (keys.country, _VAT_PREFIXES.get(keys.vat_id[:2], keys.vat_id[:2]), by_zone, keys.iban[:2])
    return next((hint for hint in hints if hint and hint != "ZZ" and hint in countries), "")


def header_for(
    documents: DocumentSet,
    issuer: IssuerKeys,
    contact: ContactKeys,
    *,
    community: str,
    timezone: str,
    issued: date,
    member_number: str = "",
) -> DocumentHeader:
    """Make the header of documents that are issued on a day."""
    in_euros = all(one.currency == "EUR" and one.currency_decimals <= 2 for one in documents.documents)
    method: PaymentMethod = "none" if not documents.balance_micro else "payout"
    if documents.balance_micro < 0:
        mandated = contact.can_be_debited(issued)
        method = "direct_debit" if mandated and issuer.iban and issuer.creditor_id and in_euros else "transfer"
    country, number = country_of(issuer, timezone), one_line(member_number)
    swiss = country in SWISS or is_qr_iban(issuer.iban)
    return DocumentHeader(
        format_version=HEADER_FORMAT_VERSION if swiss or number else 1,
        swiss=swiss,
        language=contact.language or issuer.language,
        country=country,
        issuer=issuer_party(issuer, community),
        member=member_party(contact, documents.member).model_copy(update={"number": number}),
        issued=issued,
        due=issued + timedelta(days=issuer.due_days),
        method=method,
        creditor_id=issuer.creditor_id,
        mandate=contact.mandate,
        note=lines_of(issuer.payment_note),
    )


def payable_micro(header: DocumentHeader, documents: DocumentSet, document: Document) -> int:
    """Return what is left of a document's total once the other document and earlier items are offset against it."""
    left_micro, parts_micro = header.left_micro(documents), {}
    for one in documents.documents:
        # A document takes as much of what is left as lies between zero and its own balance.
        parts_micro[one.kind] = sorted((0, left_micro, one.balance_micro))[1]
        left_micro -= parts_micro[one.kind]
    return document.sign * parts_micro[document.kind]


def scanned_cents(header: DocumentHeader, documents: DocumentSet, document: Document) -> int:
    """Return what a document's QR code asks for, or 0. Only one document of a set has it, so that no one pays twice."""
    carrier = next((one for one in documents.documents if payable_micro(header, documents, one)), None)
    cents, fraction = divmod(-header.left_micro(documents), CENT_MICRO)
    payable = header.method == "transfer" and header.issuer.iban and carrier == document
    return cents if payable and not fraction and cents <= _MAX_QR_CENTS else 0


def gaps(header: DocumentHeader, documents: DocumentSet) -> list[Gap]:
    """List what the documents should state or the payment needs, and no one has entered."""
    taxed = {(one.kind, line.vat.treatment) for one in documents.documents for line in one.lines if line.vat.percent}
    reversed_ = any(line.vat.treatment == "reverse-charge" for one in documents.documents for line in one.lines)
    lacking: dict[Gap, object] = {
        "issuer": not header.issuer.address,
        "issuer_iban": not header.issuer.iban and header.method != "none",
        "issuer_vat_id": not header.issuer.vat_id
        and (reversed_ or (("invoice", "standard") in taxed and not header.issuer.tax_number)),
        "creditor_id": not header.creditor_id and header.mandate and header.method == "transfer",
        "address": not header.member.address,
        "iban": not header.member.iban and (header.method == "payout" or header.mandate),
        "vat_id": not (header.member.vat_id or header.member.tax_number)
        and (reversed_ or ("self_billed", "standard") in taxed),
    }
    return [gap for gap, is_lacking in lacking.items() if is_lacking]
