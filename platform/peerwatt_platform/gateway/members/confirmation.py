"""Assets count toward the guarantee once the operator has confirmed them, since others pay for what it grants."""

from collections import defaultdict
from datetime import date
from itertools import groupby
from typing import Any

from sqlalchemy import Connection, select

from peerwatt.community.spec import SHARED_STORAGE
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.master_data import BEGINNING, ONE_DAY, Dated, Keys, MasterData, changes_from
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.devices import AssetStanding
from peerwatt_platform.gateway.models.terms import Assets
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import put
from peerwatt_platform.labels import message

_KIND = "confirmed"
# A member can change these without a new confirmation.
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
        """Say whether the assets that a member has on a day are confirmed for it."""
        dated = self._dated.get(member)
        if dated is None or day < dated.days[0]:
            return False
        return dated.on(day) == _equipment(self._master_data.terms(member, day).assets)

    def standing(self, member: str, since: date) -> AssetStanding:
        """Return a member's first equipment from `since` on that is not confirmed, or else its latest."""
        master_data = self._master_data
        spans = _equipment_spans(master_data, member, since)
        awaited = [
            span for span in spans if master_data.is_flexible(member, span[1]) and not self.holds(member, span[1])
        ]
        from_day, day = awaited[0] if awaited else spans[-1]
        assets = master_data.terms(member, day).assets
        return AssetStanding(
            member=member, from_day=None if from_day <= BEGINNING else from_day, assets=assets, confirmed=not awaited
        )

    def awaited(self, today: date, since: date) -> list[AssetStanding]:
        """Return what waits for the operator, among the members who have not left."""
        staying = (m for m, tenure in self._master_data.tenures.items() if (tenure.last_day or today) >= today)
        standings = (self.standing(member, since) for member in staying if member != SHARED_STORAGE)
        return [standing for standing in standings if not standing.confirmed]


def _equipment_spans(master_data: MasterData, member: str, since: date) -> list[tuple[date, date]]:
    """Return for each equipment that a member has from `since` on its first day, and its last."""
    master_data.tenure(member)
    if member == SHARED_STORAGE:
        raise Conflict(message("terms.storage_in_rules"))
    alike = groupby(master_data.dated_terms[member], key=lambda version: _equipment(version[1].assets))
    firsts = [next(versions)[0] for _, versions in alike]
    lasts = [first - ONE_DAY for first in firsts[1:]] + [date.max]
    return [(first, last) for first, last in zip(firsts, lasts, strict=True) if last >= since]


def put_confirmed(connection: Connection, member: str, from_day: date, assets: Assets) -> None:
    """Record assets as confirmed from a day on, in place of any confirmation for a later day."""
    versions = schema.versions.c
    later = (versions.kind == _KIND) & (versions.name == member) & (versions.from_day > from_day)
    connection.execute(schema.versions.delete().where(later))
    put(
        connection, schema.versions, [{"kind": _KIND, "name": member, "from_day": from_day, "content": keys_of(assets)}]
    )


def confirm(connection: Connection, master_data: MasterData, member: str, seen: Assets, since: date) -> None:
    """Confirm the equipment `seen`, which the member has on some days from `since` on, for its open days."""
    spans = _equipment_spans(master_data, member, since)
    firsts = [first for first, last in spans if _equipment(master_data.terms(member, last).assets) == _equipment(seen)]
    if not firsts:
        raise Conflict(message("terms.assets_changed", member=member))
    row = {"kind": _KIND, "name": member, "content": keys_of(seen)}
    put(connection, schema.versions, [row | {"from_day": max(first, changes_from(connection))} for first in firsts])
