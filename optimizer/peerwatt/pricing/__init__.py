"""The price rules, by name. A new rule is a module here that defines `RULE`, and a line in community/rule_names.py."""

from importlib import import_module

from peerwatt.community.rule_names import PRICE_RULES
from peerwatt.pricing.trading import Rule

RULES: dict[str, Rule] = {name: import_module(f"{__name__}.{name.replace('-', '_')}").RULE for name in PRICE_RULES}
