"""Hints for the solver, by the names of variables. They change no cost, and an asset needs none."""

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.assets import FLOWS

# Ties go to doing nothing: each unit of these variables costs its nudge times this share of a typical price.
NUDGE_SHARE = 1e-5
_NUDGES = {
    **dict.fromkeys(("buy_kw", "charge_kw", "ev_charge_kw", "heat_pump_kw", "put_off_kw", "generator_kw"), 1.0),
    **dict.fromkeys(("discharge_kw", "ev_discharge_kw"), 0.1),
    "curtail_kw": 0.5,
    "export_kw": 0.25,
    "caught_up_kw": 0.0,
}
# These flows come as early as they can: their nudge grows with each interval, by just what the solver can tell apart.
# It starts anew after some days, before it could outweigh a real difference in price. For vehicles, each stay does.
_EARLY, _EARLY_IN_STAY = ("charge_kw", "discharge_kw", "heat_pump_kw"), ("ev_charge_kw",)
_LATER, _LATER_DAYS = 0.03, 4
# The simplex method starts with these variables basic. So a store is first worth what filling it costs, and a meter
# carries what its members draw and feed.
STARTS_BASIC = (
    *("charge_kw", "home_charged_kw", "ev_charge_kw", "heat_pump_kw", "owed_kwh"),
    *("tariff_import_kw", "tariff_export_kw", "shared_import_kw", "shared_export_kw"),
)


def nudge_of(name: str, high: Floats, step_hours: float) -> Floats | float:
    """Return the tie-break cost of a variable with these upper bounds. A new asset's draw counts as charging."""
    if name not in _NUDGES and name in FLOWS and FLOWS[name].role == "draws":
        name = "charge_kw"
    if name not in _EARLY + _EARLY_IN_STAY:
        return _NUDGES.get(name, 0.0)
    waited = np.arange(high.shape[1])
    if name in _EARLY_IN_STAY:
        waited = (waited - np.maximum.accumulate((waited + 1) * (high <= 0), axis=1)).clip(0)
    return _NUDGES[name] + _LATER * (waited % round(24 * _LATER_DAYS / step_hours))
