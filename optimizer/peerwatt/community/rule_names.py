"""The price rules that a community file may name. Each is the module of that name in `peerwatt.pricing`."""

PRICE_RULES = (
    "mid-market",
    "lowest-tariff",
    "distance",
    "shadow-price",
    "discount",
    "supply-demand-ratio",
    "marginal",
    "fixed",
)
