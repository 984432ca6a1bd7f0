"""Running without the grid: what is shed, and who supplies the rest (Spiliopoulos et al., III A, S4).

Arrays are scenario × party, so that one call advances many faults at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.model import Community
from peerwatt.schedule.appliances import stages_kw
from peerwatt.schedule.equipment import NOISE, Equipment, share
from peerwatt.schedule.fault_segments import Condition

_MAX_ROUNDS = 400


@dataclass(frozen=True, eq=False)
class IslandFlows:
    """The power flows of one step of islanded operation."""

    served_kw: Floats
    sent_kw: Floats  # to the pool, or received from it if negative
    curtail_kw: Floats
    charge_kw: Floats
    discharge_kw: Floats
    unit_kw: Floats  # scenario × generator


@dataclass(frozen=True, eq=False)
class IslandStep:
    """One step of islanded operation: its flows, the load that was asked for, and the state after it."""

    flows: IslandFlows
    load_kw: Floats
    level_kwh: Floats  # at the step's end
    generator_kw: Floats
    generator_cost: Floats
    clipped_kw: Floats

    @property
    def shed_kw(self) -> Floats:
        return self.load_kw - self.flows.served_kw


def expected_minutes(community: Community) -> int:
    """Return how long a loss of supply is taken to last when it begins. Zero means that nothing is rationed."""
    given, reserve = community.spec.network.expected_fault_minutes, community.spec.reserve
    return given if given is not None else round(60 * reserve.hours) if reserve else 0


class Island:
    """The parties of `order` share what they have. Every other party supplies only itself."""

    def __init__(self, community: Community, equipment: Equipment, condition: Condition, order: Ints) -> None:
        self._community, self._equipment = community, equipment
        self._works = condition.battery_works
        self._last_first = order[::-1]
        self._link_kw = np.zeros(len(equipment.parties))
        self._link_kw[order] = equipment.connection_kw[order]
        self._whole = np.array([not m.spec.appliances for m in community.members] + [True])[: len(equipment.parties)]
        units = [unit for _, unit in equipment.generators]
        self._unit_min_kw = np.array([unit.min_kw for unit in units], dtype=float)
        self._unit_max_kw = np.array([unit.max_kw for unit in units], dtype=float)
        self._unit_ramp = np.array([unit.rise_kw_per_hour for unit in units], dtype=float)
        rows = np.array([row for row, _ in equipment.generators], dtype=np.int64)
        self._unit_owner = (rows[:, None] == np.arange(len(equipment.parties))).astype(float)  # generator × party

    def ride(
        self, starts_s: Ints, hours: Floats, level_kwh: Floats, generator_kw: Floats, cut_off_s: Ints
    ) -> Iterator[IslandStep]:
        """Go through pieces of `hours` each, none of which crosses an interval's edge.

        `starts_s` is scenario × piece. The rest is scenario × party: the levels and the generators' output before the
        first piece, and when the party lost the grid.
        """
        community, equipment, timeline = self._community, self._equipment, self._community.timeline
        step_s, expected_s = 60 * timeline.step_minutes, 60 * expected_minutes(community)
        at = (starts_s - timeline.start_s) // step_s
        window = np.arange(at.min(), min(timeline.count, at.max() + 2 + expected_s // step_s))
        stages = stages_kw(community, window, len(equipment.parties))
        generation_kw = equipment.gather([member.generation_kw for member in community.members], window).T
        clipped_kw = equipment.clipped_kw(generation_kw)
        generation_kw = generation_kw - clipped_kw
        if expected_s:
            so_far_kwh = self._need_so_far_kwh(stages, generation_kw)
            relief = np.clip((cut_off_s + expected_s - timeline.starts_s[window[0]]) / step_s, 0, len(window))
            by_relief_kwh = _between(so_far_kwh, relief)
        unit_kw, _ = self._by_unit(generator_kw, np.tile(self._unit_max_kw, (len(starts_s), 1)))
        for piece, length in enumerate(hours):
            now, later_kwh = at[:, piece] - window[0], None
            if expected_s:
                end = (starts_s[:, piece, None] + round(3600 * length) - timeline.starts_s[window[0]]) / step_s
                later_kwh = (by_relief_kwh - _between(so_far_kwh, end)) * (end < relief)
            flows = self._step(stages[:, now], generation_kw[now], level_kwh, length, unit_kw, later_kwh)
            level_kwh = level_kwh + equipment.gain_kwh(flows.charge_kw, flows.discharge_kw, length)
            cost = self._running_cost(flows.unit_kw, unit_kw, length)
            unit_kw = flows.unit_kw
            yield IslandStep(flows, stages[0, now], level_kwh, unit_kw @ self._unit_owner, cost, clipped_kw[now])

    def _step(
        self,
        stages: Floats,
        generation_kw: Floats,
        level_kwh: Floats,
        hours: float,
        unit_kw: Floats,
        later_kwh: Floats | None,
    ) -> IslandFlows:
        """Shed load and dispatch the supply for one step.

        `stages` is stage × scenario × party, and `unit_kw` is what the generators gave in the step before.

        `later_kwh` is each stage's load less own supply, from this step's end until the fault is expected to end.
        With it, load is served only if the energy left then carries all that ranks above it.
        """
        equipment = self._equipment
        energy_kwh = (level_kwh - equipment.min_kwh).clip(0) * equipment.discharge_efficiency * self._works
        battery_kw = np.minimum(equipment.discharge_limit_kw(generation_kw), energy_kwh / hours)
        room_kw = (equipment.max_kwh - level_kwh).clip(0) / equipment.charge_efficiency / hours
        room_kw = np.minimum(room_kw, equipment.charge_kw) * self._works
        unit_cap_kw = np.clip(unit_kw + hours * self._unit_ramp, self._unit_min_kw, self._unit_max_kw)
        while True:
            own_kw = generation_kw + unit_cap_kw @ self._unit_owner
            served_kw = self._serve(stages, own_kw, battery_kw, room_kw, energy_kwh, hours, later_kwh)
            flows = self._supply(served_kw, generation_kw, unit_cap_kw, battery_kw, energy_kwh, room_kw)
            too_low = (flows.unit_kw > NOISE) & (flows.unit_kw < self._unit_min_kw - NOISE)
            if not too_low.any():
                return flows
            unit_cap_kw = np.where(too_low, 0, unit_cap_kw)

    def _arrives(self, spare: Floats) -> Floats:
        """Return what the pool gains from a party's surplus, or loses to its shortfall."""
        return np.minimum(spare, self._equipment.arriving * spare)

    def _serve(
        self,
        stages: Floats,
        own_kw: Floats,
        battery_kw: Floats,
        room_kw: Floats,
        energy_kwh: Floats,
        hours: float,
        later_kwh: Floats | None,
    ) -> Floats:
        """Shed one group at a time, and within it the last to join first, until power and energy suffice."""
        rows, last = self._last_first, len(stages) - 1
        most_kw = own_kw + battery_kw
        # A home that can only be served whole, and needs more than all could give, must not take the others with it.
        others_kw = self._equipment.arriving * (most_kw[:, rows].sum(axis=1, keepdims=True) - most_kw)
        reach_kw = np.where(self._whole, np.minimum(self._link_kw, others_kw.clip(0)), self._link_kw)
        first = (stages > most_kw + reach_kw + NOISE).sum(axis=0)
        # What a member's own generation covers is never shed for the sake of others.
        covered = stages <= own_kw + NOISE
        left_kwh = None
        if later_kwh is not None:
            left_kwh = energy_kwh - hours * (stages - own_kw)
            lasts = covered | (left_kwh - np.concatenate([later_kwh[1:], later_kwh[-1:]]).clip(0) >= -NOISE)
            first = np.where(self._link_kw > 0, first, np.maximum(first, lasts.argmax(axis=0)))
        served_kw = np.take_along_axis(stages, first[None], axis=0)[0]
        if not len(rows):
            return served_kw

        stage = np.clip(np.arange(last + 1)[:, None, None], first, np.maximum(first, covered.argmax(axis=0)))[..., rows]

        def staged(values: Floats) -> Floats:
            return np.take_along_axis(values[..., rows], stage, axis=0)

        load_kw = staged(stages)
        spare_kw = np.minimum(most_kw[:, rows] - load_kw, self._link_kw[rows])
        fits = _after_each_cut(self._arrives(spare_kw)) >= -NOISE
        if left_kwh is not None and later_kwh is not None:
            now_kwh = _after_each_cut(self._arrives(staged(left_kwh)))
            # Of the load to come, only what ranks above the next cut is provided for.
            then_kwh = -_after_each_cut(self._arrives(-staged(later_kwh)))
            # Shedding saves nothing while there is more generation than the batteries can take.
            spilled_kw = _after_each_cut(self._arrives((own_kw - room_kw)[:, rows] - load_kw))
            fits[:, :-1] &= np.maximum(now_kwh[:, :-1] - then_kwh[:, 1:].clip(0), spilled_kw[:, :-1]) >= -NOISE
        fits[:, -1] = True
        group, members_cut = np.divmod(fits.argmax(axis=1), len(rows))
        reached = group[:, None] + (np.arange(len(rows)) < members_cut[:, None])
        served_kw[:, rows] = np.take_along_axis(load_kw, reached[None], axis=0)[0]
        return served_kw

    def _supply(
        self,
        load_kw: Floats,
        generation_kw: Floats,
        unit_cap_kw: Floats,
        battery_kw: Floats,
        energy_kwh: Floats,
        room_kw: Floats,
    ) -> IslandFlows:
        """Raise what each party puts out, source by source, until the pool balances.

        Generation goes first and charges the batteries with what is left over. Generators follow, cheapest first.
        Batteries come last, in proportion to their energy, so that they run empty together.
        """
        lowest_kw, highest_kw = load_kw - self._link_kw, load_kw + self._link_kw
        stored_kw = generation_kw - room_kw
        ladder: list[tuple[Floats, Floats | None]] = [
            (stored_kw, None),
            (np.maximum(stored_kw, np.minimum(generation_kw, load_kw)), None),
            (generation_kw, None),
        ]
        for unit, owner in enumerate(self._unit_owner):
            ladder.append((ladder[-1][0] + unit_cap_kw[:, unit, None] * owner, None))
        ladder.append((ladder[-1][0] + battery_kw, energy_kwh))
        output_kw = np.maximum(np.minimum(stored_kw, load_kw), lowest_kw)
        for rung_kw, weights in ladder:
            top_kw = np.minimum(rung_kw, highest_kw)
            for _ in range(_MAX_ROUNDS):  # each round makes up for the last one's losses
                short_kw = -self._arrives(output_kw - load_kw).sum(axis=1)
                headroom_kw = (top_kw - output_kw).clip(0)
                if np.minimum(short_kw, headroom_kw.sum(axis=1)).max() < NOISE / 100:
                    break
                output_kw = output_kw + share(short_kw, headroom_kw if weights is None else weights, headroom_kw)

        beyond_kw = output_kw - generation_kw
        charge_kw = np.clip(-beyond_kw, 0, room_kw)
        curtail_kw = (-beyond_kw - charge_kw).clip(0)
        unit_kw, beyond_kw = self._by_unit(beyond_kw, unit_cap_kw)
        return IslandFlows(
            load_kw, output_kw - load_kw, curtail_kw, charge_kw, np.clip(beyond_kw, 0, battery_kw), unit_kw
        )

    def _by_unit(self, output_kw: Floats, caps_kw: Floats) -> tuple[Floats, Floats]:
        """Load each party's generators with its output, cheapest first. Also returns what they cannot give."""
        unit_kw, left_kw = np.zeros(caps_kw.shape), output_kw.copy()
        for unit, (row, _) in enumerate(self._equipment.generators):
            unit_kw[:, unit] = np.clip(left_kw[:, row], 0, caps_kw[:, unit])
            left_kw[:, row] -= unit_kw[:, unit]
        return unit_kw, left_kw

    def _running_cost(self, unit_kw: Floats, before_kw: Floats, hours: float) -> Floats:
        """Return fuel, hours on and start-ups of one step, scenario × party."""
        units = [unit for _, unit in self._equipment.generators]
        fuel, running, startup = (
            np.array([(u.fuel_cost, u.running_cost, u.startup_cost) for u in units]).reshape(-1, 3).T
        )
        on: Bools = unit_kw > NOISE
        return (hours * (fuel * unit_kw + running * on) + startup * (on & (before_kw <= NOISE))) @ self._unit_owner

    def _need_so_far_kwh(self, stages: Floats, generation_kw: Floats) -> Floats:
        """Return each stage's load less own supply, summed up to every interval's start and the last one's end."""
        net_kw = stages - generation_kw - self._unit_max_kw @ self._unit_owner
        # A surplus to come is of no use before it comes, unless another party needs it at that time.
        net_kw = np.where(self._link_kw > 0, net_kw, net_kw.clip(0))
        step_hours = self._community.timeline.step_hours
        return np.concatenate([np.zeros_like(net_kw[:, :1]), step_hours * net_kw.cumsum(axis=1)], axis=1)


def _between(values: Floats, position: Floats) -> Floats:
    """Interpolate stage × edge × party at positions along the edges, which are scenario × party or scenario × 1."""
    edge = np.minimum(position.astype(np.int64), values.shape[1] - 2)
    before, after = (values[:, edge + offset, np.arange(values.shape[2])] for offset in (0, 1))
    return before + (position - edge) * (after - before)


def _after_each_cut(by_stage: Floats) -> Floats:
    """Sum stage × scenario × party over the parties, before any cut and after each one: scenario × cut."""
    cuts = np.diff(by_stage, axis=0).transpose(1, 0, 2).reshape(by_stage.shape[1], -1)
    return np.cumsum(np.concatenate([by_stage[0].sum(axis=1, keepdims=True), cuts], axis=1), axis=1)
