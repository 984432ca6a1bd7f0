"""Terms under a sharing rule, where prices follow the readings and not a plan."""

from dataclasses import replace

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.assets import NO_ASSETS
from peerwatt.community.model import Community
from peerwatt.schedule import schedule
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.clearing import Readings
from peerwatt.settlement.terms import Priced, designs_with_duals, price, price_rule, settled_design


def unshared_plan(community: Community, net_kw: Floats) -> Plan:
    """Each party's flow as import or export, with nothing steered."""
    flows = {"import_kw": net_kw.clip(0), "export_kw": (-net_kw).clip(0)}
    return Plan.of(settled_design(community), community.parties, community.timeline.count, **flows)


def idle_plan(community: Community) -> Plan:
    """Load less generation through each meter."""
    net_kw = community.load_kw - community.generation_kw
    return unshared_plan(community, np.pad(net_kw, ((0, len(community.parties) - len(net_kw)), (0, 0))))


def priced_by_readings(
    community: Community,
    plan: Plan,
    readings: Readings,
    drawn_before_kwh: Floats | None = None,
    *,
    netted: bool = False,
) -> Priced:
    """`plan` holds the meters' flows. A rule that reads duals gets those of these flows, with nothing to steer."""
    alone = None
    for design in designs_with_duals(community, price_rule(community)):
        solved = schedule(_standing_still(community, plan.net_kw), design, duals=True)
        if design == "alone":
            alone = solved
        else:
            plan = replace(plan, balance_value=solved.balance_value, pool_value=solved.pool_value)
    return price(community, plan, alone, readings, drawn_before_kwh, netted=netted)


def _standing_still(community: Community, net_kw: Floats) -> Community:
    tariffs = {
        name: replace(tariff, spec=tariff.spec.model_copy(update={"peak_charge": (0,), "fixed_charge": 0}))
        for name, tariff in community.tariffs.items()
    }
    unbound = NO_ASSETS | {"connection_kw": None, "feed_in_limit_kw": None, "curtail": True}
    members = tuple(
        replace(
            member,
            spec=member.spec.model_copy(update=unbound),
            tariff=tariffs[member.tariff.name],
            load_kw=kw.clip(0),
            generation_kw=(-kw).clip(0),
        )
        for member, kw in zip(community.members, net_kw, strict=False)
    )
    return replace(community, tariffs=tariffs, members=members)
