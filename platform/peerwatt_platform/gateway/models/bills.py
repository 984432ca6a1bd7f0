"""Months, statements, payments and checks. Amounts are positive in the member's favour, as on the ledger."""

from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from peerwatt.billing.documents import Document, DocumentSet
from peerwatt.billing.lines import LINE_KINDS
from peerwatt.community.billing_keys import Fee, Fees
from peerwatt.community.tax_keys import SellerVat, VatPercent
from peerwatt.keys import Price
from peerwatt.messages import key_name
from peerwatt_platform.bank.open_items import ItemKind
from peerwatt_platform.documents.header import Gap
from peerwatt_platform.gateway.models.base import Body, Day, Line, MessageView, Name, View
from peerwatt_platform.gateway.models.objections import Objection
from peerwatt_platform.labels import message

MonthState = Literal["running", "waiting", "proposed", "objected", "billed"]
StatementKind = Literal["statement", "credit_note", "further_invoice"]


class StatementLine(View):
    kind: str = Field(description=f"{', '.join(LINE_KINDS)} or vat.")
    text: str
    energy_wh: int | None
    amount_micro: int


class SavingParts(View):
    """The last three add up to `saving_micro`, the saving from the community. With the first, they are the whole."""

    own_equipment_micro: int = Field(0, description="Steering one's equipment for oneself, against leaving it alone.")
    trades_micro: int = Field(0, description="The sum of the days' `saving_micro`.")
    for_neighbours_micro: int = Field(
        0, description="What running it for the neighbours instead did to one's own bill."
    )
    period_end_micro: int = Field(0, description="Monthly charges, fees, the guarantee, the equipment share and tiers.")


class Comparison(View):
    """The whole month, for information. The supplier bills the grid costs; the community does not."""

    costs_micro: dict[str, int] = Field(description="Grid and operating costs by component, positive when paid.")
    cost_micro: int = Field(description="Those, less the community's lines before VAT and compensation.")
    alone_cost_micro: int
    saving_micro: int
    uncovered_micro: int = Field(description="The community's losses beyond what the guarantee could move.")
    alone_known: bool = Field(True, description="False for a member with no tariff: the saving then means nothing.")
    parts: SavingParts | None = Field(None, description="Null without a tariff, or if an earlier release billed it.")


class StatementSummary(View):
    number: int
    kind: StatementKind
    member: str
    month: str
    issued: datetime
    total_micro: int = Field(description="VAT included. Negative: the member pays. Positive: the member is paid.")


class ListedStatement(StatementSummary):
    open_micro: int = Field(description="The part of the total that is not paid yet, with the same sign.")


class Statement(StatementSummary):
    """It never changes. A correction holds the differences from all that was issued for the month before it."""

    format_version: int = 2
    corrects: int | None
    community: str
    issuer: str
    payment_note: str
    member_name: str
    member_address: str
    currency: str
    currency_decimals: int
    first_day: date
    last_day: date
    lines: list[StatementLine] = Field(description="Each is rounded to the smallest coin. They sum to the total.")
    net_micro: int
    vat_percent: float
    vat_base_micro: int = Field(description="The bases of its documents' VAT, netted.")
    vat_micro: int
    month_total_micro: int = Field(description="This and the month's earlier statements: what the ledger holds.")
    estimated_intervals: int
    comparison: Comparison
    # Statements of format 1 lack these.
    documents: list[Document] = Field([], description="Its invoice and self-billed credit note, which it offsets.")
    payment_reference: str = ""
    carries: dict[str, int] = Field(
        {}, description="The earlier periods whose small corrections ride on it, and the revision of each one's bill."
    )

    @property
    def document_set(self) -> DocumentSet:
        """Return its documents, of which its own amounts are a view."""
        reference, documents = self.payment_reference, tuple(self.documents)
        return DocumentSet(member=self.member, period=self.month, payment_reference=reference, documents=documents)


class MemberMonth(View):
    """A month as it stands, billed or not."""

    month: str
    state: MonthState
    days: int
    object_until: datetime | None
    lines: list[StatementLine]
    total_micro: int
    estimated_intervals: int
    comparison: Comparison
    documents: list[Document] = Field(description="The whole period's, as drafts.")
    waiting_micro: int = Field(description="A small correction that will ride on the member's next document.")
    can_object: bool
    objections: list[Objection] = Field(description="The member's own, with their rulings.")


class HeldStatement(View):
    """It is not issued while its documents would lack what the country demands."""

    member: str
    period: str
    gaps: list[Gap] = Field(description="What is still missing. With none, the next cycle issues it.")


