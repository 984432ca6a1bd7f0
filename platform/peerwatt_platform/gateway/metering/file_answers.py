"""What users have said of a table's layout, kept so that the next such file needs no question."""

import hashlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, delete

from peerwatt.series.reading import Reading
from peerwatt.series.spec import FileSettings
from peerwatt.series.tables.vocabulary import sense_of
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.models.access import Identity
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put_meta
from peerwatt_platform.labels import message

FORMAT_VERSION = 1
MAX_LAYOUTS = 50
# Not `direction` or `confirmed`: those are true of one file, not of all that look like it.
_KEPT = {"unit", "stamps", "date_order", "decimal", "timezone", "step_minutes", "columns"}
_Layouts = dict[str, dict[str, Any]]


def meta_name(member: str | None) -> str:
    """Return the name under which answers are stored. A member's hold for its own uploads only."""
    return "layouts" if member is None else f"layouts/{member}"


def _owner(caller: Identity) -> str | None:
    return caller.member if caller.role == "member" else None


def _stored(connection: Connection, member: str | None) -> _Layouts:
    stored = get_meta(connection, meta_name(member)) or {"format": FORMAT_VERSION, "layouts": {}}
    if stored["format"] != FORMAT_VERSION:
        raise Conflict(message("metering.newer_layouts"))
    return stored["layouts"]


@dataclass
class FileAnswers:
    """The answers that hold for one caller. `recall` is given to the reader, and notes the layout that it meets."""

    layouts: _Layouts
    layout: str | None = None
    settings: FileSettings | None = None
    was_recalled: bool = False

    @classmethod
    def of(cls, connection: Connection, caller: Identity) -> "FileAnswers":
        return cls(_stored(connection, None) | _stored(connection, _owner(caller)))

    def recall(self, headings: list[str], given: FileSettings) -> FileSettings:
        """Return the given settings, completed by those remembered for these headings."""
        self.layout = hashlib.sha256(ascii(headings).encode()).hexdigest()
        stored = self.layouts.get(self.layout, {})
        kept = {key: value for key, value in stored.items() if getattr(given, key) is None}
        if given.columns and "columns" in stored:
            kept["columns"] = stored["columns"] | given.columns
        self.was_recalled |= bool(kept)
        self.settings = given.model_copy(update=kept)
        return self.settings

    def remember(self, connection: Connection, caller: Identity, reading: Reading) -> None:
        """Keep the settings by which the file was read, in place of any earlier ones."""
        if self.layout is None or self.settings is None:
            return
        answers = {key: value for key in _KEPT if (value := getattr(self.settings, key)) is not None}
        energies = [use.column for use in reading.uses() if use.use not in ("time", "label", "ignore")]
        if len(energies) == 1 and not sense_of(energies[0]).has_unknown_words:
            # Under a heading such as `kWh`, the next file may hold the other direction.
            answers["columns"] = {name: role for name, role in answers.get("columns", {}).items() if role == "ignore"}
        layouts = {key: own for key, own in _stored(connection, _owner(caller)).items() if key != self.layout}
        if answers := {key: value for key, value in answers.items() if value}:
            layouts[self.layout] = answers
        newest = dict(list(layouts.items())[-MAX_LAYOUTS:])
        put_meta(connection, meta_name(_owner(caller)), {"format": FORMAT_VERSION, "layouts": newest})


def forget_layout(connection: Connection, layout: str | None, owners: Iterable[str | None]) -> None:
    """Drop the answers about a layout: those of some members, or with None the operator's."""
    for owner in owners:
        if (layouts := _stored(connection, owner)).pop(layout or "", None):
            put_meta(connection, meta_name(owner), {"format": FORMAT_VERSION, "layouts": layouts})


def forget_member(connection: Connection, member: str, points: Collection[str]) -> None:
    """Drop its own answers, and the operator's about columns that are headed by one of its metering points."""
    connection.execute(delete(schema.meta).where(schema.meta.c.name == meta_name(member)))
    layouts = _stored(connection, None)
    for answers in layouts.values():
        if columns := answers.get("columns"):
            answers["columns"] = {name: role for name, role in columns.items() if not any(p in name for p in points)}
    if layouts:
        put_meta(connection, meta_name(None), {"format": FORMAT_VERSION, "layouts": layouts})
