"""The community file, as written: series are still numbers or the names of columns.

Each class is one of its tables, and `CommunitySpec` is the whole. model.py has the community with its series loaded.
"""

import unicodedata
from collections import Counter
from itertools import pairwise
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BeforeValidator, Field, field_validator, model_validator

from peerwatt.arrays import Bools
from peerwatt.community.allocations import ALLOCATIONS, STATIC_IN_ROUNDS, Allocation, AllocationName
from peerwatt.community.assets import ASSET_FIELDS, ASSETS, Battery, EvFleet, Generator, LoadShift, SharedStorage
from peerwatt.community.assets.declaration import Asset
from peerwatt.community.billing_keys import COMMUNITY_PAYS, Billing, Fees, MarketBillingKeys, MemberBillingKeys
from peerwatt.community.contact_keys import ContactKeys
from peerwatt.community.indicator_keys import IndicatorKeys
from peerwatt.community.outage_keys import MemberResilienceKeys, ResilienceKeys
from peerwatt.community.prices import PriceOverTime, check_windows
from peerwatt.community.rule_names import PRICE_RULES
from peerwatt.community.sharing_keys import MAX_SHARE_SUM, MemberSharingKeys, Rounds
from peerwatt.community.site_keys import PROFILES, Roof, Site, YearlyLoad
from peerwatt.community.windows import Window
from peerwatt.errors import suggest
from peerwatt.keys import NonNegative, Number, Positive, Price, Series, Table, listed, with_fields
from peerwatt.messages import at_key, key_name, message
from peerwatt.series.spec import MemberSeriesKeys, SeriesKeys
from peerwatt.timeline import Timeline

FORMAT_VERSION = 1
MAX_MEMBERS = 50_000
# Parties that are not members: the shared battery, and the network operator.
SHARED_STORAGE = "shared_storage"
DNO = "dno"
# Accounts of the ledger: the community's own, for its margin and fees, and the one for VAT and rounding.
COMMUNITY, TAX = "(community)", "(tax)"
RESERVED_IDS = (SHARED_STORAGE, DNO, "(bank)", TAX, COMMUNITY)
# Stands in where a member names no tariff. It charges nothing, and the member's saving is not known.
NO_TARIFF = "(none)"


class Tier(Table):
    """A price for a month's import up to some amount."""

    up_to_kwh: Positive | None = Field(None, description="Where the tier ends. The last has no end.")
    price: Price = Field(description="Per kWh.")


class TariffSpec(Table):
    """A supplier's prices. Every calendar month that the data touch bears its monthly charges in full."""

    import_price: PriceOverTime | None = Field(None, description="Give this or `tiers`.")
    tiers: Annotated[tuple[Tier, ...], Field(max_length=20)] = ()
    tier_mode: Literal["block", "whole"] = Field(
        "block", description="`block` prices each kWh in its own tier, and `whole` all in the highest tier reached."
    )
    network_fee: Series = Field(0.0, description="Added to each kWh imported.")
    export_price: Series = Field(0.0, description="Earned for each kWh exported.")
    export_limit_kw: NonNegative | None = Field(None, description="The most that may go to the grid.")
    peak_charge: Annotated[tuple[NonNegative, ...], BeforeValidator(listed)] = Field(
        (0,), description="Per kW of the month's highest import: one number, or twelve from January on."
    )
    peak_window: Window | None = Field(None, description="Only intervals that start within it count toward the peak.")
    fixed_charge: NonNegative = Field(0, description="Per month.")

    def peak_counts(self, timeline: Timeline) -> Bools | bool:
        """Mark the intervals whose import counts toward the month's peak."""
        return self.peak_window.holds(timeline) if self.peak_window else True

    @model_validator(mode="after")
    def _prices_are_complete(self) -> Self:
        if (self.import_price is None) == (not self.tiers):
            raise ValueError(message("invalid.either", one=key_name("import_price"), other=key_name("tiers")))
        if len(self.peak_charge) not in (1, 12):
            raise ValueError(
                message("community_keys.peak_charges", name=key_name("peak_charge"), count=len(self.peak_charge))
            )
        limits = [tier.up_to_kwh or 0 for tier in self.tiers]
        if limits and (limits[-1] or any(low >= high for low, high in pairwise([0, *limits[:-1]]))):
            raise ValueError(message("community_keys.tiers", limit=key_name("up_to_kwh")))
        check_windows(self.import_price, "import_price")
        return self


