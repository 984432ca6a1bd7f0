"""The price rules, which say what a traded kWh costs its buyer and earns its seller.

Start reading in trading.py, which holds what a rule is given and returns; mid_market.py is the simplest rule. A new
rule is a module here that defines `RULE`, and a line in community/rule_names.py.
"""

from importlib import import_module

from peerwatt.community.rule_names import PRICE_RULES
from peerwatt.pricing.trading import Rule

RULES: dict[str, Rule] = {name: import_module(f"{__name__}.{name.replace('-', '_')}").RULE for name in PRICE_RULES}
