"""Write a document as an EN 16931 e-invoice, in the UN/CEFACT syntax that Factur-X and ZUGFeRD embed."""

import re
from collections import Counter, defaultdict
from decimal import Decimal

from babel.numbers import is_currency
from drafthorse.models.accounting import ApplicableTradeTax
from drafthorse.models.document import Document as CrossIndustryInvoice
from drafthorse.models.note import IncludedNote
from drafthorse.models.party import TaxRegistration, TradeParty
from drafthorse.models.payment import PaymentMeans, PaymentTerms
from drafthorse.models.trade import TradeSettlement
from drafthorse.models.tradelines import LineItem
from lxml import etree

from peerwatt.billing.documents import Document, DocumentLine, DocumentSet, VatRate
from peerwatt.settlement.transfers import FEE
from peerwatt_platform.bank.sepa import CENT_MICRO
from peerwatt_platform.documents import wording
from peerwatt_platform.documents.header import DocumentHeader, DocumentParty, one_line, payable_micro

_GUIDELINE = "urn:cen.eu:en16931:2017"
# UNTDID 1001, by a document's kind and by whether it takes back some of an earlier one.
_TYPES = {("invoice", False): "380", ("invoice", True): "381", ("self_billed", False): "389"}
_TYPES["self_billed", True] = "261"
_UNITS = {"kWh": "KWH", "month": "MON", "item": "C62", None: "C62"}
# UNTDID 5305.
_TAXED, _EXEMPT, _REVERSE_CHARGE, _NOT_SUBJECT = "S", "E", "AE", "O"
# UNTDID 4461.
_UNSTATED, _TRANSFER, _SEPA_TRANSFER, _SEPA_DEBIT, _OFFSET = "1", "30", "58", "59", "97"
# ISO 6523: the SIREN, and the French directory of addresses for e-invoices, which lists each business by it.
_SIREN, _FRENCH_ADDRESS = "0002", "0225"
_TOWN = re.compile(r"(?:[A-Z]{1,2}-)?(\d{4,5}|\d\d-\d{3}|\d{3} \d\d) +(\D.*)")


def obstacle(header: DocumentHeader, document: Document) -> str | None:
    """Say why the standard allows no e-invoice for this document, if it does not."""
    if not is_currency(document.currency):
        return f"the currency '{document.currency}' is no ISO 4217 code"
    if document.currency_decimals > 2:
        return "amounts have more than two decimals"
    if not header.country:
        return "the country is not known; set billing.country"
    if not document.lines:
        return "it has no lines"
    if not header.issuer.vat_id and any(line.vat.treatment == "reverse-charge" for line in document.lines):
        return "a reverse charge needs the community's VAT number; set billing.vat_id"
    return None


def _percent(value: float) -> Decimal:
    return Decimal(f"{value:.4f}".rstrip("0").rstrip("."))


def _describe_party(target: TradeParty, party: DocumentParty, country: str) -> None:
    target.id, target.name, target.address.country_id = party.number or party.id, party.name, country
    if country == "FR" and party.siren:
        target.legal_organization.id = (_SIREN, party.siren)
        target.electronic_address.uri_ID = (_FRENCH_ADDRESS, party.siren)
    lines = [part.strip() for part in party.address[0].split(",")] if len(party.address) == 1 else list(party.address)
    for line in reversed(lines):
        if town := _TOWN.fullmatch(line):
            target.address.postcode, target.address.city_name = town.groups()
            lines.remove(line)
            break
    for name, text in zip(("line_one", "line_two", "line_three"), [*lines[:2], ", ".join(lines[2:])], strict=False):
        setattr(target.address, name, text)


