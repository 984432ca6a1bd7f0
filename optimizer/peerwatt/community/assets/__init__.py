"""The flexible assets. Each is one module here that defines `ASSET`, and one line in `_MODULES`."""

from importlib import import_module
from typing import Any

from peerwatt.community.assets.battery import Battery, SharedStorage
from peerwatt.community.assets.declaration import Asset
from peerwatt.community.assets.ev_fleet import EvFleet
from peerwatt.community.assets.generators import Generator
from peerwatt.community.assets.load_shift import LoadShift

__all__ = ["Battery", "EvFleet", "Generator", "LoadShift", "SharedStorage"]

# In the order of their columns in schedule.csv.
_MODULES = (
    "battery",
    "ev_fleet",
    "load_shift",
    "generators",
    "heat",
)

ASSETS: tuple[Asset[Any], ...] = tuple(import_module(f"{__name__}.{module}").ASSET for module in _MODULES)
FLOWS = {flow.name: flow for asset in ASSETS for flow in asset.flows}
OPPOSITES = tuple(pair for asset in ASSETS for pair in asset.opposites)
# For `keys.with_fields`: a member's keys.
ASSET_FIELDS = {asset.key: asset.field for asset in ASSETS}
# The keys of a member that has none.
NO_ASSETS = {asset.key: asset.field[1] for asset in ASSETS}
