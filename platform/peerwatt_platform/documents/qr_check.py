"""Scan a PDF's pages for QR codes, as a banking app would, and read the transfers that they ask for."""

import re
import threading
from decimal import Decimal
from typing import NamedTuple

import pypdfium2
import zxingcpp
from stdnum import iso11649
from stdnum.ch import esr

from peerwatt_platform.bank.references import is_qr_iban

# An A4 page at 150 dots per inch, which gives a code's module about four.
_LONGER_SIDE_PIXELS = 1754
# The lines of the EPC's code, from its tag to its structured reference.
_EPC = re.compile(
    r"BCD\n.*\n.*\nSCT\n.*\n.*\n(?P<iban>\w+)\n(?P<currency>EUR)(?P<amount>\d{1,9}(\.\d\d?)?)\n"
    r".*\n(?P<reference>\w+)\s*"
)
# Those of a Swiss QR-bill. The payee, the last payee and the payer have seven each.
_SWISS = re.compile(
    r"SPC\n02\d\d\n1\n(?P<iban>\w+)\n(.*\n){14}(?P<amount>\d{1,9}\.\d\d)\n(?P<currency>CHF|EUR)\n(.*\n){7}"
    r"(?P<kind>QRR|SCOR)\n(?P<reference>\w+)\n.*\nEPD\s*"
)
_QR_CODES = zxingcpp.BarcodeFormats(zxingcpp.BarcodeFormat.QRCode)
# PDFium must not run in two threads at once.
_rendering = threading.Lock()


class ScannedTransfer(NamedTuple):
    """What a banking app fills in from a QR code."""

    iban: str
    amount_micro: int
    reference: str
    currency: str
    # The page of a QR-bill, from 0. None for the EPC's code.
    qr_bill_page: int | None


def _transfer(text: str, page: int) -> ScannedTransfer | None:
    """Read a code. A QR-bill whose reference a bank would refuse for its account counts as none."""
    if found := _SWISS.fullmatch(text.replace("\r\n", "\n")):
        kind, standard = ("QRR", esr) if is_qr_iban(found["iban"]) else ("SCOR", iso11649)
        if found["kind"] != kind or not standard.is_valid(found["reference"]):
            return None
    elif not (found := _EPC.fullmatch(text)):
        return None
    amount_micro, bill_page = int(Decimal(found["amount"]).scaleb(6)), page if found.re is _SWISS else None
    return ScannedTransfer(found["iban"], amount_micro, found["reference"], found["currency"], bill_page)


def scanned_transfers(pdf: bytes) -> list[ScannedTransfer | None]:
    """Return the transfer in each QR code, or None for a code that holds anything else."""
    found = []
    with _rendering, pypdfium2.PdfDocument(pdf) as pages:
        for at, page in enumerate(pages):
            picture = page.render(scale=_LONGER_SIDE_PIXELS / max(page.get_size()), grayscale=True)
            codes = zxingcpp.read_barcodes(picture.to_numpy(), formats=_QR_CODES)
            found += [_transfer(code.bytes.decode("latin-1"), at) for code in codes]
            picture.close()
    return found
