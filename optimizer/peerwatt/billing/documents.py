"""Invoices and self-billed credit notes, as they are stored and handed out.

Amounts are millionths in whole coins, and positive in the document's usual direction: the member pays an invoice, and
is paid a self-billed credit note. Only what is named `balance_micro` is positive in the member's favour.
"""

from collections import Counter
from collections.abc import Iterable
from datetime import date
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, computed_field

from peerwatt.billing.coins import coin_micro, vat_micro
from peerwatt.billing.lines import DocumentKind
from peerwatt.billing.tariff_bands import Band

# Format 2 adds a line's band. A document without one is written in format 1.
DOCUMENT_FORMAT_VERSION = 2
# A correction's VAT is the difference of two rounded amounts, and one of them may be the first release's netted VAT.
_VAT_TOLERANCE_COINS = 2

# standard: at billing.vat_percent. flat-rate: at the seller's own rate. none: the seller or the community charges no
# VAT. reverse-charge: the community owes the seller's VAT. outside: no supply, such as compensation.
VatTreatment = Literal["standard", "flat-rate", "none", "reverse-charge", "outside"]
Unit = Literal["kWh", "month", "item"]
Title = Literal["invoice", "credit_note", "further_invoice", "self_billed", "self_billed_correction"]


def optional_field(default: Any, description: str | None = None) -> Any:
    """Declare a field that is written only when it is set, so that records without it keep their bytes."""
    return Field(default, description=description, exclude_if=lambda value: value == default)


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)


class VatRate(_Record):
    treatment: VatTreatment
    percent: float = 0


class DocumentLine(_Record):
    """Where it has an agreed price, `net_micro` is quantity × unit price / `price_per`, to the coin."""

    kind: str = Field(description="bought, sold, fee, or another kind of line.")
    name: str = Field("", description="A fee's name, as the operator wrote it.")
    period: str = Field(description="The billing period. An earlier one marks a small correction that rides along.")
    quantity_milli: int | None = Field(None, description="Thousandths of the unit: Wh where that is kWh.")
    unit: Unit | None = None
    unit_price_micro: int | None = Field(None, description="The agreed price. Null where the price varied.")
    price_per: int = Field(1, description="How many units that price is for: 12 months for a yearly fee.")
    net_micro: int
    vat: VatRate
    band: Band = optional_field("", "The high or the low tariff, or the supplier's standing and peak charges.")


def format_of(lines: Iterable[DocumentLine]) -> int:
    """Return the oldest format that can hold these lines."""
    return DOCUMENT_FORMAT_VERSION if any(line.band for line in lines) else 1


class VatAmount(_Record):
    """The VAT at one rate on one period's lines."""

    period: str
    rate: VatRate
    base_micro: int
    vat_micro: int
    borne_micro: int = optional_field(
        0, "The VAT that an exempt community bears on this purchase: the seller's, or that under a reverse charge."
    )


class Document(_Record):
    """It never changes once issued. A correction holds the differences from all that was issued before it."""

    format_version: int = 1
    kind: DocumentKind
    number: str = Field("", description="Empty in a draft.")
    corrects: str | None = Field(None, description="The number of the period's first document of this kind.")
    reason: str = Field("", description="Why prices were corrected, in the operator's words.")
    member: str
    metering_points: tuple[str, ...] = ()
    period: str = Field(description="2025-06, 2025-Q2 or 2025; or a run's days, as 20250602-20250608.")
    first_day: date
    last_day: date
    currency: str
    currency_decimals: int
    lines: tuple[DocumentLine, ...]
    vat_amounts: tuple[VatAmount, ...]
    estimated_intervals: int = optional_field(0, "How many of the period's meter readings are estimates.")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def net_micro(self) -> int:
        return sum(line.net_micro for line in self.lines)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def vat_micro(self) -> int:
        return sum(amount.vat_micro for amount in self.vat_amounts)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def total_micro(self) -> int:
        return self.net_micro + self.vat_micro

    @computed_field  # type: ignore[prop-decorator]
    @property
    def title(self) -> Title:
        if self.corrects is None:
            return self.kind
        if self.kind == "self_billed":
            return "self_billed_correction"
        return "credit_note" if self.total_micro < 0 else "further_invoice"

    @property
    def sign(self) -> int:
        """Return the factor that turns its amounts into the member's favour."""
        return -1 if self.kind == "invoice" else 1

    @property
    def balance_micro(self) -> int:
        return self.sign * self.total_micro

    @property
    def supplies_micro(self) -> int:
        """Return its net amount, less the lines that lie outside VAT."""
        return sum(line.net_micro for line in self.lines if line.vat.treatment != "outside")

    def vat_by_rate(self) -> list[tuple[VatRate, int, int]]:
        """List each rate once, with its base and its VAT, as a document prints them."""
        bases: Counter[VatRate] = Counter()
        taxes: Counter[VatRate] = Counter()
        for amount in self.vat_amounts:
            bases[amount.rate] += amount.base_micro
            taxes[amount.rate] += amount.vat_micro
        return [(rate, base_micro, taxes[rate]) for rate, base_micro in bases.items()]

    def require_sums(self) -> None:
        """Raise `ValueError` unless each VAT base is the sum of its lines, and each VAT amount follows from its base.

        Loading does not call this: a stored document that is wrong must open, so that a check can say what is wrong.
        """
        unbased_micro: Counter[tuple[str, VatRate]] = Counter()
        for line in self.lines:
            unbased_micro[line.period, line.vat] += line.net_micro
        for amount in self.vat_amounts:
            unbased_micro[amount.period, amount.rate] -= amount.base_micro
            off_micro = amount.vat_micro - vat_micro(amount.base_micro, amount.rate.percent, self.currency_decimals)
            if abs(off_micro) > _VAT_TOLERANCE_COINS * coin_micro(self.currency_decimals):
                raise ValueError(f"the VAT on a document for '{self.member}' does not follow from its base")
        if any(unbased_micro.values()):
            raise ValueError(f"the lines of a document for '{self.member}' do not add up to its VAT bases")


class DocumentSet(_Record):
    """What a member is sent at one time. Its documents are offset, so it has one payment."""

    member: str
    period: str
    payment_reference: str = Field("", description="An ISO 11649 creditor reference. Empty in a draft.")
    documents: tuple[Document, ...] = Field(description="An invoice, a self-billed credit note, or both.")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def balance_micro(self) -> int:
        """Negative: the member pays. Positive: the member is paid."""
        return sum(document.balance_micro for document in self.documents)

    @property
    def vat_base_micro(self) -> int:
        """Return the community's supplies and the member's taxed ones, netted in the member's favour."""
        return sum(
            document.sign * amount.base_micro
            for document in self.documents
            for amount in document.vat_amounts
            if amount.rate.percent or (document.kind == "invoice" and amount.rate.treatment != "outside")
        )


class RunDocuments(_Record):
    """A run's documents.json."""

    format_version: int = DOCUMENT_FORMAT_VERSION
    sets: tuple[DocumentSet, ...]
