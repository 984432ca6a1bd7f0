"""The rules that version 1 knows, and what its pages hold."""

from peerwatt_platform.labels import message

VERSION = 1
ALLOCATIONS = ("scheduled", "proportional", "static")
# How many of today's rules, summands and interval totals it has, counted from the first.
RULES, SUMMANDS, POOL = 5, 9, 9
TERMS = ("planned_grid_wh", "planned_pool_wh", "buy_quote_micro", "sell_quote_micro", "share_ppm")
# Import less export.
READINGS = ("metered_wh",)


def unknown_rule(allocation: str, formula: str, netting: bool) -> str | None:
    """Name a rule among these that version 1 cannot check."""
    if allocation not in ALLOCATIONS:
        return message("ledger_error.rule.allocation", name=allocation)
    if formula == "fixed":
        return message("ledger_error.rule.fixed")
    return None if netting else message("ledger_error.rule.not_netted")
