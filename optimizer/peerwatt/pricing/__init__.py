"""The price rules, by name. A new rule is a file beside this one and a line here."""

from peerwatt.pricing import (
    discount,
    distance,
    fixed,
    lowest_tariff,
    marginal,
    mid_market,
    shadow_price,
    supply_demand_ratio,
)

RULES = {
    "mid-market": mid_market.RULE,
    "lowest-tariff": lowest_tariff.RULE,
    "distance": distance.RULE,
    "shadow-price": shadow_price.RULE,
    "discount": discount.RULE,
    "supply-demand-ratio": supply_demand_ratio.RULE,
    "marginal": marginal.RULE,
    "fixed": fixed.RULE,
}
