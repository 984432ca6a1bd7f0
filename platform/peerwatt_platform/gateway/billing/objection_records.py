"""What the database holds of objections."""

from sqlalchemy import Connection, insert, select, update

from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.objections import ObjectedBatch, Objection
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta
from peerwatt_platform.labels import message

# So that one member cannot hold up everyone's bill for ever.
MAX_OBJECTIONS = 3
OBJECTED_BATCHES = "objected_batches"
_O = schema.objections.c


def objections(connection: Connection, master_data: MasterData, member: str | None = None) -> list[Objection]:
    """List everyone's objections, or one member's, oldest first."""
    query, local = select(schema.objections).order_by(_O.raised_s, _O.member, _O.number), master_data.calendar.local
    return [
        Objection(**row._asdict(), raised=local(row.raised_s), ruled=row.ruled_s and local(row.ruled_s))
        for row in connection.execute(query if member is None else query.where(_O.member == member))
    ]


def objectors(connection: Connection, period_label: str) -> list[str]:
    """List the members whose objections to a period wait for a ruling."""
    return sorted(connection.scalars(select(_O.member).where(_O.month == period_label, _O.ruled_s.is_(None))))


def add_objection(connection: Connection, period_label: str, member: str, reason: str, now_s: int) -> None:
    """Store an objection. One that repeats a standing one only replaces its reason."""
    own = (_O.month == period_label) & (_O.member == member)
    earlier = connection.scalars(select(_O.ruled_s).where(own)).all()
    if None in earlier:
        if reason:
            connection.execute(update(schema.objections).where(own, _O.ruled_s.is_(None)).values(reason=reason))
        return
    if len(earlier) >= MAX_OBJECTIONS:
        raise Conflict(message("objection.too_many", most=MAX_OBJECTIONS, period=period_label))
    row = {"month": period_label, "member": member, "number": len(earlier) + 1, "raised_s": now_s}
    connection.execute(insert(schema.objections), row | {"reason": reason, "ruling": ""})


def add_ruling(connection: Connection, period_label: str, ruling: str, now_s: int) -> None:
    """Close every standing objection to a period."""
    standing = update(schema.objections).where(_O.month == period_label, _O.ruled_s.is_(None))
    connection.execute(standing.values(ruling=ruling, ruled_s=now_s))


def objected_batches(connection: Connection) -> list[ObjectedBatch]:
    """List the batches outside bills that were held up at the cycle's latest round."""
    return [ObjectedBatch(**one) for one in (get_meta(connection, OBJECTED_BATCHES) or {}).get("batches", ())]
