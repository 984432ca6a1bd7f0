"""Values that many messages about readings give."""

from collections.abc import Sequence
from decimal import Decimal

from peerwatt.messages import joined
from peerwatt_platform.labels import message

_MOST_NAMED = 5


def kwh(energy_wh: float) -> Decimal:
    """Return energy in kWh, to one place."""
    return Decimal(f"{energy_wh / 1000:.1f}")


def short_list(names: Sequence[str], key: str = "metering.member") -> str:
    """List the first few of some members, or of other names with the `key` "metering.point"."""
    listed = joined([message(key, member=name, point=name) for name in names[:_MOST_NAMED]], ", ")
    return message("metering.and_more", names=listed, n=more) if (more := len(names) - _MOST_NAMED) > 0 else listed
