"""What the schedule decides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from peerwatt.arrays import Floats, spare_zeros
from peerwatt.community.assets import FLOWS

Design = Literal["alone", "p2p", "p2p_storage"]
METER_FLOWS = ("import_kw", "export_kw", "buy_kw", "sell_kw")
# The arrays that every plan has.
PLAN_ARRAYS = (*METER_FLOWS, "curtail_kw", *FLOWS, "operating_cost")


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
    operating_cost: Floats  # currency per interval: fuel, running, start-ups, shifting and wear
    # Every flow that an asset declares. Each can also be read as an attribute, such as `plan.charge_kw`.
    flows: Mapping[str, Floats]
    # How far the cost may lie above the optimum, in currency: cost less the best proven bound. None if not optimised.
    gap: float | None = None
    # The method that made it, from `methods.choose.METHODS`, and the solver as cvxpy names it.
    method: str | None = None
    solver: str | None = None
    warnings: tuple[str, ...] = ()
    # Duals, where they were asked for, per kWh: of each party's balance, and (per interval, as received) of the pool's.
    balance_value: Floats | None = None
    pool_value: Floats | None = None

    @classmethod
    def of(cls, design: Design, parties: tuple[str, ...], count: int, **given: Any) -> "Plan":
        """Return a plan over `count` intervals in which every array that is not given is zero."""
        given |= {name: spare_zeros(len(parties), count) for name in PLAN_ARRAYS if name not in given}
        flows = {name: given.pop(name) for name in FLOWS}
        return cls(design, parties, flows=flows, **given)

    @classmethod
    def joined(cls, plans: Sequence["Plan"]) -> "Plan":
        """Join plans that follow each other in time."""
        parts = [plan.arrays | plan.duals for plan in plans]
        arrays = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
        gaps = [plan.gap for plan in plans if plan.gap is not None]
        warnings = tuple(warning for plan in plans for warning in plan.warnings)
        used = {key: dict.fromkeys(getattr(plan, key) for plan in plans) for key in ("method", "solver")}
        how: dict[str, Any] = {key: ", ".join(filter(None, names)) or None for key, names in used.items()}
        return replace(plans[0].with_arrays(**arrays), **how, gap=sum(gaps) if gaps else None, warnings=warnings)

    def __getattr__(self, name: str) -> Floats:
        if name not in FLOWS:
            raise AttributeError(f"a plan has no flow '{name}'")
        return self.flows[name]

    @property
    def arrays(self) -> dict[str, Floats]:
        """Those of `PLAN_ARRAYS`, by name."""
        return {name: getattr(self, name) for name in PLAN_ARRAYS}

    @property
    def duals(self) -> dict[str, Floats]:
        return {name: v for name in ("balance_value", "pool_value") if (v := getattr(self, name)) is not None}

    @property
    def net_kw(self) -> Floats:
        """The flow through each meter, positive when drawing."""
        return self.import_kw + self.buy_kw - self.export_kw - self.sell_kw

    @property
    def assets_kw(self) -> Floats:
        """What each party's assets draw, less what they feed and defer."""
        return sum((flow.sign * self.flows[name] for name, flow in FLOWS.items() if flow.sign), 0 * self.import_kw)

    def with_arrays(self, **arrays: Any) -> "Plan":
        """Return the same plan with some arrays replaced."""
        flows = {name: arrays.pop(name, values) for name, values in self.flows.items()}
        return replace(self, flows=flows, **arrays)

    def only(self, rows: slice) -> "Plan":
        """Return the flows of some parties."""
        arrays = {name: values[rows] for name, values in self.arrays.items()}
        return replace(self.with_arrays(**arrays), parties=self.parties[rows], balance_value=None)

    def cut(self, span: slice) -> "Plan":
        return self.with_arrays(**{name: values[..., span] for name, values in (self.arrays | self.duals).items()})
