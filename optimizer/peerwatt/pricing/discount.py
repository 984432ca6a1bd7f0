"""A discount on each buyer's grid price (Spiliopoulos et al., eq. 7)."""

from peerwatt.pricing.trading import Quotes, Rule, Trading


def quote(trading: Trading) -> Quotes:
    """Quote each buyer its grid price less the discount."""
    return trading.buyers_prices(trading.grid_price - trading.community.market.discount)


RULE = Rule(quote)
