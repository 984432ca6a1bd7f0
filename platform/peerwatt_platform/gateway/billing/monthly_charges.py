"""The charges that count once a month: peak, fixed and tiers.

Where a member's tariff changes within the month, each tariff is applied to the whole month's flows and counts for its
part: peak and fixed charges by days, tiers by energy.
"""

import json
from collections.abc import Mapping
from datetime import date

import numpy as np
from sqlalchemy import Connection

from peerwatt.arrays import Floats, Ints
from peerwatt.community.build import build_community
from peerwatt.community.model import Community
from peerwatt.community.parse import parse_spec
from peerwatt.community.spec import TariffSpec
from peerwatt.schedule.grid_costs import grid_bills
from peerwatt.series.table import SeriesTable
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt.settlement.terms import to_micro
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.members.register import Keys, Register, ends_of
from peerwatt_platform.gateway.models.base import keys_of

COMPONENTS = ("energy", "peak_charge", "fixed_charge")


def _monthly_keys(tariff: TariffSpec) -> Keys:
    keys = keys_of(tariff, include={"tiers", "tier_mode", "peak_charge", "fixed_charge"})
    return keys if keys["tiers"] else keys | {"import_price": 0}


def _regime(register: Register, day: date, members: list[str]) -> Keys:
    """A community with one day's monthly charges and no others. Those who are not members that day pay nothing."""
    tariffs = {f"={name}": _monthly_keys(keys) for name, keys in register.tariffs_on(day).items()}
    present = {member: f"={register.terms(member, day).tariff}" for member in register.members_on(day)}
    shared = register.rules(day).market.shared_meter
    return {key: getattr(register.constants, key) for key in ("name", "currency", "timezone")} | {
        "market": {"shared_meter": shared and f"={shared}"},
        "tariffs": tariffs | {"none": {"import_price": 0}},
        "members": [{"id": member, "tariff": present.get(member, "none")} for member in members],
    }


def _has_monthly_charges(register: Register, day: date) -> bool:
    return any(t.tiers or t.fixed_charge or any(t.peak_charge) for t in register.tariffs_on(day).values())


def _charges(community: Community, flows_kw: Floats, within: Floats, present: Floats, together: bool) -> Floats:
    """Component × member: one regime's part. `within` and `present` are 1 in its intervals, and in the member's."""
    import_kw, export_kw = flows_kw
    bills = grid_bills(community, import_kw, export_kw, np.zeros_like(import_kw), together=together)
    if together and community.shared_meter:
        # One meter has one month, whoever is behind it.
        import_kw, present = import_kw.sum(axis=0, keepdims=True), present.max(axis=0, keepdims=True)
    by_energy = import_kw @ within / np.maximum(import_kw.sum(axis=1), 1e-12)
    by_time = present @ within / present.sum(axis=1)
    return np.array([bills[name] * (by_energy if name == "energy" else by_time) for name in COMPONENTS])


def monthly_charges(
    connection: Connection, register: Register, month: str, revisions: Mapping[date, int], members: list[str]
) -> tuple[Ints, Ints]:
    """In millionths, component × member: as settled, and had each member been alone. `members` are sorted."""
    if not any(_has_monthly_charges(register, day) for day in revisions):
        nothing = np.zeros((len(COMPONENTS), len(members)), dtype=np.int64)
        return nothing, nothing
    (first, last), calendar = ends_of(month), register.calendar
    timeline = Timeline.of_days(first, (last - first).days + 1, calendar.step_minutes, calendar.timezone)
    row_of = {member: row for row, member in enumerate(members)}
    # (settled, alone) × (import, export) × member × interval.
    flows_kw = np.zeros((2, 2, len(members), timeline.count))
    present = np.zeros((len(members), timeline.count))
    regimes: dict[str, Floats] = {}
    for day, revision in revisions.items():
        rows, span = [row_of[member] for member in register.members_on(day)], timeline.days[day]
        record = records.load(connection, day, records.readings_name(revision))
        metered_wh, grid_wh = record["energy_wh"][:, : len(rows)], record["grid_wh"][: len(rows)]
        # What was drawn and fed in within one interval is billed both ways.
        settled_wh = np.array([grid_wh, -grid_wh]).clip(0) + metered_wh.min(axis=0)
        flows_kw[:, :, rows, span] = np.array([settled_wh, metered_wh]) / WH_PER_KWH / timeline.step_hours
        # Each day counts as one, however long it is.
        present[rows, span] = 1 / (span.stop - span.start)
        regimes.setdefault(json.dumps(_regime(register, day, members)), np.zeros(timeline.count))[span] = 1
    charges = np.zeros((2, len(COMPONENTS), len(members)))
    for keys, within in regimes.items():
        community = build_community(parse_spec(json.loads(keys)), SeriesTable(timeline, {}))
        for case, together in enumerate((True, False)):
            charges[case] += _charges(community, flows_kw[case], within, present, together)
    return to_micro(charges[0]), to_micro(charges[1])
