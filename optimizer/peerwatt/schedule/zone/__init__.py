"""The zone's planner: a priority order in place of the optimiser."""
