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
    _limit_ramps(model, units, output, on, start, was_kw, was_on)
    model.feeds.append(output)


def _limit_ramps(
    model: Model, units: list[Generator], output: Block, on: Block, start: Block, was_kw: Floats, was_on: Floats
) -> None:
    """The output changes by at most R per interval, and a unit starts to or stops from at most S = max(R, min).

    With `above` = output − min × on, that is above[t] − above[t−1] ≤ R on[t] + (S − min − R) start[t], and likewise
    down: the form whose relaxation is tightest.
    """
    min_kw, max_kw = column(unit.min_kw for unit in units), column(unit.max_kw for unit in units)
    ramp_kw = np.minimum(max_kw, model.hours * column(unit.ramp_kw_per_hour or np.inf for unit in units))
    leap_kw, limited = np.maximum(ramp_kw, min_kw), ramp_kw < max_kw
    output_before, on_before = before(output, was_kw), before(on, was_on)
    stop = start.x - on.x + on_before
    rise = output.x - output_before - times(min_kw, on.x - on_before)
    for change, level, running, switch in ((rise, output.x, on.x, start.x), (-rise, output_before, on_before, stop)):
        model.require(change <= times(ramp_kw, running) + times(leap_kw - min_kw - ramp_kw, switch), where=limited)
        if not model.plain:
            model.require(level <= times(max_kw, running) - times(max_kw - leap_kw, switch), where=limited, lazy=True)