@with_fields(ASSET_FIELDS)
class MemberSpec(MemberSeriesKeys, MemberResilienceKeys, ContactKeys, MemberBillingKeys, MemberSharingKeys):
    """A household, farm or business."""

    id: str = Field(
        min_length=1,
        max_length=100,
        description=f"It never changes. It cannot be {', '.join(f'`{name}`' for name in RESERVED_IDS)}.",
    )
    tariff: str = Field(
        NO_TARIFF, description="A tariff's name. Required, unless prices are `fixed` and nothing is planned."
    )
    load: YearlyLoad | Series = Field(0.0, description="What it uses.")
    generation: Annotated[tuple[Roof | Series, ...], BeforeValidator(listed)] = Field(
        (), description="One or a list: PV, wind or must-run CHP, before any hybrid inverter."
    )
    curtail: bool = Field(True, description="Whether generation may be turned down.")
    connection_kw: NonNegative | None = Field(None, description="The most that may pass the meter, either way.")
    feed_in_limit_kw: NonNegative | None = Field(
        None, description="The most that may leave the meter, sales to neighbours included."
    )
    metered: Series | None = Field(
        None, description="What the meter showed, net, positive when drawing. By default the plan."
    )
    position: tuple[Number, Number] | None = Field(None, description="`[x, y]` in metres, for `distance` prices.")
    # Every asset has its key. These are spelt out for the type checker.
    battery: Battery | None = None
    ev_fleet: EvFleet | None = None
    load_shift: LoadShift | None = None
    generators: Annotated[tuple[Generator, ...], Field(max_length=50)] = ()

    @property
    def flexible(self) -> bool:
        """Whether it has an asset to schedule."""
        return any(asset.units(self) for asset in ASSETS)

    @property
    def roofs(self) -> list[Roof]:
        """The generation that is worked out from a roof's size, and not given as a series."""
        return [entry for entry in self.generation if isinstance(entry, Roof)]

    @property
    def asset_series(self) -> list[tuple[Asset[Any], str, float | str]]:
        """Each series key of its assets: the asset, the key, and the number or name given."""
        units = [(asset, keys) for asset in ASSETS if asset.series for keys in asset.units(self)]
        return [(asset, *entry) for asset, keys in units for entry in asset.series_of(keys).items()]

    @property
    def power_columns(self) -> list[str]:
        """The names of the columns that it reads as power."""
        named = (self.load, *self.generation, self.metered, *(self.appliances or {}).values())
        named += tuple(given for asset, key, given in self.asset_series if asset.series[key].is_power)
        if isinstance(self.load, YearlyLoad) and self.load.profile not in PROFILES:
            named += (self.load.profile,)
        return [name for name in named if isinstance(name, str)]

    @field_validator("id")
    @classmethod
    def _id_is_usable(cls, name: str) -> str:
        if name in RESERVED_IDS:
            raise ValueError(message("community_keys.reserved", name=name))
        if name != name.strip() or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
            raise ValueError(message("community_keys.spaces", name=repr(name)))
        return name


class Market(MarketBillingKeys):
    """Who gets how much of the neighbours' energy, and at what price."""

    pricing: str = Field("mid-market", description=f"The price rule: {', '.join(f'`{rule}`' for rule in PRICE_RULES)}.")
    allocation: AllocationName = Field("scheduled", description="Who gets how much.")
    rounds: Rounds = Field(
        1, description="Under `static` allocation, how often the shares offer what is left: a number, or `all`."
    )
    netting: bool = Field(
        False, description="Net each member's import and export within an interval, as in Finland and Spain."
    )
    loss: Annotated[Number, Field(ge=0, le=0.9)] = Field(
        0, description="The share of each kWh sold that never arrives."
    )
    local_fee: Annotated[Price, Field(ge=0)] = Field(
        0, description="The network's charge on each kWh that a member receives from the pool."
    )
    resale: bool = Field(
        False, description="A member may import and sell to neighbours at once, to share peaks on a private site."
    )
    no_worse_off: bool = Field(True, description="The guarantee: no member pays more than alone.")
    transmission_tariff: Price = Field(0, description="Per kWh, for `lowest-tariff` prices.")
    discount: Price = Field(0, description="Per kWh, for `discount` prices.")
    distances: str | None = Field(
        None,
        description="A table of metres between members' ids, with a row for each seller. By default from `position`.",
    )
    buyers_pay_least: bool = Field(
        False, description="Under `distance` prices: of the cheapest plans, take the one in which buyers pay least."
    )
    shared_meter: str | None = Field(None, description="The tariff of one grid meter for the whole community.")
    site_meter: bool = Field(False, description="The community's net flow is known live, and stores are steered by it.")

    @property
    def rule(self) -> Allocation:
        """The declaration of the allocation that `allocation` and `rounds` choose."""
        named = ALLOCATIONS[self.allocation]
        return STATIC_IN_ROUNDS if named.member_key == "share" and self.rounds != 1 else named

    @field_validator("pricing")
    @classmethod
    def _rule_is_known(cls, name: str) -> str:
        if name not in PRICE_RULES:
            raise ValueError(message("community_keys.no_price_rule", name=name, hint=suggest(name, PRICE_RULES)))
        return name


