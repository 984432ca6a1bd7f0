"""The state that a plan leaves behind."""

from typing import Any

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.schedule.model.problem import Flows, GridMeter, Party, Problem
from peerwatt.schedule.state import Carry, State


def state_after(problem: Problem, flows: Flows, keep: int) -> State:
    """Return the state after the first `keep` intervals."""
    timeline, last = problem.timeline, keep - 1
    month = int(problem.month_of[last])
    first_day, span = list(timeline.months.items())[month]

    def so_far(meter: GridMeter | None, import_kw: Floats) -> tuple[float, float]:
        if meter is None:
            return 0.0, 0.0
        billed_kw = import_kw + meter.extra_import_kw
        counted_kw, billed_kw = (kw[span.start : keep] for kw in (billed_kw * meter.rates.peak_counts, billed_kw))
        peak_kw, import_kwh = (meter.peak_kw, meter.import_kwh) if month == 0 else (0.0, 0.0)
        return max(peak_kw, float(counted_kw.max())), import_kwh + timeline.step_hours * float(billed_kw.sum())

    def carry(row: int, party: Party) -> Carry:
        levels: dict[str, Any] = {}
        for unit in party.units:

            def value(name: str, suffix: str = unit.suffix) -> float:
                return float(flows[name + suffix][row, last])

            if name := unit.asset.carries:
                level = unit.asset.carry(unit, value, timeline, last)
                levels[name] = (*levels.get(name, ()), level) if unit.suffix else level
        return Carry(levels, *so_far(party.meter, flows["import_kw"][row]))

    parties = {party.name: carry(row, party) for row, party in enumerate(problem.parties)}
    peak_kw, import_kwh = so_far(problem.shared_meter, np.sum(flows["import_kw"], axis=0))
    return State(f"{first_day:%Y-%m}", dict(sorted(parties.items())), Carry(peak_kw=peak_kw, import_kwh=import_kwh))
