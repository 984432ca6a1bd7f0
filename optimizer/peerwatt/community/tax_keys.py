"""The keys that say how the community and its members are taxed, and which VAT held on which days."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from peerwatt.keys import Number, Table
from peerwatt.messages import message

MAX_EARLIER_RATES = 100
_Vat = TypeVar("_Vat", bound=str | float)


def _seller_vat(given: Any) -> Any:
    if given in ("none", "standard", "reverse-charge") or (type(given) in (int, float) and 0 <= given <= 100):
        return given
    raise ValueError(message("vat.unknown_treatment", given=repr(given)))


def _ends_a_month(day: date) -> date:
    if (day + timedelta(days=1)).day != 1:
        raise ValueError(message("vat.ends_within_month", day=day))
    return day


VatPercent = Annotated[Number, Field(ge=0, le=100)]
SellerVat = Annotated[Literal["none", "standard", "reverse-charge"] | float, BeforeValidator(_seller_vat)]


class EarlierSellerVat(Table):
    """The VAT on a member's sales up to the end of a month."""

    last_day: Annotated[date, Field(le=date(2099, 12, 31)), AfterValidator(_ends_a_month)] = Field(
        description="A month's last day."
    )
    vat: SellerVat = Field(description="The VAT until then, which may also be a flat rate in percent.")


class EarlierVatRate(EarlierSellerVat):
    """The standard rate, in percent, up to the end of a month."""

    vat: VatPercent = Field(description="The rate until then.")
    exempt: bool | None = Field(None, description="Whether the community was exempt. By default as `vat_exempt`.")


def _in_order(earlier: tuple[EarlierSellerVat, ...]) -> tuple[EarlierSellerVat, ...]:
    ordered = tuple(sorted(earlier, key=lambda rate: rate.last_day))
    for first, second in pairwise(ordered):
        if first.last_day == second.last_day:
            raise ValueError(message("vat.same_day", day=first.last_day))
    return ordered


_LISTED = Field(max_length=MAX_EARLIER_RATES, description="The VAT that held before.")
EarlierSellerVats = Annotated[tuple[EarlierSellerVat, ...], _LISTED, AfterValidator(_in_order)]


def vat_on(day: date, earlier: Sequence[EarlierSellerVat], latest: _Vat) -> _Vat:
    """Return the VAT that holds on a day."""
    return next((rate.vat for rate in earlier if day <= rate.last_day), latest)  # type: ignore[return-value]


class VatKeys(Table):
    """The community's VAT."""

    vat_percent: VatPercent = Field(
        0, description="The standard rate, on the energy and the fees that the community invoices."
    )
    earlier_vat: Annotated[tuple[EarlierVatRate, ...], _LISTED, AfterValidator(_in_order)] = ()
    vat_exempt: bool = Field(False, description="The community charges no VAT, and bears that on what it buys.")

    def vat_percent_on(self, day: date) -> float:
        """Return the standard rate of a day."""
        return vat_on(day, self.earlier_vat, self.vat_percent)

    def vat_exempt_on(self, day: date) -> bool:
        """Say whether the community is exempt on a day."""
        exempt = next((rate.exempt for rate in self.earlier_vat if day <= rate.last_day), None)
        return self.vat_exempt if exempt is None else exempt

    def has_one_vat_rate(self, first_day: date, last_day: date) -> bool:
        """Say whether the standard rate and the exemption stay the same over these days."""
        days = [last_day, *(rate.last_day for rate in self.earlier_vat if first_day <= rate.last_day < last_day)]
        return len({(self.vat_percent_on(day), self.vat_exempt_on(day)) for day in days}) == 1


class TaxpayerKeys(Table):
    """What the documents state about a seller, be it the community or a member."""

    tax_number: str = Field("", max_length=40, description="The national tax number. In France, the SIREN or SIRET.")
    vat_exemption: str = Field("", max_length=300, description="Why it charges no VAT, or a flat rate, as printed.")
