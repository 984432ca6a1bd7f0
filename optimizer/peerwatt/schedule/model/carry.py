"""What a solved day carries over to the next: its assets' levels, and the month's peaks and imports so far."""

from typing import Any

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.schedule.model.problem import Flows, GridMeter, Party, Problem
from peerwatt.schedule.state import Carry, State


def state_after(problem: Problem, flows: Flows, keep: int) -> State:
    """Return the state after the first `keep` intervals. The later ones were only a look-ahead."""
    timeline, last = problem.timeline, keep - 1
    month = int(problem.month_of[last])
    first_day, in_month = list(timeline.months.items())[month]

    def peak_and_import(meter: GridMeter | None, import_kw: Floats) -> tuple[float, float]:
        """Return a meter's peak in kW and its import in kWh, in the month so far."""
        if meter is None:
            return 0.0, 0.0
        drawn_kw, past = import_kw + meter.extra_import_kw, slice(in_month.start, keep)
        billed_kw, counted_kw = drawn_kw[past], (drawn_kw * meter.rates.peak_counts)[past]
        # What the meter began with belongs to the first month.
        peak_kw, import_kwh = (meter.peak_kw, meter.import_kwh) if month == 0 else (0.0, 0.0)
        return max(peak_kw, float(counted_kw.max())), import_kwh + timeline.step_hours * float(billed_kw.sum())

    def carry(row: int, party: Party) -> Carry:
        levels: dict[str, Any] = {}
        for unit in party.units:

            def last_value(name: str, suffix: str = unit.suffix) -> float:
                return float(flows[name + suffix][row, last])

            if name := unit.asset.carries:
                level = unit.asset.carry(unit, last_value, timeline, last)
                # Units that a member may have several of have a suffix, and their levels are listed.
                levels[name] = (*levels.get(name, ()), level) if unit.suffix else level
        return Carry(levels, *peak_and_import(party.meter, flows["import_kw"][row]))

    parties = {party.name: carry(row, party) for row, party in enumerate(problem.parties)}
    peak_kw, import_kwh = peak_and_import(problem.shared_meter, np.sum(flows["import_kw"], axis=0))
    return State(f"{first_day:%Y-%m}", dict(sorted(parties.items())), Carry(peak_kw=peak_kw, import_kwh=import_kwh))
