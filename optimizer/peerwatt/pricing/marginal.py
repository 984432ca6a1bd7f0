"""The pool's marginal price."""

from peerwatt.pricing.trading import Quotes, Rule, Trading


def quote(trading: Trading) -> Quotes:
    """Quote (1 − loss) × the dual of the pool's balance, which values a kWh as received."""
    if trading.plan.pool_value is None:
        raise ValueError("marginal needs the settled plan with its duals")
    return trading.one_price((1 - trading.community.market.loss) * trading.plan.pool_value)


RULE = Rule(quote, duals="settled")