class _Writer:
    """Builds the parts of one document's e-invoice."""

    def __init__(self, header: DocumentHeader, documents: DocumentSet, document: Document) -> None:
        self.header, self.documents, self.document, self.t = header, documents, document, header.translator()
        self.seller, self.buyer = header.seller_and_buyer(document)
        self.rates = list(dict.fromkeys(line.vat for line in document.lines))
        # A credit note states what it takes back as positive.
        self.sign = -1 if document.corrects and document.total_micro < 0 else 1
        # "Not subject to VAT" may stand beside no other category, and beside no VAT number.
        self.outside_vat = not (self.seller.vat_id or self.seller.tax_number) and not any(
            rate.percent or rate.treatment == "reverse-charge" for rate in self.rates
        )

    def amount(self, amount_micro: int) -> Decimal:
        return Decimal(self.sign * amount_micro // CENT_MICRO).scaleb(-2)

    def category(self, rate: VatRate) -> tuple[str, float]:
        """Return the standard's VAT category and the percentage for a rate."""
        if rate.treatment == "reverse-charge":
            return _REVERSE_CHARGE, 0
        return (_TAXED, rate.percent) if rate.percent else (_NOT_SUBJECT if self.outside_vat else _EXEMPT, 0)

    def classify(self, tax: ApplicableTradeTax, code: str, percent: float) -> None:
        tax.type_code, tax.category_code = "VAT", code
        if code != _NOT_SUBJECT:
            tax.rate_applicable_percent = _percent(percent)

    def item(self, number: int, line: DocumentLine) -> LineItem:
        item, quantity, price = LineItem(), wording.quantity_of(line), wording.unit_price(line)
        item.document.line_id = str(number)
        item.product.name = wording.line_text(self.t, self.document, line)
        unit = _UNITS[line.unit]
        if quantity is None or price is None:
            quantity, price, unit = Decimal(1), Decimal(line.net_micro // CENT_MICRO).scaleb(-2), _UNITS[None]
        elif line.price_per != 1:
            item.agreement.net.basis_quantity = (Decimal(line.price_per), unit)
        # A price may not be negative, and a quantity may.
        item.agreement.net.amount = abs(price)
        item.delivery.billed_quantity = (self.sign * (-quantity if price < 0 else quantity), unit)
        self.classify(item.settlement.trade_tax, *self.category(line.vat))
        item.settlement.monetary_summation.total_amount = self.amount(line.net_micro)
        return item

    def taxes(self) -> list[ApplicableTradeTax]:
        """Return the VAT breakdown: a base and an amount for each category."""
        bases_micro: Counter[tuple[str, float]] = Counter()
        vat_micro: Counter[tuple[str, float]] = Counter()
        remarks = defaultdict(list)
        for line in self.document.lines:
            bases_micro[self.category(line.vat)] += line.net_micro
        for amount in self.document.vat_amounts:
            vat_micro[self.category(amount.rate)] += amount.vat_micro
        for rate in self.rates:
            remarks[self.category(rate)].append(wording.vat_remark(self.t, rate, self.seller.vat_exemption))
        taxes = []
        for category, base_micro in bases_micro.items():
            tax = ApplicableTradeTax()
            self.classify(tax, *category)
            tax.basis_amount, tax.calculated_amount = self.amount(base_micro), self.amount(vat_micro[category])
            if category[0] != _TAXED:
                tax.exemption_reason = " ".join(dict.fromkeys(remarks[category]))
            if category[0] in (_REVERSE_CHARGE, _NOT_SUBJECT):
                tax.exemption_reason_code = f"VATEX-EU-{category[0]}"
            taxes.append(tax)
        return taxes

    def register(self, seller: TradeParty, buyer: TradeParty) -> None:
        """Add the parties' VAT and tax numbers."""
        if self.outside_vat:
            return
        for target, party in ((seller, self.seller), (buyer, self.buyer)):
            if party.vat_id:
                target.tax_registrations.add(TaxRegistration(id=("VA", party.vat_id)))
        if self.seller.tax_number:
            seller.tax_registrations.add(TaxRegistration(id=("FC", self.seller.tax_number)))
        elif not self.seller.vat_id:
            # In place of a number, the standard takes a statement of the seller's tax status (BT-32).
            flat_rate = any(rate.treatment == "flat-rate" for rate in self.rates)
            status = self.t("document.tax_status.flat_rate" if flat_rate else "document.tax_status.no_number")
            seller.tax_registrations.add(TaxRegistration(id=("FC", status)))

    def payment(self, settlement: TradeSettlement, due_micro: int) -> None:
        """Add the means and the terms of payment."""
        header, means, terms = self.header, PaymentMeans(), PaymentTerms()
        payee = header.member if header.method == "payout" else header.issuer
        if not due_micro:
            means.type_code = _OFFSET
        elif header.method == "direct_debit" and header.mandate:
            means.type_code, means.payer_account.iban = _SEPA_DEBIT, header.member.iban
            settlement.creditor_reference_id, terms.debit_mandate_id = header.creditor_id, header.mandate.id
        elif payee.iban:
            means.type_code = _SEPA_TRANSFER if self.document.currency == "EUR" else _TRANSFER
            means.payee_account.iban, means.payee_account.account_name = payee.iban, payee.name
        else:
            means.type_code = _UNSTATED
        terms.description, terms.due = wording.payment_sentence(self.t, header, self.documents), header.due
        settlement.payment_reference = header.reference(self.documents)
        settlement.payment_means.add(means)
        settlement.terms.add(terms)

    def settle(self, settlement: TradeSettlement) -> None:
        """Add the currency, the period, the payment, the VAT and the sums."""
        document, due_micro = self.document, payable_micro(self.header, self.documents, self.document)
        settlement.currency_code = document.currency
        settlement.period.start, settlement.period.end = document.first_day, document.last_day
        if document.corrects:
            settlement.invoice_referenced_document.issuer_assigned_id = document.corrects
            if day := self.header.corrected.get(document.corrects):
                settlement.invoice_referenced_document.issue_date_time = day
        self.payment(settlement, due_micro)
        for tax in self.taxes():
            settlement.trade_tax.add(tax)
        sums = settlement.monetary_summation
        sums.line_total = sums.tax_basis_total = self.amount(document.net_micro)
        sums.tax_total = (self.amount(document.vat_micro), document.currency)
        sums.grand_total, sums.due_amount = self.amount(document.total_micro), self.amount(due_micro)
        if due_micro != document.total_micro:
            sums.prepaid_total = self.amount(document.total_micro - due_micro)

    def notes(self) -> list[IncludedNote]:
        points = ", ".join(map(one_line, self.document.metering_points))
        notes = [
            wording.title_of(self.t, self.document),
            points and f"{self.t('document.metering_points')}: {points}",
            *wording.remarks(self.t, self.header, self.document),
            "\n".join(self.header.note),
        ]
        french = wording.french_notices(self.t, self.header)
        coded = (french | {"BAR": "B2B"}) if french else {}
        return [
            *(IncludedNote(content=note) for note in dict.fromkeys(notes) if note),
            *(IncludedNote(content=note, subject_code=code) for code, note in coded.items()),
        ]


def e_invoice(header: DocumentHeader, documents: DocumentSet, document: Document) -> bytes | None:
    """Write a document as XML. Return None where there is an `obstacle`."""
    if obstacle(header, document):
        return None
    writer, invoice = _Writer(header, documents, document), CrossIndustryInvoice()
    invoice.context.guideline_parameter.id = _GUIDELINE
    if header.country == "FR":
        # The billing mode: energy counts as goods and fees as services, and M stands for both.
        fees = {line.kind == FEE for line in document.lines}
        invoice.context.business_parameter.id = "M1" if len(fees) > 1 else "S1" if True in fees else "B1"
    invoice.header.id, invoice.header.issue_date_time = document.number, header.issued
    invoice.header.type_code = _TYPES[document.kind, writer.sign < 0]
    for note in writer.notes():
        invoice.header.notes.add(note)
    for number, line in enumerate(document.lines, 1):
        invoice.trade.items.add(writer.item(number, line))
    agreement = invoice.trade.agreement
    _describe_party(agreement.seller, writer.seller, header.country)
    _describe_party(agreement.buyer, writer.buyer, header.country)
    writer.register(agreement.seller, agreement.buyer)
    invoice.trade.delivery.event.occurrence = document.last_day
    writer.settle(invoice.trade.settlement)
    root = etree.fromstring(invoice.serialize(schema=None))
    # drafthorse writes fields that it takes for required even when they are empty.
    for element in reversed(list(root.iter())):
        if not len(element) and not (element.text or "").strip():
            element.getparent().remove(element)
    etree.indent(root)
    return bytes(etree.tostring(root, xml_declaration=True, encoding="UTF-8"))
