"""Each buyer's willingness to pay (Sæther et al., section 4.3.2)."""

from peerwatt.pricing.trading import Quotes, Rule, Trading


def quote(trading: Trading) -> Quotes:
    """Quote each buyer the dual of its energy balance in the `alone` design."""
    if trading.alone is None or trading.alone.balance_value is None:
        raise ValueError("shadow-price needs the alone plan with its duals")
    return trading.buyers_prices(trading.with_storage(trading.alone.balance_value, trading.bought_kwh))


RULE = Rule(quote, duals="alone")
