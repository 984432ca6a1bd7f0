"""The keys that say what the community charges: its own prices, fees and VAT."""

import unicodedata
from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from peerwatt.community.contact_keys import IssuerKeys
from peerwatt.community.prices import AgreedPrice
from peerwatt.community.tax_keys import EarlierSellerVats, SellerVat, VatKeys
from peerwatt.keys import Number, Price, Table
from peerwatt.messages import key_name, message

MAX_FEES = 50
# What `market.grid_payer` calls the community itself.
COMMUNITY_PAYS = "community"

PeriodLength = Literal["month", "quarter", "year"]


class Fee(Table):
    """A charge of the community's, before VAT. One below zero is a discount."""

    name: Annotated[str, Field(min_length=1, max_length=100)]
    amount: Price
    per: Literal["member", "metering_point", "kwh_bought", "kwh_sold"] = "member"
    every: Literal["month", "year", "once"] = "month"
    members: tuple[str, ...] | None = Field(None, description="The ids of those who pay it. By default everyone.")

    @field_validator("name")
    @classmethod
    def _name_is_one_line(cls, name: str) -> str:
        if not name.strip() or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
            raise ValueError(message("community_keys.blank", name=repr(name)))
        return name

    @model_validator(mode="after")
    def _energy_fees_have_no_rhythm(self) -> Self:
        if self.per.startswith("kwh") and self.every != "month":
            raise ValueError(message("community_keys.fee_per_kwh", every=key_name("every")))
        return self


def _names_differ(fees: tuple[Fee, ...]) -> tuple[Fee, ...]:
    for name, count in Counter(fee.name for fee in fees).items():
        if count > 1:
            raise ValueError(message("community_keys.name_twice", name=name, count=count))
    return fees


Fees = Annotated[tuple[Fee, ...], Field(max_length=MAX_FEES), AfterValidator(_names_differ)]


class Billing(IssuerKeys, VatKeys):
    period: PeriodLength | None = Field(None, description="By default a month in a live market, and all of a run.")
    currency_decimals: Annotated[int, Field(ge=0, le=6, strict=True)] = 2


class MarketBillingKeys(Table):
    buy_price: AgreedPrice = Field(None, description="Under fixed pricing: what buyers pay per kWh, before VAT.")
    sell_price: AgreedPrice = Field(None, description="Under fixed pricing: what sellers earn per kWh, before VAT.")
    grid_payer: str | None = Field(None, description="Behind a shared meter: the member, or `community`, that pays.")
    grid_resale_price: AgreedPrice = Field(None, description="What the others pay it per kWh. By default the cost.")
    equipment_share: Annotated[Number, Field(ge=0, le=1)] = Field(
        0, description="The owners' part of the gain that steering their equipment made for the community."
    )


class MemberPriceKeys(Table):
    buy_price: AgreedPrice = Field(None, description="Under fixed pricing, in place of the market's.")
    sell_price: AgreedPrice = Field(None, description="Under fixed pricing, in place of the market's.")


class MemberBillingKeys(MemberPriceKeys):
    vat: SellerVat = "none"
    earlier_vat: EarlierSellerVats = ()
