"""What a solved day carries over to the next: its assets' levels, and the month's peaks and imports so far."""

from typing import Any

from peerwatt.arrays import Floats
from peerwatt.schedule.model.problem import Flows, GridMeter, Party, Problem
from peerwatt.schedule.state import Carry, State


def state_after(problem: Problem, flows: Flows, keep: int) -> State:
    """Return the state after the first `keep` intervals. The later ones were only a look-ahead."""
    timeline, last = problem.timeline, keep - 1
    first_day, month = list(timeline.months.items())[problem.month_of[last]]
    past = slice(month.start, keep)

    def so_far(meter: GridMeter | None, import_kw: Floats) -> tuple[float, float]:
        return meter.month_so_far(import_kw[past], past, timeline.step_hours) if meter else (0.0, 0.0)

    def carry(row: int, party: Party) -> Carry:
        levels: dict[str, Any] = {}
        for unit in party.units:

            def last_value(name: str, suffix: str = unit.suffix) -> float:
                return float(flows[name + suffix][row, last])

            if name := unit.asset.carries:
                level = unit.asset.carry(unit, last_value, timeline, last)
                # Units that a member may have several of have a suffix, and their levels are listed.
                levels[name] = (*levels.get(name, ()), level) if unit.suffix else level
        return Carry(levels, *so_far(party.meter, flows["import_kw"][row]))

    parties = {party.name: carry(row, party) for row, party in enumerate(problem.parties)}
    shared_meter = Carry({}, *so_far(problem.shared_meter, flows["import_kw"].sum(axis=0)))
    return State(f"{first_day:%Y-%m}", dict(sorted(parties.items())), shared_meter)
