"""The assets. Each adds its variables and constraints to a model, for all the parties that have it."""

from peerwatt.schedule.assets import battery, curtailment, fleet, generators, load_shift

ASSETS = (
    curtailment.add_curtailment,
    battery.add_batteries,
    fleet.add_fleets,
    load_shift.add_load_shifts,
    generators.add_generators,
)
