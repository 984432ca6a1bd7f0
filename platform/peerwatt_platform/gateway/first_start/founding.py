"""Found a market from meter files and the guide's answers. One transaction holds all of it."""

import tomllib
from collections.abc import Collection, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from sqlalchemy import Connection

from peerwatt.community.load import community_of
from peerwatt.community.parse import parse_spec
from peerwatt.community.spec import CommunitySpec
from peerwatt.errors import InputError
from peerwatt.series.join import load_series
from peerwatt.series.reader import read_content
from peerwatt.series.reading import Reading
from peerwatt.series.spec import SeriesFile
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.market.import_community import (
    DEFAULT_CHALLENGE_HOURS,
    CommunityFile,
    Founding,
    take_in,
)
from peerwatt_platform.gateway.members import access, changes
from peerwatt_platform.gateway.members.register import Register, read_register
from peerwatt_platform.gateway.models.access import Invitation, InvitationRequest
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.guide import Answers, Findings, FoundMember, Place
from peerwatt_platform.gateway.models.terms import Settings
from peerwatt_platform.gateway.store.database import DATABASE_FILE, Database, get_meta, put_meta
from peerwatt_platform.gateway.store.migrate import migrate
from peerwatt_platform.onboarding.proposal import Proposal, propose

_SOURCE = Path("the guide")
# The draft's remarks on its examples and its own wording, which the guide asks about instead.
_ABOUT_THE_DRAFT = ("EXAMPLE", "member(s), from", "The time zone is taken to be")


def is_founded(locations: Locations) -> bool:
    if locations.has_ledger:
        return True
    if locations.database is None and not (locations.folder / DATABASE_FILE).exists():
        return False
    with closing(Database(locations.folder, locations.database)) as database:
        migrate(database)
        with database.read() as connection:
            return get_meta(connection, "constants") is not None


def _proposal(files: Mapping[str, bytes], place: Place) -> Proposal:
    if not files:
        raise InputError("no file has been given yet")
    return propose(files, timezone=place.timezone, currency=place.currency)


def findings(files: Mapping[str, bytes], place: Place, flags: Founding) -> Findings:
    proposal = _proposal(files, place)
    return Findings(
        timezone=proposal.timezone,
        currency=proposal.currency,
        allocation=proposal.allocation,
        first_day=flags.first_day or proposal.first_day,
        last_day=proposal.last_day,
        challenge_hours=DEFAULT_CHALLENGE_HOURS if flags.challenge_hours is None else flags.challenge_hours,
        members=[FoundMember.model_validate(member, from_attributes=True) for member in proposal.members],
        remarks=[one for one in proposal.remarks if not any(mark in one for mark in _ABOUT_THE_DRAFT)],
    )


def _spec(proposal: Proposal, answers: Answers) -> CommunitySpec:
    """The proposed community with the answers in place of every example, so that none of those is ever billed."""
    keys = tomllib.loads(proposal.text)
    market = {"allocation": proposal.allocation, "pricing": answers.pricing}
    keys |= {"name": answers.name, "market": market, "tariffs": {}, "fees": [keys_of(fee) for fee in answers.fees]}
    keys["billing"] = keys_of(answers, include={"language", "vat_percent", "period"})
    if answers.pricing == "fixed":
        keys["market"] |= keys_of(answers, include={"buy_price", "sell_price"}) | {"no_worse_off": False}
    if answers.import_price is not None:
        keys["tariffs"]["standard"] = keys_of(answers, include={"import_price", "export_price"})
    else:
        for member in keys["members"]:
            del member["tariff"]
    return parse_spec(keys, str(_SOURCE))


def found(
    locations: Locations, files: Mapping[str, bytes], answers: Answers, flags: Founding, now_s: int
) -> Invitation:
    """Returns the operator's invitation. The files are not kept: their readings are in the database."""

    def opener(entry: SeriesFile, timezone: str, points: Collection[str]) -> Reading:
        return read_content(files[entry.file], entry.file, timezone, entry, points=points)

    spec = _spec(_proposal(files, answers), answers)
    community = community_of(spec, _SOURCE, lambda needs, _, wanted: load_series(needs, opener, wanted))
    founding = replace(flags, first_day=answers.first_day, challenge_hours=answers.challenge_hours)
    locations.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with closing(Database(locations.folder, locations.database)) as database:
        migrate(database)
        with database.write() as connection:
            if get_meta(connection, "constants") is not None:
                raise Conflict("a market has been founded here meanwhile; start the server again")
            take_in(connection, CommunityFile(_SOURCE, spec, community), founding, now_s)
            # A document never changes, so none is issued before the sender and the bank details are in.
            register = changes.change_settings(connection, read_register(connection), Settings(automatic=False))
            put_meta(connection, "guide_open", True)
            return access.invite(connection, register, InvitationRequest(role="operator", valid_hours=1), "", now_s)


def guide_is_open(connection: Connection) -> bool:
    return bool(get_meta(connection, "guide_open"))


def end_guide(connection: Connection, register: Register) -> None:
    if guide_is_open(connection):
        changes.change_settings(connection, register, Settings(automatic=True))
        put_meta(connection, "guide_open", False)
