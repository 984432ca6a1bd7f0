"""What holds for a whole billing period."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

from peerwatt.billing.periods import BillingPeriod
from peerwatt.community.billing_keys import Fee
from peerwatt.community.tax_keys import SellerVat


@dataclass(frozen=True)
class MemberRules:
    """What holds for one member."""

    vat: SellerVat = "none"
    # A member that names none counts as having one.
    metering_points: tuple[str, ...] = ()
    # The fees that are due once, and were due before this period.
    paid_once: frozenset[str] = frozenset()


@dataclass(frozen=True)
class PriceCorrection:
    """Settled days are billed at other prices, fees or VAT. The community's account bears a price's difference."""

    first_day: date
    last_day: date
    reason: str
    # Per kWh, before VAT. None leaves that side as it is.
    buy_price: float | None = None
    sell_price: float | None = None
    # None for everyone.
    members: tuple[str, ...] | None = None
    # Each takes the place of the fee of its name, or is added.
    fees: tuple[Fee, ...] = ()
    # These hold for the whole of each period that the days touch. None leaves one as it is.
    vat_percent: float | None = None
    vat_exempt: bool | None = None
    seller_vat: SellerVat | None = None

    def names(self, member: str) -> bool:
        """Say whether it concerns a member."""
        return self.members is None or member in self.members

    def covers(self, days: tuple[date, date] | None) -> bool:
        """Say whether all of these days are among its own."""
        return days is not None and self.first_day <= days[0] and days[1] <= self.last_day


@dataclass(frozen=True)
class PeriodRules:
    """What holds for all members, and by id for each."""

    period: BillingPeriod
    currency: str
    currency_decimals: int = 2
    vat_percent: float = 0
    members: Mapping[str, MemberRules] = field(default_factory=dict)
    # Of two that cover the same day, the later counts.
    price_corrections: tuple[PriceCorrection, ...] = ()
    vat_exempt: bool = False

    def of(self, member: str) -> MemberRules:
        """Return a member's own rules."""
        return self.members.get(member) or MemberRules()

    def corrected_for(self, member: str) -> "PeriodRules":
        """Return the rules for one member: with only its own corrections, and with the VAT that they give."""
        own, corrections = self.of(member), tuple(one for one in self.price_corrections if one.names(member))
        percent, exempt, vat = self.vat_percent, self.vat_exempt, own.vat
        for one in corrections:
            percent = percent if one.vat_percent is None else one.vat_percent
            exempt = exempt if one.vat_exempt is None else one.vat_exempt
            vat = vat if one.seller_vat is None else one.seller_vat
        members = {member: replace(own, vat=vat)}
        return replace(self, vat_percent=percent, vat_exempt=exempt, members=members, price_corrections=corrections)
