"""A replay's four costs."""

from peerwatt.studies.replay_costs import ReplayCosts
from peerwatt_platform.report import kit
from peerwatt_platform.report.words import SAVING_NAMES, replay_rows, saving_rows


def replay_section(costs: ReplayCosts, currency: str, *, site_meter: bool = False) -> kit.Section:
    """Compare the costs of a replay."""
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
    parts = [[name, kit.money(amount)] for name, amount in saving_rows(costs.saving())]
    followed = "the site's meter" if site_meter else "its instruction from its own meter and level"
    return kit.section(
        "The saving",
        kit.paragraph(
            "The measured days were played as a live market would play them. Each was planned the evening before, "
            f"from earlier days, and every battery and car followed {followed}. The bills follow the replay."
        ),
        kit.table(["", "", f"Cost ({currency})", SAVING_NAMES["whole"], "Of the perfect saving"], rows),
        kit.table(["As billed", currency], parts[:-1], totals=parts[-1:]),
        kit.note(
            "In the first two rows, batteries serve their own homes, cars charge on arrival, and nothing else is "
            "steered. Steering its own equipment as well as hindsight allows is what a member could have done alone, "
            "so the bills below show only what the community adds. Batteries and cars that end fuller than they "
            "would have unsteered hold energy that is paid for and not yet used, which lowers the sum. Cars that "
            "charge on arrival fill up, so steered ones that take only what they need raise it."
        ),
    )
