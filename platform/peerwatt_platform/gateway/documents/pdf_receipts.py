"""The worker's job of making the receipts that a bill's PDFs carry."""

from sqlalchemy import select

from peerwatt_platform.documents.attached_receipt import AttachedReceipt
from peerwatt_platform.documents.bulk_receipts import PAGES_AT_ONCE, Addressee, receipts_for
from peerwatt_platform.gateway.billing.bill_views import billing_row
from peerwatt_platform.gateway.billing.ledger_requests import receipt_contents, statements_up_to
from peerwatt_platform.gateway.billing.stored import Basis
from peerwatt_platform.gateway.logs import log
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.ledger import Refused
from peerwatt_platform.ledger.layout import page_count

_S, _P = schema.statements.c, schema.pdfs.c


def pdf_receipts(market: LiveMarket, number: int) -> dict[int, AttachedReceipt | None]:
    """Make a statement's receipt, and those of as many others of its bill that lack a PDF as memory allows.

    Where the records are not the ledger's, no receipt can be made, and the PDFs go out without.
    """
    with market.read() as (connection, master_data), market.ledger.remembering():
        label, revision = connection.execute(select(_S.month, _S.revision).where(_S.number == number)).one()
        if (billing := billing_row(connection, label, revision)) is None:
            return {number: None}
        days = Basis.model_validate(billing.basis).days
        pages = sum(page_count(master_data.calendar.timeline(day).count) for day in days)
        lacking = (_S.month == label) & (_S.revision == revision) & _S.number.not_in(select(_P.statement))
        query = (
            select(_S.number, _S.member).where(lacking | (_S.number == number)).order_by(_S.number < number, _S.number)
        )
        rows = connection.execute(query.limit(max(1, PAGES_AT_ONCE // pages))).all()
        addressees = []
        for row in rows:
            contents = receipt_contents(
                market, connection, billing, statements_up_to(connection, row.member, row.number)
            )
            addressees.append(Addressee(row.member, contents["documents"], contents["issued"]))
        periods = (records.period_of(connection, master_data, day, own) for day, own in days.items())
        try:
            receipts = receipts_for(market.ledger, addressees, periods, contents["transfers"], contents["elsewhere"])
        except Refused as refusal:
            log.error("no receipts for the PDFs", extra={"fields": {"bill": label, "error": str(refusal)}})
            return dict.fromkeys(row.number for row in rows)
    return {row.number: receipt for row, receipt in zip(rows, receipts, strict=True)}
