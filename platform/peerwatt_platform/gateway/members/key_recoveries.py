"""The keys that wait to replace a member's. Only the cycle's worker writes them."""

from pydantic import BaseModel
from sqlalchemy import Connection

from peerwatt_platform.gateway.store.database import get_meta, put_meta


class PendingKey(BaseModel):
    address: str
    due_s: int
    # The present key, where the gateway keeps the recovery because the contract cannot.
    replaces: str | None = None


def pending_keys(connection: Connection) -> dict[str, PendingKey]:
    """Return the keys that wait to replace lost ones, by member."""
    return {member: PendingKey(**keys) for member, keys in (get_meta(connection, "pending_keys") or {}).items()}


def put_pending_key(connection: Connection, member: str, key: PendingKey | None) -> None:
    """Record the key that waits to replace a member's, or with None forget it."""
    keys = pending_keys(connection) | {member: key}
    put_meta(connection, "pending_keys", {member: key.model_dump() for member, key in keys.items() if key})
