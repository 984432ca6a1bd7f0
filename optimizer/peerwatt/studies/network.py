"""What a run's plans do to the network, and what keeping its limits costs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.network_check import NetworkCheck
from peerwatt.schedule.plan import Design, Plan
from peerwatt.schedule.planner import plan_designs
from peerwatt.schedule.power_flow import Element, ElementKind


@dataclass(frozen=True, eq=False)
class Stress:
    """One plan on the network: voltages in pu and loadings in percent, element × interval."""

    elements: tuple[Element, ...]
    values: Floats
    intervals_outside: int
    breaches: list[str]

    @classmethod
    def of(cls, check: NetworkCheck, net_kw: Floats) -> "Stress":
        """Solve the power flow for the parties' net power, and check it against the limits."""
        values = check.flow.solve(net_kw)
        outside = (check.excess(values) != 0).any(axis=0)
        return cls(check.flow.elements, abs(values), int(outside.sum()), check.breaches(values))

    def rows(self, kind: ElementKind) -> Floats:
        """Return the values of the elements of one kind."""
        return self.values[[element.kind == kind for element in self.elements]]

    def result(self) -> dict[str, float | None]:
        """Return the extreme voltages and loadings. A figure is None where the network has no such element."""

        def worst(kind: ElementKind, sign: int = 1) -> float | None:
            known = (values := self.rows(kind))[np.isfinite(values)]
            return round(sign * float((sign * known).max()), 6) if known.size else None

        return {
            "min_voltage_pu": worst("bus", -1),
            "max_voltage_pu": worst("bus"),
            "max_line_loading_pct": worst("line"),
            "max_transformer_loading_pct": worst("transformer"),
            "intervals_outside_limits": self.intervals_outside,
        }


@dataclass(frozen=True, eq=False)
class NetworkFindings:
    """The network under the settled plan, the plan without trading, and the plan without network limits."""

    together: Stress
    alone: Stress
    # The settled design, planned as if the network had no limits.
    unlimited: Stress
    limits_cost: float
    # By member: generation given up for the network, and what the member would have fed in without limits.
    curtailed_kwh: Floats
    unlimited_feed_in_kwh: Floats

    def result(self) -> dict[str, Any]:
        """Return the key `network` of result.json."""
        return self.together.result() | {
            "alone": self.alone.result(),
            "without_limits": self.unlimited.result(),
            "limits_cost": round(self.limits_cost, 6),
            "curtailed_kwh": round(float(self.curtailed_kwh.sum()), 3),
        }


def network_findings(
    community: Community, plans: Mapping[Design, Plan], settled: Plan, *, rolling: bool = False
) -> NetworkFindings | None:
    """Check the plans against the network. Return None if the community has no `network.grid`.

    `plans` are as made, and `settled` is the last of them as delivered.
    """
    if community.power_network is None:
        return None
    no_limits = community.spec.network.model_copy(update={"transformer_kw": None, "limits": ()})
    free = replace(community, spec=community.spec.model_copy(update={"network": no_limits}), power_network=None)
    planned, unlimited = plans[settled.design], plan_designs(free, [settled.design], rolling=rolling)[settled.design]
    check, hours, count = NetworkCheck(community), community.timeline.step_hours, len(community.members)
    return NetworkFindings(
        together=Stress.of(check, settled.net_kw),
        alone=Stress.of(check, plans["alone"].net_kw),
        unlimited=Stress.of(check, unlimited.net_kw),
        limits_cost=max(0.0, total_cost(community, planned) - total_cost(community, unlimited)),
        curtailed_kwh=hours * (planned.curtail_kw - unlimited.curtail_kw)[:count].sum(axis=1).clip(0),
        unlimited_feed_in_kwh=hours * np.clip(-unlimited.net_kw[:count], 0, None).sum(axis=1),
    )
