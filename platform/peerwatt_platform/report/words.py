"""What members read in place of the names in the files."""

from collections.abc import Mapping
from datetime import datetime, time, timedelta
from itertools import accumulate, pairwise

from peerwatt.community.spec import DNO, SHARED_STORAGE
from peerwatt.studies.replay_costs import ReplayCosts
from peerwatt.timeline import Timeline
from peerwatt_platform.labels import ENGLISH
from peerwatt_platform.labels.catalogue import entries_of


def _under(prefix: str) -> dict[str, str]:
    keys = entries_of(prefix.partition(".")[0])
    return {key.removeprefix(prefix): ENGLISH(key) for key in keys if key.startswith(prefix)}


LINE_NAMES = _under("line.")
SAVING_NAMES = {part: ENGLISH(f"saving.{part}") for part in ("community", "own_equipment", "stored", "whole")}
# A plan shares at least cost. Bills follow the meters and the community's allocation, and so may save less.
PLANNED_SAVING = "Saved as planned"
DESIGN_NAMES = _under("design.")
PRICE_RULES = _under("price_rule.about.")
ALLOCATIONS = _under("allocation.about.")
_PARTIES = {SHARED_STORAGE: ENGLISH("party.shared_storage"), DNO: ENGLISH("party.dno")}
FORESIGHT = (
    "These savings assume perfect foresight of use and generation. "
    "To see what a live market would keep of them, use 'peerwatt replay'."
)


def saving_rows(saving: Mapping[str, float]) -> list[tuple[str, float]]:
    """Name a replay's parts and their sum. The running totals are rounded, so that the cents shown add up."""
    parts = {name: amount for name, amount in saving.items() if name != "whole"}
    totals = [round(total, 2) for total in accumulate(parts.values(), initial=0.0)]
    rows = [(name, after - before) for name, (before, after) in zip(parts, pairwise(totals), strict=True)]
    shown = [(name, amount) for name, amount in rows if amount or name != "stored"]
    return [(SAVING_NAMES[name], amount) for name, amount in (*shown, ("whole", totals[-1]))]


def replay_rows(costs: ReplayCosts) -> list[tuple[str, float]]:
    """Name the costs that a replay compares, leaving out one that is unknown."""
    rows = [
        ("Each alone, with no optimiser", costs.alone_cost),
        ("Sharing, with no optimiser", costs.no_optimiser_cost),
        ("As replayed", costs.replayed_cost),
        ("With perfect foresight", costs.perfect_foresight_cost),
    ]
    return [(name, cost) for name, cost in rows if cost is not None]


def line_name(line: str) -> str:
    """Return a line's name for readers."""
    return LINE_NAMES.get(line, line.replace("_", " ").capitalize())


def party_name(party: str) -> str:
    """Return a party's name for readers. A member's is its id."""
    return _PARTIES.get(party, party)


def period_text(timeline: Timeline) -> str:
    """Whole days as '3 to 9 June 2024'; otherwise with the clock times."""
    start, end = timeline.local(0), timeline.local(timeline.count)
    if start.time() != time() or end.time() != time():
        same_day = start.date() == end.date()
        return f"{_day(start)}, {start:%H:%M} to {'' if same_day else _day(end) + ', '}{end:%H:%M}"
    last = end - timedelta(days=1)
    if start.date() == last.date():
        return _day(start)
    if start.year != last.year:
        return f"{_day(start)} to {_day(last)}"
    return f"{start.day}{'' if start.month == last.month else f' {start:%B}'} to {_day(last)}"


def _day(moment: datetime) -> str:
    return f"{moment.day} {moment:%B %Y}"
