"""The keys of a community file that describe the local network, its faults and the reserve."""

from peerwatt.keys import Table


class ResilienceKeys(Table):
    """Top-level keys."""


class MemberResilienceKeys(Table):
    """Keys of a member."""


class BatteryResilienceKeys(Table):
    """Keys of a battery."""
