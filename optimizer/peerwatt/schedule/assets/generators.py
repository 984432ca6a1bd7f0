"""Dispatchable units, with commitment, ramps and start-up costs."""

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.assets import Generator
from peerwatt.schedule.model import Block, Model, before, column, times


def add_generators(model: Model) -> None:
    """Every member's first unit, then every member's second, and so on."""
    problem = model.problem
    for slot in range(max(len(party.generators) for party in problem.parties)):
        _add_units(model, slot, np.flatnonzero([len(party.generators) > slot for party in problem.parties]))


def _add_units(model: Model, slot: int, owners: Ints) -> None:
    """on × min ≤ output ≤ on × max, and start[t] ≥ on[t] − on[t−1] (Chung and Hur)."""
    parties = [model.problem.parties[row] for row in owners]
    units = [party.generators[slot] for party in parties]
    min_kw, max_kw, fuel, running, startup = (
        column(getattr(unit, key) for unit in units)
        for key in ("min_kw", "max_kw", "fuel_cost", "running_cost", "startup_cost")
    )
    carried = [(*party.carry.generator_kw, *[None] * (slot + 1))[slot] for party in parties]
    was_on = column(output_kw is not None for output_kw in carried)
    was_kw = was_on * np.clip(column(output_kw or 0 for output_kw in carried), min_kw, max_kw)
    # A unit without a minimum or a cost of being on may as well stay on.
    always_on = (min_kw == 0) & (running == 0) & (startup == 0)

    hours = model.hours
    output = model.variable(f"generator_kw_{slot}", owners, max_kw, cost=hours * fuel, operating=True, nudge=1)
    on = model.variable(
        f"generator_on_{slot}", owners, 1.0, low=1.0 * always_on, cost=hours * running, operating=True, integer=True
    )
    start = model.variable(f"generator_start_{slot}", owners, 1.0, cost=startup, operating=True)
    on_before = before(on, was_on)
    model.require(output.x >= times(min_kw, on.x), where=min_kw > 0)
    model.require(output.x <= times(max_kw, on.x))
    model.require(start.x >= on.x - on_before)
    _limit_ramps(model, units, output, on, was_kw, was_on)
    model.feeds.append(output)


def _limit_ramps(
    model: Model, units: list[Generator], output: Block, on: Block, was_kw: Floats, was_on: Floats
) -> None:
    """output[t] − output[t−1] ≤ S on[t] − (S − R) on[t−1], and likewise down.

    R is the ramp per interval. S = max(R, min) is the most that a unit starts to or stops from.
    """
    ramp_kw = column(min(unit.max_kw, model.hours * (unit.ramp_kw_per_hour or np.inf)) for unit in units)
    leap_kw = np.maximum(ramp_kw, column(unit.min_kw for unit in units))
    limited = ramp_kw < column(unit.max_kw for unit in units)
    rise, on_before = output.x - before(output, was_kw), before(on, was_on)
    model.require(rise <= times(leap_kw, on.x) - times(leap_kw - ramp_kw, on_before), where=limited)
    model.require(-rise <= times(leap_kw, on_before) - times(leap_kw - ramp_kw, on.x), where=limited)
