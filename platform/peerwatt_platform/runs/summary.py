"""A run's result in a few lines for the terminal."""

from datetime import datetime
from typing import Any

from peerwatt.studies.replay_costs import ReplayCosts
from peerwatt.studies.study import Study
from peerwatt_platform.report.words import (
    DESIGN_NAMES,
    FORESIGHT,
    PLANNED_SAVING,
    SAVING_NAMES,
    replay_rows,
    saving_rows,
)
from peerwatt_platform.terminal import money, table

_MEMBERS_SHOWN = 20
_WARNINGS_SHOWN = 8


def summary(study: Study, result: dict[str, Any]) -> str:
    """Return what a run prints in the terminal."""
    start, end = (f"{datetime.fromisoformat(result[key]):%Y-%m-%d %H:%M}" for key in ("start", "end"))
    title = (
        f"{result['name']}: {len(result['members']):,} members, {start} to {end}\n"
        f"{result['pricing']} prices, {result['allocation']} allocation"
        f"{', planned day by day' if result['rolling'] else ''}"
    )
    warnings = [f"Note: {warning}" for warning in result["warnings"][:_WARNINGS_SHOWN]]
    if more := len(result["warnings"]) - len(warnings):
        warnings.append(f"… and {more} more notes in result.json")
    outages = [*(study.faults.summary() if study.faults else ()), *(study.findings.summary() if study.findings else ())]
    costs = replay_table(study.replay, result["currency"]) if study.replay else _designs(result)
    parts = [
        title,
        costs + f"\n{FORESIGHT}" * study.assumes_foresight,
        _members(result),
        "\n".join(outages),
        "\n".join(warnings),
    ]
    return "\n\n".join(filter(None, parts))


def replay_table(costs: ReplayCosts, currency: str) -> str:
    """Return a replay's costs and the parts of its saving, for the terminal."""
    rows = [
        [
            name,
            money(cost),
            money(costs.alone_cost - cost) if at else "",
            f"{round(100 * share, 1) + 0.0} %" if at and (share := costs.share_kept(cost)) is not None else "",
        ]
        for at, (name, cost) in enumerate(replay_rows(costs))
    ]
    parts = [[name, money(amount)] for name, amount in saving_rows(costs.saving())]
    header = ["Replay", f"Cost ({currency})", SAVING_NAMES["whole"], "Of the perfect saving"]
    return f"{table(header, rows)}\n\n{table(['As billed', currency], parts)}"


def _designs(result: dict[str, Any]) -> str:
    designs = result["designs"]
    alone_cost = designs["alone"]["total_cost"]
    foresight = "perfect_foresight_cost" in designs["alone"]
    rows = []
    for design, figures in designs.items():
        saving = alone_cost - figures["total_cost"]
        row = [DESIGN_NAMES[design], money(figures["total_cost"]), "", ""]
        if design != "alone":
            row[2:] = money(saving), f"{round(100 * saving / alone_cost, 1) + 0.0} %" if alone_cost > 0 else ""
        if foresight:
            row.append(money(figures["total_cost"] - figures["perfect_foresight_cost"]))
        rows.append(row)
    header = ["Design", f"Cost ({result['currency']})", PLANNED_SAVING, "", *["Above perfect foresight"] * foresight]
    gap = max(figures["gap"] or 0 for figures in designs.values())
    proven = (
        f"\nEach cost is proven within {money(gap)} of its optimum." if gap >= 0.005 and not result["rolling"] else ""
    )
    return table(header, rows) + proven


def _members(result: dict[str, Any]) -> str:
    figures = [
        (name, (m["alone_cost"], m["cost"], m["alone_cost"] - m["cost"], m["balance"]))
        for name, m in result["members"].items()
    ]
    totals = [sum(column) for column in zip(*(amounts for _, amounts in figures), strict=True)]
    rows = [[name, *map(money, amounts)] for name, amounts in (*figures[:_MEMBERS_SHOWN], ("All members", totals))]
    hidden = len(figures) - _MEMBERS_SHOWN
    more = f"\n… and {hidden:,} more in statements.csv" if hidden > 0 else ""
    return table(["Member", "Alone", "Together", SAVING_NAMES["community"], "Balance"], rows) + more
