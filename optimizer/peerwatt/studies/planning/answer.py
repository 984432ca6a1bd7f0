"""A planning study, from the community to the result."""

from collections.abc import Callable, Sequence
from itertools import product

from peerwatt.community.model import Community
from peerwatt.errors import InputError
from peerwatt.keys import MAX_KW
from peerwatt.messages import message
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.studies.investment import returns
from peerwatt.studies.planning.checks import cautions, checked_project
from peerwatt.studies.planning.project import Project
from peerwatt.studies.planning.result import (
    Appraisal,
    Energy,
    MemberYear,
    OwnerAppraisal,
    PlanningResult,
    PriceRange,
    Sensitivity,
)
from peerwatt.studies.planning.search import Played, Search, Valuer, needs_replay, search
from peerwatt.studies.planning.sensitivity import variations
from peerwatt.studies.study import Study

MAX_SIZES = 200
_ROOF_STEPS, _BATTERY_STEPS = 6, 4
# Replays count as so many steps. Their number is not known ahead, so each year played leaves this share of the rest.
_REPLAY_STEPS, _LEFT_BY_A_REPLAY = 40, 0.3


def plan_investment(
    community: Community,
    progress: Callable[[float, int], None] = lambda _done, _total: None,
    *,
    kwp: Sequence[float] = (),
    battery_kwh: Sequence[float] = (),
) -> PlanningResult:
    """Find the size of roof and battery with the highest net present value to all members, and describe it.

    The file's sizes are the most that fits: by default sixths of its roof are tried with quarters of its battery.
    `progress` is told the steps done, or parts of them, and their number. It may raise to stop the study.
    """
    project = checked_project(community)
    sizes, varied, done, days = _sizes(project, kwp, battery_kwh), list(variations(project)), 0, 0
    replay_steps = _REPLAY_STEPS * needs_replay(project.at(*max(sizes))[0])

    def advance(steps: int = 1) -> None:
        nonlocal done
        done += steps
        replayed = 1 - _LEFT_BY_A_REPLAY ** (days / 365)
        progress(done + replay_steps * replayed, len(sizes) + len(varied) + replay_steps)

    def play_day(_: str) -> None:
        nonlocal days
        days += 1
        advance(0)

    found = search(Valuer(project, play_day), sizes, advance)
    best, sensitivities = found.best, []
    for cause, change, other in varied:
        valuer = Valuer(other, play_day)
        stored = found.best_kept * valuer.perfect_saving(best.kwp, best.battery_kwh)
        size = valuer.size(best.kwp, best.battery_kwh, valuer.play(best.kwp, 0).saving + stored)
        sensitivities.append(Sensitivity(cause=cause, change=change, yearly_saving=size.yearly_saving, npv=size.npv))
        advance()

    study, by_member = found.played.study, found.played.by_member
    months, prices = sorted(study.community.timeline.months.items()), by_member.price_range()
    tariff = community.members[0].tariff
    is_one_price = not tariff.spec.tiers and all(member.tariff.name == tariff.name for member in community.members)
    return PlanningResult(
        name=community.spec.name,
        currency=community.spec.currency,
        years=project.investment.years,
        discount_rate=project.investment.discount_rate,
        import_price=float((tariff.import_price + tariff.network_fee).mean()) if is_one_price else None,
        export_price=float(tariff.export_price.mean()) if is_one_price else None,
        yearly_cost=sum(item.yearly_cost for item in by_member.investment.equipment.values()),
        sizes=tuple(found.sizes),
        best=best,
        together=Appraisal(**returns(by_member.investment, best.yearly_saving)),
        owners={member: OwnerAppraisal(**figures) for member, figures in by_member.owners().items()},
        members=_members(found.played),
        year=_energy(study, [slice(None)]),
        months=tuple(_energy(study, [span for day, span in months if day.month == month]) for month in range(1, 13)),
        price=by_member.price,
        buy_price=by_member.buy_price,
        price_range=PriceRange(lowest=prices[0], highest=prices[1]) if prices else None,
        sensitivities=tuple(sensitivities),
        remarks=(*_verdicts(found), *cautions(project), *community.notes),
    )


def _sizes(project: Project, kwp: Sequence[float], battery_kwh: Sequence[float]) -> list[tuple[float, float]]:
    roofs = set(kwp) or {round(project.kwp * step / _ROOF_STEPS, 2) for step in range(1, _ROOF_STEPS + 1)}
    batteries = set(battery_kwh) or {project.battery_kwh * step / _BATTERY_STEPS for step in range(_BATTERY_STEPS + 1)}
    is_unpriced = (any(roofs) and not project.kwp) or (any(batteries) and not project.battery_kwh)
    if is_unpriced or len(roofs) * len(batteries) > MAX_SIZES or not all(0 <= s <= MAX_KW for s in roofs | batteries):
        raise InputError(message("investment.odd_sizes", most=MAX_SIZES, largest=round(MAX_KW)))
    # Sharing what is already there gains something too, and new equipment must do better than that.
    has_some = any(m.generation_kw.any() or m.spec.flexible for m in project.at(0, 0)[0].members)
    return sorted({*product(roofs, batteries), *[(0.0, 0.0)] * (has_some and not (kwp or battery_kwh))})


def _energy(study: Study, spans: Sequence[slice]) -> Energy:
    community, settlement = study.community, study.settlement
    supplied, count = settlement.supplied or settlement.cleared, len(community.members)
    kwh = {
        "use_kwh": community.load_kw * community.timeline.step_hours,
        "solar_kwh": community.generation_kw * community.timeline.step_hours,
        "shared_kwh": supplied.bought_wh[:count] / WH_PER_KWH,
        "import_kwh": supplied.import_wh / WH_PER_KWH,
        "export_kwh": supplied.export_wh / WH_PER_KWH,
    }
    return Energy(**{name: sum(float(table[:, span].sum()) for span in spans) for name, table in kwh.items()})


def _members(played: Played) -> dict[str, MemberYear]:
    community, by_member = played.study.community, played.by_member
    return {
        member.id: MemberYear(
            name=member.spec.name or member.id,
            use_kwh=member.load_kw.sum() * community.timeline.step_hours,
            bought_kwh=by_member.bought_kwh[member.id],
            sold_kwh=by_member.sold_kwh[member.id],
            cost_before=by_member.cost_before[member.id],
            saving=by_member.saving[member.id],
        )
        for member in community.members
    }


def _verdicts(found: Search) -> list[str]:
    best, by_member, remarks = found.best, found.played.by_member, list[str]()
    roofs, batteries = {size.kwp for size in found.sizes}, {size.battery_kwh for size in found.sizes}
    if best.npv < 0:
        remarks.append(message("investment.nothing_pays"))
    elif best.kwp == max(roofs) > min(roofs) or best.battery_kwh == max(batteries) > min(batteries):
        remarks.append(message("investment.largest_is_best"))
    if by_member.price is not None and best.npv >= 0 and by_member.someone_loses():
        remarks.append(message("investment.price_outside", price=round(by_member.price, 4)))
    if any(size.estimated for size in found.sizes):
        remarks.append(message("investment.replayed", percent=round(100 * found.kept)))
    return remarks
