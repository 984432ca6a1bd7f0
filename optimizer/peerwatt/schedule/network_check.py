"""Keep plans within the network's voltages and loadings: check by power flow, set limits, plan again."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import TypeVar

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.messages import message
from peerwatt.schedule.limits import NetworkLimit
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.power_flow import PowerFlow
from peerwatt.schedule.wording import time_at

_Result = TypeVar("_Result")
MAX_ROUNDS = 8
# Limits are set this far inside the network's, since the schedule sees a straight line where the truth is curved.
_MARGIN_PU, _MARGIN_PCT = 0.0003, 0.3
# What a party's kW adds to a far branch's losses is no way to relieve that branch.
_LEAST_WEIGHT = 0.005
_REFINEMENTS = 3
# Flows that no voltage can carry are judged from this share of them.
_SOLVABLE_SHARE = 0.05


class NetworkCheck:
    """A community's network with its limits. Arrays are element × interval, in the units of `PowerFlow.solve`."""

    def __init__(self, community: Community) -> None:
        self._community, self.flow = community, PowerFlow(community)
        keys, is_bus = community.spec.network, self.flow.is_bus
        self.lowest = np.where(is_bus, keys.min_voltage_pu, -keys.max_loading_pct)[:, None]
        self.highest = np.where(is_bus, keys.max_voltage_pu, keys.max_loading_pct)[:, None]
        self._margin = np.where(is_bus, _MARGIN_PU, _MARGIN_PCT)
        self._idle, per_kw = self.flow.per_kw(len(community.parties))
        largest = per_kw[np.arange(len(per_kw)), abs(per_kw).argmax(axis=1)]
        # Each element as a sum of kW in which the party that bears most on it weighs 1, and what a kW of that adds.
        movable = abs(largest) > np.where(is_bus, 1e-9, _LEAST_WEIGHT)
        weights = (per_kw / np.where(movable, largest, np.inf)[:, None]).round(3)
        self._weights = np.where(abs(weights) >= _LEAST_WEIGHT, weights, 0)
        self._slope = largest * np.where(is_bus, 1, 100 / self.flow.rated_kw)

    def excess(self, values: Floats) -> Floats:
        """Return how far each value lies outside its limits."""
        return np.maximum(np.maximum(self.lowest - values, values - self.highest), 0)

    def limits_around(self, plan: Plan) -> list[NetworkLimit]:
        """Return how far the parties may stray from a plan before any element reaches its limit."""
        values = self._values(net_kw := plan.net_kw)
        elements = np.flatnonzero(self._weights.any(axis=1)).tolist()
        return [self._limit(element, self._bounds(element, net_kw, values[element])) for element in elements]

    def plan_within(
        self, make: Callable[[Sequence[NetworkLimit]], _Result], plans_of: Callable[[_Result], Iterable[Plan]]
    ) -> _Result:
        """Call `make` with ever tighter limits, until its plans break nothing that a further limit would mend."""
        bounds: dict[int, Floats] = {}
        for _ in range(MAX_ROUNDS):
            result = make([self._limit(element, pair) for element, pair in sorted(bounds.items())])
            before = {element: pair.copy() for element, pair in bounds.items()}
            for plan in plans_of(result):
                self._tighten(bounds, before, plan.net_kw)
            if len(bounds) == len(before) and all((bounds[element] == before[element]).all() for element in before):
                break
        return result

    def with_breaches(self, plan: Plan) -> Plan:
        """Return the plan with the power flow's warnings in place of those of the linearised limits."""
        names = tuple(f"{self._name(element)} is over" for element in range(len(self.flow.elements)))
        kept = (line for line in plan.warnings if not line.startswith(names))
        return replace(plan, warnings=(*kept, *self.breaches(self.flow.solve(plan.net_kw))))

    def breaches(self, values: Floats) -> list[str]:
        timeline, total = self._community.timeline, values.shape[1]
        lines: list[str] = []
        if len(unsolved := np.flatnonzero(np.isnan(values[0]))):
            first = time_at(timeline, unsolved[0])
            lines.append(message("schedule.no_power_flow", count=len(unsolved), total=total, time=first))
        excess, kinds = np.nan_to_num(self.excess(values)), np.array([element.kind for element in self.flow.elements])
        for kind in dict.fromkeys(kinds):
            if (own := excess * (kinds == kind)[:, None]).any():
                element, at = map(int, np.unravel_index(own.argmax(), own.shape))
                lines.append(
                    message(
                        f"schedule.outside.{kind}",
                        name=self.flow.elements[element].name,
                        value=Decimal(f"{abs(values[element, at]):.{3 if kind == 'bus' else 1}f}"),
                        time=time_at(timeline, at),
                        count=int(own.any(axis=0).sum()),
                        total=total,
                    )
                )
        return lines

    def _name(self, element: int) -> str:
        return f"{self.flow.elements[element].kind} '{self.flow.elements[element].name}'"

    def _limit(self, element: int, bounds: Floats) -> NetworkLimit:
        # A day's plan is checked without its look-ahead, which takes the day's bounds again.
        lowest, highest = (np.resize(side, self._community.timeline.count) for side in bounds)
        return NetworkLimit(self._name(element), self._weights[element], lowest, highest)

    def _values(self, net_kw: Floats) -> Floats:
        values = self.flow.solve(net_kw)
        if (unsolved := np.isnan(values[0])).any():
            idle = (self._idle * self.flow.is_bus)[:, None]
            part = self.flow.solve(_SOLVABLE_SHARE * net_kw[:, unsolved])
            values[:, unsolved] = idle + np.nan_to_num(part - idle) / _SOLVABLE_SHARE
        return values

    def _bounds(self, element: int, net_kw: Floats, values: Floats) -> Floats:
        """Return the lowest and highest sum of kW that keep an element within its limits, linearised at `values`."""
        margin = self._margin[element]
        targets = np.array([self.lowest[element] + margin, self.highest[element] - margin])
        return np.sort(self._sum_kw(element, net_kw) + (targets - values) / self._slope[element], axis=0)

    def _sum_kw(self, element: int, net_kw: Floats) -> Floats:
        return self._weights[element, : len(net_kw)] @ net_kw

    def _tighten(self, bounds: dict[int, Floats], planned_with: dict[int, Floats], net_kw: Floats) -> None:
        values = self._values(net_kw)
        excess = self.excess(values) * self._weights.any(axis=1, keepdims=True)
        for element, pair in planned_with.items():
            # A plan that is outside a limit which it was given cannot do better.
            sum_kw = self._sum_kw(element, net_kw)
            excess[element, (sum_kw < pair[0] - 1e-3) | (sum_kw > pair[1] + 1e-3)] = 0
        # The worst bus of an interval stands for the others, which mostly follow it. Those that do not come up later.
        is_bus = self.flow.is_bus
        excess[is_bus] *= excess[is_bus] == excess[is_bus].max(axis=0)
        for element in np.flatnonzero(excess.any(axis=1)).tolist():
            at = np.flatnonzero(excess[element])
            pair = bounds.setdefault(element, self._bounds(element, net_kw, values[element]))
            found = self._refined(element, net_kw[:, at], values[element, at])
            sum_kw = self._sum_kw(element, net_kw[:, at])
            below, new = sum_kw < found[0], element not in planned_with
            pair[0, at[below]] = (found[0] if new else np.maximum(found[0], pair[0, at]))[below]
            pair[1, at[~below]] = (found[1] if new else np.minimum(found[1], pair[1, at]))[~below]

    def _refined(self, element: int, net_kw: Floats, values: Floats) -> Floats:
        """Return bounds linearised at flows near the limit. This saves rounds of planning."""
        bounds = self._bounds(element, net_kw, values)
        sum_kw = self._sum_kw(element, net_kw)
        side = (sum_kw >= bounds[0]).astype(int)
        for _ in range(_REFINEMENTS):
            wanted_kw = bounds[side, np.arange(len(side))]
            share = np.divide(wanted_kw, sum_kw, out=np.ones_like(sum_kw), where=abs(sum_kw) > 1e-9).clip(0, 1)
            bounds = self._bounds(element, net_kw * share, self._values(net_kw * share)[element])
        return bounds
