"""An invoice or credit note as a PDF."""

import io
import re
from pathlib import Path

import segno.helpers
from pypdf import PdfReader, PdfWriter
from text_unidecode import unidecode

from peerwatt.billing.documents import Document, DocumentLine, DocumentSet, VatRate
from peerwatt_platform.bank.sepa import bank_text
from peerwatt_platform.documents import wording
from peerwatt_platform.documents.attached_receipt import AttachedReceipt, fill_attachment
from peerwatt_platform.documents.e_invoice import e_invoice
from peerwatt_platform.documents.header import DocumentHeader, one_line, scanned_cents
from peerwatt_platform.documents.qr_bill import as_svg, font_folders, qr_bill
from peerwatt_platform.documents.typeset import Content, typeset
from peerwatt_platform.labels import Translator

E_INVOICE_NAME = "factur-x.xml"
_TEMPLATE = Path(__file__).with_name("document.typ")
_FACTUR_X = "urn:factur-x:pdfa:CrossIndustryDocument:invoice:1p0#"
_FACTUR_X_FACTS = {
    "DocumentFileName": E_INVOICE_NAME,
    "DocumentType": "INVOICE",
    "Version": "1.0",
    "ConformanceLevel": "EN 16931",
}


def _percent(t: Translator, rate: VatRate) -> str:
    charged = rate.percent and rate.treatment != "reverse-charge"
    return f"{t.number(rate.percent, 4, least=0)}\N{NO-BREAK SPACE}%" if charged else "–"


def _row(t: Translator, document: Document, line: DocumentLine) -> Content:
    quantity, price = wording.quantity_of(line), wording.unit_price(line)
    amount, each = "", ""
    if quantity is not None and price is not None:
        amount = f"{t.number(quantity, 3, least=3 * (line.unit == 'kWh'))} {t(f'document.unit.{line.unit}')}"
        each = t.number(price, 6 if line.unit_price_micro is not None else 4, least=2)
        each = each if line.unit_price_micro is not None else f"Ø {each}"
        if line.price_per != 1:
            each += f" / {t('document.unit.year') if (line.price_per, line.unit) == (12, 'month') else line.price_per}"
    net = t.amount(line.net_micro, document.currency_decimals)
    return [wording.line_text(t, document, line), amount, each, _percent(t, line.vat), net]


def _sums(t: Translator, document: Document) -> Content:
    def money(amount_micro: int) -> str:
        return t.money(amount_micro, document.currency, document.currency_decimals)

    taxes: list[Content] = [
        [t("document.vat_on", percent=_percent(t, rate), base=money(base_micro)), money(vat_micro)]
        for rate, base_micro, vat_micro in document.vat_by_rate()
        if vat_micro or (rate.percent and rate.treatment != "reverse-charge")
    ]
    net: list[Content] = [[t("document.net"), money(document.net_micro)]] if taxes else []
    return [*net, *taxes, [t("document.total"), money(document.total_micro)]]


def _offset(t: Translator, header: DocumentHeader, documents: DocumentSet) -> Content:
    """Show how two documents and earlier items come to one payment, which is positive in the direction that it goes."""
    first, sign = documents.documents[0], 1 if documents.balance_micro > 0 else -1
    rows = [(f"{wording.title_of(t, one)} {one.number}", sign * one.balance_micro) for one in documents.documents]
    rows.sort(key=lambda row: -row[1])
    earlier = (t("document.offset"), -header.offset_micro), (t("document.arrears"), header.arrears_micro)
    rows += [row for row in earlier if row[1]]
    if len(rows) < 2:
        return []
    rows.append((t("document.you_get" if sign > 0 else "document.you_pay"), sum(micro for _, micro in rows)))
    return [[name, t.money(micro, first.currency, first.currency_decimals)] for name, micro in rows]


def qr_code(header: DocumentHeader, documents: DocumentSet, document: Document) -> segno.QRCode | None:
    """Make the EPC's code for banking apps. It cannot hold the reference that a QR-IBAN takes."""
    cents = scanned_cents(header, documents, document)
    if not cents or document.currency != "EUR" or header.reference(documents) != documents.payment_reference:
        return None
    name, amount = bank_text(header.issuer.name, 70), f"{cents // 100}.{cents % 100:02}"
    return segno.helpers.make_epc_qr(name, header.issuer.iban, amount, reference=documents.payment_reference)  # type: ignore[arg-type]


def _pairs(*pairs: tuple[str, str]) -> Content:
    return [[name, value] for name, value in pairs if value]


