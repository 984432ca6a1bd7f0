"""The supplier's charges that count once a month (peak, fixed and tiers), for days that were settled one by one.

Where a member's tariff changes within the month, each tariff is applied to the whole month's flows and counts for its
part: peak and fixed charges by days, tiers by energy.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.billing.settled import DayRules, MemberDays, MemberEnergy, SettledDays
from peerwatt.community.build import build_community
from peerwatt.community.model import Community
from peerwatt.community.spec import CommunitySpec, Market, MemberSpec, TariffSpec
from peerwatt.schedule.grid_costs import grid_bills
from peerwatt.series.table import SeriesTable
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.settlement.model import Bill
from peerwatt.settlement.terms import to_micro
from peerwatt.timeline import Timeline

_COMPONENTS = ("energy", "peak_charge", "fixed_charge")
_FREE = TariffSpec(import_price=0)


@dataclass(frozen=True, eq=False)
class SupplierDay:
    day: date
    rules: DayRules
    # Of those who are members on the day, in the order of the arrays' rows.
    tariffs: Mapping[str, TariffSpec]
    shared_meter: TariffSpec | None
    # (import, export) × member × interval: what was left to the supplier, and what would have been alone.
    settled_wh: Ints
    alone_wh: Ints


def has_monthly_charges(tariff: TariffSpec) -> bool:
    """Say whether a bill depends on the whole month: by tiers, a fixed charge or a peak charge."""
    return bool(tariff.tiers or tariff.fixed_charge or any(tariff.peak_charge))


def _monthly_only(tariff: TariffSpec) -> TariffSpec:
    return tariff.model_copy(update={"import_price": None if tariff.tiers else 0, "network_fee": 0, "export_price": 0})


def _community(day: SupplierDay, members: Sequence[str], month: Timeline) -> Community:
    """One day's monthly charges, and no others. Those who are not members on that day pay nothing."""
    tariffs = [day.tariffs.get(member, _FREE) for member in members]
    names = {tariff: str(at) for at, tariff in enumerate(dict.fromkeys([*tariffs, day.shared_meter or _FREE]))}
    spec = CommunitySpec(
        name="monthly charges",
        currency="any",
        timezone=month.timezone,
        market=Market(shared_meter=names[day.shared_meter] if day.shared_meter else None),
        tariffs={name: _monthly_only(tariff) for tariff, name in names.items()},
        members=tuple(MemberSpec(id=m, tariff=names[tariff]) for m, tariff in zip(members, tariffs, strict=True)),
    )
    return build_community(spec, SeriesTable(month, {}))


def _charges(community: Community, flows_kw: Floats, within: Floats, present: Floats, together: bool) -> Floats:
    """Component × member: the part of one set of tariffs. `within` is 1 in the intervals in which they hold."""
    import_kw, export_kw = flows_kw
    bills = grid_bills(community, import_kw, export_kw, np.zeros_like(import_kw), together=together)
    if together and community.shared_meter:
        # One meter has one month, whoever is behind it.
        import_kw, present = import_kw.sum(axis=0, keepdims=True), present.max(axis=0, keepdims=True)
    by_energy = import_kw @ within / np.maximum(import_kw.sum(axis=1), 1e-12)
    by_time = present @ within / present.sum(axis=1)
    return np.array([bills[name] * (by_energy if name == "energy" else by_time) for name in _COMPONENTS])


def monthly_charges(month: Timeline, days: Sequence[SupplierDay]) -> SettledDays:
    """What the month's `days` add, to be closed with them. Whoever pays the supplier on the last of them pays this."""
    members = sorted({member for day in days for member in day.tariffs})
    row_of = {member: row for row, member in enumerate(members)}
    # (settled, alone) × (import, export) × member × interval.
    flows_kw = np.zeros((2, 2, len(members), month.count))
    present = np.zeros((len(members), month.count))
    regimes: list[tuple[SupplierDay, Floats]] = []
    for day in days:
        rows, span = [row_of[member] for member in day.tariffs], month.days[day.day]
        flows_kw[:, :, rows, span] = np.array([day.settled_wh, day.alone_wh]) / WH_PER_KWH / month.step_hours
        # Each day counts as one, however long it is.
        present[rows, span] = 1 / (span.stop - span.start)
        if not regimes or (regimes[-1][0].tariffs, regimes[-1][0].shared_meter) != (day.tariffs, day.shared_meter):
            regimes.append((day, np.zeros(month.count)))
        regimes[-1][1][span] = 1
    charges = np.zeros((2, len(_COMPONENTS), len(members)))
    for day, within in regimes:
        community = _community(day, members, month)
        for case, together in enumerate((True, False)):
            charges[case] += _charges(community, flows_kw[case], within, present, together)
    settled_micro, alone_micro = to_micro(charges[0]).T.tolist(), to_micro(charges[1]).sum(axis=0).tolist()
    bills = (Bill(dict(zip(_COMPONENTS, c, strict=True)), a) for c, a in zip(settled_micro, alone_micro, strict=True))
    own = {member: MemberDays(None, MemberEnergy(), bill) for member, bill in zip(members, bills, strict=True)}
    return SettledDays(days[-1].rules, own)
