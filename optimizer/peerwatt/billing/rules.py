"""What holds for a whole billing period."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

from peerwatt.billing.periods import BillingPeriod
from peerwatt.community.billing_keys import SellerVat


@dataclass(frozen=True)
class MemberRules:
    vat: SellerVat = "none"
    # A member that names none counts as having one.
    metering_points: tuple[str, ...] = ()
    # The fees that are due once, and were due before this period.
    paid_once: frozenset[str] = frozenset()


@dataclass(frozen=True)
class PriceCorrection:
    """Settled days are billed at another price. The community's account bears the difference."""

    first_day: date
    last_day: date
    reason: str
    # Per kWh, before VAT. None leaves that side as it is.
    buy_price: float | None = None
    sell_price: float | None = None
    # None for everyone.
    members: tuple[str, ...] | None = None


@dataclass(frozen=True)
class PeriodRules:
    period: BillingPeriod
    currency: str
    currency_decimals: int = 2
    vat_percent: float = 0
    members: Mapping[str, MemberRules] = field(default_factory=dict)
    # Of two that cover the same day, the later counts.
    price_corrections: tuple[PriceCorrection, ...] = ()

    def of(self, member: str) -> MemberRules:
        return self.members.get(member) or MemberRules()