def _content(header: DocumentHeader, documents: DocumentSet, document: Document) -> dict[str, Content]:
    """Return every text that the template prints, in the member's language."""
    t, issuer, member = header.translator(), header.issuer, header.member
    remarks = [
        t("document.self_billed_remark", issuer=issuer.name) if document.kind == "self_billed" else "",
        t("document.correction_remark", number=document.corrects) if document.corrects else "",
        *wording.remarks(t, header, document),
        *(t("document.average") for line in document.lines if line.unit_price_micro is None and line.quantity_milli),
    ]
    tax_number = "SIREN" if header.country == "FR" else t("document.tax_number")
    issuers_number, members_number = (p.siren if header.country == "FR" else p.tax_number for p in (issuer, member))
    numbers = (t("document.vat_id"), wording.vat_number(t, header, document, issuer)), (tax_number, issuers_number)
    return {
        "language": header.language,
        "title": wording.title_of(t, document),
        "number": document.number,
        "date": header.issued.isoformat(),
        "issuer": [issuer.name, *issuer.address, *(f"{name} {number}" for name, number in numbers if number)],
        "member": [member.name, *member.address],
        "facts": _pairs(
            (t("document.number"), document.number),
            (t("document.date"), t.day(header.issued)),
            (t("document.due"), t.day(header.due) if header.left_micro(documents) else ""),
            (t("document.member"), member.number or member.id),
            (t("document.your_vat_id"), wording.vat_number(t, header, document, member)),
            (tax_number, members_number if document.kind == "self_billed" or header.country == "FR" else ""),
        ),
        "subject": _pairs(
            (t("document.period"), f"{t.day(document.first_day)} – {t.day(document.last_day)}"),
            (t("document.metering_points"), "\n".join(map(one_line, document.metering_points))),
        ),
        "headings": [
            t("document.item"),
            t("document.quantity"),
            t("document.unit_price", currency=document.currency),
            t("document.vat"),
            t("document.net_amount", currency=document.currency),
        ],
        "rows": [_row(t, document, line) for line in document.lines],
        "sums": _sums(t, document),
        "remarks": [remark for remark in dict.fromkeys(remarks) if remark],
        "payment": t("document.payment"),
        "offset": _offset(t, header, documents),
        "instruction": wording.payment_sentence(t, header, documents),
        "account": _pairs(*wording.payment_details(t, header, documents)),
        "scan": t("document.scan"),
        "note": [*wording.french_notices(t, header).values(), *header.note],
    }


def _declare_factur_x(writer: PdfWriter) -> None:
    """Declare the e-invoice in the PDF's metadata, where accounting programs look and Typst cannot write."""
    properties = "".join(
        '<rdf:li rdf:parseType="Resource"><pdfaProperty:category>external</pdfaProperty:category>'
        f"<pdfaProperty:description>{name}</pdfaProperty:description><pdfaProperty:name>{name}</pdfaProperty:name>"
        "<pdfaProperty:valueType>Text</pdfaProperty:valueType></rdf:li>"
        for name in _FACTUR_X_FACTS
    )
    schema = (
        '<rdf:li rdf:parseType="Resource"><pdfaSchema:schema>Factur-X PDFA Extension Schema</pdfaSchema:schema>'
        f"<pdfaSchema:namespaceURI>{_FACTUR_X}</pdfaSchema:namespaceURI><pdfaSchema:prefix>fx</pdfaSchema:prefix>"
        f"<pdfaSchema:property><rdf:Seq>{properties}</rdf:Seq></pdfaSchema:property></rdf:li>"
    )
    facts = "".join(f"<fx:{name}>{value}</fx:{name}>" for name, value in _FACTUR_X_FACTS.items())
    stream = writer.root_object["/Metadata"].get_object()
    xmp = stream.get_data().decode()  # type: ignore[union-attr]
    xmp = xmp.replace("<pdfaExtension:schemas><rdf:Bag>", f"<pdfaExtension:schemas><rdf:Bag>{schema}")
    xmp = xmp.replace(
        "</rdf:RDF>", f'<rdf:Description rdf:about="" xmlns:fx="{_FACTUR_X}">{facts}</rdf:Description></rdf:RDF>'
    )
    stream.set_data(xmp.encode())  # type: ignore[union-attr]


def _block_line(t: Translator, receipt: AttachedReceipt) -> str:
    return t("audit_page.in_pdf", block=str(receipt.block), hash=receipt.block_hash)


def document_pdf(
    header: DocumentHeader, documents: DocumentSet, document: Document, receipt: AttachedReceipt | None = None
) -> bytes:
    """Typeset `document`, which is one of `documents`. With a receipt, the PDF carries it and prints its block."""
    xml, code = e_invoice(header, documents, document), qr_code(header, documents, document)
    picture = io.BytesIO()
    if code:
        code.save(picture, kind="svg", border=4)
    inputs = {"e_invoice": (xml or b"").decode(), "qr": picture.getvalue().decode()}
    inputs["block"] = _block_line(Translator(header.language), receipt) if receipt else ""
    bill = qr_bill(header, documents, document)
    inputs["qr_bill"] = as_svg(bill) if bill else ""
    pdf = typeset(_TEMPLATE, _content(header, documents, document), inputs, font_folders() if bill else ())
    if not (xml or receipt):
        return pdf
    reader, out = PdfReader(io.BytesIO(pdf)), io.BytesIO()
    writer = PdfWriter(clone_from=reader)
    writer.pdf_header = reader.pdf_header
    if xml:
        _declare_factur_x(writer)
    if receipt:
        fill_attachment(writer, receipt)
    writer.write(out)
    return out.getvalue()


def pdf_name(header: DocumentHeader, document: Document) -> str:
    """Return a name that is safe on every file system and in a header. The number makes it unique."""
    member = re.sub(r"[^A-Za-z0-9]+", "-", unidecode(header.member.id))[:40].strip("-")
    number = document.number.replace("/", "-")
    return f"{number}_{member}.pdf" if member else f"{number}.pdf"
