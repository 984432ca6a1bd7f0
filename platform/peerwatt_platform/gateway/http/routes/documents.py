"""Documents as PDFs, what is open of them, and the journal."""

import io
from typing import Any, Literal

from fastapi import Request, Response
from pypdf import PdfReader

from peerwatt.community.contact_keys import Language
from peerwatt.errors import InputError
from peerwatt.messages import key_name
from peerwatt_platform.documents.pdf import E_INVOICE_NAME
from peerwatt_platform.gateway.bank.document_views import document_views
from peerwatt_platform.gateway.documents import archive
from peerwatt_platform.gateway.documents.fee_invoices import fee_pdfs
from peerwatt_platform.gateway.documents.journal_export import journal
from peerwatt_platform.gateway.documents.missing_details import missing_details
from peerwatt_platform.gateway.errors import NotFound
from peerwatt_platform.gateway.http.routes.common import Routes, Segment, gateway_of
from peerwatt_platform.gateway.http.routes.downloads import CSV, PDF, XML, ZIP, answers_with, attachment
from peerwatt_platform.gateway.models.base import EARLIEST, LATEST, Day, Month
from peerwatt_platform.gateway.models.documents import MissingDetails, StatementDocuments
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

route = Routes("documents")
router = route.router


@route(
    "GET /v1/documents", "operator", response_model=list[StatementDocuments], responses={200: {"content": {ZIP: {}}}}
)
def list_documents(request: Request, month: Month | None = None, format: Literal["json", "zip"] = "json") -> Any:
    """List everyone's documents, by statement. The zip archive holds their PDFs."""
    gateway = gateway_of(request)
    if format == "zip":
        files = archive.pdf_files(gateway, *([schema.statements.c.month == month] if month else []))
        fees = ((pdf.file_name, pdf.content) for pdf in fee_pdfs(gateway, period=month))
        return attachment(archive.zipped([*files, *fees]), ZIP, f"documents-{month or 'all'}.zip")
    with gateway.read() as (connection, master_data):
        return document_views(connection, master_data, gateway.now_s(), period=month)


@route("GET /v1/documents/missing-details", "operator")
def get_missing_details(request: Request) -> MissingDetails:
    """List what to enter before the next documents are issued."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return missing_details(connection, master_data, gateway.now_s())


@route("GET /v1/members/{member}/documents", "operator", "member")
def list_member_documents(request: Request, member: Segment) -> list[StatementDocuments]:
    """List a member's statements with their documents and states."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        master_data.tenure(member)
        return document_views(connection, master_data, gateway.now_s(), member=member)


@route("GET /v1/members/{member}/documents/{document}", "operator", "member", **answers_with(PDF, XML))
def get_document(
    request: Request, member: Segment, document: Segment, format: Literal["pdf", "xml"] = "pdf"
) -> Response:
    """Get a document by its number. The PDF never changes, and the XML is the EN 16931 e-invoice within it."""
    gateway = gateway_of(request)
    (pdf,) = fee_pdfs(gateway, member, number=document) or [archive.find_pdf(gateway, member, document)]
    if format == "pdf":
        return attachment(pdf.content, PDF, pdf.file_name)
    if not (found := PdfReader(io.BytesIO(pdf.content)).attachments.get(E_INVOICE_NAME)):
        raise NotFound(f"{document} holds no e-invoice")
    return attachment(found[0], XML, f"{pdf.document.number.replace('/', '-')}.xml")


@route("GET /v1/journal", "operator", **answers_with(CSV))
def get_journal(request: Request, first: Day = EARLIEST, last: Day = LATEST, language: Language = "en") -> Response:
    """Export documents and the other items of accounts, by date. `language` is that of the headings.

    Each row has a debit account, a credit account and a positive amount.
    """
    if last < first:
        raise InputError(message("invalid.before", last=key_name("last"), first=key_name("first")))
    with gateway_of(request).read() as (connection, master_data):
        return attachment(journal(connection, master_data, first, last, language), CSV, "journal.csv")
