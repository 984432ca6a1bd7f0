"""Take a community file in: its keys as terms, its series as history, readings and known prices."""

import hashlib
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ValidationError
from sqlalchemy import Connection, func, select

from peerwatt.arrays import Floats
from peerwatt.community.assets import ASSETS
from peerwatt.community.load import community_of
from peerwatt.community.model import Community, Member
from peerwatt.community.parse import describe_errors, parse_spec, read_keys
from peerwatt.community.spec import RESERVED_IDS, CommunitySpec, MemberSpec, TariffSpec
from peerwatt.errors import InputError
from peerwatt.series.align import align
from peerwatt.series.channel import Channel
from peerwatt.settlement.terms import to_wh
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.members import changes
from peerwatt_platform.gateway.members.day_community import all_price_names
from peerwatt_platform.gateway.members.register import (
    BEGINNING,
    ONE_DAY,
    SHARING,
    Calendar,
    Keys,
    Register,
    changes_from,
    forecasts_from,
    read_register,
)
from peerwatt_platform.gateway.metering import readings
from peerwatt_platform.gateway.metering.forecasts import profile_row
from peerwatt_platform.gateway.metering.prices import store_prices
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.terms import Assets, MemberDetails, MemberTerms, Rules, Settings
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put, put_meta

DEFAULT_STEP_MINUTES = 15
DEFAULT_CHALLENGE_HOURS = 72
STEPS_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)
_HISTORY_DAYS = 60


@dataclass(frozen=True)
class Founding:
    """What can be chosen at the first start only. None takes the default."""

    first_day: date | None = None
    step_minutes: int | None = None
    challenge_hours: float | None = None


@dataclass(frozen=True, eq=False)
class CommunityFile:
    path: Path
    spec: CommunitySpec
    # None if the file names no series, which a live market can do without.
    community: Community | None

    @classmethod
    def read(cls, path: Path) -> "CommunityFile":
        spec = parse_spec(read_keys(path), str(path))
        has_series = spec.series or any(member.meter for member in spec.members)
        return cls(path, spec, community_of(spec, path) if has_series else None)


def _terms(spec: MemberSpec, member: Member | None, community: Community | None) -> MemberTerms:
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


def _dated_keys(file: CommunityFile) -> Keys:
    """All that the register takes from the file, by kind and name."""
    filled = {member.id: member for member in file.community.members} if file.community else {}
    try:
        terms = {m.id: keys_of(_terms(m, filled.get(m.id), file.community)) for m in file.spec.members}
    except ValidationError as error:
        raise InputError(f"members: {describe_errors(error, {})[0]}") from None
    return {
        "rules": {"": keys_of(Rules.model_validate(keys_of(file.spec, include=set(Rules.model_fields))))},
        "tariff": {name: keys_of(tariff) for name, tariff in file.spec.tariffs.items()},
        "assets": {member: keys.pop("assets") for member, keys in terms.items()},
        "member": terms,
    }


def _read_before(connection: Connection) -> Keys:
    """The file's keys when it was last read, with the defaults of any added since: those are no change to the file."""
    models: dict[str, type[BaseModel]] = {"rules": Rules, "tariff": TariffSpec, "assets": Assets, "member": MemberTerms}
    stored = get_meta(connection, "file_keys") or {}
    return stored | {
        kind: {name: keys_of(model.model_validate(keys), exclude={"assets"}) for name, keys in stored[kind].items()}
        for kind, model in models.items()
        if kind in stored
    }


