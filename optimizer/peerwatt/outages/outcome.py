"""What faults do to the members, with trading and without (Spiliopoulos et al., Table 1 and eq. 25)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.faults import Outage, place_faults
from peerwatt.community.model import Community
from peerwatt.community.outage_keys import Fault, pounds_note
from peerwatt.community.spec import DNO
from peerwatt.outages.compensation import MILLI_WH_PER_KWH, Coefficients, Disturbance, compensation_transfer
from peerwatt.outages.delivery import Delivery, deliver
from peerwatt.schedule.equipment import NOISE, Equipment, grid_price
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.integers import MICRO
from peerwatt.settlement.transfers import Transfer


@dataclass(frozen=True, eq=False)
class Impact:
    """One design's figures, by member."""

    members: tuple[str, ...]
    # The load of those behind the transformer, while anyone was without the grid or had load shed.
    demand_kwh: Floats
    lost_kwh: Floats
    minutes: Ints
    disturbances: tuple[Disturbance, ...]
    transfers: tuple[Transfer, ...]

    @property
    def compensation_micro(self) -> dict[str, int]:
        """Return each member's compensation, summed over the faults."""
        due: Counter[str] = Counter()
        for transfer in self.transfers:
            due.update(transfer.amounts_micro)
        return {member: due[member] for member in self.members}

    @property
    def by_fault_micro(self) -> dict[str, int]:
        """Return what the network operator pays for each fault, by the fault's id."""
        paid = zip(self.disturbances, self.transfers, strict=True)
        return {disturbance.fault_id: -transfer.amounts_micro.get(DNO, 0) for disturbance, transfer in paid}

    def result(self) -> dict[str, Any]:
        """Return the figures of the community and of each member, for JSON."""
        lost_pct = 100 * self.lost_kwh / np.maximum(self.demand_kwh, NOISE)
        with_load = self.demand_kwh > NOISE
        due_micro = self.compensation_micro
        return {
            "load_connected_pct": _figure(100 - 100 * self.lost_kwh.sum() / max(self.demand_kwh.sum(), NOISE)),
            "members_disturbed": int((self.minutes > 0).sum()),
            "minutes_disturbed": int(self.minutes.sum()),
            "average_disturbance_pct": _figure(lost_pct[with_load].sum() / max(with_load.sum(), 1)),
            "energy_lost_kwh": _figure(self.lost_kwh.sum()),
            "compensation": sum(due_micro.values()) / MICRO,
            "members": {
                member: {
                    "load_connected_pct": _figure(100 - lost_pct[row]),
                    "disturbed": bool(self.minutes[row]),
                    "minutes_disturbed": int(self.minutes[row]),
                    "disturbance_pct": _figure(lost_pct[row]),
                    "energy_lost_kwh": _figure(self.lost_kwh[row]),
                    "compensation": due_micro[member] / MICRO,
                }
                for row, member in enumerate(self.members)
            },
        }


def _figure(value: float) -> float:
    return round(float(value), 6) + 0.0


@dataclass(frozen=True, eq=False)
class FaultOutcome:
    """The plans as they were delivered, and what the members went through."""

    community: Community
    outages: tuple[Outage, ...]
    coefficients: Coefficients
    alone: Plan
    settled: Plan
    # Member × interval.
    shed_kw: Floats
    alone_shed_kw: Floats
    impact: Impact
    alone_impact: Impact
    # To add to each member's cost alone, so that it stands for the same energy: see `_like_for_like`.
    extra_served_cost: dict[str, float]

    @property
    def disturbances(self) -> tuple[Disturbance, ...]:
        """Return what the network operator attests: one for each feeder or transformer fault that disturbed anyone."""
        return self.impact.disturbances

    @property
    def transfers(self) -> tuple[Transfer, ...]:
        return self.impact.transfers

    def result(self) -> dict[str, Any]:
        """Return the `resilience` object of result.json."""
        p2p, alone, timeline = self.impact.result(), self.alone_impact.result(), self.community.timeline
        due_micro, alone_micro = self.impact.by_fault_micro, self.alone_impact.by_fault_micro
        return {
            "p2p": p2p,
            "alone": alone,
            "gain_pct": _figure(p2p["load_connected_pct"] - alone["load_connected_pct"]),
            "compensation_saved": _figure(alone["compensation"] - p2p["compensation"]),
            "faults": [
                {
                    "id": outage.id,
                    "kind": outage.kind,
                    "start": datetime.fromtimestamp(outage.start_s, ZoneInfo(timeline.timezone)).isoformat(),
                    "minutes": max(min(outage.end_s, timeline.end_s) - max(outage.start_s, timeline.start_s), 0) // 60,
                    "compensation": outage.cuts_supply * due_micro.get(outage.id, 0) / MICRO,
                    "compensation_alone": outage.cuts_supply * alone_micro.get(outage.id, 0) / MICRO,
                }
                for outage in self.outages
            ],
        }

    def summary(self) -> list[str]:
        """Return lines for the terminal that compare the faults with trading and without."""
        result, currency = self.result(), self.community.spec.currency
        return [
            f"{label}: {figures['load_connected_pct']:.1f} % of load stayed connected, "
            f"{figures['energy_lost_kwh']:,.1f} kWh lost, members disturbed: {figures['members_disturbed']:,} "
            f"({figures['minutes_disturbed']:,} minutes), compensation {figures['compensation']:,.2f} {currency}."
            for label, figures in (("Faults with trading", result["p2p"]), ("Faults alone", result["alone"]))
        ] + pounds_note(self.community.spec.compensation, currency)


