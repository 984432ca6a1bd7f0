"""The community, its members and its tariffs. Keys mean what they do in a community file."""

from datetime import date, datetime, time
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from peerwatt.billing.numbering import check_last_number
from peerwatt.community.assets import ASSET_FIELDS, SharedStorage
from peerwatt.community.billing_keys import Fees, MemberPriceKeys, PeriodLength
from peerwatt.community.contact_keys import ContactKeys, IssuerKeys
from peerwatt.community.identifiers import single_points
from peerwatt.community.outage_keys import MAX_GROUPS, Compensation, Network, Reserve, Wear, Zone
from peerwatt.community.sharing_keys import MemberSharingKeys
from peerwatt.community.spec import NO_TARIFF, Market, TariffSpec
from peerwatt.community.tax_keys import EarlierSellerVats, SellerVat, VatKeys
from peerwatt.keys import Clock, Fraction, NonNegative, Number, with_fields
from peerwatt.messages import key_name
from peerwatt_platform.gateway.models.base import Body, Day, MessageView, Name, View
from peerwatt_platform.gateway.models.ledger import KeyRecovery
from peerwatt_platform.labels import message

Directions = Literal["import", "export", "both"]


class CommunityView(View):
    name: str
    currency: str
    timezone: str
    step_minutes: int
    now: datetime
    today: date
    first_day: date
    history_from: date | None = Field(description="Readings before the first day, while no day is frozen yet.")
    changes_from: date = Field(description="The earliest day from which the operator can still change terms.")
    forecasts_from: date = Field(description="The earliest day whose gate is open, and on which assets can change.")
    gate_closure: time
    challenge_hours: float
    automatic: bool
    members_send_readings: bool
    currency_decimals: int
    allocation: str
    allocation_keys: dict[str, str] = Field(description="The member's key that each allocation reads, if it reads one.")
    needs_plan: bool = Field(description="Tomorrow's trades follow a plan, or someone has equipment to steer.")
    pricing: str
    members: int


_LastNumber = Annotated[str, Field(max_length=30), AfterValidator(check_last_number)]


class Settings(Body, IssuerKeys, VatKeys):
    """In a PATCH, keys that are left out stay as they are. A change of VAT holds from the present month on."""

    first_day: Day = Field(date(2000, 1, 1), description="Readings before it are history, and are not billed.")
    gate_closure: Clock = Field(time(18), description="Local time on the day before delivery.")
    automatic: bool = Field(True, description="Whether the cycle runs by itself.")
    estimate_after_hours: Annotated[Number, Field(ge=0, le=24 * 366)] | None = Field(
        None, description="How long after its end a day waits for readings. With null it waits for the operator."
    )
    quiet_minutes: Annotated[Number, Field(ge=0, le=1440)] = Field(
        10, description="A correction waits until no reading for its day has come for this long."
    )
    members_send_readings: bool = True
    private_rpc: bool = Field(
        False, description="Whether /v1/rpc tells a member only of its own account. On in new markets."
    )
    period: PeriodLength = Field("month", description="Of billing. Periods that have a bill stay as they are.")
    small_correction: NonNegative = Field(
        1, description="A correction of less than this, in currency, rides on the member's next document."
    )
    currency_decimals: Annotated[int, Field(ge=0, le=6)] = 2
    last_invoice_number: _LastNumber = Field("", description="An earlier program's last, from which invoices go on.")
    last_self_billed_number: _LastNumber = Field("", description="Likewise for self-billed credit notes.")


class Rules(Body):
    """All that a community file says apart from tariffs and members."""

    market: Market = Market()
    fees: Fees = ()
    shared_storage: SharedStorage | None = None
    network: Network = Network()
    zone: Zone = Zone()
    wear: Wear = Wear()
    compensation: Compensation = Compensation()
    reserve: Reserve | None = None


class DatedRules(View):
    from_day: date | None = Field(description="Null: from the beginning.")
    rules: Rules


class TariffChange(Body, TariffSpec):
    """A tariff. A price may be a number, clock windows, or the name of a series under /v1/prices."""


class DatedTariff(View):
    name: str
    from_day: date | None
    tariff: TariffSpec


@with_fields(ASSET_FIELDS)
class Assets(Body):
    """What a member may change by itself."""

    curtail: bool = True


class MemberTerms(Body, MemberSharingKeys, MemberPriceKeys):
    tariff: Name = Field(NO_TARIFF, description="It may be left out under fixed prices, where it only shows savings.")
    assets: Assets = Assets()
    meter_directions: Directions = Field(
        "both", description="The readings that a day waits for. The other direction is zero unless it is sent."
    )
    connection_kw: NonNegative | None = None
    feed_in_limit_kw: NonNegative | None = Field(None, description="The most that leaves the meter, sales included.")
    position: tuple[Number, Number] | None = None
    feeder: Name | None = None
    bus: Name | None = None
    outside: bool = False
    appliance_shares: Annotated[dict[Name, Fraction], Field(max_length=MAX_GROUPS)] | None = Field(
        None, description="Each appliance group's part of the load, for shedding and the reserve."
    )

    @model_validator(mode="after")
    def _parts_fit_the_whole(self) -> Self:
        if sum((self.appliance_shares or {}).values()) > 1 + 1e-9:
            raise ValueError(message("request.appliance_shares", shares=key_name("appliance_shares")))
        return self


class DatedTerms(MessageView):
    from_day: date | None
    terms: MemberTerms
    notes: list[str] = Field(description="What no plan can achieve with these assets.")


class MemberDetails(Body, ContactKeys):
    """In a PATCH, keys that are left out stay as they are."""

    member_number: str = Field("", max_length=40, description="Its documents show it in place of its id.")
    vat_registered: bool = Field(False, description="Whether its sales carry VAT too.")
    vat: SellerVat | None = Field(None, description="On its sales. With null, `vat_registered` decides.")
    earlier_vat: EarlierSellerVats = ()
    metering_points: Annotated[tuple[Name, ...], Field(max_length=100), AfterValidator(single_points)] = Field(
        (), description="How uploaded files name its meter. Several are added up."
    )

    @property
    def seller_vat(self) -> SellerVat:
        """Return the VAT that its sales bear, whichever key says it."""
        return self.vat if self.vat is not None else "standard" if self.vat_registered else "none"


class NewMember(Body):
    id: Name
    first_day: Day | None = Field(None, description="By default the first day that is still open, from today on.")
    details: MemberDetails = MemberDetails()
    terms: MemberTerms


class MemberStart(Body):
    first_day: Day


class Leaving(Body):
    last_day: Day | None = Field(description="Null takes the notice back.")


class KeyRequest(Body):
    """`signature` is the key's EIP-191 signature of the member's `key_message`."""

    address: Annotated[str, Field(pattern="^0x[0-9a-fA-F]{40}$")]
    signature: Annotated[str, Field(pattern="^(0x)?[0-9a-fA-F]{130}$")]


class MemberSummary(View):
    id: str
    details: MemberDetails
    first_day: date | None
    last_day: date | None
    tariff: str | None = Field(description="Null for the shared battery.")
    balance_micro: int = Field(description="On the ledger: what the community owes the member.")
    signed_in: bool
    key_address: str | None


class MemberView(MemberSummary):
    terms: MemberTerms | None = Field(description="The latest. Null for the shared battery.")
    history: list[DatedTerms]
    has_taken_part: bool = Field(description="Until it has, it can be removed.")
    key_message: str
    key_recovery: KeyRecovery | None


class MeterConnection(View):
    member: str
    feeder: str | None
    metering_points: list[str]


class NetworkView(View):
    connections: list[MeterConnection]
    dno_balance_micro: int
