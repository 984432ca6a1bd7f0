"""Try a transformer fault at every half-hour of many days (Spiliopoulos et al., IV E)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.model import Community
from peerwatt.errors import InputError
from peerwatt.outages.delivery import level_at_kwh
from peerwatt.outages.island import Island
from peerwatt.schedule.appliances import essential_kw
from peerwatt.schedule.equipment import NOISE, Equipment, presence
from peerwatt.schedule.fault_segments import Condition
from peerwatt.schedule.plan import Design, Plan
from peerwatt.schedule.planner import plan_for
from peerwatt.schedule.zone.priority import high_tariff, joining_order
from peerwatt.settlement.terms import settled_design
from peerwatt.timeline import Timeline

HALF_HOUR_S = 1800
MAX_MINUTES = 7 * 1440
SPREAD = {"lowest": 0, "lower_quartile": 25, "median": 50, "upper_quartile": 75, "highest": 100}


@dataclass(frozen=True, eq=False)
class Trials:
    """One design's metrics, with an entry per fault tried."""

    load_connected_pct: Floats
    members_disturbed: Floats
    minutes_disturbed: Floats
    average_disturbance_pct: Floats
    energy_lost_kwh: Floats
    essential_lost_kwh: Floats
    compensation: Floats


@dataclass(frozen=True, eq=False)
class OutageStudy:
    """The same trial faults, played without trading (`alone`) and with it (`p2p`)."""

    community: Community
    minutes: int
    starts_s: Ints
    alone: Trials
    p2p: Trials

    @property
    def gain_pct(self) -> Floats:
        """Return the load that trading keeps connected in each fault, in percentage points."""
        return (self.p2p.load_connected_pct - self.alone.load_connected_pct).round(6)

    @property
    def compensation_saved(self) -> Floats:
        return self.alone.compensation - self.p2p.compensation

    def result(self) -> dict[str, Any]:
        """Return the quartiles and mean of each metric, for JSON."""

        def spread(values: Floats) -> dict[str, float]:
            found = {name: float(np.percentile(values, rank)) for name, rank in SPREAD.items()}
            return {name: round(value, 6) + 0.0 for name, value in (found | {"mean": float(values.mean())}).items()}

        return {
            "faults": len(self.starts_s),
            "minutes": self.minutes,
            "worse_with_trading": int((self.gain_pct < 0).sum()),
            "gain_pct": spread(self.gain_pct),
            "compensation_saved": spread(self.compensation_saved),
            **{
                design: {name: spread(values) for name, values in vars(trials).items()}
                for design, trials in (("p2p", self.p2p), ("alone", self.alone))
            },
        }


