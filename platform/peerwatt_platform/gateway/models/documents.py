"""Issued documents, with what has become of them."""

from datetime import date

from pydantic import Field

from peerwatt.billing.documents import Title
from peerwatt_platform.bank.open_items import PaymentState
from peerwatt_platform.documents.header import Gap, PaymentMethod
from peerwatt_platform.gateway.models.base import View
from peerwatt_platform.gateway.models.mail import MailState


class DocumentSummary(View):
    number: str
    title: Title
    total_micro: int = Field(description="As printed: positive in the document's usual direction.")
    file_name: str


class StatementDocuments(View):
    """A statement's documents. They are offset to one payment, so they are open, paid or overdue together."""

    statement: int
    member: str
    name: str
    period: str
    documents: list[DocumentSummary] = Field(description="Empty in a statement of the first release.")
    reference: str
    issued: date
    due: date
    method: PaymentMethod
    total_micro: int = Field(description="Negative: the member pays. Positive: the member is paid.")
    open_micro: int = Field(description="What is left of that.")
    state: PaymentState
    offset_micro: int = Field(
        description="How much other documents or an opening balance have settled. Never negative."
    )
    written_off_micro: int = Field(description="Never negative.")
    by_sepa: bool = Field(description="Whether a SEPA file is to collect or pay out what is open.")
    ordered: bool = Field(description="Whether a SEPA file holds it, and no bank statement has shown it yet.")
    returned: bool = Field(description="Whether its direct debit came back. The member then pays by transfer.")
    mail: MailState | None
    gaps: list[Gap] = Field(description="Details that were missing when it was issued.")


class MissingDetails(View):
    """What the next documents would lack."""

    community: list[Gap]
    members: dict[str, list[Gap]]
    holding: bool = Field(description="Whether a document is held while it would lack what the country demands.")
