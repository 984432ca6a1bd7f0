"""What is stored of each routine: how far it has come, when it runs next, and what has gone wrong."""

from typing import Any, get_args

from sqlalchemy import ColumnElement, Connection, Row, delete, insert, select, update

from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.intake import RoutineName, RoutineView
from peerwatt_platform.gateway.store import schema

# Servers are down for a while, and prices come late. Neither is worth a mail until it has lasted this long.
PATIENCE_S = 2 * 3600
_R = schema.routines.c
# The routine that mails word of trouble is not among those that the page shows.
_IS_SHOWN = _R.name.in_(get_args(RoutineName))


def state_of(connection: Connection, name: str) -> Row | None:
    """Return a routine's row. It has one while it is turned on."""
    return connection.execute(select(schema.routines).where(_R.name == name)).first()


def progress_of(connection: Connection, name: str) -> dict[str, Any]:
    """Return what a routine has noted of its own work."""
    return connection.scalar(select(_R.progress).where(_R.name == name)) or {}


def change(connection: Connection, name: str, *conditions: ColumnElement[bool], **values: Any) -> None:
    """Change a routine's row, unless it was turned off meanwhile."""
    connection.execute(update(schema.routines).where(_R.name == name, *conditions).values(values))


def restart(connection: Connection, name: str, progress: dict[str, Any] | None) -> None:
    """Have a routine go on from `progress` at once, without its earlier trouble. None turns it off."""
    connection.execute(delete(schema.routines).where(_R.name == name))
    if progress is not None:
        row = {"name": name, "progress": progress, "problem": "", "dismissed": False, "next_s": 0}
        connection.execute(insert(schema.routines), row)


def record(connection: Connection, name: str, problem: str, now_s: int) -> None:
    """Note how a run went. Without a problem it succeeded."""
    if problem:
        change(connection, name, problem=problem)
        change(connection, name, _R.failing_since_s.is_(None), failing_since_s=now_s)
    else:
        change(connection, name, problem="", dismissed=False, failing_since_s=None, succeeded_s=now_s)


def decide(connection: Connection, name: str, decision: str) -> None:
    """Run a routine again at once, or take its trouble off the list until it has next succeeded."""
    if decision == "retry":
        change(connection, name, next_s=0, problem="", succeeded_s=None)
    else:
        change(connection, name, _R.failing_since_s.is_not(None), dismissed=True)


def in_trouble(connection: Connection, now_s: int) -> list[str]:
    """Return the routines whose trouble has lasted, and was not dismissed."""
    has_lasted = _R.failing_since_s <= now_s - PATIENCE_S
    return list(connection.scalars(select(_R.name).where(_IS_SHOWN, has_lasted, ~_R.dismissed)))


def routine_views(connection: Connection, master_data: MasterData, now_s: int) -> list[RoutineView]:
    """Say how the routines that are turned on are going."""
    troubled = in_trouble(connection, now_s)
    return [
        RoutineView(
            name=row.name,
            problem=row.problem,
            to_do=row.name in troubled,
            succeeded=row.succeeded_s and master_data.calendar.local(row.succeeded_s),
        )
        for row in connection.execute(select(schema.routines).where(_IS_SHOWN))
    ]