class MonthView(MessageView):
    month: str
    first_day: date
    last_day: date
    state: MonthState
    days: int
    days_settled: int
    days_final: int
    object_until: datetime | None
    objections: list[str] = Field(description="The members whose objections wait for a ruling.")
    objection_details: list[Objection] = Field(description="All that came through this gateway, with their rulings.")
    statements: int
    held: list[HeldStatement]
    saving_micro: int | None
    parts: SavingParts | None = Field(description="Of the saving, summed over the members.")
    problem: str | None


class Drafts(View):
    """A period's documents on the readings so far, without numbers."""

    month: str
    days: int
    days_previewed: int = Field(
        description="Days whose latest readings are not settled yet, and count as if they were."
    )
    days_missing: list[date] = Field(description="Days that are left out: they have not ended, or lack readings.")
    sets: list[DocumentSet]
    corrections_micro: dict[str, int] = Field(description="By member: what the drafts add to a bill that is issued.")


class PriceCorrectionRequest(Body):
    """Bill settled days at other prices, fees or VAT. What was issued for them is corrected by credit notes."""

    first_day: Day
    last_day: Day
    buy_price: Price | None = Field(None, description="Per kWh, before VAT. With null that side stays as it is.")
    sell_price: Price | None = None
    fees: Fees = Field(
        (), description="Each takes the place of the fee of its name, or is added. Amount 0 removes one."
    )
    vat_percent: VatPercent | None = Field(None, description="VAT is corrected for whole periods that have a bill.")
    vat_exempt: bool | None = None
    seller_vat: SellerVat | None = Field(None, description="On the members' sales.")
    members: Annotated[tuple[Name, ...], Field(min_length=1, max_length=10_000)] | None = Field(
        None, description="By default everyone."
    )
    reason: Annotated[Line, Field(pattern=r"\S")] = Field(description="Members see it, and corrections print it.")

    @property
    def corrects_vat(self) -> bool:
        """Say whether it changes any VAT."""
        return (self.vat_percent, self.vat_exempt, self.seller_vat) != (None, None, None)

    @model_validator(mode="after")
    def _corrects_something(self) -> Self:
        if self.last_day < self.first_day:
            raise ValueError(message("invalid.before", last=key_name("last_day"), first=key_name("first_day")))
        if self.buy_price is None and self.sell_price is None and not self.fees and not self.corrects_vat:
            raise ValueError(message("correction.nothing"))
        return self


class PriceCorrectionView(View):
    number: int
    entered: datetime
    first_day: date
    last_day: date
    buy_price: float | None
    sell_price: float | None
    fees: tuple[Fee, ...] = ()
    vat_percent: float | None = None
    vat_exempt: bool | None = None
    seller_vat: SellerVat | None = None
    members: tuple[str, ...] | None
    reason: str


class PaymentRequest(Body):
    reference: Name = Field(description="The bank's. A payment is recorded once per reference and member.")
    member: Name = Field(description="A member's id, or dno.")
    amount_micro: Annotated[int, Field(ge=-(10**15), le=10**15, strict=True)] = Field(
        description="Positive when the member paid in."
    )
    day: Day | None = None


class Payment(View):
    reference: str
    member: str
    amount_micro: int
    day: date
    on_ledger: bool
    kind: ItemKind = Field("payment", description="Write-offs, opening balances and invoiced fees are listed too.")


class CheckRequest(Body):
    challenge: bool = Field(False, description="Also have the contract void a bill that is wrong and not yet final.")


class Check(MessageView):
    """What a check of a day or a statement found. Its amounts are those of the day, or of the whole period."""

    ok: bool
    problems: list[str]
    challengeable: bool
    voided: list[int] = Field(description="The ledger's batches that the challenge voided.")
    objected: list[int] = Field([], description="The debits that no bill explains, to which the challenge objected.")
    billed_micro: int
    ledger_micro: int
    block: int
    balance_micro: int | None = Field(None, description="The member's whole balance on the ledger.")
    pending_micro: int | None = Field(None, description="What the batches that are not yet final would add to it.")
    notes: list[str] = Field([], description="What else touches the account, and is no fault.")
    to_pay_micro: int | None = Field(None, description="What all the member's bills leave to pay now, if positive.")
    summary: list[str] = Field([], description="What the ledger holds, what is left to pay, and what was compared.")
    not_proven: list[str] = Field([], description="What even a bill that passes leaves open.")


class LedgerView(View):
    chain_id: int
    contract: str
    block: int
    block_hash: str
    roles: dict[str, list[str]]
    balances_micro: dict[str, int]


class RpcRequest(Body):
    jsonrpc: Literal["2.0"] = "2.0"
    id: int | Line | None = None
    method: Line
    params: Annotated[list[Any], Field(max_length=4)] | None = None
