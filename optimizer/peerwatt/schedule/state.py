"""What one day's plan hands on to the next."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from peerwatt.errors import InputError

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Carry:
    """One party's part of the state. A level of None means the one in the community file."""

    battery_kwh: float | None = None
    fleet_kwh: float | None = None
    owed_kwh: float = 0.0
    # By position in the member's list of generators. None is off.
    generator_kw: tuple[float | None, ...] = ()
    # Of the grid meter, in the state's month so far.
    peak_kw: float = 0.0
    import_kwh: float = 0.0


@dataclass(frozen=True)
class State:
    """Where a community stands between two days. `State()` is the start.

    Parties are keyed by id. One that is missing starts afresh, and one that has left is ignored.
    """

    # The month that peaks and imports belong to, as 2024-06.
    month: str | None = None
    parties: Mapping[str, Carry] = field(default_factory=dict)
    shared_meter: Carry = Carry()

    def to_dict(self) -> dict[str, Any]:
        def plain(carry: Carry) -> dict[str, Any]:
            return asdict(carry) | {"generator_kw": list(carry.generator_kw)}

        return {
            "format_version": FORMAT_VERSION,
            "month": self.month,
            "parties": {party: plain(carry) for party, carry in self.parties.items()},
            "shared_meter": plain(self.shared_meter),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "State":
        def carry(plain: Mapping[str, Any]) -> Carry:
            values: dict[str, Any] = {**plain, "generator_kw": tuple(plain.get("generator_kw", ()))}
            return Carry(**values)

        if (version := stored.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise InputError(
                f"the schedule's state has format_version {version!r}, and this release reads {FORMAT_VERSION}; "
                "upgrade Peerwatt"
            )
        parties = {party: carry(plain) for party, plain in stored.get("parties", {}).items()}
        return cls(stored.get("month"), parties, carry(stored.get("shared_meter", {})))