def through_faults(
    community: Community,
    alone: Plan,
    settled: Plan,
    faults: Sequence[Fault] | None = None,
    stored_kwh: Mapping[str, float] | None = None,
) -> FaultOutcome:
    """Play both plans through the file's faults, or through `faults`, which may reach beyond the timeline.

    What happens at a moment never depends on when a fault ends, so a fault's end can be reported later. `stored_kwh`
    gives the batteries' real levels at the start, and says that further days will follow.
    """
    outages = place_faults(community, community.spec.faults if faults is None else faults)
    coefficients = Coefficients.of(community.spec.compensation)
    together = deliver(community, settled, outages, stored_kwh)
    apart = together if alone is settled else deliver(community, alone, outages, stored_kwh)
    return FaultOutcome(
        community,
        outages,
        coefficients,
        apart.plan,
        together.plan,
        together.shed_kw,
        apart.shed_kw,
        _impact(community, together, coefficients),
        _impact(community, apart, coefficients),
        _like_for_like(community, alone, settled, apart, together),
    )


def _impact(community: Community, delivery: Delivery, coefficients: Coefficients) -> Impact:
    """Return the members' losses and compensation.

    Where faults overlap, a member's loss counts toward the earliest one that cut it off, so it is paid once.
    """
    ids, load_kw = community.member_ids, community.load_kw
    inside = np.array([not member.spec.outside for member in community.members])
    demand_kwh, suffered = np.zeros(len(ids)), np.zeros((2, len(ids)))
    by_fault: dict[str, Floats] = {}
    for segment, shed_kw in delivery.segments:
        cuts = [outage for outage in segment.outages if outage.cuts_supply]
        shedding = shed_kw > NOISE
        demand_kwh += inside * (load_kw[:, segment.at] @ (segment.hours * (bool(cuts) | shedding.any(axis=1))))
        found = np.array([60 * segment.hours @ shedding, segment.hours @ (shed_kw * shedding)])
        suffered += found
        for outage in cuts:
            struck = outage.struck[: len(ids)]
            by_fault[outage.id] = by_fault.get(outage.id, 0) + found * struck
            found = found * ~struck
    disturbances = tuple(
        Disturbance(
            fault_id,
            tuple(ids[row] for row in rows),
            tuple(round(value) for value in minutes[rows]),
            tuple(round(MILLI_WH_PER_KWH * value) for value in lost_kwh[rows]),
        )
        for fault_id, (minutes, lost_kwh) in by_fault.items()
        if len(rows := np.flatnonzero(minutes))
    )
    transfers = tuple(compensation_transfer(disturbance, coefficients) for disturbance in disturbances)
    return Impact(ids, demand_kwh, suffered[1], suffered[0].round().astype(np.int64), disturbances, transfers)


def _like_for_like(
    community: Community, alone: Plan, settled: Plan, apart: Delivery, together: Delivery
) -> dict[str, float]:
    """Value the energy that each member has only thanks to the pool. Alone it would be dark, and pay nothing.

    Load that was kept on counts at the member's grid price, or at what it cost the community if that is more, so that
    the guarantee can make the battery owners whole. Charge that a fault left unsold counts at the mean grid price.
    """
    count, price = len(community.members), grid_price(community)
    kept_on_kwh = community.timeline.step_hours * (apart.shed_kw - together.shed_kw).clip(0)
    worth = (kept_on_kwh * price.clip(0)).sum(axis=1)
    left_kwh, left_alone_kwh = (
        (real.plan.stored_kwh - planned.stored_kwh)[:count, -1].clip(0)
        for real, planned in ((together, settled), (apart, alone))
    )
    charged_kwh = (left_kwh - left_alone_kwh).clip(0) / Equipment.of(community, "p2p").charge_efficiency
    unsold = charged_kwh * price.mean(axis=1).clip(0)
    spent = total_cost(community, together.plan) - total_cost(community, settled)
    spent -= total_cost(community, apart.plan) - total_cost(community, alone)
    worth += max(spent - worth.sum() - unsold.sum(), 0) * kept_on_kwh.sum(axis=1) / max(kept_on_kwh.sum(), NOISE)
    return dict(zip(community.member_ids, (worth + unsold).tolist(), strict=True))
