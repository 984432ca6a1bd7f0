"""Scan a PDF's pages for QR codes, as a banking app would, and read the transfers that they ask for."""

import re
import threading
from decimal import Decimal
from typing import NamedTuple

import pypdfium2
import zxingcpp

# An A4 page at 150 dots per inch, which gives a code's module about four.
_LONGER_SIDE_PIXELS = 1754
# The lines of the EPC's code, from its tag to its structured reference.
_EPC = re.compile(
    r"BCD\n.*\n.*\nSCT\n.*\n.*\n(?P<iban>\w+)\nEUR(?P<euros>\d{1,9}(\.\d\d?)?)\n.*\n(?P<reference>\w+)\s*"
)
_QR_CODES = zxingcpp.BarcodeFormats(zxingcpp.BarcodeFormat.QRCode)
# PDFium must not run in two threads at once.
_rendering = threading.Lock()


class ScannedTransfer(NamedTuple):
    """What a banking app fills in from a QR code."""

    iban: str
    amount_micro: int
    reference: str


def scanned_transfers(pdf: bytes) -> list[ScannedTransfer | None]:
    """Return the transfer in each QR code, or None for a code that holds anything else."""
    texts = []
    with _rendering, pypdfium2.PdfDocument(pdf) as pages:
        for page in pages:
            picture = page.render(scale=_LONGER_SIDE_PIXELS / max(page.get_size()), grayscale=True)
            codes = zxingcpp.read_barcodes(picture.to_numpy(), formats=_QR_CODES)
            texts += [code.bytes.decode("latin-1") for code in codes]
            picture.close()
    return [
        found and ScannedTransfer(found["iban"], int(Decimal(found["euros"]).scaleb(6)), found["reference"])
        for found in map(_EPC.fullmatch, texts)
    ]
