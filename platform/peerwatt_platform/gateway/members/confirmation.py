"""Assets count toward the guarantee once the operator has confirmed them, since others pay for what it grants."""

from collections import defaultdict
from datetime import date
from typing import Any

from sqlalchemy import Connection, select

from peerwatt.community.spec import SHARED_STORAGE
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.master_data import BEGINNING, Dated, Keys, MasterData, changes_from
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.devices import AssetStanding
from peerwatt_platform.gateway.models.terms import Assets
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import put

_KIND = "confirmed"
# A member changes these as its life changes, and needs no one's leave.
_HABITS: dict[str, Any] = {
    "curtail": True,
    "ev_fleet": {"arrive", "leave", "weekdays_only", "arrival_soc", "departure_soc"},
}


def _equipment(assets: Assets) -> Keys:
    return assets.model_dump(exclude=_HABITS)


class Confirmations:
    """All that the operator has confirmed."""

    def __init__(self, connection: Connection, master_data: MasterData) -> None:
        stored, versions = defaultdict(list), schema.versions.c
        for row in connection.execute(
            select(schema.versions).where(versions.kind == _KIND).order_by(versions.from_day)
        ):
            stored[row.name].append((row.from_day, row.content))
        self._master_data = master_data
        self._dated = {
            m: Dated(rows, lambda keys: _equipment(Assets.model_validate(keys))) for m, rows in stored.items()
        }

    def holds(self, member: str, day: date) -> bool:
        """Whether the assets that a member has on a day are confirmed for it."""
        dated = self._dated.get(member)
        if dated is None or day < dated.days[0]:
            return False
        return dated.on(day) == _equipment(self._master_data.terms(member, day).assets)

    def standing(self, member: str) -> AssetStanding:
        master_data = self._master_data
        _require_member(master_data, member)
        from_day = _latest_change(master_data, member)
        confirmed = not master_data.is_flexible(member, date.max) or self.holds(member, date.max)
        assets = master_data.terms(member, date.max).assets
        return AssetStanding(
            member=member, from_day=None if from_day <= BEGINNING else from_day, assets=assets, confirmed=confirmed
        )

    def awaited(self, today: date) -> list[AssetStanding]:
        staying = (m for m, tenure in self._master_data.tenures.items() if (tenure.last_day or today) >= today)
        standings = (self.standing(member) for member in staying if member != SHARED_STORAGE)
        return [standing for standing in standings if not standing.confirmed]


def _require_member(master_data: MasterData, member: str) -> None:
    master_data.tenure(member)
    if member == SHARED_STORAGE:
        raise Conflict("the shared battery is changed under /v1/rules")


def _latest_change(master_data: MasterData, member: str) -> date:
    """The day from which the member has the equipment that it has last."""
    dated = [(day, _equipment(terms.assets)) for day, terms in master_data.dated_terms[member]]
    while len(dated) > 1 and dated[-2][1] == dated[-1][1]:
        dated.pop()
    return dated[-1][0]


def put_confirmed(connection: Connection, member: str, from_day: date, assets: Assets) -> None:
    """The latest word counts, over any confirmation for a later day."""
    versions = schema.versions.c
    later = (versions.kind == _KIND) & (versions.name == member) & (versions.from_day > from_day)
    connection.execute(schema.versions.delete().where(later))
    put(
        connection, schema.versions, [{"kind": _KIND, "name": member, "from_day": from_day, "content": keys_of(assets)}]
    )


def confirm(connection: Connection, master_data: MasterData, member: str, seen: Assets) -> None:
    """Confirm a member's latest assets, for the days that are not frozen yet."""
    _require_member(master_data, member)
    if _equipment(seen) != _equipment(master_data.terms(member, date.max).assets):
        raise Conflict(f"the assets of '{member}' have changed meanwhile; look at them again")
    put_confirmed(connection, member, max(_latest_change(master_data, member), changes_from(connection)), seen)
