"""Who charges, shifts, generates, buys and sells, at least total cost. docs/model.md gives the formulas."""

from peerwatt.schedule.designs import plan_day, schedule, schedule_designs
from peerwatt.schedule.state import Carry, State

__all__ = ["Carry", "State", "plan_day", "schedule", "schedule_designs"]
