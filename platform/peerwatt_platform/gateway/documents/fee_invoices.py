"""Invoice a member for the fee that the bank charged for a return. It is no supply, so it bears no VAT."""

from datetime import date

from sqlalchemy import Connection, func, insert, select, update

from peerwatt.billing.documents import Document, DocumentLine, DocumentSet, VatAmount, VatRate
from peerwatt.billing.numbering import payment_reference
from peerwatt.billing.periods import BillingPeriod
from peerwatt.settlement.transfers import FEE
from peerwatt_platform.bank.open_items import Item
from peerwatt_platform.documents.header import DocumentHeader, header_for, read_header
from peerwatt_platform.documents.pdf import document_pdf, pdf_name
from peerwatt_platform.gateway.billing.accounts import Books
from peerwatt_platform.gateway.billing.headers import all_details
from peerwatt_platform.gateway.documents.archive import Pdf
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.master_data import month_of
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import Translator

_D = schema.fee_documents.c
_OUTSIDE = VatRate(treatment="outside")


def _draft(
    books: Books, member: str, amount_micro: int, charged: date, today: date, corrects: str | None = None
) -> tuple[DocumentSet, DocumentHeader]:
    master_data, contact, period = books.master_data, all_details(books.connection)[member], month_of(today)
    earlier = books.connection.scalar(select(func.count()).where(_D.number.startswith(f"F-{period}-"))) or 0
    t = Translator(contact.language or master_data.settings.language)
    name = t("account.fee_line", day=t.day(charged))
    document = Document(
        kind="invoice",
        number=f"F-{period}-{earlier + 1:04}",
        corrects=corrects,
        member=member,
        period=period,
        first_day=charged,
        last_day=charged,
        currency=master_data.constants.currency,
        currency_decimals=master_data.settings.currency_decimals,
        lines=(DocumentLine(kind=FEE, name=name, period=period, net_micro=amount_micro, vat=_OUTSIDE),),
        vat_amounts=(VatAmount(period=period, rate=_OUTSIDE, base_micro=amount_micro, vat_micro=0),),
    )
    reference = payment_reference(document.number)
    documents = DocumentSet(member=member, period=period, payment_reference=reference, documents=(document,))
    # The debit has just failed, so the fee is to be transferred.
    header = header_for(
        documents,
        master_data.settings,
        contact.model_copy(update={"mandate": None}),
        community=master_data.constants.name,
        timezone=master_data.constants.timezone,
        issued=today,
        member_number=contact.member_number,
    )
    return documents, header


def _store(books: Books, documents: DocumentSet, header: DocumentHeader, item: Item) -> None:
    header = header.model_copy(update=books.offsets(documents.member, item))
    row = {"number": item.documents[0], "member": documents.member, "cover": header.model_dump_json()}
    books.connection.execute(insert(schema.fee_documents), row | {"documents": documents.model_dump_json()})


def invoice_fee(books: Books, member: str, fee_micro: int, entry: str, charged: date, today: date) -> None:
    """Issue an invoice for the fee within a bank entry, and enter it in the member's account."""
    documents, header = _draft(books, member, fee_micro, charged, today)
    reference, numbers = documents.payment_reference, [documents.documents[0].number]
    item = books.new_item("fee", today, fee_micro, reference, documents=numbers, due=header.due, entry=entry)
    books.accounts[member].enter(item)
    _store(books, documents, header, item)


def credit_fee(books: Books, member: str, invoice: Item, charged: date, today: date) -> None:
    """Cancel a fee's invoice by a credit note."""
    documents, header = _draft(books, member, -invoice.amount_micro, charged, today, corrects=invoice.documents[0])
    facts = {"reference": documents.payment_reference, "documents": [documents.documents[0].number]}
    _store(books, documents, header, books.cancel(member, invoice, today, **facts))


def fee_document(connection: Connection, number: str) -> tuple[DocumentHeader, DocumentSet]:
    """Return a fee's invoice or credit note with its header."""
    row = connection.execute(select(_D.cover, _D.documents).where(_D.number == number)).one()
    return read_header(row.cover), DocumentSet.model_validate_json(row.documents)


def fee_pdfs(
    context: Context, member: str | None = None, *, number: str | None = None, period: str | None = None
) -> list[Pdf]:
    """Return the fee documents: all, a member's, a period's, or one. A PDF is stored when it is first made."""
    wanted = [column == value for column, value in ((_D.member, member), (_D.number, number)) if value]
    with context.read() as (connection, _):
        rows = connection.execute(select(schema.fee_documents).where(*wanted).order_by(_D.number)).all()
    pdfs, span = [], BillingPeriod.labelled(period) if period else None
    for row in rows:
        header, documents, content = read_header(row.cover), DocumentSet.model_validate_json(row.documents), row.pdf
        document, own = documents.documents[0], _D.number == row.number
        if span and not span.first_day <= header.issued <= span.last_day:
            continue
        if content is None:
            made = document_pdf(header, documents, document)
            with context.write() as (connection, _):
                connection.execute(update(schema.fee_documents).where(own, _D.pdf.is_(None)).values(pdf=made))
                content = connection.scalar(select(_D.pdf).where(own))
        pdfs.append(Pdf(document, pdf_name(header, document), bytes(content)))
    return pdfs
