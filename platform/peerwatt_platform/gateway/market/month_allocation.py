"""Allocate a month once more before it is billed, where its peak charges decide who should have traded."""

from collections.abc import Mapping
from datetime import date

from sqlalchemy import Connection

from peerwatt.settlement.clearing import misallocated
from peerwatt.settlement.month_peaks import cheapest_limits_wh, with_peak_limits
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.members.master_data import MasterData


def days_to_reallocate(
    connection: Connection, master_data: MasterData, revisions: Mapping[date, int]
) -> dict[date, dict[str, int]]:
    """Return the settled days whose trades the month's cheapest peaks would change, each with its parties' limits."""
    days = sorted(day for day in revisions if master_data.allocation_rule(day).attested_by)
    settled = [records.load_settled(connection, day, revisions[day]) for day in days]
    return {
        day: limits_wh
        for day, (terms, readings), limits_wh in zip(days, settled, cheapest_limits_wh(settled), strict=True)
        if limits_wh and misallocated(with_peak_limits(terms, limits_wh), readings)
    }
