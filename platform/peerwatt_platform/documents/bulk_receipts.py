"""Make the receipts for many members' PDFs at once. Each period's trees are built once for all of them."""

import zlib
from collections.abc import Iterable, Sequence
from hashlib import sha256
from typing import NamedTuple

from eth_account.signers.local import LocalAccount
from pydantic_core import to_json

from peerwatt.billing.documents import Document
from peerwatt_platform.documents.attached_receipt import AttachedReceipt
from peerwatt_platform.ledger import Ledger, Period
from peerwatt_platform.ledger.model import to_hex
from peerwatt_platform.ledger.period_parts import PeriodParts
from peerwatt_platform.ledger.receipt import Receipt, TransferPart, message_for

# A page takes about 7 kB of memory until its PDF is made.
PAGES_AT_ONCE = 32_000
_PERIODS = b'"periods":['


class Addressee(NamedTuple):
    """A member who gets a receipt. `documents` and `issued` are as for `Ledger.receipt`."""

    party: str
    documents: Sequence[Document]
    issued: Sequence[Document]


class _Writer:
    """Hashes and compresses the text that the operator signs, while its periods come one by one."""

    def __init__(self, receipt: Receipt) -> None:
        self._head, self._digest, self._size, self._count = receipt.head, sha256(), 0, 0
        # Hashes do not repeat, so a higher level or a larger window would only cost time.
        self._deflate, self._deflated = zlib.compressobj(level=1, wbits=12, memLevel=7), bytearray()
        before, _, self._after = receipt.signed_text().encode().rpartition(_PERIODS)
        self._write(before + _PERIODS)

    def add_period(self, text: bytes) -> None:
        self._write(b"," + text if self._count else text)
        self._count += 1

    def finish(self, operator: LocalAccount) -> AttachedReceipt:
        self._write(self._after.removesuffix(b"}"))
        self._digest.update(b"}")
        signature = to_hex(operator.sign_message(message_for(self._digest.hexdigest())).signature)
        self._write(f',"signature":"{signature}"}}'.encode())
        return AttachedReceipt(
            bytes(self._deflated + self._deflate.flush()), self._size, self._head.number, self._head.hash
        )

    def _write(self, text: bytes) -> None:
        self._digest.update(text)
        self._deflated += self._deflate.compress(text)
        self._size += len(text)


def receipts_for(
    ledger: Ledger,
    addressees: Sequence[Addressee],
    periods: Iterable[Period],
    transfers: Sequence[int],
    elsewhere: Iterable[int] = (),
) -> list[AttachedReceipt]:
    """Return what `Ledger.receipt` gives each addressee, without the shared battery's pages."""
    common = Receipt.model_validate(ledger.receipt(addressees[0].party, [], transfers, elsewhere=elsewhere))
    amounts_micro = [ledger.totals(part.batch) for part in common.transfers]
    writers = []
    for one, account in zip(addressees, ledger.accounts([one.party for one in addressees]), strict=True):
        own = [
            TransferPart(
                batch=part.batch, kind=part.kind, amount_micro=held[one.party].amount_micro if one.party in held else 0
            )
            for part, held in zip(common.transfers, amounts_micro, strict=True)
        ]
        dumped = {
            name: [each.model_dump(mode="json") for each in getattr(one, name)] for name in ("documents", "issued")
        }
        changes = {"party": one.party, "account": account, "transfers": own, **dumped}
        writers.append(_Writer(common.model_copy(update=changes)))
    for period in periods:
        parts = PeriodParts(*ledger.proposal(period))
        positions = {party: position for position, party in enumerate(period.terms.parties)}
        for one, writer in zip(addressees, writers, strict=True):
            if one.party in positions:
                writer.add_period(to_json(parts.of(positions[one.party])))
    operator = ledger.signer("operator")
    return [writers.pop(0).finish(operator) for _ in addressees]
