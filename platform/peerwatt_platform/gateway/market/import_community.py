"""Take a community file in: its keys as terms, its series as history, readings and known prices."""

import hashlib
import secrets
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from sqlalchemy import Connection, func, select

from peerwatt.community.load import community_of
from peerwatt.community.model import Community
from peerwatt.community.network_file import read_network
from peerwatt.community.parse import parse_spec, read_keys
from peerwatt.community.spec import CommunitySpec
from peerwatt.errors import InputError
from peerwatt.messages import joined, message_of
from peerwatt.series.text import read_bytes
from peerwatt_platform.gateway.market.file_keys import take_keys
from peerwatt_platform.gateway.market.file_series import take_series
from peerwatt_platform.gateway.members.master_data import (
    BEGINNING,
    ONE_DAY,
    Calendar,
    MasterData,
    changes_from,
    read_master_data,
)
from peerwatt_platform.gateway.members.network_records import put_network
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.terms import Settings
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put_meta

DEFAULT_STEP_MINUTES = 15
DEFAULT_CHALLENGE_HOURS = 72
STEPS_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)


@dataclass(frozen=True)
class Founding:
    """What can be chosen at the first start only. None takes the default."""

    first_day: date | None = None
    step_minutes: int | None = None
    challenge_hours: float | None = None


@dataclass(frozen=True, eq=False)
class CommunityFile:
    """A community file as it was read, with its series."""

    path: Path
    spec: CommunitySpec
    # None if the file names no series, which a live market can do without.
    community: Community | None
    # False if its meter files are uploaded instead, each with a record.
    with_readings: bool = True

    @classmethod
    def read(cls, path: Path) -> "CommunityFile":
        spec = parse_spec(read_keys(path), str(path))
        has_series = spec.series or any(member.meter for member in spec.members)
        # Readings are stored as they were metered, whatever a day's rules then make of them.
        unnetted = spec.model_copy(update={"market": spec.market.model_copy(update={"netting": False})})
        return cls(path, spec, community_of(unnetted, path) if has_series else None)


def _found_market(connection: Connection, file: CommunityFile, choices: Founding, now_s: float) -> None:
    spec = file.spec
    step = choices.step_minutes or (file.community.timeline.step_minutes if file.community else DEFAULT_STEP_MINUTES)
    if step not in STEPS_MINUTES:
        raise InputError(f"a step of {step} minutes does not divide the hour; choose one with --step-minutes")
    hours = DEFAULT_CHALLENGE_HOURS if choices.challenge_hours is None else choices.challenge_hours
    constants = {"name": spec.name, "currency": spec.currency, "timezone": spec.timezone}
    constants |= {"id": secrets.token_hex(8)}
    put_meta(connection, "constants", constants | {"step_minutes": step, "challenge_hours": hours})
    sharing = not spec.market.rule.planned
    today = Calendar(spec.timezone, step).day_at(now_s)
    settings = Settings(
        first_day=choices.first_day or (today if sharing else today + ONE_DAY),
        # Sharing communities get their meter files once a month.
        estimate_after_hours=None if sharing else 48,
        private_rpc=True,
    )
    put_meta(connection, "settings", keys_of(settings))


def _require_same_community(master_data: MasterData, file: CommunityFile, choices: Founding) -> None:
    given = {"currency": file.spec.currency, "timezone": file.spec.timezone}
    for key, value in (given | {k: getattr(choices, k) for k in ("step_minutes", "challenge_hours")}).items():
        if value is not None and value != (founded := getattr(master_data.constants, key)):
            raise InputError(f"{key} is {value}, but this market was founded with {founded}")


def _take_network(connection: Connection, file: CommunityFile) -> None:
    """Store the network's file if it has changed. Otherwise a start would undo the operator's upload."""
    if (name := file.spec.network.grid) is not None:
        content = read_bytes(path := file.path.parent / name)
        if get_meta(connection, "file_network") != (digest := hashlib.sha256(content).hexdigest()):
            put_network(connection, path.name, read_network(content, path.name))
            put_meta(connection, "file_network", digest)


def take_in(connection: Connection, file: CommunityFile, choices: Founding, now_s: float) -> list[str]:
    """Found the market, or bring it up to date with its file. Return what the operator should be told."""
    master_data = read_master_data(connection) if get_meta(connection, "constants") else None
    try:
        if master_data is None:
            _found_market(connection, file, choices, now_s)
        else:
            _require_same_community(master_data, file, choices)
        if file.community is not None and file.community.distances_m is not None:
            table = {"members": file.community.member_ids, "metres": file.community.distances_m.tolist()}
            put_meta(connection, "distances", table)
        _take_network(connection, file)
        changed, notes = take_keys(connection, file.spec, file.community, master_data, now_s)
        if changed and master_data is not None:
            notes.insert(0, f"{file.path} changed: {changed}.")
        master_data = read_master_data(connection)
        if choices.first_day not in (None, master_data.settings.first_day):
            notes.append(f"The first day stays {master_data.settings.first_day}: it is a setting from now on.")
        if file.community is not None:
            take_series(connection, master_data, file.community, now_s, with_readings=file.with_readings)
    except InputError as error:
        raise InputError(joined([str(file.path), message_of(error)], ": ")) from None
    earliest = connection.scalar(select(func.min(schema.readings.c.day)))
    if earliest is not None and earliest < master_data.settings.first_day and changes_from(connection) == BEGINNING:
        notes.append(f"Readings from {earliest} on are kept as history. To bill them, set an earlier first day.")
    day = master_data.settings.first_day
    passive = not any(master_data.is_flexible(party, day) for party in master_data.parties_on(day))
    rule = master_data.allocation_rule(day)
    if passive and rule.only_planned and rule.optimised and changes_from(connection) == BEGINNING:
        notes.append(
            "Members will trade only what was forecast. "
            'To share by the meters alone, set allocation = "proportional" under [market].'
        )
    if file.spec.faults:
        notes.append(f"The faults in {file.path} are for studies: here the network operator reports them.")
    return notes
