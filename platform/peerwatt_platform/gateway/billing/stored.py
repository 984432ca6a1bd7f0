"""What the tables `billings`, `months` and `month_figures` hold as JSON. The first release's rows read as they are."""

from collections import Counter
from collections.abc import Container, Sequence
from datetime import date

from pydantic import BaseModel

from peerwatt.billing.close import ClosedMember
from peerwatt.billing.documents import Document, DocumentSet
from peerwatt.billing.lines import LINE_KINDS
from peerwatt.community.tax_keys import SellerVat
from peerwatt.settlement.transfers import VAT
from peerwatt_platform.gateway.models.bills import Comparison, SavingParts, StatementLine
from peerwatt_platform.report.words import line_name

# The name under which the table `meta` keeps the parts of each period's saving, summed over the members.
SAVING_PARTS = "saving_parts"


class Basis(BaseModel):
    """What a period's figures follow from."""

    # Each settled day's latest revision.
    days: dict[date, int] = {}
    faults: list[str] = []
    price_corrections: list[int] = []
    # By member whose first or last day was corrected too late for the ledger: a digest of what that changes here.
    memberships: dict[str, str] = {}

    def only_corrects(self, billed: "Basis | None") -> bool:
        """Say whether it has an earlier bill's days and no others, so that days which that left out need not wait."""
        return billed is not None and self.days.keys() == billed.days.keys()


class Taxes(BaseModel):
    """The VAT and rounding of a period. It keeps those of its first bill, and only a correction overrules them."""

    vat_percent: float
    currency_decimals: int
    # The members whose sales bear VAT: at the standard rate, unless `seller_vat` says otherwise.
    registered: list[str]
    seller_vat: dict[str, SellerVat] = {}
    metering_points: dict[str, tuple[str, ...]] = {}
    vat_exempt: bool = False

    def with_others_from(self, present: "Taxes", billed: Container[str]) -> "Taxes":
        """Keep the VAT status and metering points of the `billed` members, and take the others' as they now are."""

        def merged(name: str) -> dict[str, object]:
            kept = {member: own for member, own in getattr(self, name).items() if member in billed}
            return {member: own for member, own in getattr(present, name).items() if member not in billed} | kept

        registered = [m for m in self.registered if m in billed] + [m for m in present.registered if m not in billed]
        by_member = {name: merged(name) for name in ("seller_vat", "metering_points")}
        return self.model_copy(update=by_member | {"registered": sorted(registered)})

    def vat_by_member(self) -> dict[str, SellerVat]:
        """Return the VAT on the sales of each member that has any."""
        standard: dict[str, SellerVat] = dict.fromkeys(self.registered, "standard")
        return standard | self.seller_vat


class Figures(BaseModel):
    """One member's whole period. Amounts are whole coins by kind of line, positive in its favour."""

    amounts_micro: dict[str, int]
    energy_wh: dict[str, int]
    estimated_intervals: int
    days: int
    span: tuple[date, date] | None
    comparison: Comparison
    # None in the first release's rows.
    documents: tuple[Document, ...] | None = None

    @classmethod
    def of(cls, closed: ClosedMember, days: int, uncovered_micro: int, parts: SavingParts | None) -> "Figures":
        """Sum up a member's closed period."""
        amounts_micro, energy_wh = sums_by_kind(closed.documents)
        comparison = Comparison(
            costs_micro=closed.bill.costs_micro,
            cost_micro=closed.cost_micro,
            alone_cost_micro=closed.bill.alone_cost_micro,
            saving_micro=closed.saving_micro,
            uncovered_micro=uncovered_micro,
            alone_known=closed.alone_known,
            parts=parts,
        )
        return cls(
            amounts_micro=amounts_micro,
            energy_wh=energy_wh,
            estimated_intervals=closed.bill.estimated_intervals,
            days=days,
            span=closed.days,
            comparison=comparison,
            documents=closed.documents,
        )

    @property
    def total_micro(self) -> int:
        return sum(self.amounts_micro.values())


def sums_by_kind(documents: Sequence[Document]) -> tuple[dict[str, int], dict[str, int]]:
    """Return the amounts in the member's favour, and the energy that was delivered."""
    amounts_micro: Counter[str] = Counter()
    energy_wh: Counter[str] = Counter()
    for document in documents:
        amounts_micro[VAT] += document.sign * document.vat_micro
        for line in document.lines:
            amounts_micro[line.kind] += document.sign * line.net_micro
            if LINE_KINDS[line.kind].is_energy:
                energy_wh[line.kind] += line.quantity_milli or 0
    return {kind: amount for kind, amount in amounts_micro.items() if amount}, dict(energy_wh)


def statement_lines(
    amounts_micro: dict[str, int], energy_wh: dict[str, int], *, keep_trades: bool
) -> list[StatementLine]:
    """Make a line for each kind, across a member's documents."""
    order = [*LINE_KINDS, VAT]
    kinds = {*amounts_micro, *(kind for kind, wh in energy_wh.items() if wh), *("bought", "sold") * keep_trades}
    return [
        StatementLine(
            kind=kind,
            text="VAT" if kind == VAT else line_name(kind),
            energy_wh=energy_wh.get(kind, 0) if kind != VAT and LINE_KINDS[kind].is_energy else None,
            amount_micro=amounts_micro.get(kind, 0),
        )
        for kind in sorted(kinds, key=order.index)
    ]


def statement_figures(issued: DocumentSet, *, corrects: bool) -> dict[str, object]:
    """Return all that a statement says of its own amounts. Each is read off its documents."""
    amounts_micro, energy_wh = sums_by_kind(issued.documents)
    return {
        "kind": "statement" if not corrects else "credit_note" if issued.balance_micro > 0 else "further_invoice",
        "member": issued.member,
        "month": issued.period,
        "lines": statement_lines(amounts_micro, energy_wh, keep_trades=not corrects),
        "net_micro": sum(document.sign * document.net_micro for document in issued.documents),
        "vat_base_micro": issued.vat_base_micro,
        "vat_micro": amounts_micro.get(VAT, 0),
        "total_micro": issued.balance_micro,
        "documents": issued.documents,
        "payment_reference": issued.payment_reference,
    }