class CommunitySpec(SeriesKeys, ResilienceKeys, IndicatorKeys):
    """The community as a whole."""

    format_version: int = Field(FORMAT_VERSION, description="This file's format.")
    name: str = Field(min_length=1, max_length=200, description="Shown on bills and reports.")
    currency: str = Field(min_length=1, max_length=12, description="Such as `EUR`.")
    timezone: str = Field(description="An IANA name. Days, months and clock times are local.")
    credit: str = Field("", max_length=1000, description="Where the data come from. The report shows it.")
    site: Site = Site()
    market: Market = Market()
    billing: Billing = Billing()
    fees: Fees = ()
    tariffs: dict[str, TariffSpec] = Field(default_factory=dict)
    members: Annotated[tuple[MemberSpec, ...], Field(min_length=1, max_length=MAX_MEMBERS)]
    shared_storage: SharedStorage | None = None

    @property
    def needs_official_allocation(self) -> bool:
        """Whether the network operator says who gets how much."""
        return self.market.rule.from_network_operator

    @model_validator(mode="before")
    @classmethod
    def _format_is_known(cls, given: Any) -> Any:
        # First of all, since a newer format may hold keys that this release would call misspelt.
        version = given.get("format_version", FORMAT_VERSION) if isinstance(given, dict) else FORMAT_VERSION
        if version != FORMAT_VERSION:
            raise ValueError(
                f"format_version is {version!r}, and this release reads {FORMAT_VERSION}; upgrade Peerwatt"
            )
        return given

    @field_validator("timezone")
    @classmethod
    def _zone_is_known(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(
                message("community_keys.no_time_zone", name=name, hint=suggest(name, sorted(available_timezones())))
            ) from None
        return name

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        ids = Counter(member.id for member in self.members)
        for name, count in ids.items():
            if count > 1:
                raise ValueError(at_key("members", message("community_keys.id_twice", name=name, count=count)))
        wanted = [
            (f"member '{member.id}', tariff", member.tariff) for member in self.members if member.tariff != NO_TARIFF
        ]
        for place, tariff in [*wanted, ("market.shared_meter", self.market.shared_meter)]:
            if tariff is not None and tariff not in self.tariffs:
                raise ValueError(
                    at_key(place, message("community_keys.no_tariff", name=tariff, hint=suggest(tariff, self.tariffs)))
                )
        for owner in (self.shared_storage and self.shared_storage.owners) or ():
            if owner not in ids:
                raise ValueError(
                    at_key(
                        "shared_storage.owners",
                        message("community_keys.no_member", name=owner, hint=suggest(owner, ids)),
                    )
                )
        return self

    @model_validator(mode="after")
    def _billing_keys_fit(self) -> Self:
        market, ids = self.market, {member.id for member in self.members}
        for fee in self.fees:
            for name in set(fee.members or ()) - ids:
                raise ValueError(
                    at_key(
                        "fees",
                        message("community_keys.fee_for_no_member", fee=fee.name, name=name, hint=suggest(name, ids)),
                    )
                )
        if market.grid_resale_price is not None and market.grid_payer is None:
            raise ValueError(
                at_key(
                    "market.grid_resale_price",
                    message("community_keys.resale_needs_payer", payer=key_name("market.grid_payer")),
                )
            )
        if (payer := market.grid_payer) is not None:
            if market.shared_meter is None:
                raise ValueError(
                    at_key(
                        "market.grid_payer",
                        message("community_keys.payer_needs_meter", meter=key_name("market.shared_meter")),
                    )
                )
            if payer == COMMUNITY_PAYS and payer in ids:
                raise ValueError(at_key("market.grid_payer", message("community_keys.payer_is_member", name=payer)))
            if payer != COMMUNITY_PAYS and payer not in ids:
                raise ValueError(
                    at_key(
                        "market.grid_payer", message("community_keys.no_member", name=payer, hint=suggest(payer, ids))
                    )
                )
        return self

    @model_validator(mode="after")
    def _tariffs_are_given_where_needed(self) -> Self:
        market = self.market
        for member in (member for member in self.members if member.tariff == NO_TARIFF):
            if market.pricing != "fixed":
                raise ValueError(message("community_keys.tariff_unless_fixed", member=member.id))
            steered = member.flexible or self.shared_storage
            if steered or market.rule.needs_tariffs:
                raise ValueError(message("community_keys.tariff_to_plan", member=member.id))
        return self

    @model_validator(mode="after")
    def _official_allocation_covers_everyone(self) -> Self:
        if self.needs_official_allocation and self.shared_storage:
            raise ValueError(message("community_keys.official_battery"))
        return self

    @model_validator(mode="after")
    def _static_shares_fit(self) -> Self:
        shares = [member.share or 0 for member in self.members]
        total = sum(share for share in shares if not isinstance(share, str))
        # Shares that change, or pass from a leaver to a joiner, are added up interval by interval.
        varies = any(isinstance(m.share, str) or m.first_day or m.last_day for m in self.members)
        if self.market.rule.member_key == "share" and not (any(shares) and (varies or total <= MAX_SHARE_SUM)):
            raise ValueError(message("community_keys.shares", total=total))
        return self
