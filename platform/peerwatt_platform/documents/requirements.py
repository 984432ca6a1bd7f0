"""What a country's VAT law demands that a document states. A document that lacks any of it is held back.

The rules are those of article 226 of the EU's VAT directive, with § 11 of Austria's UStG, § 14 of Germany's UStG and
§§ 33 and 34a of its UStDV, and the SIREN that France asks of a seller. In Switzerland the QR-bill must be complete.
"""

from collections.abc import Iterable, Sequence

from stdnum.eu.vat import MEMBER_STATES

from peerwatt.billing.documents import Document, VatTreatment
from peerwatt_platform.documents.header import SWISS, DocumentParty, Gap
from peerwatt_platform.documents.qr_bill import payee_gaps, payer_gaps

# Up to this total in euros, an invoice needs neither the buyer's address nor the seller's tax number.
_SMALL_INVOICE_MICRO = {"AT": 400_000_000, "DE": 250_000_000}
_OF_THE_ISSUER: dict[Gap, Gap] = {
    "address": "issuer",
    "vat_id": "issuer_vat_id",
    "tax_number": "issuer_tax_number",
    "vat_exemption": "issuer_vat_exemption",
}


def _sellers_gaps(country: str, seller: DocumentParty, treatment: VatTreatment, small: bool) -> list[Gap]:
    numbered = {"DE": small or seller.tax_number or seller.vat_id, "FR": seller.siren}.get(country, True)
    # Germany takes the national number in place of the VAT number.
    needs_vat_id = treatment in ("standard", "reverse-charge") and not small and country != "DE"
    lacking: dict[Gap, object] = {
        "address": not seller.address,
        "vat_id": needs_vat_id and not seller.vat_id,
        "tax_number": not numbered,
        "vat_exemption": treatment == "none" and country.lower() in MEMBER_STATES and not seller.vat_exemption,
    }
    return [gap for gap, is_lacking in lacking.items() if is_lacking]


def invoice_gaps(country: str, issuer: DocumentParty, treatment: VatTreatment, *, small: bool = False) -> list[Gap]:
    """List what the community must still state about itself on an invoice."""
    return [_OF_THE_ISSUER[gap] for gap in _sellers_gaps(country, issuer, treatment, small)]


def self_billed_gaps(country: str, issuer: DocumentParty, member: DocumentParty, treatment: VatTreatment) -> list[Gap]:
    """List what a self-billed credit note must still state. Nothing is demanded for a private seller."""
    if treatment == "none" and not (member.vat_id or member.tax_number or member.vat_exemption):
        return []
    found = _sellers_gaps(country, member, treatment, small=False)
    if not issuer.address:
        found.append("issuer")
    if treatment == "reverse-charge" and not issuer.vat_id:
        found.append("issuer_vat_id")
    return found


def _document_gaps(country: str, issuer: DocumentParty, member: DocumentParty, document: Document) -> Iterable[Gap]:
    small = document.currency == "EUR" and abs(document.total_micro) <= _SMALL_INVOICE_MICRO.get(country, -1)
    for treatment in sorted({line.vat.treatment for line in document.lines} - {"outside"}):
        if document.kind == "self_billed":
            yield from self_billed_gaps(country, issuer, member, treatment)
        else:
            # Austria lets a small business issue a small invoice for any amount.
            simplified = small or (country, treatment) == ("AT", "none")
            yield from invoice_gaps(country, issuer, treatment, small=simplified)
            if not simplified and not member.address:
                yield "address"


def has_qr_bills(country: str, currency: str) -> bool:
    """Tell whether members who pay expect a QR-bill."""
    return country in SWISS and currency == "CHF"


def required_gaps(
    country: str, issuer: DocumentParty, member: DocumentParty, documents: Sequence[Document]
) -> list[Gap]:
    """List what the country demands of a member's documents, and no one has entered."""
    found = [gap for one in documents for gap in _document_gaps(country, issuer, member, one)]
    if sum(one.balance_micro for one in documents) < 0 and has_qr_bills(country, documents[0].currency):
        found += payee_gaps(issuer) + payer_gaps(member)
    return list(dict.fromkeys(found))
