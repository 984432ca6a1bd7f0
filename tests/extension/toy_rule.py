"""Every kWh costs seventeen cents."""

import numpy as np

from peerwatt.pricing.trading import Rule

RULE = Rule(lambda trading: trading.one_price(np.full(trading.community.timeline.count, 0.17)))
