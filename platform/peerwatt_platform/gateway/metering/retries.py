"""Answer a request that is sent again as it was answered before, so that a late retry cannot undo a correction."""

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar

from sqlalchemy import Connection, select

from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.models.access import Identity
from peerwatt_platform.gateway.models.base import View
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import put
from peerwatt_platform.labels import message

_Answer = TypeVar("_Answer", bound=View)


def digest_of(*parts: Any) -> str:
    """Hash bytes, and other values by how Python writes them."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part if isinstance(part, bytes) else ascii(part).encode()).digest())
    return digest.hexdigest()


def once(
    connection: Connection,
    caller: Identity,
    key: str,
    digest: str,
    kind: type[_Answer],
    work: Callable[[], _Answer],
    *,
    again: bool = False,
) -> tuple[_Answer, bool]:
    """Do `work`, unless this caller has used `key` before. Return its answer, and whether that is an old one."""
    name = digest_of(caller.role, caller.member, key)
    if not again and (row := connection.execute(select(schema.uploads).where(schema.uploads.c.id == name)).first()):
        if row.digest != digest:
            raise Conflict(message("metering.key_reused"))
        return kind.model_validate(row.answer), True
    answer = work()
    # The notes are stored as messages, which keep their own keys.
    notes = {name: value for name, value in answer if name == "notes"}
    stored = answer.model_dump(mode="json", exclude={"messages"}) | notes
    put(connection, schema.uploads, [{"id": name, "digest": digest, "answer": stored}])
    return answer, False
