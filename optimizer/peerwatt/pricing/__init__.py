"""The price rules, by name."""

RULES = dict.fromkeys(["mid-market", "lowest-tariff", "distance", "shadow-price", "discount", "supply-demand-ratio", "marginal"])
