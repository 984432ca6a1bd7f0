"""Take a community file's keys in. Only what has changed in the file is applied, so changes through the API stay."""

import hashlib
import json
from collections import Counter
from dataclasses import replace
from datetime import date

import numpy as np
from pydantic import BaseModel, ValidationError
from sqlalchemy import Connection, select

from peerwatt.community.assets import ASSETS
from peerwatt.community.model import Community, Member
from peerwatt.community.parse import describe_errors
from peerwatt.community.spec import RESERVED_IDS, CommunitySpec, MemberSpec, TariffSpec
from peerwatt.errors import InputError
from peerwatt.messages import at_key
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members import changes, membership, timeline
from peerwatt_platform.gateway.members.confirmation import put_confirmed
from peerwatt_platform.gateway.members.master_data import (
    BEGINNING,
    Keys,
    MasterData,
    changes_from,
    forecasts_from,
    read_master_data,
)
from peerwatt_platform.gateway.metering.readings import reopen_regained_days
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.terms import Assets, MemberDetails, MemberTerms, Rules, Settings
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put_meta
from peerwatt_platform.labels import message

_DATED: dict[str, type[BaseModel]] = {"rules": Rules, "tariff": TariffSpec, "assets": Assets, "member": MemberTerms}
_CHANGES_NAMED = 8


def _terms(spec: MemberSpec, member: Member | None, community: Community | None) -> MemberTerms:
    """Derive a member's terms from its keys, and its meter's directions and appliance shares from its series."""
    keys = keys_of(spec)
    assets = {key: keys[key] for key in Assets.model_fields}
    roles = {flow.role for asset in ASSETS if asset.units(spec) for flow in asset.flows}
    gives = bool(spec.generation) or "feeds" in roles
    takes = not gives or spec.load or "draws" in roles
    shares = None
    if member is not None and community is not None:
        net_kw = member.load_kw - member.generation_kw if member.metered_kw is None else member.metered_kw
        both_ways = member.both_ways_kw is not None and member.both_ways_kw.any()
        gives = bool(gives or both_ways or (net_kw < 0).any())
        if spec.appliances and member.load_kw.any():
            parts = {g: np.mean(community.columns[s] if isinstance(s, str) else s) for g, s in spec.appliances.items()}
            whole = max(member.load_kw.mean(), sum(parts.values()))
            shares = {group: int(1e6 * part / whole) / 1e6 for group, part in parts.items()}
    directions = "import" if not gives else "both" if takes or spec.meter else "export"
    known = {key: keys[key] for key in MemberTerms.model_fields if key in keys}
    known |= {"assets": assets, "meter_directions": directions, "appliance_shares": shares}
    return MemberTerms.model_validate(known)


def _dated_keys(spec: CommunitySpec, community: Community | None) -> Keys:
    """Return the file's keys that hold from a day on, by kind and name."""
    filled = {member.id: member for member in community.members} if community else {}
    terms = {m.id: keys_of(_terms(m, filled.get(m.id), community)) for m in spec.members}
    return {
        "rules": {"": keys_of(Rules.model_validate(keys_of(spec, include=set(Rules.model_fields))))},
        "tariff": {name: keys_of(tariff) for name, tariff in spec.tariffs.items()},
        "assets": {member: keys.pop("assets") for member, keys in terms.items()},
        "member": terms,
    }


def _details(spec: CommunitySpec) -> dict[str, Keys]:
    """Return each member's details, as far as the file gives them. A `point` of its meter files counts too."""
    points = {m.id: dict.fromkeys(m.metering_points or (f.point for f in m.meter if f.point)) for m in spec.members}
    uses = Counter(point for own in points.values() for point in own)
    details = {}
    for member in spec.members:
        details[member.id] = keys_of(member, include=set(MemberDetails.model_fields), exclude_defaults=True)
        if member.vat != "none":
            details[member.id]["vat_registered"] = True
        if own := [point for point in points[member.id] if member.metering_points or uses[point] == 1]:
            details[member.id]["metering_points"] = own
    return details


def _digests(keys: Keys) -> dict[str, str]:
    # Enough to tell a change, without a second copy of someone's name and account.
    return {key: hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16] for key, value in keys.items()}


def _read_before(connection: Connection) -> Keys:
    """Return the file's keys as they were last read. Keys that a later release added get their defaults."""
    stored: Keys = {kind: {} for kind in (*_DATED, "details", "days", "settings")}
    stored |= get_meta(connection, "file_keys") or {}
    return stored | {
        kind: {name: keys_of(model.model_validate(keys), exclude={"assets"}) for name, keys in stored[kind].items()}
        for kind, model in _DATED.items()
    }


def _add_members(connection: Connection, joining: list[MemberSpec], from_day: date) -> dict[str, date]:
    """Store new members, and return their first days."""
    first_days = {}
    for member in joining:
        if member.id in (*RESERVED_IDS, ".", ".."):
            raise InputError(at_key("members.id", message("terms.reserved", name=member.id)))
        first_days[member.id] = first_day = member.first_day or from_day
        changes.put_member(connection, member.id, first_day, MemberDetails(), member.last_day)
    return first_days


