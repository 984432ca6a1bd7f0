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

    name: str = Field(min_length=1, max_length=100, description="As the invoice shows it.")
    amount: Price = Field(description="What is charged.")
    per: Literal["member", "metering_point", "kwh_bought", "kwh_sold"] = Field(
        "member", description="What it is charged for."
    )
    every: Literal["month", "year", "once"] = Field("month", description="How often, unless it is per kWh.")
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
    """How the community bills, and what its documents say about it."""

    period: PeriodLength | None = Field(None, description="By default a month in a live market, and all of a run.")
    currency_decimals: int = Field(2, ge=0, le=6, strict=True, description="The decimals of the smallest coin.")


class MarketBillingKeys(Table):
    buy_price: AgreedPrice = Field(None, description="Under `fixed` pricing, what buyers pay.")
    sell_price: AgreedPrice = Field(None, description="Under `fixed` pricing, what sellers earn.")
    grid_payer: str | None = Field(
        None, description="The member, or `community`, that pays a shared meter's bill. By default each pays its part."
    )
    grid_resale_price: AgreedPrice = Field(None, description="What the others pay it per kWh. By default the cost.")
    equipment_share: Annotated[Number, Field(ge=0, le=1)] = Field(
        0, description="The owners' part of the gain that steering their equipment made for the community."
    )


class MemberPriceKeys(Table):
    buy_price: AgreedPrice = Field(None, description="In place of the market's.")
    sell_price: AgreedPrice = Field(None, description="In place of the market's.")


class MemberBillingKeys(MemberPriceKeys):
    vat: SellerVat = Field(
        "none", description="On what it sells: `none`, `standard`, `reverse-charge`, or a flat rate in percent."
    )
    earlier_vat: EarlierSellerVats = ()
