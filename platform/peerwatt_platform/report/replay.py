"""A replay's four costs."""

from peerwatt.studies.replay_costs import ReplayCosts
from peerwatt_platform.report import kit
from peerwatt_platform.report.words import replay_rows


def replay_section(costs: ReplayCosts, currency: str) -> kit.Section:
    named = replay_rows(costs)
    low, high = min(0, *(cost for _, cost in named)), max(0, *(cost for _, cost in named))
    rows = [
        [
            name,
            kit.bar_cell([(cost, "grey" if at == 0 else "blue" if at == 2 else "sky")], low, high, 20),
            kit.money(cost),
            kit.money(costs.alone_cost - cost) if at else "",
            kit.percent(100 * share) if at and (share := costs.share_kept(cost)) is not None else "",
        ]
        for at, (name, cost) in enumerate(named)
    ]
    return kit.section(
        "The saving",
        kit.paragraph(
            "The measured days were played as a live market would play them. Each was planned the evening before, "
            "from earlier days, and every battery and car followed its instruction from its own meter and level. "
            "The bills follow the replay."
        ),
        kit.table(["", "", f"Cost ({currency})", "Saving", "Of the perfect saving"], rows),
        kit.note(
            "In the first two rows, batteries serve their own homes, cars charge on arrival, and nothing else is "
            "steered. The members' bills are held against another cost alone, in which each runs its own assets "
            "as well as hindsight allows, and ends with the same charge. So the saving on the bills can differ from "
            "the one here."
        ),
    )
