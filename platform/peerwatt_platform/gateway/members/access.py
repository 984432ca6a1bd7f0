"""Invitations and tokens. Both are 256 random bits, and only their SHA-256 is stored."""

import hashlib
import secrets
from typing import Any

from sqlalchemy import ColumnElement, Connection, bindparam, func, insert, select, update

from peerwatt_platform.gateway.errors import Conflict, Forbidden, NotFound, Unauthenticated
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.access import (
    Credential,
    Identity,
    Invitation,
    InvitationRequest,
    NewToken,
    Role,
    Scope,
)
from peerwatt_platform.gateway.store.schema import credentials
from peerwatt_platform.labels import message

MAX_CREDENTIALS = 100
# The id of a hosting provider's visit begins so. No other id does.
VISIT = "provider-"
_C = credentials.c
_BY_DIGEST = select(_C.id, _C.role, _C.member, _C.scope).where(
    _C.digest == bindparam("digest"), _C.kind == "token", _C.ended_s.is_(None)
)


def digest(secret: str) -> str:
    """Return what is stored in place of a token or a code."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _live(now_s: int) -> ColumnElement[bool]:
    return _C.ended_s.is_(None) & (_C.expires_s.is_(None) | (_C.expires_s > now_s))


def _held_by(role: str, member: str | None) -> ColumnElement[bool]:
    return (_C.role == role) & (_C.member == member)


def _create(connection: Connection, now_s: int, **row: Any) -> tuple[str, str]:
    name, secret = secrets.token_hex(8), f"pw{row['kind'][0]}_{secrets.token_urlsafe(32)}"
    connection.execute(insert(credentials), row | {"id": name, "digest": digest(secret), "created_s": now_s})
    return name, secret


def require_live(connection: Connection, caller: Identity) -> None:
    """Refuse a caller whose token was revoked. Call it in the transaction that makes or revokes a credential."""
    # The tokens of a member who was erased or removed have no row at all.
    if connection.scalar(select(_C.id).where(_C.id == caller.token_id, _C.ended_s.is_(None))) is None:
        raise Unauthenticated(message("credential.revoked"))


def require_room(connection: Connection, role: Role, member: str | None, now_s: int) -> None:
    """Refuse another credential for a role or member that holds `MAX_CREDENTIALS`."""
    held = connection.scalar(select(func.count()).where(_held_by(role, member), _live(now_s))) or 0
    if held >= MAX_CREDENTIALS:
        raise Conflict(message("credential.too_many", most=MAX_CREDENTIALS))


def identify(connection: Connection, token: str) -> Identity | None:
    """Return whom a token stands for, or None if it is unknown or revoked."""
    row = connection.execute(_BY_DIGEST, {"digest": digest(token)}).first()
    return None if row is None else Identity(role=row.role, member=row.member, token_id=row.id, scope=row.scope)


def invite(
    connection: Connection, master_data: MasterData, asked: InvitationRequest, base_url: str, now_s: int
) -> Invitation:
    """Make an invitation, whose link signs one browser in."""
    if asked.member is not None:
        master_data.tenure(asked.member)
    expires_s = now_s + 3600 * asked.valid_hours
    whose: dict[str, Any] = {"role": asked.role, "member": asked.member}
    name, code = _create(
        connection, now_s, kind="invitation", label=asked.label, holder=asked.holder, expires_s=expires_s, **whose
    )
    link = f"{base_url.rstrip('/')}/#invite={code}"
    return Invitation(id=name, code=code, link=link, expires=master_data.calendar.local(expires_s), **whose)


def new_token(
    connection: Connection,
    role: Role,
    member: str | None,
    label: str,
    now_s: int,
    scope: Scope = "full",
    holder: str = "",
) -> NewToken:
    """Make a token. It is shown this once."""
    name, token = _create(
        connection, now_s, kind="token", role=role, member=member, label=label, scope=scope, holder=holder
    )
    return NewToken(role=role, member=member, token_id=name, token=token, scope=scope)


def _open_invitation(code: str, now_s: int) -> ColumnElement[bool]:
    return (_C.digest == digest(code.strip())) & (_C.kind == "invitation") & _live(now_s)


def require_open(connection: Connection, code: str, now_s: int) -> None:
    """Refuse an invitation's code that is unknown, spent or expired."""
    if connection.execute(select(_C.id).where(_open_invitation(code, now_s))).first() is None:
        raise Unauthenticated(message("credential.link_spent"))


def redeem(connection: Connection, code: str, now_s: int) -> NewToken:
    """Spend an invitation's code, and return a new token."""
    spend = update(credentials).where(_open_invitation(code, now_s))
    row = connection.execute(spend.values(ended_s=now_s).returning(_C.role, _C.member, _C.label, _C.holder)).first()
    if row is None:
        raise Unauthenticated(message("credential.link_spent"))
    return new_token(connection, row.role, row.member, row.label, now_s, holder=row.holder)


def visible(connection: Connection, master_data: MasterData, caller: Identity, now_s: int) -> list[Credential]:
    """List the live tokens and invitations that the caller may see: its own, or as the operator all."""
    query = select(credentials).where(_live(now_s)).order_by(_C.created_s, _C.id)
    local = master_data.calendar.local
    return [
        Credential(
            **{key: getattr(row, key) for key in ("id", "kind", "role", "member", "label", "holder", "scope")},
            created=local(row.created_s),
            expires=row.expires_s and local(row.expires_s),
        )
        for row in connection.execute(
            query if caller.role == "operator" else query.where(_held_by(caller.role, caller.member))
        )
    ]


def holder_of(connection: Connection, caller: Identity) -> str:
    """Return the name of the person whose token this is, if it has one."""
    return connection.scalar(select(_C.holder).where(_C.id == caller.token_id)) or ""


def is_visit(caller: Identity) -> bool:
    """Say whether the caller is one of the people of a provider who hosts the community."""
    return caller.token_id.startswith(VISIT)


def name_holder(connection: Connection, name: str, holder: str) -> None:
    """Say which person holds a token or an invitation."""
    if not connection.execute(update(credentials).where(_C.id == name).values(holder=holder)).rowcount:
        raise NotFound(message("credential.unknown", name=name))


def revoke(connection: Connection, caller: Identity, name: str, now_s: int, *, everywhere: bool = False) -> None:
    """Revoke a credential. With `everywhere`, revoke all of its role or member but the caller's token."""
    row = connection.execute(select(credentials).where(_C.id == name)).first()
    if row is None:
        raise NotFound(message("credential.unknown", name=name))
    if caller.role != "operator" and (row.role, row.member) != (caller.role, caller.member):
        raise Forbidden(message("credential.not_yours"))
    revoked = _C.id == name
    if everywhere:
        revoked |= _held_by(row.role, row.member) & (_C.id != caller.token_id)
    connection.execute(update(credentials).where(revoked, _C.ended_s.is_(None)).values(ended_s=now_s))


def signed_in(connection: Connection, member: str | None = None) -> set[str]:
    """Return the members who hold a token. With `member`, look only at that one."""
    query = select(_C.member).where(_C.kind == "token", _C.ended_s.is_(None))
    return set(connection.scalars(query if member is None else query.where(_C.member == member)))


def has_operator(connection: Connection, now_s: int) -> bool:
    """Say whether a token or an invitation that opens the operator's pages is live."""
    live = select(_C.id).where(_C.role == "operator", _C.scope == "full", _live(now_s))
    return connection.execute(live).first() is not None
