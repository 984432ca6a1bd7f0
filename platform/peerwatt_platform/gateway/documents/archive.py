"""Issued documents. A PDF is stored when it is first made, so no later release or translation can change it."""

import io
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, insert, select

from peerwatt.billing.documents import Document, DocumentSet
from peerwatt_platform.documents.header import DocumentHeader, read_header
from peerwatt_platform.documents.pdf import document_pdf, pdf_name
from peerwatt_platform.gateway.errors import NotFound
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.models.bills import Statement
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

_S, _C, _P = schema.statements.c, schema.covers.c, schema.pdfs.c


@dataclass(frozen=True)
class IssuedStatement:
    statement: Statement
    # None for a statement of the first release, which has no documents.
    header: DocumentHeader | None

    @property
    def documents(self) -> DocumentSet:
        return self.statement.document_set


@dataclass(frozen=True)
class Pdf:
    document: Document
    file_name: str
    content: bytes


def issued_statements(connection: Connection, *conditions: ColumnElement[bool]) -> list[IssuedStatement]:
    """Load statements with their headers, oldest first."""
    query = select(_S.document, _C.cover).outerjoin(schema.covers, _C.statement == _S.number).order_by(_S.number)
    return [
        IssuedStatement(Statement.model_validate_json(document), read_header(header) if header else None)
        for document, header in connection.execute(query.where(*conditions))
    ]


def _stored(connection: Connection, statement: int) -> dict[str, bytes]:
    rows = connection.execute(select(_P.number, _P.content).where(_P.statement == statement))
    return {row.number: row.content for row in rows}


def _make(context: Context, issued: IssuedStatement, header: DocumentHeader) -> dict[str, bytes]:
    """Make and store a statement's PDFs, unless another thread or gateway does so first."""
    number, documents = issued.statement.number, issued.documents
    with context.making_pdfs:
        with context.read() as (connection, _):
            if contents := _stored(connection, number):
                return contents
        receipt = context.receipt_for(number)
        made = {one.number: document_pdf(header, documents, one, receipt) for one in documents.documents}
        with context.write() as (connection, _):
            if contents := _stored(connection, number):
                return contents
            rows = [{"statement": number, "number": name, "content": content} for name, content in made.items()]
            connection.execute(insert(schema.pdfs), rows)
    return made


def pdfs_of(context: Context, issued: IssuedStatement) -> list[Pdf]:
    """Return a statement's PDFs, and make them if this is the first time."""
    header, number, documents = issued.header, issued.statement.number, issued.documents
    if header is None:
        return []
    with context.read() as (connection, _):
        contents = _stored(connection, number)
    if not contents:
        contents = _make(context, issued, header)
    return [Pdf(one, pdf_name(header, one), contents[one.number]) for one in documents.documents]


def find_pdf(context: Context, member: str, number: str) -> Pdf:
    """Return the PDF of one of a member's documents, or refuse."""
    with context.read() as (connection, _):
        own = issued_statements(connection, _S.member == member)
    for issued in own:
        if any(document.number == number for document in issued.statement.documents):
            return next(pdf for pdf in pdfs_of(context, issued) if pdf.document.number == number)
    raise NotFound(message("closing.no_document", member=member, number=number))


def pdf_files(context: Context, *conditions: ColumnElement[bool]) -> Iterator[tuple[str, bytes]]:
    """Yield the file name and content of each PDF of the statements that meet the conditions."""
    with context.read() as (connection, _):
        chosen = issued_statements(connection, *conditions)
    for issued in chosen:
        yield from ((pdf.file_name, pdf.content) for pdf in pdfs_of(context, issued))


def without_pdfs(connection: Connection, limit: int) -> list[IssuedStatement]:
    """Return the oldest statements whose PDFs are not made yet."""
    lacking = select(_C.statement).where(_C.statement.not_in(select(_P.statement))).order_by(_C.statement).limit(limit)
    return issued_statements(connection, _S.number.in_(lacking.correlate(None)))


def zipped(files: Iterable[tuple[str, bytes]]) -> bytes:
    """Pack named files into a zip archive."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in files:
            archive.writestr(name, content)
    return packed.getvalue()
