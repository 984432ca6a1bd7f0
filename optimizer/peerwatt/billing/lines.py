"""The kinds of line that a document can hold. A new kind is one entry in `LINE_KINDS`.

Money of a kind that is not declared here cannot be billed: `line_kind` raises, so nothing is left off a document.
"""

from dataclasses import dataclass
from typing import Literal

from peerwatt.billing.equipment_share import EQUIPMENT_SHARE
from peerwatt.settlement.transfers import COMPENSATION, FEE, GUARANTEE, STORAGE_SHARE
from peerwatt.settlement.zone_shares import CARBON_CREDIT, ZONE_SHARE

DocumentKind = Literal["invoice", "self_billed"]

BOUGHT, SOLD = "bought", "sold"
GRID, GRID_EXPORT, GRID_REPAID = "grid", "grid_export", "grid_repaid"
# Like VAT, these move money on the ledger, and are no lines of their own.
ROUNDING, PRICE_CORRECTION, MEMBERSHIP = "rounding", "price_correction", "membership"


@dataclass(frozen=True)
class LineKind:
    """`document` is where it stands, and then it bears that document's VAT.

    With None it is no supply, bears no VAT, and stands on the invoice unless the member mainly sells.
    """

    name: str
    document: DocumentKind | None
    # Whether its quantity is energy that was delivered.
    is_energy: bool = False


# In the order of a document's lines.
LINE_KINDS = {
    kind.name: kind
    for kind in (
        LineKind(BOUGHT, "invoice", is_energy=True),
        LineKind(SOLD, "self_billed", is_energy=True),
        LineKind(GRID, "invoice", is_energy=True),
        LineKind(GRID_EXPORT, "self_billed", is_energy=True),
        LineKind(GRID_REPAID, "self_billed"),
        LineKind(FEE, "invoice"),
        LineKind(STORAGE_SHARE, None),
        LineKind(ZONE_SHARE, None),
        LineKind(CARBON_CREDIT, None),
        LineKind(GUARANTEE, None),
        LineKind(EQUIPMENT_SHARE, None),
        LineKind(COMPENSATION, None),
    )
}


def line_kind(name: str) -> LineKind:
    """Return the declaration of a kind of line, or refuse one that has none."""
    if name not in LINE_KINDS:
        raise ValueError(f"money of the kind '{name}' cannot be billed: declare it in LINE_KINDS")
    return LINE_KINDS[name]
