"""The receipt that a PDF carries as an attachment: putting it in, and reading it back."""

import io
import json
from typing import TYPE_CHECKING, NamedTuple

from pypdf import PdfReader, PdfWriter
from pypdf.generic import NameObject, NumberObject, StreamObject

from peerwatt.errors import InputError
from peerwatt_platform.labels import message

if TYPE_CHECKING:
    from peerwatt_platform.ledger.receipt import Receipt

RECEIPT_NAME = "receipt.json"
# A year in quarter-hours takes about 6 MiB.
MAX_RECEIPT_BYTES = 32 * 2**20
MAX_PAGES = 50


class AttachedReceipt(NamedTuple):
    """A receipt's JSON, compressed by zlib from `size` bytes, and the block that it names."""

    deflated: bytes
    size: int
    block: int
    block_hash: str


def fill_attachment(writer: PdfWriter, receipt: AttachedReceipt) -> None:
    """Put the receipt into the template's empty attachment. Typst would compress it again for every document."""
    stream = next(file for file in writer.attachment_list if file.name == RECEIPT_NAME).pdf_object["/EF"]["/F"]  # type: ignore[index]
    StreamObject.set_data(stream, receipt.deflated)
    stream[NameObject("/Filter")] = NameObject("/FlateDecode")
    stream["/Params"][NameObject("/Size")] = NumberObject(receipt.size)


def is_pdf(content: bytes) -> bool:
    """Tell a PDF by its first bytes."""
    return content.startswith(b"%PDF-")


def _attached(pdf: bytes) -> bytes | None:
    reader = PdfReader(io.BytesIO(pdf))
    text = next((file.content for file in reader.attachment_list if file.name == RECEIPT_NAME), None)
    if text and (len(text) > MAX_RECEIPT_BYTES or len(reader.pages) > MAX_PAGES):
        raise ValueError("larger than any bill")
    return text


def receipt_in(content: bytes) -> "Receipt":
    """Return the receipt that a PDF carries, or that the file is. Raise `InputError` for any other file."""
    # The chain takes seconds to import, and those who only make PDFs do not need it.
    from peerwatt_platform.ledger.receipt import as_receipt

    try:
        if (text := _attached(content) if is_pdf(content) else content) is not None:
            return as_receipt(json.loads(text))
    except Exception:
        # pypdf has no one error for a damaged file.
        raise InputError(message("audit_page.unreadable")) from None
    raise InputError(message("audit_page.no_receipt"))