def _take_details(connection: Connection, details: dict[str, Keys], before: Keys) -> list[str]:
    """Apply the details that have changed in the file, and return the members concerned."""
    stored = {row.id: row.details for row in connection.execute(select(*schema.members.c["id", "details"]))}
    changed, blank = {}, keys_of(MemberDetails())
    for member in details.keys() & stored.keys():
        given, known = _digests(details[member]), before.get(member, {})
        own = {key: details[member].get(key, blank[key]) for key in given | known if given.get(key) != known.get(key)}
        if member not in before and stored[member]["metering_points"]:
            # The first release did not read them from the file, so these were typed in.
            own.pop("metering_points", None)
        if own:
            changed[member] = stored[member] = stored[member] | keys_of(MemberDetails(**own), exclude_unset=True)
    owners: dict[str, str] = {}
    for member, point in ((member, point) for member, own in stored.items() for point in own["metering_points"]):
        if owners.setdefault(point, member) != member:
            raise InputError(message("terms.point_twice", name=point, member=owners[point], member_too=member))
    for member, own in changed.items():
        connection.execute(schema.members.update().where(schema.members.c.id == member).values(details=own))
    return sorted(changed)


def _take_days(connection: Connection, member: MemberSpec, before: list[str | None], now_s: float) -> str | None:
    """Move a member's first or last day as the file has. Return why that cannot be, if it cannot."""
    master_data = read_master_data(connection)
    tenure = master_data.tenures[member.id]
    if (member.first_day and str(member.first_day)) != before[0]:
        tenure = replace(tenure, first_day=member.first_day or BEGINNING)
    if (member.last_day and str(member.last_day)) != before[1]:
        tenure = replace(tenure, last_day=member.last_day)
    try:
        with connection.begin_nested():
            changed = membership.change_tenure(connection, master_data, member.id, tenure)
            reopen_regained_days(connection, master_data, changed, member.id, now_s)
    except Conflict as refusal:
        return f"The days of '{member.id}' stay as they are: {refusal}."
    return None


def take_keys(
    connection: Connection,
    spec: CommunitySpec,
    community: Community | None,
    master_data: MasterData | None,
    now_s: float,
) -> tuple[str | None, list[str]]:
    """Apply what has changed in the file. Return what that is and from when it holds, if anything, and notes.

    `master_data` is None at the founding.
    """
    try:
        return _take_keys(connection, spec, community, master_data, now_s)
    except ValidationError as error:
        raise InputError(describe_errors(error, {})[0]) from None


def _take_keys(
    connection: Connection,
    spec: CommunitySpec,
    community: Community | None,
    master_data: MasterData | None,
    now_s: float,
) -> tuple[str | None, list[str]]:
    before, details = _read_before(connection), _details(spec)
    given = _dated_keys(spec, community)
    given |= {
        "details": {member: _digests(keys) for member, keys in details.items()},
        "days": {m.id: [day and str(day) for day in (m.first_day, m.last_day)] for m in spec.members},
        "settings": keys_of(spec.billing, include=set(Settings.model_fields), exclude_defaults=True),
    }
    if given == before:
        return None, []
    if len(spec.members) > changes.MAX_MEMBERS:
        raise InputError(message("terms.most_members", most=changes.MAX_MEMBERS))
    from_day = BEGINNING
    if master_data is not None and changes_from(connection) > BEGINNING:
        from_day = forecasts_from(connection, master_data, now_s)
    known = {party: tenure.first_day for party, tenure in master_data.tenures.items()} if master_data else {}
    # One that the file had before and the master data lacks was removed by the operator.
    met = known.keys() | before["member"].keys()
    joined = _add_members(connection, [m for m in spec.members if m.id not in met], from_day)

    changed, today = [], master_data.calendar.day_at(now_s) if master_data else BEGINNING
    for kind in _DATED:
        for name, keys in given[kind].items():
            of_member = kind in ("member", "assets")
            if keys != before[kind].get(name) and (not of_member or name in known or name in joined):
                since = (joined.get(name) or max(from_day, known[name])) if of_member else from_day
                timeline.follow_edit(connection, kind, name, since, today, before[kind].get(name), keys)
                if kind == "assets":
                    put_confirmed(connection, name, since, Assets.model_validate(keys))
                changed.append(f"{kind} '{name}'" if name else kind)
    changed += [f"details of '{member}'" for member in _take_details(connection, details, before["details"])]
    put_meta(connection, "file_keys", given)
    changes.follow_shared_storage(connection)
    notes = [
        _take_days(connection, member, days, now_s)
        for member in spec.members
        if member.id in known and (days := before["days"].get(member.id, [None, None])) != given["days"][member.id]
    ]
    if given["settings"] != before["settings"]:
        now, then = (keys_of(Settings(**keys["settings"])) for keys in (given, before))
        moved = Settings(**{key: value for key, value in now.items() if value != then[key]})
        present = read_master_data(connection)
        changes.change_settings(connection, present, moved, present.calendar.day_at(now_s))
        changed.append("billing")
    changes.check_terms(connection, min([from_day, *joined.values()]))

    gone = sorted(before["member"].keys() & known.keys() - given["member"].keys())
    notes += [f"'{member}' is no longer in the file, and stays a member until given a last day." for member in gone]
    listed = ", ".join(changed[:_CHANGES_NAMED]) + ", …" * (len(changed) > _CHANGES_NAMED)
    when = "the first day" if from_day == BEGINNING else from_day
    return (f"{listed}, from {when} on" if changed else None), [note for note in notes if note]
