"""What the schedule decides."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np

from peerwatt.arrays import Floats

Design = Literal["alone", "p2p", "p2p_storage"]


@dataclass(frozen=True, eq=False)
class Plan:
    """One design's schedule. Arrays are party × interval; flows are mean kW and never negative.

    The parties are the members, in the community's order, and in `p2p_storage` the shared battery after them.
    """

    design: Design
    parties: tuple[str, ...]
    import_kw: Floats
    export_kw: Floats
    buy_kw: Floats  # as received
    sell_kw: Floats  # as sent
    curtail_kw: Floats
    charge_kw: Floats
    discharge_kw: Floats
    stored_kwh: Floats  # at the interval's end
    ev_charge_kw: Floats
    ev_discharge_kw: Floats
    ev_stored_kwh: Floats  # at the interval's end; zero while away
    put_off_kw: Floats
    caught_up_kw: Floats
    generator_kw: Floats
    operating_cost: Floats  # currency per interval: fuel, running, start-ups, shifting and wear
    # How far the cost may lie above the optimum, in currency: cost less the best proven bound. None if not optimised.
    gap: float | None = None
    warnings: tuple[str, ...] = ()
    # Duals, where they were asked for, per kWh: of each party's balance, and (per interval, as received) of the pool's.
    balance_value: Floats | None = None
    pool_value: Floats | None = None

    @classmethod
    def of(cls, design: Design, parties: tuple[str, ...], count: int, **given: Any) -> "Plan":
        """A plan over `count` intervals in which every array that is not given is zero."""
        idle: dict[str, Any] = {name: np.zeros((len(parties), count)) for name in PLAN_ARRAYS}
        return cls(design, parties, **(idle | given))

    @property
    def net_kw(self) -> Floats:
        """The flow through each meter, positive when drawing."""
        return self.import_kw + self.buy_kw - self.export_kw - self.sell_kw

    def cut(self, span: slice) -> "Plan":
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        arrays: dict[str, Any] = {name: v[..., span] for name, v in values.items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)


# The arrays that every plan has.
PLAN_ARRAYS = tuple(entry.name for entry in fields(Plan) if entry.type is Floats)
