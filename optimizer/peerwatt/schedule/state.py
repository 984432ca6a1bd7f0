"""What one day's plan hands on to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from peerwatt.community.assets import battery
from peerwatt.community.assets.declaration import Asset
from peerwatt.community.model import Community
from peerwatt.errors import InputError
from peerwatt.keys import listed
from peerwatt.schedule.plan import Plan

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Carry:
    """One party's part of the state."""

    # By the names in `Asset.carries`; for a list of units, by position. None or missing means as at the start.
    levels: Mapping[str, float | tuple[float | None, ...] | None] = field(default_factory=dict)
    # Of the grid meter, in the state's month so far.
    peak_kw: float = 0.0
    import_kwh: float = 0.0

    def level(self, asset: Asset[Any], slot: int = 0) -> float | None:
        levels = listed(self.levels.get(asset.carries or ""))
        return levels[slot] if slot < len(levels) else None


@dataclass(frozen=True)
class State:
    """Where a community stands between two days. `State()` is the start.

    Parties are keyed by id. One that is missing starts afresh, and one that has left is ignored.
    """

    # The month that peaks and imports belong to, as 2024-06.
    month: str | None = None
    parties: Mapping[str, Carry] = field(default_factory=dict)
    shared_meter: Carry = field(default_factory=Carry)

    @property
    def battery_kwh(self) -> dict[str, float]:
        """The level of each battery that has one."""
        return {name: kwh for name, carry in self.parties.items() if (kwh := carry.level(battery.ASSET)) is not None}

    def level(self, party: str, name: str) -> float | None:
        """Return the level of an asset that a member has once, by its name in `Asset.carries`."""
        level = self.parties[party].levels.get(name) if party in self.parties else None
        return None if isinstance(level, tuple) else level

    def with_levels(self, levels: Mapping[str, Mapping[str, float | None]]) -> "State":
        """Replace some levels, by party and name."""
        parties = dict(self.parties)
        for party, own in levels.items():
            carry = parties.get(party, Carry())
            parties[party] = replace(carry, levels={**carry.levels, **own})
        return replace(self, parties=parties)

    def with_batteries(self, community: Community, plan: Plan) -> "State":
        """Set the batteries to the levels that `plan` leaves."""
        batteries = [*(member.spec.battery for member in community.members), community.spec.shared_storage]
        last = zip(plan.parties, batteries, plan.stored_kwh[:, -1].tolist(), strict=False)
        return self.with_levels({party: {"battery_kwh": level_kwh} for party, keys, level_kwh in last if keys})

    def to_dict(self) -> dict[str, Any]:
        def plain(carry: Carry) -> dict[str, Any]:
            levels = {name: list(v) if isinstance(v, tuple) else v for name, v in carry.levels.items()}
            return levels | {"peak_kw": carry.peak_kw, "import_kwh": carry.import_kwh}

        return {
            "format_version": FORMAT_VERSION,
            "month": self.month,
            "parties": {party: plain(carry) for party, carry in self.parties.items()},
            "shared_meter": plain(self.shared_meter),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "State":
        def carry(plain: Mapping[str, Any]) -> Carry:
            levels: dict[str, Any] = {name: tuple(v) if isinstance(v, list) else v for name, v in plain.items()}
            return Carry(levels, levels.pop("peak_kw", 0.0), levels.pop("import_kwh", 0.0))

        if (version := stored.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise InputError(
                f"the schedule's state has format_version {version!r}, and this release reads {FORMAT_VERSION}; "
                "upgrade Peerwatt"
            )
        parties = {party: carry(plain) for party, plain in stored.get("parties", {}).items()}
        return cls(stored.get("month"), parties, carry(stored.get("shared_meter", {})))
