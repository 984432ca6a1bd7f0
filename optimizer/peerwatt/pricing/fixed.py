"""The community buys from its producers at one agreed price, and sells to its consumers at another."""

from functools import cache

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.build import price_values
from peerwatt.community.model import Community
from peerwatt.community.prices import PriceOverTime
from peerwatt.messages import key_name, message
from peerwatt.pricing.trading import Quotes, Rule, Trading


def _prices(community: Community, key: str) -> Floats:
    """Return the prices of one key, party × interval. The shared battery trades at the market's prices."""

    @cache
    def values(price: PriceOverTime) -> Floats:
        return price_values(price, community.timeline, community.columns, key)

    own = [getattr(member.spec, key) for member in community.members]
    own += [None] * (len(community.parties) - len(own))
    return np.array([values(getattr(community.market, key) if price is None else price) for price in own])


def quote(trading: Trading) -> Quotes:
    """Quote a member's own price where it has one, and else the market's."""
    return Quotes(_prices(trading.community, "buy_price"), _prices(trading.community, "sell_price"))


def _lacks(community: Community) -> str | None:
    missing = [
        key_name(f"market.{key}") for key in ("buy_price", "sell_price") if getattr(community.market, key) is None
    ]
    return message("price_rules.needs", keys=missing) if missing else None


RULE = Rule(quote, lacks=_lacks, keeps_margin=True)
