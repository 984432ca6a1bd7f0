"""The receipts that a run's PDFs carry."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from peerwatt.billing.documents import DocumentSet
from peerwatt_platform.documents.attached_receipt import AttachedReceipt
from peerwatt_platform.documents.bulk_receipts import PAGES_AT_ONCE, Addressee, receipts_for
from peerwatt_platform.ledger import Ledger
from peerwatt_platform.ledger.layout import page_count
from peerwatt_platform.runs.record import final_transfers, months, read_detail, read_documents

# A run's receipt covers the whole run. Beyond about four months of quarter-hours, it is too large for every PDF.
MOST_PAGES_IN_EVERY_PDF = 128

Receipted = tuple[DocumentSet, AttachedReceipt | None]


def with_receipts(run: Path, ledger: Ledger, sets: Sequence[DocumentSet]) -> Iterator[list[Receipted]]:
    """Yield the sets with their receipts, as many at a time as memory allows.

    In a long run only each member's last set gets one.
    """
    whole, documents, transfers = read_detail(run), read_documents(run), final_transfers(ledger)
    pages = page_count(whole.timeline.count)
    if pages > MOST_PAGES_IN_EVERY_PDF:
        is_last = [documents[one.member][-1] in one.documents for one in sets]
        yield [(one, None) for one, last in zip(sets, is_last, strict=True) if not last]
        sets = [one for one, last in zip(sets, is_last, strict=True) if last]
    size = max(1, PAGES_AT_ONCE // pages)
    for group in (sets[first : first + size] for first in range(0, len(sets), size)):
        addressees = [Addressee(one.member, documents[one.member], one.documents) for one in group]
        yield list(zip(group, receipts_for(ledger, addressees, months(whole), transfers), strict=True))
