"""How full the batteries were, and how hard they worked."""

from typing import NamedTuple

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.settlement.integers import MICRO
from peerwatt.settlement.transfers import STORAGE_SHARE
from peerwatt.studies.study import Study
from peerwatt_platform.report import kit
from peerwatt_platform.report.views import over_time


class _BatteryGroup(NamedTuple):
    name: str
    colour: kit.Colour
    capacity_kwh: float
    stored_kwh: Floats
    charge_kw: Floats
    discharge_kw: Floats


def batteries_section(study: Study) -> kit.Section:
    """Show the levels and cycles of members' batteries, the shared battery and vehicles, if there are any."""
    if not (stores := _stores(study)):
        return kit.section("")
    hours = study.community.timeline.step_hours
    lines = [kit.Series(s.name, 100 * s.stored_kwh / s.capacity_kwh, s.colour, level=True) for s in stores]
    rows = [
        [store.name, *map(kit.number, (store.capacity_kwh, charged, given, given / store.capacity_kwh))]
        for store in stores
        for charged, given in [(hours * store.charge_kw.sum(), hours * store.discharge_kw.sum())]
    ]
    return kit.section(
        "Batteries",
        _shared_result(study),
        over_time(
            study,
            f"How full they were, as {'replayed' if study.replay else 'planned'}",
            "% of capacity",
            160,
            lines=lines,
        ),
        kit.table(["", "Capacity (kWh)", "Charged (kWh)", "Given back (kWh)", "Full cycles"], rows),
    )


def _stores(study: Study) -> list[_BatteryGroup]:
    plan, specs = study.plan, [member.spec for member in study.community.members]
    count, arrays, stores = len(specs), (plan.stored_kwh, plan.charge_kw, plan.discharge_kw), []
    if capacities_kwh := [spec.battery.capacity_kwh for spec in specs if spec.battery]:
        name = "A member's battery" if len(capacities_kwh) == 1 else f"{len(capacities_kwh):,} members' batteries"
        stores.append(
            _BatteryGroup(name, "green", sum(capacities_kwh), *(array[:count].sum(axis=0) for array in arrays))
        )
    if shared := study.community.spec.shared_storage:
        stores.append(
            _BatteryGroup("Shared battery", "purple", shared.capacity_kwh, *(array[count] for array in arrays))
        )
    if fleets := [spec.ev_fleet for spec in specs if spec.ev_fleet]:
        name = f"{kit.counted(sum(fleet.vehicles for fleet in fleets), 'vehicle')}, while parked"
        stored_kwh = plan.ev_stored_kwh.sum(axis=0)
        stores.append(
            _BatteryGroup(
                name,
                "sky",
                sum(fleet.vehicles * fleet.capacity_kwh for fleet in fleets),
                np.where(stored_kwh > 0, stored_kwh, np.nan),
                plan.ev_charge_kw.sum(axis=0),
                plan.ev_discharge_kw.sum(axis=0),
            )
        )
    return stores


def _shared_result(study: Study) -> str:
    if not (shared := study.community.spec.shared_storage):
        return ""
    shares = [transfer for transfer in study.settlement.transfers if transfer.kind == STORAGE_SHARE]
    profit = -sum(share.amounts_micro.get(SHARED_STORAGE, 0) for share in shares) / MICRO
    owners = "among its owners by their shares" if shared.owners else "equally among the members"
    currency, lead = study.community.spec.currency, "The shared battery's"
    # A replay has no plan without it.
    if "p2p" in study.total_costs:
        saving = study.total_costs["p2p"] - study.total_costs["p2p_storage"]
        change = "lowers" if saving >= 0 else "raises"
        lead = f"The shared battery {change} the community's cost by {kit.money(abs(saving), currency)}. Its"
    return kit.paragraph(
        f"{lead} own trades end in a {'profit' if profit >= 0 else 'loss'} of "
        f"{kit.money(abs(profit), currency)}, which is split {owners}. What it cost to buy is in none of the bills."
    )
