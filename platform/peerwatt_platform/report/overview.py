"""The top of the report: what was saved, and what to bear in mind."""

from statistics import median
from typing import Any

from markupsafe import Markup

from peerwatt.community.allocations import ALLOCATIONS
from peerwatt.timeline import Timeline
from peerwatt_platform.report import kit
from peerwatt_platform.report.flows import EnergyBalance
from peerwatt_platform.report.prices import LocalPrices
from peerwatt_platform.report.words import DESIGN_NAMES, FORESIGHT, LINE_NAMES, PLANNED_SAVING, saving_rows

# Less than this shows as 0.00.
TRACE = 0.005
_NOTES_SHOWN = 5
_MAX_NOTES = 500


def totals(result: dict[str, Any]) -> tuple[float, float]:
    """Return all members' bills, alone and together."""
    members = result["members"].values()
    return sum(member["alone_cost"] for member in members), sum(member["cost"] for member in members)


def savings(result: dict[str, Any]) -> list[float]:
    """Return each member's cost alone less its cost."""
    return [member["alone_cost"] - member["cost"] for member in result["members"].values()]


def saving_pct(alone_cost: float, cost: float) -> float | None:
    """Return the saving in percent, or None where there is no bill alone to take a share of."""
    return 100 * (alone_cost - cost) / alone_cost if alone_cost >= TRACE else None


def compensation(result: dict[str, Any]) -> float:
    """Return what the network operator pays for outages. It lowers bills, but is no gain from trading."""
    return float(result.get("resilience", {}).get("p2p", {}).get("compensation", 0))


def headline(result: dict[str, Any]) -> Markup:
    """Say in a sentence what the members save or lose together."""
    alone_cost, cost = totals(result)
    cost += compensation(result)
    amount = kit.money(abs(alone_cost - cost), result["currency"])
    share_pct = saving_pct(alone_cost, cost)
    share = kit.percent(abs(share_pct)) if share_pct and cost > 0 else ""
    if alone_cost - cost >= TRACE:
        share = share and f", or {share} of their bills alone"
        outcome = Markup("By trading with each other, the members <strong>save {}</strong>{}.").format(amount, share)
    elif cost - alone_cost >= TRACE:
        share = share and f", a rise of {share}"
        outcome = Markup("Together, the bills are <strong>{} higher</strong>{}.").format(amount, share)
    else:
        outcome = Markup("In this period, trading <strong>saves nothing</strong> in all.")
    if "saving" in result:
        *parts, (name, whole) = saving_rows(result["saving"])
        if others := [f"{part}: {kit.money(amount)}." for part, amount in parts[1:] if amount]:
            outcome += f" {' '.join(others)} {name}: {kit.money(whole, result['currency'])}."
    if paid := compensation(result):
        outcome += f" The network operator pays {kit.money(paid, result['currency'])} for outages."
    if losing := sum(saving <= -TRACE for saving in savings(result)):
        return outcome + f" Of the members, {losing:,} {'pays' if losing == 1 else 'pay'} more than alone."
    return outcome + (" Every member gains." if min(savings(result)) >= TRACE else " No one pays more than alone.")


def key_figures(result: dict[str, Any], flows: EnergyBalance, prices: LocalPrices) -> kit.Section:
    """Show the run's main figures."""
    currency, (alone_cost, cost), each = result["currency"], totals(result), savings(result)
    traded_kwh = sum(member["bought_kwh"] for member in result["members"].values())
    figures = [
        ("All bills together", kit.money(cost, currency), f"against {kit.money(alone_cost, currency)} alone"),
        (
            "A typical member saves",
            kit.money(median(each), currency),
            f"the median; from {kit.money(min(each))} to {kit.money(max(each))}",
        ),
        (
            "Members bought locally",
            f"{kit.number(traded_kwh, flows.decimals)}\N{NO-BREAK SPACE}kWh",
            f"they used {kit.number(flows.used_kwh, flows.decimals)} kWh in all",
        ),
    ]
    if prices.paid is not None:
        remark = f"against {kit.price(prices.grid)} from the grid{', before peak charges' * prices.peak_charges}"
        figures.append(("A local kWh costs", f"{kit.price(prices.paid)}\N{NO-BREAK SPACE}{currency}", remark))
    return kit.section("", kit.tiles(figures))


