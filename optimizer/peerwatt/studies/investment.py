"""Net present value, with equipment that wears out."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

from peerwatt.community.indicator_keys import Investment
from peerwatt.timeline import DAY_S, Timeline

_YEAR_DAYS = 365.25
# Billed in full for each month that the data touch, however few of its days they cover.
_MONTHLY = ("peak_charge", "fixed_charge")


def years_covered(timeline: Timeline) -> float:
    """Return the span in years. 365 or 366 days are one year."""
    years = (timeline.end_s - timeline.start_s) / DAY_S / _YEAR_DAYS
    return round(years) if round(years) and abs(years - round(years)) * _YEAR_DAYS < 1 else years


def yearly(amounts: Mapping[str, float], timeline: Timeline) -> float:
    """Scale a span's cost components to one year's sum: monthly charges by months, and the rest by time."""
    by_month, by_time = 12 / len(timeline.months), 1 / years_covered(timeline)
    return sum(amount * (by_month if component in _MONTHLY else by_time) for component, amount in amounts.items())


def cash_flows(investment: Investment, yearly_saving: float) -> list[float]:
    """Return each year's undiscounted cash flow.

    Year 0 is the purchase. Nothing is replaced in the last year or sold after it.
    """
    flows = [0.0] + [yearly_saving] * investment.years
    for item in investment.equipment.values():
        flows[0] -= item.cost
        for year in range(1, investment.years + 1):
            flows[year] -= item.yearly_cost
            if item.life_years and year % item.life_years == 0 and year < investment.years:
                flows[year] -= item.cost if item.replacement_cost is None else item.replacement_cost
    return flows


def appraise(investment: Investment, savings: Mapping[str, float], timeline: Timeline) -> dict[str, Any]:
    """Return the NPV and payback time from a span's savings by cost component.

    NPV = Σ flow(year) / (1 + rate)^year.
    """
    yearly_saving = yearly(savings, timeline)
    flows = cash_flows(investment, yearly_saving)
    so_far = list(accumulate(flow / (1 + investment.discount_rate) ** year for year, flow in enumerate(flows)))
    last_in_debt = max((year for year, value in enumerate(so_far) if value < 0), default=-1)
    return {
        "against": investment.against,
        "years": investment.years,
        "discount_rate": investment.discount_rate,
        "years_of_data": years_covered(timeline),
        "yearly_saving": yearly_saving,
        "outlay": -flows[0],
        "npv": so_far[-1],
        "payback_years": last_in_debt + 1 if last_in_debt < investment.years else None,
        "npv_by_year": so_far,
    }
