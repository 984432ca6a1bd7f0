"""How a hosted gateway differs: the provider can get in and allows its mail servers, and its cycle takes turns."""

import hmac
import time
from collections.abc import Collection
from concurrent.futures import Executor, Future, wait
from contextvars import copy_context
from typing import Any

from sqlalchemy import Connection, select, update

from peerwatt_platform.gateway.hosting.processes import TURN_S
from peerwatt_platform.gateway.hosting.providers import Credential, Providers
from peerwatt_platform.gateway.mail.outbox import move_pages
from peerwatt_platform.gateway.members.access import VISIT, digest
from peerwatt_platform.gateway.models.access import Identity, NewToken
from peerwatt_platform.gateway.service import Gateway
from peerwatt_platform.gateway.store.database import get_meta, put, put_meta
from peerwatt_platform.gateway.store.schema import credentials

VISIT_S = 12 * 3600
STALLED_S = 1800
_TOKEN = "pwp_"
_ADDRESS = "hosted_at"
_C = credentials.c


class Visitor(Identity):
    """One of the provider's people, as a community's operator."""

    provider: str


def _stored(token: str) -> str:
    # No token has this digest, so a visit opens nothing once the community runs alone.
    return VISIT + digest(token)


def _follow_address(connection: Connection, url: str) -> None:
    """Have the links in mails begin with `url`, if that address is new."""
    if get_meta(connection, _ADDRESS) != url:
        put_meta(connection, _ADDRESS, url)
        move_pages(connection, url)


def leave_provider(gateway: Gateway, url: str) -> None:
    """Take up a community that was hosted and now runs alone: visits end, and mailed links lead to `url`."""
    with gateway.write() as (connection, _):
        if get_meta(connection, _ADDRESS) is not None:
            _follow_address(connection, url)
            visits = update(credentials).where(_C.id.startswith(VISIT), _C.ended_s.is_(None))
            connection.execute(visits.values(ended_s=gateway.now_s()))


class HostedGateway(Gateway):
    """A gateway among others. Call `join` before it serves."""

    _job_began_s: float | None = None

    def join(self, providers: Providers, turns: Executor, mail_servers: Collection[tuple[str, int]], url: str) -> None:
        """Take its place at `url`."""
        self._providers, self._turns, self._mail_servers = providers, turns, mail_servers
        with self.write() as (connection, _):
            _follow_address(connection, url)

    def may_connect(self, host: str, port: int) -> bool:
        """Keep to the provider's list. An operator could otherwise reach any port in the provider's network."""
        return (host.lower(), port) in self._mail_servers

    def admit(self, person: Credential, own_token: str) -> NewToken:
        """Return an operator's token for this community alone. Its operator sees the visit under Access."""
        visit_id, now_s = VISIT + person.id, self.now_s()
        with self.write() as (connection, _):
            last = connection.execute(select(credentials).where(_C.id == visit_id)).first()
            if last and last.ended_s is None and last.expires_s > now_s:
                began_s = last.created_s
            else:
                began_s = max(now_s, last.created_s + 1) if last else now_s
            # The token stays while a visit lasts, so that an open tab goes on. One that has ended never comes back.
            subject = f"{self.database.folder.name} {began_s}"
            token = _TOKEN + hmac.digest(own_token.encode(), subject.encode(), "sha256").hex()
            row = {"id": visit_id, "digest": _stored(token), "kind": "token", "role": "operator", "label": ""}
            times = {"created_s": began_s, "expires_s": now_s + VISIT_S, "ended_s": None}
            put(connection, credentials, [row | times | {"holder": person.person}])
        return NewToken(role="operator", member=None, token_id=visit_id, token=token)

    def identify(self, token: str) -> Identity | None:
        """Take the token of a visit too, for as long as its person is signed in with the provider."""
        if not token.startswith(_TOKEN):
            return super().identify(token)
        visit = select(_C.id).where(_C.digest == _stored(token), _C.ended_s.is_(None), _C.expires_s > self.now_s())
        with self.database.look_up() as connection:
            token_id = connection.scalar(visit)
        for one in self._providers.live() if token_id else ():
            if VISIT + one.id == token_id:
                return Visitor(role="operator", member=None, token_id=token_id, provider=one.person)
        return None

    @property
    def stalled(self) -> bool:
        """Say whether the cycle has waited for one job for very long."""
        began_s = self._job_began_s
        return began_s is not None and time.monotonic() > began_s + STALLED_S

    def _submit_and_wait(self, job: str, *arguments: Any, **options: Any) -> Any:
        """Wait for a turn first. All days end at midnight, and settling them at once would not fit into memory."""

        def take_turn() -> Future[Any]:
            wait([future := self._submit(job, *arguments, **options)], TURN_S)
            return future

        future = self._turns.submit(copy_context().run, take_turn).result()
        self._job_began_s = self._job_began_s or time.monotonic()
        try:
            return future.result()
        finally:
            self._job_began_s = None
