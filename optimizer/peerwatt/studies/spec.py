"""The keys of a community file that only indicators use."""

from peerwatt.keys import Table


class IndicatorKeys(Table):
    """Top-level keys."""
