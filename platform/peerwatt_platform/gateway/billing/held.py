"""Statements that wait because their documents would lack what the country demands.

The bill itself goes on: the ledger has the member's amounts, and everyone else gets a statement. A held one is issued,
with that day's date and the next number, as soon as the details are entered.
"""

from collections.abc import Sequence

from sqlalchemy import Connection, select

from peerwatt.billing.documents import Document
from peerwatt_platform.documents.header import Gap, issuer_party, member_party
from peerwatt_platform.documents.requirements import required_gaps
from peerwatt_platform.gateway.billing.stored import Figures
from peerwatt_platform.gateway.members.master_data import Keys, MasterData
from peerwatt_platform.gateway.models.bills import HeldStatement
from peerwatt_platform.gateway.models.terms import MemberDetails
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put_meta

_HELD, _B = "held_statements", schema.billings.c


def holding_gaps(master_data: MasterData, member: str, details: Keys, documents: Sequence[Document]) -> list[Gap]:
    """List the missing details for which a member's documents are held."""
    settings = master_data.settings
    if not settings.holds_documents:
        return []
    issuer = issuer_party(settings, master_data.constants.name)
    return required_gaps(settings.country, issuer, member_party(MemberDetails(**details), member), documents)


def held_members(connection: Connection) -> dict[str, list[str]]:
    """Return, by period, the members whose statement is held."""
    return get_meta(connection, _HELD) or {}


def put_held(connection: Connection, period_label: str, members: list[str]) -> None:
    """Note whose statements for a period are held now."""
    if (before := held_members(connection)).get(period_label, []) != members:
        put_meta(connection, _HELD, {label: own for label, own in (before | {period_label: members}).items() if own})


def held_statements(connection: Connection, master_data: MasterData) -> list[HeldStatement]:
    """List the held statements with what each still lacks. One that lacks nothing is due to be issued."""
    held = []
    for label, members in sorted(held_members(connection).items()):
        latest = select(_B.figures).where(_B.month == label, _B.state == "issued").order_by(_B.revision.desc())
        figures = connection.execute(latest.limit(1)).scalar_one()
        for row in connection.execute(select(schema.members).where(schema.members.c.id.in_(members)).order_by("id")):
            documents = Figures.model_validate(figures[row.id]).documents or ()
            gaps = holding_gaps(master_data, row.id, row.details, documents)
            held.append(HeldStatement(member=row.id, period=label, gaps=gaps))
    return held


def releasable_periods(connection: Connection, master_data: MasterData) -> set[str]:
    """Return the periods with a held statement that lacks nothing any more."""
    return {one.period for one in held_statements(connection, master_data) if not one.gaps}
