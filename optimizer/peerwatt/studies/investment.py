"""Net present value, with equipment that wears out."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.arrays import Floats
from peerwatt.community.indicator_keys import Investment
from peerwatt.timeline import DAY_S, Timeline

_YEAR_DAYS = 365.25
_LONGEST_PAYBACK_YEARS = 100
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


def _growth(investment: Investment) -> Floats:
    """Return each year's saving as a multiple of the first year's. Year 0 has none."""
    return np.r_[
        0, ((1 + investment.price_growth) * (1 - investment.degradation)) ** np.arange(investment.years, dtype=float)
    ]


def _discounted(investment: Investment, flows: ArrayLike) -> Floats:
    return np.asarray(flows) / (1 + investment.discount_rate) ** np.arange(investment.years + 1)


def lifetime_worth(investment: Investment) -> float:
    """Return the present value of saving 1 in the first year."""
    return float(_discounted(investment, _growth(investment)).sum())


def cash_flows(investment: Investment, yearly_saving: float, shares: Mapping[str, float] | None = None) -> list[float]:
    """Return each year's undiscounted cash flow, for one who pays these `shares` of the purchases, or else all.

    Year 0 is the purchase. Nothing is replaced in the last year or sold after it.
    """
    flows = yearly_saving * _growth(investment)
    for name, share in (dict.fromkeys(investment.equipment, 1.0) if shares is None else shares).items():
        item = investment.equipment[name]
        assert item.cost is not None, "see purchases.priced"
        flows[0] -= share * item.cost
        flows[1:] -= share * item.yearly_cost
        if life := item.life_years:
            flows[life:-1:life] -= share * (item.cost if item.replacement_cost is None else item.replacement_cost)
    return [flow + 0.0 for flow in flows.tolist()]


def _simple_payback_years(flows: list[float]) -> float | None:
    """Return when the undiscounted sum stops being negative for good. Money comes in evenly over a year."""
    so_far = list(accumulate(flows))
    last = max((year for year, value in enumerate(so_far) if value < 0), default=None)
    return 0.0 if last is None else None if last == len(flows) - 1 else last - so_far[last] / flows[last + 1]


def returns(investment: Investment, yearly_saving: float, shares: Mapping[str, float] | None = None) -> dict[str, Any]:
    """Return the outlay, the cash flows, the NPV and the simple payback, which may lie beyond the years that count.

    NPV = Σ flow(year) / (1 + rate)^year.
    """
    flows = cash_flows(investment, yearly_saving, shares)
    if (payback_years := _simple_payback_years(flows)) is None:
        longer = investment.model_copy(update={"years": _LONGEST_PAYBACK_YEARS})
        payback_years = _simple_payback_years(cash_flows(longer, yearly_saving, shares))
    npv = float(_discounted(investment, flows).sum())
    return {"outlay": 0.0 - flows[0], "cash_flows": flows, "npv": npv, "simple_payback_years": payback_years}


def appraise(investment: Investment, savings: Mapping[str, float], timeline: Timeline) -> dict[str, Any]:
    """Return the NPV and payback time from a span's savings by cost component."""
    yearly_saving = yearly(savings, timeline)
    found = returns(investment, yearly_saving)
    so_far = _discounted(investment, found["cash_flows"]).cumsum().tolist()
    last_in_debt = max((year for year, value in enumerate(so_far) if value < 0), default=-1)
    return {
        "against": investment.against,
        "years": investment.years,
        "discount_rate": investment.discount_rate,
        "years_of_data": years_covered(timeline),
        "yearly_saving": yearly_saving,
        **found,
        "payback_years": last_in_debt + 1 if last_in_debt < investment.years else None,
        "npv_by_year": so_far,
    }