def notes_section(result: dict[str, Any], timeline: Timeline, *, foresight: bool = False) -> kit.Section:
    """List the run's warnings and estimates. `foresight` adds that the plan knew the future."""
    notes = [*[FORESIGHT] * foresight, *result["warnings"]]
    estimated = {name: m["estimated_intervals"] for name, m in result["members"].items() if m["estimated_intervals"]}
    if estimated:
        worst = max(estimated, key=lambda name: estimated[name])
        notes.insert(
            0,
            f"Some readings of {kit.counted(len(estimated), 'member')} are estimates; their bills are marked *. "
            f"{worst} has the most: {estimated[worst]:,} of {kit.counted(timeline.count, 'interval')}.",
        )
    first, rest = notes[:_NOTES_SHOWN], notes[_NOTES_SHOWN:]
    beyond = kit.note("The others are in result.json.") if len(rest) > _MAX_NOTES else ""
    more = kit.details(kit.counted(len(rest), "more note"), kit.bullets(rest[:_MAX_NOTES]), beyond) if rest else ""
    return kit.section("Please note", kit.bullets(first) if first else "", more)


def saving_section(result: dict[str, Any], *, shared_meter: bool) -> kit.Section:
    """Compare the costs of the designs."""
    currency = result["currency"]
    costs = {design: figures["total_cost"] for design, figures in result["designs"].items()}
    low, high, settled = min(0, *costs.values()), max(0, *costs.values()), list(costs)[-1]
    rows = [
        [
            DESIGN_NAMES[design],
            kit.bar_cell(
                [(cost, "grey" if design == "alone" else "blue" if design == settled else "sky")], low, high, 20
            ),
            kit.money(cost),
            "" if design == "alone" else kit.money(costs["alone"] - cost),
            "" if design == "alone" else kit.percent(saving_pct(costs["alone"], cost)),
        ]
        for design, cost in costs.items()
    ]
    ways = "each member alone, and trading with each other"
    if "p2p_storage" in costs:
        ways = "each member alone, trading with each other, and trading with the shared battery as well"
    meter = " Trading puts everyone behind one grid meter, so any tiers and peak charge apply to the total."
    return kit.section(
        "The saving",
        kit.paragraph(f"The same period, planned with {ways}. The bills follow the last.{meter * shared_meter}"),
        kit.table(["", "", f"Cost ({currency})", PLANNED_SAVING, "Share"], rows),
        _settled_apart(result, costs["alone"] - costs[settled]),
        _components(result),
        _certainty(result),
    )


def _settled_apart(result: dict[str, Any], planned_saving: float) -> str:
    alone_cost, cost = totals(result)
    cost += compensation(result)
    if kit.money(alone_cost - cost) == kit.money(planned_saving):
        return ""
    billed = f"As billed, the saving is {kit.money(alone_cost - cost, result['currency'])}"
    if abs(alone_cost - cost - planned_saving) <= max(0.02, 0.001 * abs(planned_saving)):
        return kit.note(f"{billed}: bills count whole watt-hours.")
    if abs(kept := result["accounts"]["community"]) >= TRACE:
        account = f"The community's own account {'gains' if kept > 0 else 'loses'} {kit.money(abs(kept))}"
        return kit.paragraph(f"{billed}. {account}, which the table of plans leaves out.")
    if "resilience" in result:
        return kit.paragraph(f"{billed}, before compensation. The table shows the plans without any fault.")
    return kit.paragraph(f"{billed}. The table shows plans, while bills follow the meters and the sharing rule.")


def _certainty(result: dict[str, Any]) -> str:
    """Say how far the plans are from the best possible."""
    designs, currency = result["designs"], result["currency"]
    if ALLOCATIONS[result["allocation"]].zone_dispatch:
        return kit.note("The plans follow the zone's order of priority, and are not optimised for cost.")
    if not result["rolling"]:
        gap = max(figures["gap"] or 0 for figures in designs.values())
        proven = f" Each cost is proven within {kit.money(gap, currency)} of the lowest possible." * (gap >= TRACE)
        return kit.note(f"The plans know all use, generation and prices in advance.{proven}")
    said = kit.paragraph("Each day was planned looking only one day further ahead, but knowing both days exactly.")
    if "perfect_foresight_cost" not in designs["alone"]:
        return said
    rows = [
        [DESIGN_NAMES[design], *map(kit.money, (cost, foreseen, cost - foreseen))]
        for design, figures in designs.items()
        for cost, foreseen in [(figures["total_cost"], figures["perfect_foresight_cost"])]
    ]
    header = ["", "Day by day", "Knowing the future", "Difference"]
    return said + kit.table(header, rows, caption=f"The cost of planning day by day ({currency})")


def _components(result: dict[str, Any]) -> str:
    if not (designs := result.get("indicators", {}).get("designs")):
        return ""
    rows = [
        [name, *map(kit.money, costs)]
        for component, name in LINE_NAMES.items()
        for costs in [[figures["cost_by_component"].get(component, 0) for figures in designs.values()]]
        if max(map(abs, costs)) >= TRACE
    ]
    header = [result["currency"], *(DESIGN_NAMES[design] for design in designs)]
    total = ["Cost", *(kit.money(figures["cost"]) for figures in designs.values())]
    return kit.table(header, rows, caption="What the costs are made of", totals=[total])
