"""What the ledger recorded."""

from typing import TYPE_CHECKING

from markupsafe import Markup

from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.settlement.integers import MICRO, WH_PER_KWH
from peerwatt.settlement.transfers import COMPENSATION
from peerwatt_platform.report import kit
from peerwatt_platform.report.words import line_name

if TYPE_CHECKING:
    from peerwatt_platform.ledger.recorded import BatchReceipt, Recorded

_RECEIPTS_SHOWN = 16


def ledger_section(ledger: "Recorded | None", currency: str) -> kit.Section:
    """List the ledger's final batches, or say that the run has no ledger."""
    if ledger is None:
        return kit.section(
            "The ledger",
            kit.paragraph("This run was made without a ledger. Its balances are computed, and recorded nowhere else."),
        )
    rows = [
        [
            _entry(receipt),
            kit.number(receipt.bought_wh / WH_PER_KWH, 1) if receipt.kind == "period" else "",
            kit.money(receipt.moved_micro / MICRO),
            f"{receipt.block:,}",
            _digest(receipt.transaction),
            _digest(receipt.root),
        ]
        for receipt in ledger.receipts
    ]
    traded = "Traded, battery included (kWh)" if SHARED_STORAGE in ledger.balances_micro else "Traded (kWh)"
    header = ["Entry", traded, f"Moved ({currency})", "Block", "Transaction", "Fingerprint"]
    receipts = kit.table(header, rows)
    return kit.section(
        "The ledger",
        kit.paragraph(
            Markup(
                "What members owe and are owed was read back from a ledger, where the balances must sum to zero. It "
                "holds totals and a fingerprint of the detail, but no names and no meter readings. "
                "<code>peerwatt verify</code> checks this report and the files beside it against that ledger."
            )
        ),
        receipts if len(rows) <= _RECEIPTS_SHOWN else kit.details(f"All {len(rows):,} receipts", receipts),
        kit.note(
            Markup("{} and {:,} gas on chain {}, at contract <code>{}</code>. Block {:,} is <code>{}</code>.").format(
                kit.counted(ledger.transactions, "transaction"),
                ledger.gas_used,
                ledger.chain_id,
                ledger.contract,
                ledger.head.number,
                ledger.head.hash,
            )
        ),
    )


def _entry(receipt: "BatchReceipt") -> str:
    if receipt.kind == "period":
        return f"Trades of {receipt.label}"
    return line_name(receipt.kind) + f", {receipt.label}" * (receipt.kind == COMPENSATION)


def _digest(hexadecimal: str) -> str:
    """Show the start of a hash. An entry with no detail behind it has a root of zeros, which is left out."""
    return Markup('<code title="{}">{}…</code>').format(hexadecimal, hexadecimal[:12]) if int(hexadecimal, 16) else ""
