"""A community with the roofs and batteries that it thinks of buying, at any size."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.assets import Battery
from peerwatt.community.indicator_keys import Investment
from peerwatt.community.model import Community, Member
from peerwatt.community.purchases import priced, resized, sizes_bought
from peerwatt.community.spec import SHARED_STORAGE

_Battery = TypeVar("_Battery", bound=Battery)


@dataclass(frozen=True, eq=False)
class Project:
    """What is new is what has a cost per kWp or per kWh. Several roofs, or batteries, grow in proportion."""

    # Without the new roofs, and with the new batteries at the file's size.
    community: Community
    # With each `cost` at the file's size.
    investment: Investment
    # By member, at the file's size.
    solar_kw: dict[str, Floats]
    kwp: float
    # By party.
    batteries_kwh: dict[str, float]

    @classmethod
    def of(cls, community: Community, investment: Investment) -> "Project":
        spec, roofs_kwp, batteries_kwh = community.spec, dict[str, float](), dict[str, float]()
        for item in investment.equipment.values():
            (batteries_kwh if item.cost_per_kwp is None else roofs_kwp).update(sizes_bought(spec, item))
        solar_kw = {m.id: _roofs_kw(community, m) for m in community.members if m.id in roofs_kwp}
        members = tuple(
            replace(m, generation_kw=(m.generation_kw - solar_kw[m.id]).clip(0)) if m.id in solar_kw else m
            for m in community.members
        )
        bare = replace(community, members=members)
        return cls(bare, priced(spec, investment), solar_kw, sum(roofs_kwp.values()), batteries_kwh)

    @property
    def battery_kwh(self) -> float:
        return sum(self.batteries_kwh.values())

    def at(self, kwp: float, battery_kwh: float) -> tuple[Community, Investment]:
        """Return the community with equipment of that size, and what the equipment then costs."""
        roof, battery = kwp and kwp / self.kwp, battery_kwh and battery_kwh / self.battery_kwh
        members = list(self.community.members)
        for row, member in enumerate(members):
            if member.id in self.solar_kw:
                member = replace(member, generation_kw=member.generation_kw + roof * self.solar_kw[member.id])
            if member.id in self.batteries_kwh:
                keys = {"battery": _scaled(member.spec.battery, battery)}
                member = replace(member, spec=member.spec.model_copy(update=keys))
            members[row] = member
        spec = self.community.spec.model_copy(update={"members": tuple(member.spec for member in members)})
        if SHARED_STORAGE in self.batteries_kwh:
            spec = spec.model_copy(update={"shared_storage": _scaled(spec.shared_storage, battery)})

        equipment = {}
        for name, item in self.investment.equipment.items():
            is_fixed = item.cost_per_kwp is None and item.cost_per_kwh is None
            if scale := bool(roof or battery) if is_fixed else battery if item.cost_per_kwp is None else roof:
                equipment[name] = resized(item, scale)
        investment = self.investment.model_copy(update={"equipment": equipment})
        return replace(self.community, spec=spec, members=tuple(members)), investment


def _roofs_kw(community: Community, member: Member) -> Floats:
    kw: Floats = np.sum([roof.kwp * community.columns[roof.column] for roof in member.spec.roofs], axis=0)
    return kw if member.present is None else kw * member.present


def _scaled(battery: _Battery | None, scale: float) -> _Battery | None:
    """Return a battery whose power follows its capacity. An inverter that it shares with a roof stays."""
    if battery is None or not scale:
        return None
    sizes = {key: scale * value for key, value in battery if "_kw" in key and key != "inverter_kw" and value}
    return battery.model_copy(update=sizes)
