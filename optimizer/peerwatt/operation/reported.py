"""A plan as the members' devices say that it ran."""

from collections.abc import Mapping

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.operation.carry_out import operating_cost
from peerwatt.operation.instruction import STORE_FLOWS, StoreLimits
from peerwatt.operation.stores import stores_of
from peerwatt.schedule.plan import Plan

# One party's flows and levels by their names in a plan, with NaN where nothing was reported.
Report = Mapping[str, Floats]


def stores_kw(planned: Mapping[str, Floats], report: Report) -> dict[str, Floats]:
    """By kind, what a party's stores drew: as reported, and else as planned."""
    found: dict[str, Floats] = {}
    for kind, names in STORE_FLOWS.items():
        planned_kw = planned[names.charge] - planned[names.discharge]
        ways_kw = np.array([report.get(name, np.nan * planned_kw) for name in (names.charge, names.discharge)])
        # A device that names one way only has not gone the other.
        found[kind] = np.where(np.isnan(ways_kw).all(axis=0), planned_kw, np.subtract(*np.nan_to_num(ways_kw)))
    return found


def as_reported(community: Community, plan: Plan, reports: Mapping[str, Report]) -> Plan:
    """The plan's assets with the stores' reported flows, as far as those stores could have had them.

    Whatever is beyond a store's power or capacity stays in the member's load, so a false report gains little.
    """
    flows, hours = {name: values.copy() for name, values in plan.flows.items()}, community.timeline.step_hours
    for kind, names in STORE_FLOWS.items():
        for store in stores_of(community, kind):
            row, limits, report = store.row, store.limits, reports.get(plan.parties[store.row], {})
            planned = {name: values[row] for name, values in plan.flows.items()}
            kw = stores_kw(planned, report)[kind].clip(-limits.discharge_kw, limits.charge_kw)
            if kind == "battery":
                first_kwh, first_kw = planned[names.level][0], planned[names.charge][0] - planned[names.discharge][0]
                if names.level in report and not np.isnan(report[names.level][0]):
                    first_kwh, first_kw = report[names.level][0], kw[0]
                start_kwh = float(first_kwh - hours * _stored_kw(limits, first_kw))
                kw, flows[names.level][row] = _within_capacity(limits, start_kwh, kw, hours)
            flows[names.charge][row], flows[names.discharge][row] = kw.clip(0), (-kw).clip(0)
    return plan.with_arrays(operating_cost=operating_cost(community, plan, flows), **flows)


def _stored_kw(limits: StoreLimits, kw: Floats) -> Floats:
    return np.where(kw > 0, kw * limits.charge_efficiency, kw / limits.discharge_efficiency)


def _within_capacity(limits: StoreLimits, start_kwh: float, kw: Floats, hours: float) -> tuple[Floats, Floats]:
    levels_kwh = [min(max(start_kwh, 0), limits.capacity_kwh)]
    for gain_kwh in (hours * _stored_kw(limits, kw)).tolist():
        levels_kwh.append(min(max(levels_kwh[-1] + gain_kwh, 0), limits.capacity_kwh))
    stored_kw = np.diff(levels_kwh) / hours
    kw = np.where(stored_kw > 0, stored_kw / limits.charge_efficiency, stored_kw * limits.discharge_efficiency)
    return kw, np.array(levels_kwh[1:])
