"""The same project, if one assumption is wrong."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from peerwatt.community.model import Community, Member, Tariff
from peerwatt.community.site_keys import PROFILES, YearlyLoad
from peerwatt.studies.planning.project import Project
from peerwatt.studies.planning.result import Cause

_CHANGES: dict[Cause, float] = {"import_price": 0.2, "export_price": 0.5, "yield": 0.1}
# How far an hour of a measured home strays from its usual value, as a share of it. See scripts/bench_planning.py.
_ROUGHNESS = 0.65


def variations(project: Project) -> Iterator[tuple[Cause, float | None, Project]]:
    """Yield each cause, the size of its change, and the project after it."""
    for cause, size in _CHANGES.items():
        for change in (-size, size):
            if cause != "yield":
                yield cause, change, _repriced(project, cause, 1 + change)
            elif project.solar_kw:
                solar_kw = {member: (1 + change) * kw for member, kw in project.solar_kw.items()}
                yield cause, change, replace(project, solar_kw=solar_kw)
    if any(map(_is_standard, project.community.members)):
        yield "rough_load", None, replace(project, community=roughened(project.community))


def _repriced(project: Project, cause: Cause, factor: float) -> Project:
    def changed(tariff: Tariff) -> Tariff:
        if cause == "export_price":
            return replace(tariff, export_price=factor * tariff.export_price)
        tiers = tuple(tier.model_copy(update={"price": factor * tier.price}) for tier in tariff.spec.tiers)
        spec = tariff.spec.model_copy(update={"tiers": tiers})
        return Tariff(tariff.name, spec, factor * tariff.import_price, factor * tariff.network_fee, tariff.export_price)

    tariffs = {name: changed(tariff) for name, tariff in project.community.tariffs.items()}
    members = tuple(replace(member, tariff=tariffs[member.tariff.name]) for member in project.community.members)
    return replace(project, community=replace(project.community, tariffs=tariffs, members=members))


def _is_standard(member: Member) -> bool:
    return isinstance(member.spec.load, YearlyLoad) and member.spec.load.profile in PROFILES


def roughened(community: Community) -> Community:
    """Return the community with each standard profile varying by the hour as a real home does. Its sum stays."""
    hours = (community.timeline.starts_s - community.timeline.start_s) // 3600
    chance = np.random.RandomState(0)

    def rough(member: Member) -> Member:
        kw = member.load_kw * chance.gamma(_ROUGHNESS**-2, size=hours[-1] + 1)[hours]
        return replace(member, load_kw=kw * member.load_kw.sum() / kw.sum()) if kw.any() else member

    return replace(community, members=tuple(rough(m) if _is_standard(m) else m for m in community.members))
