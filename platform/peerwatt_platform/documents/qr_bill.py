"""The Swiss QR-bill: the payment part that ends a document, after SIX's implementation guidelines."""

import io
import re
from decimal import Decimal
from functools import cache
from pathlib import Path

import typst
from qrbill import QRBill
from text_unidecode import unidecode

from peerwatt.billing.documents import Document, DocumentSet
from peerwatt.community.sepa_area import postal_address
from peerwatt.errors import InputError
from peerwatt_platform.bank.references import is_qr_iban
from peerwatt_platform.documents.header import SWISS, DocumentHeader, DocumentParty, Gap, scanned_cents
from peerwatt_platform.labels import message

_NOT_ALLOWED = re.compile("[^\x20-\x7e\xa0-\u017f\u0218-\u021b€]")
_STREET = re.compile(r"(?P<street>.*\D) (?P<house_num>\d\S{0,10}(?: [A-Za-z])?)")
_ENDS_AT_HOME = re.compile(
    r"(?i)(?:^|[\n,] ?)(?:(?:CH|FL|LI)-)?\d{4} [^\n,]+"
    r"(?:[\n,] ?(?:CH|Schweiz|Suisse|Svizzera|Switzerland|Liechtenstein))?$"
)
_LIECHTENSTEIN_POSTCODES = range(9485, 9499)
_MAX_LINE, _MAX_TOWN = 70, 35
# The guidelines allow only these and Frutiger. No well-kept Python package has one, so they come from the system.
_FONTS = ("Liberation Sans", "Arial", "Helvetica")


class _QrBill(QRBill):
    font_family = ", ".join(_FONTS)


def _allowed(text: str, most: int) -> str:
    return _NOT_ALLOWED.sub(lambda found: unidecode(found[0]), text)[:most].strip()


def _has_town(party: DocumentParty) -> bool:
    found = postal_address("\n".join(("name", *party.address)))
    return bool(found and found.postcode)


def _structured(party: DocumentParty) -> dict[str, str] | None:
    """Return a party's address in its fields, or None unless it ends in a postcode and a town of the franc's area."""
    found = postal_address("\n".join(("name", *party.address)))
    if not found or not found.postcode.isdigit() or not _ENDS_AT_HOME.search("\n".join(party.address)):
        return None
    line = _allowed(found.lines[-1], _MAX_LINE) if len(found.lines) > 1 else ""
    street = split.groupdict() if (split := _STREET.fullmatch(line)) else {"street": line}
    return street | {
        "name": _allowed(party.name, _MAX_LINE) or "?",
        "pcode": found.postcode,
        "city": _allowed(found.town, _MAX_TOWN) or "?",
        "country": "LI" if int(found.postcode) in _LIECHTENSTEIN_POSTCODES else "CH",
    }


def payee_gaps(issuer: DocumentParty) -> list[Gap]:
    """List what a QR-bill needs of the community, and no one has entered."""
    lacking: dict[Gap, object] = {
        "issuer": not issuer.address,
        "issuer_town": issuer.address and not _structured(issuer),
        "issuer_swiss_iban": issuer.iban[:2] not in SWISS,
    }
    return [gap for gap, is_lacking in lacking.items() if is_lacking]


def payer_gaps(member: DocumentParty) -> list[Gap]:
    """List what it needs of a member. One who lives abroad gets a box to fill in."""
    return [] if _has_town(member) else ["town" if member.address else "address"]


def qr_bill(header: DocumentHeader, documents: DocumentSet, document: Document) -> QRBill | None:
    """Make the QR-bill of a document that is to be paid in francs, or in euros to a QR-IBAN."""
    fits = document.currency == "CHF" or (document.currency == "EUR" and is_qr_iban(header.issuer.iban))
    cents = scanned_cents(header, documents, document)
    if not (header.swiss and fits and cents) or payee_gaps(header.issuer):
        return None
    return _QrBill(
        account=header.issuer.iban,
        creditor=_structured(header.issuer),
        debtor=_structured(header.member),
        amount=Decimal(cents).scaleb(-2),
        currency=document.currency,
        reference_number=header.reference(documents),
        additional_information=", ".join(one.number for one in documents.documents),
        language=header.language,
    )


def as_svg(bill: QRBill) -> str:
    """Draw the receipt and the payment part, 210 mm wide."""
    drawing = io.StringIO()
    bill.as_svg(drawing)
    return drawing.getvalue()


@cache
def font_folders() -> tuple[Path, ...]:
    """Return where the system keeps a font that a QR-bill may be printed in, or refuse."""
    installed = typst.Fonts(include_embedded_fonts=False).fonts()
    for family in _FONTS:
        if folders := {Path(font.path).parent for font in installed if font.family == family and font.path}:
            return tuple(sorted(folders))
    raise InputError(message("document.no_qr_bill_font"))
