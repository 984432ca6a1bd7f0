"""Files that have arrived. Each is stored once, and keeps its content until it is taken or dismissed."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, func, insert, select, update

from peerwatt.errors import InputError
from peerwatt_platform.bank.entries import tidy
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.intake import Arrival, FileKind
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

MAX_MIB = 32
MAX_BYTES = MAX_MIB * 2**20
# With this many files open, or this many bytes of them, more are left where they are.
MAX_OPEN, MAX_OPEN_BYTES = 100, 256 * 2**20
# From one source at one look.
MAX_AT_ONCE = 20
_LISTED = 50
_A = schema.arrivals.c
_OPEN = _A.state.in_(("new", "waiting"))


@dataclass(frozen=True)
class Incoming:
    """A file. With a `problem` it is only word of one, and `content` is whatever tells it from others."""

    source: str
    name: str
    content: bytes
    kind: FileKind = "either"
    sender: str = ""
    problem: str = ""


def require_room(connection: Connection) -> None:
    """Refuse further files while too many wait."""
    count, size = connection.execute(select(func.count(), func.sum(func.length(_A.content))).where(_OPEN)).one()
    if count >= MAX_OPEN or (size or 0) >= MAX_OPEN_BYTES:
        raise InputError(message("intake.full"))


def _dismiss_cut_copies(connection: Connection, name: str, whole: bytes) -> None:
    """Take a file's cut-off beginning off the list, so that no one uploads that as well."""
    shorter = select(_A.number, _A.content).where(_A.name == name, func.length(_A.content) < len(whole))
    for number, content in connection.execute(shorter).all():
        if whole.startswith(content):
            conclude(connection, number, "dismissed", [message("intake.completed")])


def receive(connection: Connection, file: Incoming, now_s: int) -> int:
    """Store a file, unless the same content has come before. Return when it first came."""
    digest, name = hashlib.sha256(file.content).hexdigest(), tidy(file.name, 100).strip(". ") or "?"
    _dismiss_cut_copies(connection, name, file.content)
    if (first_s := connection.scalar(select(_A.received_s).where(_A.digest == digest))) is not None:
        return first_s
    row = {
        "number": (connection.scalar(select(func.max(_A.number))) or 0) + 1,
        "digest": digest,
        "source": file.source,
        "sender": file.sender,
        "name": name,
        "kind": file.kind,
        "state": "waiting" if file.problem else "new",
        "received_s": now_s,
        "attempts": 0,
        "notes": [file.problem] if file.problem else [],
        "content": None if file.problem else file.content,
    }
    connection.execute(insert(schema.arrivals), row)
    return now_s


def conclude(connection: Connection, number: int, state: str, notes: Sequence[str], **values: str) -> None:
    """Note what has become of an open file. Only one that waits keeps its content."""
    kept = {} if state == "waiting" else {"content": None}
    same = update(schema.arrivals).where(_A.number == number, _OPEN)
    connection.execute(same.values(state=state, notes=list(notes), **kept, **values))


def content_of(connection: Connection, number: int) -> bytes:
    """Return an open file as it came."""
    if (content := connection.scalar(select(_A.content).where(_A.number == number))) is None:
        raise NotFound(message("intake.refused.no_file"))
    return bytes(content)


def decide(connection: Connection, number: int, decision: str) -> None:
    """Have a file that waits tried again, dismiss it, or note that it was uploaded by hand."""
    if (state := connection.scalar(select(_A.state).where(_A.number == number))) is None:
        raise NotFound(message("intake.refused.no_file"))
    if state != "waiting":
        raise Conflict(message("intake.refused.decided"))
    if decision == "retry":
        content_of(connection, number)
        connection.execute(update(schema.arrivals).where(_A.number == number).values(state="new", attempts=0))
    else:
        conclude(connection, number, "dismissed" if decision == "dismiss" else "taken", [])


def numbers_of(connection: Connection, state: str) -> Sequence[int]:
    """Return the files in a state, in the order in which they came."""
    return connection.scalars(select(_A.number).where(_A.state == state).order_by(_A.number)).all()


def arrival_views(connection: Connection, master_data: MasterData) -> list[Arrival]:
    """List the open files and the latest others, newest first."""
    shown = _A["number", "name", "source", "sender", "kind", "state", "received_s", "notes"]
    query = select(*shown, _A.content.is_not(None).label("has_content")).order_by(_A.number.desc())
    rows = [*connection.execute(query.where(_OPEN)), *connection.execute(query.where(~_OPEN).limit(_LISTED))]
    return [
        Arrival.model_validate(row._asdict() | {"received": master_data.calendar.local(row.received_s)})
        for row in sorted(rows, key=lambda row: -row.number)
    ]