def _found(connection: Connection, file: CommunityFile, founding: Founding, now_s: float) -> None:
    spec = file.spec
    step = founding.step_minutes or (file.community.timeline.step_minutes if file.community else DEFAULT_STEP_MINUTES)
    if step not in STEPS_MINUTES:
        raise InputError(f"a step of {step} minutes does not divide the hour; choose one with --step-minutes")
    hours = DEFAULT_CHALLENGE_HOURS if founding.challenge_hours is None else founding.challenge_hours
    constants = {"name": spec.name, "currency": spec.currency, "timezone": spec.timezone}
    constants |= {"id": secrets.token_hex(8)}
    put_meta(connection, "constants", constants | {"step_minutes": step, "challenge_hours": hours})
    sharing = spec.market.allocation in SHARING
    today = Calendar(spec.timezone, step).day_at(now_s)
    settings = Settings(
        first_day=founding.first_day or (today if sharing else today + ONE_DAY),
        # Sharing communities get their meter files once a month.
        estimate_after_hours=None if sharing else 48,
    )
    put_meta(connection, "settings", keys_of(settings))


def _require_same_community(register: Register, file: CommunityFile, founding: Founding) -> None:
    given = {"currency": file.spec.currency, "timezone": file.spec.timezone}
    for key, value in (given | {k: getattr(founding, k) for k in ("step_minutes", "challenge_hours")}).items():
        if value is not None and value != (founded := getattr(register.constants, key)):
            raise InputError(f"{key} is {value}, but this market was founded with {founded}")


def _take_keys(connection: Connection, file: CommunityFile, register: Register | None, now_s: float) -> list[str]:
    """Apply what has changed in the file since it was last read. What was changed through the API stays."""
    before, given = _read_before(connection), _dated_keys(file)
    if given == before:
        return []
    from_day = BEGINNING
    if register is not None and changes_from(connection) > BEGINNING:
        from_day = forecasts_from(connection, register, now_s)
    tenures, notes = register.tenures if register else {}, []
    if len(given["member"]) > changes.MAX_MEMBERS:
        raise InputError(f"members: a gateway holds at most {changes.MAX_MEMBERS:,}")
    for member in given["member"].keys() - tenures.keys():
        if member in (*RESERVED_IDS, ".", ".."):
            raise InputError(f"members: the id '{member}' is reserved")
        changes.put_member(connection, member, from_day, MemberDetails())
    for kind, named in given.items():
        for name, keys in named.items():
            if keys != before.get(kind, {}).get(name):
                joins = tenures[name].first_day if kind in ("member", "assets") and name in tenures else from_day
                changes.put_version(connection, kind, name, max(from_day, joins), keys)
                notes.append(f"{kind} '{name}'" if name else kind)
    put_meta(connection, "file_keys", given)
    changes.follow_shared_storage(connection)
    changes.check_terms(connection, from_day)
    when = "the first day" if from_day == BEGINNING else from_day
    taken = [f"{file.path} changed: {', '.join(notes[:8])}{', …' * (len(notes) > 8)}, from {when} on."] if notes else []
    gone = sorted(before.get("member", {}).keys() - given["member"].keys())
    stays = [f"'{member}' is no longer in {file.path}, and stays a member until given a last day." for member in gone]
    return taken + stays if register else []


def _whole_days(source: Timeline, calendar: Calendar) -> Timeline:
    first, last = calendar.day_at(source.start_s), calendar.day_at(source.end_s - 1)
    return Timeline.of_days(first, (last - first).days + 1, calendar.step_minutes, calendar.timezone)


def _resampled(values: Floats, source: Timeline, target: Timeline) -> Floats:
    if (source.start_s, source.step_minutes, source.count) == (target.start_s, target.step_minutes, target.count):
        return values
    starts_s = source.starts_s
    channel = Channel(starts_s, starts_s + 60 * source.step_minutes, values, np.zeros(source.count, dtype=bool))
    return align(channel, target)[0]


