"""What pages need to address their reader: its language, and members' names in place of their ids."""

from pydantic import Field
from sqlalchemy import Connection, select

from peerwatt.community.contact_keys import Language
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.access import Identity
from peerwatt_platform.gateway.models.base import View
from peerwatt_platform.gateway.store import schema


class Naming(View):
    language: Language | None = Field(
        description="The member's own, or else the community's. Null where that was left at English."
    )
    names: dict[str, str] = Field(description="By id: all for the operator, its own for a member, none for others.")


def naming_for(connection: Connection, master_data: MasterData, caller: Identity) -> Naming:
    """Return the caller's language, and the names that it may know."""
    query = select(schema.members.c.id, schema.members.c.details)
    if caller.role != "operator":
        query = query.where(schema.members.c.id == caller.member)
    details = {row.id: row.details for row in connection.execute(query)}
    usual = master_data.settings.language
    return Naming(
        language=details.get(caller.member, {}).get("language") or (None if usual == "en" else usual),
        names={member: keys.get("name") or member for member, keys in details.items()},
    )
