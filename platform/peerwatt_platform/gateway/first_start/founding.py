"""Found a market from meter files and the guide's answers. One transaction holds all of it."""

import tomllib
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from sqlalchemy import Connection

from peerwatt.community.load import community_of
from peerwatt.community.parse import parse_spec
from peerwatt.community.spec import CommunitySpec
from peerwatt.errors import InputError
from peerwatt.series.join import load_series
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.market.import_community import (
    DEFAULT_CHALLENGE_HOURS,
    CommunityFile,
    Founding,
    take_in,
)
from peerwatt_platform.gateway.members import access, changes
from peerwatt_platform.gateway.members.master_data import MasterData, read_master_data
from peerwatt_platform.gateway.models.access import Invitation, InvitationRequest
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.guide import Answers, FileChoices, Findings, FoundMember
from peerwatt_platform.gateway.models.terms import Settings
from peerwatt_platform.gateway.models.uploads import column_views
from peerwatt_platform.gateway.store.database import DATABASE_FILE, Database, get_meta, put_meta
from peerwatt_platform.gateway.store.migrate import migrate
from peerwatt_platform.onboarding.column_report import column_lines
from peerwatt_platform.onboarding.proposal import Proposal, propose

_SOURCE = Path("the guide")
# Marks of the draft's remarks that speak of a community file, or say what the guide shows anyway.
_ABOUT_THE_DRAFT = (
    "EXAMPLE",
    "member(s), from",
    "The time zone is taken to be",
    "GAPS",
    "own allocation",
    "change area",
)


def is_founded(locations: Locations) -> bool:
    if locations.has_ledger:
        return True
    if locations.database is None and not (locations.folder / DATABASE_FILE).exists():
        return False
    with closing(Database(locations.folder, locations.database)) as database:
        migrate(database)
        with database.read() as connection:
            return get_meta(connection, "constants") is not None


def _proposal(files: Mapping[str, bytes], choices: FileChoices) -> Proposal:
    if not files:
        raise InputError("no file has been given yet")
    try:
        return propose(files, timezone=choices.timezone, currency=choices.currency, settings=choices.settings)
    except InputError as error:
        if choices.timezone is None and "--timezone" in str(error):
            raise InputError("timezone: the files do not say in which one they are, so fill this in") from None
        raise


def _remarks(proposal: Proposal) -> list[str]:
    spec, remarks = proposal.spec, []
    if spec.data.start is not None:
        remarks.append("The files have gaps, so only these days are taken now. Upload the files again after the guide.")
    if any(isinstance(tariff.import_price, str) for tariff in spec.tariffs.values()):
        remarks.append("The prices in the files are not taken. After the guide, add them under Tariffs.")
    if unmetered := [member.id for member in spec.members if not member.meter and member.metered is None]:
        named = ", ".join(unmetered[:10]) + ", …" * (len(unmetered) > 10)
        remarks.append(f"These have no meter readings yet, only figures for forecasts: {named}.")
    columns = set(column_lines(proposal.uses))
    others = [one for one in proposal.remarks if one not in columns]
    return remarks + [one for one in others if not any(mark in one for mark in _ABOUT_THE_DRAFT)]


def findings(files: Mapping[str, bytes], choices: FileChoices, flags: Founding) -> Findings:
    proposal = _proposal(files, choices)
    return Findings(
        timezone=proposal.timezone,
        currency=proposal.currency,
        allocation=proposal.allocation,
        first_day=flags.first_day or proposal.first_day,
        last_day=proposal.last_day,
        challenge_hours=DEFAULT_CHALLENGE_HOURS if flags.challenge_hours is None else flags.challenge_hours,
        members=[FoundMember.model_validate(member, from_attributes=True) for member in proposal.members],
        remarks=_remarks(proposal),
        columns=column_views(dict.fromkeys(use for uses in proposal.uses.values() for use in uses)),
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
    proposal = _proposal(files, answers)
    spec = _spec(proposal, answers)
    community = community_of(spec, _SOURCE, lambda needs, _, wanted: load_series(needs, proposal.opener, wanted))
    founding = replace(flags, first_day=answers.first_day, challenge_hours=answers.challenge_hours)
    locations.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with closing(Database(locations.folder, locations.database)) as database:
        migrate(database)
        with database.write() as connection:
            if get_meta(connection, "constants") is not None:
                raise Conflict("a market has been founded here meanwhile; start the server again")
            take_in(connection, CommunityFile(_SOURCE, spec, community), founding, now_s)
            # A document never changes, so none is issued before the sender and the bank details are in.
            master_data = changes.change_settings(connection, read_master_data(connection), Settings(automatic=False))
            put_meta(connection, "guide_open", True)
            return access.invite(connection, master_data, InvitationRequest(role="operator", valid_hours=1), "", now_s)


def guide_is_open(connection: Connection) -> bool:
    return bool(get_meta(connection, "guide_open"))


def end_guide(connection: Connection, master_data: MasterData) -> None:
    if guide_is_open(connection):
        changes.change_settings(connection, master_data, Settings(automatic=True))
        put_meta(connection, "guide_open", False)
