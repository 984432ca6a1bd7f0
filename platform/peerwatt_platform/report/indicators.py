"""The indicators, and whether an investment pays."""

from typing import Any

from peerwatt.studies.catalogue import INDICATORS
from peerwatt.timeline import Timeline
from peerwatt_platform.report import kit

# Those that no other section gives, each with what it means.
_MEANINGS = {
    "self_sufficiency_pct": "of the demand needed no import",
    "self_consumption_pct": "of the generation stayed in the community",
    "peak_kw": "the most that the community drew at once",
    "members_gaining_pct": "pay less than alone",
    "consumer_saving_pct": "of their bills alone",
    "mean_trade_price": "per kWh sent, before any local fee",
    "curtailed_kwh": "could have been generated, and was not",
    "co2_avoided_kg": "against drawing everything from the grid",
}
_AGAINST = {
    "grid": "buying everything from the grid",
    "alone": "each member alone",
    "p2p": "trading without the shared battery",
}


def indicators_section(result: dict[str, Any]) -> kit.Section:
    """Show the indicators that no other section gives."""
    found = result.get("indicators", {})
    alone = found.get("designs", {}).get("alone", {})

    def shown(name: str, value: float) -> str:
        indicator = INDICATORS[name]
        unit = indicator.unit.format(currency=result["currency"])
        return f"{kit.number(value, indicator.decimals)}\N{NO-BREAK SPACE}{unit}"

    figures = []
    for name, meaning in _MEANINGS.items():
        if found.get(name) is None or (name == "curtailed_kwh" and max(found[name], alone[name]) < 0.05):
            continue
        if alone.get(name) is not None:
            meaning += f"; alone, {shown(name, alone[name])}"
        if name == "peak_kw" and abs(change_pct := found["peak_reduction_pct"] or 0) >= 0.05:
            meaning += f", which trading {'cuts' if change_pct > 0 else 'raises'} by {kit.percent(abs(change_pct))}"
        figures.append((INDICATORS[name].label, shown(name, found[name]), meaning))
    return kit.section("Indicators", kit.tiles(figures) if figures else "")


def investment_section(result: dict[str, Any], timeline: Timeline) -> kit.Section:
    """Show the net present value and the payback time, if the community file has an investment."""
    if not (investment := result.get("indicators", {}).get("investment")):
        return kit.section("")
    currency, years, payback_years = result["currency"], investment["years"], investment["payback_years"]
    rate = kit.percent(100 * investment["discount_rate"])
    against = _AGAINST[investment["against"]]
    verdict = "does not pay for itself" if payback_years is None else "pays for itself"
    scaled = f"scaled to a year from {kit.counted(len(timeline.days), 'day')} of data"

    def whole(name: str) -> str:
        return f"{kit.number(investment[name], 0)} {currency}"

    figures = [
        ("Outlay", whole("outlay"), "at the start"),
        ("Saving a year", whole("yearly_saving"), scaled if investment["years_of_data"] < 1 else "before upkeep"),
        ("Net present value", whole("npv"), "after upkeep and replacements"),
        ("Paid back", "Not in time" if payback_years is None else f"In year {payback_years}", f"discounted at {rate}"),
    ]
    so_far = [kit.Series("Present value so far", investment["npv_by_year"])]
    return kit.section(
        "The investment",
        kit.paragraph(f"Set against {against}, the equipment {verdict} within {kit.counted(years, 'year')}."),
        kit.tiles(figures),
        kit.line_chart("Present value so far", range(years + 1), so_far, "Year", currency, zero=True),
    )
