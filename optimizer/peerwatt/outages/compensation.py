"""What the network operator owes for a loss of supply (Spiliopoulos et al., eq. 25). The contract does the same."""

from dataclasses import dataclass

from peerwatt.community.outage_keys import Compensation
from peerwatt.community.spec import DNO
from peerwatt.errors import InputError
from peerwatt.settlement.integers import MICRO
from peerwatt.settlement.terms import to_micro
from peerwatt.settlement.transfers import COMPENSATION, Transfer, split_among

# A lost Wh is worth nearly two pence, so whole Wh would show on a statement.
MILLI_WH_PER_KWH = 1_000_000
MAX_TOTAL_MICRO = 2**60


@dataclass(frozen=True)
class Coefficients:
    """Eq. 25 in millionths of the currency. The defaults are the paper's."""

    per_minute_micro: int = 11_900
    per_kwh_micro: int = 17_500_000
    per_fault_micro: int = 920_000

    @classmethod
    def of(cls, keys: Compensation) -> "Coefficients":
        """Convert a community file's `[compensation]` table."""
        return cls(*to_micro([keys.per_minute, keys.per_kwh, keys.per_fault]).tolist())


@dataclass(frozen=True)
class Disturbance:
    """What the network operator attests for one feeder or transformer fault. The tuples are parallel."""

    fault_id: str
    members: tuple[str, ...]  # sorted, each once
    minutes: tuple[int, ...]
    lost_milli_wh: tuple[int, ...]

    def __post_init__(self) -> None:
        if not len(self.members) == len(self.minutes) == len(self.lost_milli_wh):
            raise InputError(f"fault '{self.fault_id}': each member needs its minutes and its lost energy")
        if list(self.members) != sorted(set(self.members)) or DNO in self.members:
            raise InputError(f"fault '{self.fault_id}': list members only, each once, in the order of their ids")
        if min((*self.minutes, *self.lost_milli_wh), default=0) < 0:
            raise InputError(f"fault '{self.fault_id}': minutes and lost energy cannot be negative")


def compensation_micro(disturbance: Disturbance, coefficients: Coefficients) -> dict[str, int]:
    """Return each listed member's compensation. The network operator pays the sum.

        own   = per_minute × minutes + floor((per_kwh × lost_milli_wh + 500 000) / 1 000 000)
        total = Σ own + per_fault, or 0 where Σ own is 0
        paid  = split(total, weights = own), down the members in order

    So the constant is divided by disturbance too, and without disturbance nothing is due.
    """
    own_micro = {
        member: coefficients.per_minute_micro * minutes
        + (coefficients.per_kwh_micro * lost + MILLI_WH_PER_KWH // 2) // MILLI_WH_PER_KWH
        for member, minutes, lost in zip(
            disturbance.members, disturbance.minutes, disturbance.lost_milli_wh, strict=True
        )
    }
    total_micro = sum(own_micro.values()) + coefficients.per_fault_micro
    if total_micro > MAX_TOTAL_MICRO:
        raise InputError(f"fault '{disturbance.fault_id}': {total_micro / MICRO:,.0f} is more than a ledger can hold")
    return split_among(total_micro, own_micro)


def compensation_transfer(disturbance: Disturbance, coefficients: Coefficients) -> Transfer:
    """Return one fault's statement lines: credits to the members, and their sum debited to the network operator."""
    amounts = {member: due for member, due in compensation_micro(disturbance, coefficients).items() if due}
    return Transfer(COMPENSATION, amounts | {DNO: -sum(amounts.values())} if amounts else {})
