"""Found a market from meter files or a plan, and the guide's answers. One transaction holds all of it."""

import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from peerwatt.community.load import community_of
from peerwatt.community.parse import parse_spec
from peerwatt.community.spec import CommunitySpec
from peerwatt.series.join import load_series
from peerwatt.series.spec import FileSettings
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.first_start.proposed import proposal_of
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.market.import_community import (
    CommunityFile,
    Founding,
    take_in,
)
from peerwatt_platform.gateway.members import access, changes
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.master_data import MasterData, read_master_data
from peerwatt_platform.gateway.metering.uploads import upload_readings
from peerwatt_platform.gateway.models.access import Identity, Invitation, InvitationRequest
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.days import UploadSettings
from peerwatt_platform.gateway.models.guide import Answers, FileReply, Findings, FoundMember
from peerwatt_platform.gateway.models.terms import Settings
from peerwatt_platform.gateway.store.database import DATABASE_FILE, Database, get_meta, put_meta
from peerwatt_platform.gateway.store.migrate import migrate
from peerwatt_platform.labels import message
from peerwatt_platform.onboarding.proposal import Proposal, ProposedMember

_SOURCE = Path("the guide")


def is_founded(locations: Locations) -> bool:
    """Return whether these locations hold a market."""
    if locations.has_ledger:
        return True
    if locations.database is None and not (locations.folder / DATABASE_FILE).exists():
        return False
    with closing(Database(locations.folder, locations.database)) as database:
        migrate(database)
        with database.read() as connection:
            return get_meta(connection, "constants") is not None


def _spec(keys: dict[str, Any], allocation: str, answers: Answers) -> CommunitySpec:
    """Put the guide's answers in place of the proposal's example prices, so that none of those is ever billed."""
    market = {"allocation": allocation, "pricing": answers.pricing}
    keys |= {"name": answers.name, "market": market, "tariffs": {}, "fees": [keys_of(fee) for fee in answers.fees]}
    keys["billing"] = keys_of(answers, include={"language", "vat_percent", "period"})
    if answers.pricing == "fixed":
        keys["market"] |= keys_of(answers, include={"buy_price", "sell_price"}) | {"no_worse_off": False}
    else:
        keys["market"]["equipment_share"] = 0.5
    if answers.import_price is not None:
        keys["tariffs"]["standard"] = keys_of(answers, include={"import_price", "export_price"})
    else:
        for member in keys["members"]:
            del member["tariff"]
    return parse_spec(keys, str(_SOURCE))


def _keep_directions(connection: Connection, members: Iterable[ProposedMember | FoundMember]) -> None:
    """Store each meter's directions as the guide showed them. Only the files tell that a producer never draws."""
    master_data = read_master_data(connection)
    for member in members:
        day = master_data.tenures[member.id].first_day
        terms = master_data.terms(member.id, day)
        if terms.meter_directions != member.directions:
            shown = terms.model_copy(update={"meter_directions": member.directions})
            master_data = changes.change_terms(connection, master_data, member.id, day, shown)


class _InTransaction(Context):
    """Keeps an upload inside the founding's transaction."""

    def __init__(self, database: Database, connection: Connection, now_s: int) -> None:
        super().__init__(database, lambda: now_s)
        self._connection = connection

    @contextmanager
    def read(self) -> Iterator[tuple[Connection, MasterData]]:
        yield self._connection, self._current(self._connection)

    def write(self, *, beside_others: bool = False) -> AbstractContextManager[tuple[Connection, MasterData]]:  # type: ignore[override]
        return self.read()


def _upload_files(context: Context, files: Mapping[str, bytes], proposal: Proposal, answers: Answers) -> None:
    """Upload each meter file as the operator would, so that it keeps its data qualities and can be withdrawn."""
    operator = Identity(role="operator", member=None, token_id="")
    entries = {entry.file: (member.id, entry) for member in proposal.spec.members for entry in member.meter}
    for name, (member, entry) in entries.items():
        keys = entry.model_dump(include=set(FileSettings.model_fields), exclude_none=True)
        remember = answers.replies.get(name, FileReply()).remember
        settings = UploadSettings(name=name, remember=remember).model_copy(update=keys)
        # A file of several meters names whose each is.
        upload_readings(context, operator, None if entry.point else member, files[name], settings, None)


def _store(
    locations: Locations,
    file: CommunityFile,
    answers: Answers,
    flags: Founding,
    now_s: int,
    fill: Callable[[Database, Connection], None],
) -> Invitation:
    """Store the market and what `fill` adds to it, and return the operator's invitation."""
    founding = replace(flags, first_day=answers.first_day, challenge_hours=answers.challenge_hours)
    locations.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with closing(Database(locations.folder, locations.database)) as database:
        migrate(database)
        with database.write() as connection:
            if get_meta(connection, "constants") is not None:
                raise Conflict(message("guide.founded_meanwhile"))
            take_in(connection, file, founding, now_s)
            fill(database, connection)
            # A document never changes, so none is issued before the sender and the bank details are in.
            master_data = changes.change_settings(connection, read_master_data(connection), Settings(automatic=False))
            put_meta(connection, "guide_open", True)
            return access.invite(connection, master_data, InvitationRequest(role="operator", valid_hours=1), "", now_s)


def found(
    locations: Locations, files: Mapping[str, bytes], answers: Answers, flags: Founding, now_s: int
) -> Invitation:
    """Found the market, and return the operator's invitation. Of the files, only the readings are kept."""
    proposal = proposal_of(files, answers)
    spec = _spec(tomllib.loads(proposal.text), proposal.allocation, answers)
    community = community_of(spec, _SOURCE, lambda needs, _, wanted: load_series(needs, proposal.opener, wanted))

    def fill(database: Database, connection: Connection) -> None:
        _keep_directions(connection, proposal.members)
        _upload_files(_InTransaction(database, connection, now_s), files, proposal, answers)

    return _store(locations, CommunityFile(_SOURCE, spec, community, with_readings=False), answers, flags, now_s, fill)


def found_as_planned(locations: Locations, plan: Findings, answers: Answers, flags: Founding, now_s: int) -> Invitation:
    """Found the market with a plan's members and no readings, and return the operator's invitation."""
    members = [{"id": member.id, "name": member.name, "tariff": "standard"} for member in plan.members]
    spec = _spec({"currency": plan.currency, "timezone": plan.timezone, "members": members}, plan.allocation, answers)
    file = CommunityFile(_SOURCE, spec, None)
    return _store(
        locations, file, answers, flags, now_s, lambda _, connection: _keep_directions(connection, plan.members)
    )


def guide_is_open(connection: Connection) -> bool:
    """Return whether the market was founded in the guide, and the guide has not been ended."""
    return bool(get_meta(connection, "guide_open"))


def end_guide(connection: Connection, master_data: MasterData) -> None:
    """End the guide, and let the automatic cycle start."""
    if guide_is_open(connection):
        changes.change_settings(connection, master_data, Settings(automatic=True))
        put_meta(connection, "guide_open", False)
