"""Start the next plan from what meters and devices have measured, and not from what was planned."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community, Tariff
from peerwatt.operation.carry_out import Instructions, held
from peerwatt.operation.instruction import STORE_FLOWS, setpoint
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.state import Carry, State
from peerwatt.timeline import Timeline

# By party and a level's name in the plan: at the day's start and at each interval's end, NaN where it is not known.
Levels = Mapping[str, Mapping[str, Floats]]


def with_real_levels(state: State, reported: Levels, plan: Plan | None, instructions: Instructions) -> State:
    """The state at a day's end, given the levels reported so far that day.

    From its latest report on, a store is taken to follow the day's instruction, with the home as `plan` forecast it.
    """
    found: dict[str, dict[str, float | None]] = {}
    rows = {party: row for row, party in enumerate(plan.parties if plan else ())}
    net_kw = plan.net_kw - plan.curtail_kw if plan else np.zeros(0)
    for party, levels in reported.items():
        instruction, row = instructions.get(party), rows.get(party)
        # A battery sees the car's flow, and a car neither's.
        own_kw = 0.0
        for kind, names in reversed(STORE_FLOWS.items()):
            if plan and row is not None:
                own_kw = own_kw + plan.flows[names.charge][row] - plan.flows[names.discharge][row]
            if not len(known := np.flatnonzero(~np.isnan(levels.get(names.level, [])))):
                continue
            first, rules = int(known[-1]), getattr(instruction, kind, None)
            level_kwh = float(levels[names.level][first])
            # The level of a car that has left since, or leaves by midnight, says nothing of the next stay.
            if kind == "ev" and (
                state.level(party, names.carried) is None or not rules or None in rules.floor_kwh[max(first - 1, 0) :]
            ):
                continue
            if instruction and rules and row is not None:
                step = timedelta(minutes=instruction.step_minutes)
                for at, home_kw in enumerate((net_kw[row] - own_kw)[first:].tolist(), first):
                    now = instruction.start + at * step
                    asked = setpoint(instruction, now, home_kw=home_kw, level_kwh=level_kwh, store=kind)
                    level_kwh = held(rules.limits, level_kwh, asked.kw, instruction.step_minutes / 60)[1]
            found.setdefault(party, {})[names.carried] = round(level_kwh, 6) + 0
    return state.with_levels(found)


def has_peak_charge(community: Community) -> bool:
    """Say whether any tariff charges for a month's peak."""
    return any(any(tariff.spec.peak_charge) for tariff in community.tariffs.values())


def with_real_peaks(state: State, community: Community, past: Timeline, net_kw: Floats) -> State:
    """With the month's peaks no lower than the meters' flows, member × interval, over the month's `past` days."""
    if state.month != f"{past.local(0):%Y-%m}":
        return state

    def raised(carry: Carry, tariff: Tariff, kw: Floats) -> Carry:
        return replace(carry, peak_kw=max(carry.peak_kw, float((kw * tariff.spec.peak_counts(past)).max())))

    if community.shared_meter:
        return replace(state, shared_meter=raised(state.shared_meter, community.shared_meter, net_kw.sum(axis=0)))
    parties = {
        member.id: raised(state.parties.get(member.id, Carry()), member.tariff, kw)
        for member, kw in zip(community.members, net_kw, strict=True)
    }
    return replace(state, parties={**state.parties, **parties})