def _metered(member: Member, source: Timeline, target: Timeline) -> Iterator[readings.Sent]:
    net_kw = member.load_kw - member.generation_kw if member.metered_kw is None else member.metered_kw
    both_kw = 0 if member.both_ways_kw is None else member.both_ways_kw
    flows_kw = np.array([_resampled((sign * net_kw).clip(0) + both_kw, source, target) for sign in (1, -1)])
    flagged = np.zeros(source.count) if member.estimated is None else member.estimated.astype(float)
    estimated = np.broadcast_to(_resampled(flagged, source, target) > 0, flows_kw.shape)
    energy_wh, given = to_wh(np.nan_to_num(flows_kw), target.step_hours), ~np.isnan(flows_kw)
    for day, span in target.days.items():
        yield readings.Sent(day, energy_wh[:, span], given[:, span], estimated[:, span])


def _take_series(connection: Connection, register: Register, community: Community, now_s: float) -> None:
    source, target = community.timeline, _whole_days(community.timeline, register.calendar)
    today = register.calendar.day_at(now_s)
    digest = hashlib.sha256(repr((source, min(today, max(target.days) + ONE_DAY))).encode())
    for member in community.members:
        digest.update(member.id.encode() + member.load_kw.tobytes() + member.generation_kw.tobytes())
        digest.update(b"" if member.metered_kw is None else member.metered_kw.tobytes())
    named = [name for name in all_price_names(register) if name in community.columns]
    for name in named:
        digest.update(name.encode() + community.columns[name].tobytes())
    if get_meta(connection, "file_series") == digest.hexdigest():
        return
    for name in named:
        values = _resampled(community.columns[name], source, target)
        store_prices(connection, name, {day: values[span] for day, span in target.days.items()}, fill_only=True)
    # Forecasts look a few weeks back, from today or from the first day.
    since = min(register.settings.first_day, today, max(target.days)) - _HISTORY_DAYS * ONE_DAY
    for member in community.members:
        if member.spec.meter or member.metered_kw is not None:
            sent = [one.until(register.calendar.timeline(one.day), now_s) for one in _metered(member, source, target)]
            readings.store(connection, register, member.id, sent, readings.FILE, now_s)
        if not member.spec.meter or member.metered_kw is not None:
            profile_kw = np.array([_resampled(kw, source, target) for kw in (member.load_kw, member.generation_kw)])
            days = [(day, profile_kw[:, span]) for day, span in target.days.items() if day >= since]
            known = [profile_row(member.id, day, kw) for day, kw in days if not np.isnan(kw).any()]
            put(connection, schema.history, known if profile_kw[~np.isnan(profile_kw)].any() else [])
    put_meta(connection, "file_series", digest.hexdigest())


def take_in(connection: Connection, file: CommunityFile, founding: Founding, now_s: float) -> list[str]:
    """Found the market, or bring it up to date with its file. Returns what the operator should be told."""
    register = read_register(connection) if get_meta(connection, "constants") else None
    try:
        if register is None:
            _found(connection, file, founding, now_s)
        else:
            _require_same_community(register, file, founding)
        if file.community is not None and file.community.distances_m is not None:
            table = {"members": file.community.member_ids, "metres": file.community.distances_m.tolist()}
            put_meta(connection, "distances", table)
        notes = _take_keys(connection, file, register, now_s)
        register = read_register(connection)
        if founding.first_day not in (None, register.settings.first_day):
            notes.append(f"The first day stays {register.settings.first_day}: it is a setting from now on.")
        if file.community is not None:
            _take_series(connection, register, file.community, now_s)
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None
    earliest = connection.scalar(select(func.min(schema.readings.c.day)))
    if earliest is not None and earliest < register.settings.first_day and changes_from(connection) == BEGINNING:
        notes.append(f"Readings from {earliest} on are kept as history. To bill them, set an earlier first day.")
    day = register.settings.first_day
    passive = not any(register.is_flexible(party, day) for party in register.parties_on(day))
    if passive and register.allocation(day) == "scheduled" and changes_from(connection) == BEGINNING:
        notes.append(
            "Members will trade only what was forecast. "
            'To share by the meters alone, set allocation = "proportional" under [market].'
        )
    if file.spec.faults:
        notes.append(f"The faults in {file.path} are for studies: here the network operator reports them.")
    return notes
