"""A pump that must lift a set amount of energy by the end, whenever that is cheapest."""

import numpy as np

from peerwatt.community.assets.declaration import Asset, AssetFlow
from peerwatt.keys import Positive, Table


class Pump(Table):
    power_kw: Positive
    need_kwh: Positive = 3


def formulate(model, units):
    power = model.variable("pump_kw", units.rows, units.column("power_kw"))
    lifted = model.variable("lifted_kwh", units.rows, units.column("need_kwh"))
    model.require(lifted.x == model.before(lifted, 0 * units.column("need_kwh")) + model.hours * power.x)
    last = np.arange(model.timeline.count) == model.timeline.count - 1
    model.soft_constraint("pump", lifted, np.where(last, units.column("need_kwh"), np.nan))


ASSET = Asset(
    key="pump",
    keys=Pump,
    flows=(AssetFlow("pump_kw", "draws"), AssetFlow("lifted_kwh", "level")),
    formulate=formulate,
    shortfall_warnings={"pump": "the pump is {kwh} kWh short at {time}".format},
    sizes=("power_kw", "need_kwh"),
    size_kw=lambda pump: pump.power_kw,
)