def spread_over(days: Sequence[slice], most: int) -> list[slice]:
    """Return at most `most` of the days, evenly spaced from the first on."""
    return list(days) if len(days) <= most else [days[index * len(days) // most] for index in range(most)]


def half_hours(timeline: Timeline, days: Sequence[slice], minutes: int) -> Ints:
    """Return the starts, 30 minutes apart within each day, of the faults that end within the data."""
    step_s = 60 * timeline.step_minutes
    starts_s = timeline.start_s + np.concatenate(
        [np.arange(step_s * d.start, step_s * d.stop, HALF_HOUR_S) for d in days]
    )
    return starts_s[starts_s + 60 * minutes <= timeline.end_s]


def try_faults(community: Community, plan: Plan, starts_s: Ints, minutes: int) -> Trials:
    """Simulate a transformer fault from each start. Each strikes the plan as made, with no fault before it."""
    timeline, equipment, high = community.timeline, Equipment.of(community, plan.design), high_tariff(community)
    step_s, inside = 60 * timeline.step_minutes, equipment.inside
    linked = inside & (plan.design != "alone")
    needed_kw = equipment.by_party(essential_kw(community)).T
    demand_kwh, lost_kwh, essential_kwh, disturbed_hours = np.zeros((4, len(starts_s), len(inside)))

    at, phase_s = np.divmod(starts_s - timeline.start_s, step_s)
    day = np.searchsorted([span.stop for span in timeline.days.values()], at, side="right")
    # Only those who are members throughout a fault pool what they have.
    last = np.minimum((starts_s + 60 * minutes - 1 - timeline.start_s) // step_s, timeline.count - 1)
    staying = presence(community, len(inside), at) & presence(community, len(inside), last)
    # Faults that start on one day, equally far into an interval, with the same members, share their order and pieces.
    alike = np.unique(np.column_stack([day, phase_s, np.packbits(staying, axis=1)]), axis=0, return_inverse=True)[1]
    for key in np.unique(alike):
        batch = np.flatnonzero(alike == key)
        condition = replace(Condition.of((), len(inside)), in_pool=linked & staying[batch[0]])
        edges_s = np.unique([0, *range(step_s - phase_s[batch[0]], 60 * minutes, step_s), 60 * minutes])
        hours = np.diff(edges_s) / 3600
        steps = Island(
            community, equipment, condition, joining_order(community, equipment, condition, high, at[batch[0]])
        ).ride(
            starts_s[batch, None] + edges_s[:-1],
            hours,
            level_at_kwh(community, plan, equipment, starts_s[batch]),
            plan.generator_kw.T[(at[batch] - (phase_s[batch] == 0)).clip(0)],
            starts_s[batch, None],
        )
        totals = np.zeros((4, len(batch), len(inside)))
        for piece, step in enumerate(steps):
            shed_kw, short_kw = step.shed_kw, needed_kw[at[batch] + piece] - step.flows.served_kw
            totals += hours[piece] * np.array([step.load_kw, shed_kw, np.maximum(short_kw, 0), shed_kw > NOISE])
        demand_kwh[batch], lost_kwh[batch], essential_kwh[batch], disturbed_hours[batch] = totals * inside

    rates, lost, disturbed = (
        community.spec.compensation,
        lost_kwh.sum(axis=1),
        (60 * disturbed_hours.sum(axis=1)).round(),
    )
    owed = rates.per_minute * disturbed + rates.per_kwh * lost * (disturbed > 0)
    return Trials(
        100 - 100 * lost / np.maximum(demand_kwh.sum(axis=1), NOISE),
        (disturbed_hours > 0).sum(axis=1).astype(float),
        disturbed,
        100 * (lost_kwh / np.maximum(demand_kwh, NOISE)).sum(axis=1) / np.maximum((demand_kwh > NOISE).sum(axis=1), 1),
        lost,
        essential_kwh.sum(axis=1),
        owed + rates.per_fault * (owed > 0),
    )


def study_outages(
    community: Community, days: int = 50, minutes: int = 180, progress: Callable[[str], None] = lambda _: None
) -> OutageStudy:
    """Plan the community alone and as settled, and try the faults on up to `days` days, spread over the data."""
    timeline = community.timeline
    if days < 1 or not 1 <= minutes <= MAX_MINUTES:
        raise InputError(f"try at least one day, with a fault of 1 to {MAX_MINUTES:,} minutes")
    every = list(timeline.days.values())
    roomy = [span for span in every if (timeline.count - span.stop) * timeline.step_minutes >= minutes - 30]
    starts_s = half_hours(timeline, spread_over(roomy if len(roomy) >= days else every, days), minutes)
    if not len(starts_s):
        raise InputError(
            f"{community.source}: the data cover {timeline.count * timeline.step_minutes:,} minutes, "
            f"less than a fault of {minutes:,}"
        )
    trials = []
    designs: tuple[Design, ...] = ("alone", settled_design(community))
    for design in designs:
        progress(f"planning {design}")
        plan = plan_for(community, design)
        progress(f"trying {len(starts_s):,} faults on {design}")
        trials.append(try_faults(community, plan, starts_s, minutes))
    return OutageStudy(community, minutes, starts_s, *trials)
