"""How a hosted gateway differs: the provider can get in, and its cycle takes turns with the others."""

import hmac
import time
from concurrent.futures import Executor, Future, wait
from contextvars import copy_context
from typing import Any

from sqlalchemy import select

from peerwatt_platform.gateway.hosting.processes import TURN_S
from peerwatt_platform.gateway.hosting.providers import Credential, Providers
from peerwatt_platform.gateway.mail.outbox import move_pages
from peerwatt_platform.gateway.members.access import digest
from peerwatt_platform.gateway.models.access import Identity, NewToken
from peerwatt_platform.gateway.service import Gateway
from peerwatt_platform.gateway.store.database import get_meta, put, put_meta
from peerwatt_platform.gateway.store.schema import credentials

VISIT_S = 12 * 3600
STALLED_S = 1800
_TOKEN, _ID = "pwp_", "provider-"
_C = credentials.c


class Visitor(Identity):
    """One of the provider's people, as a community's operator."""

    provider: str


def _stored(token: str) -> str:
    # No token has this digest, so a visit opens nothing once the community runs alone.
    return _ID + digest(token)


class HostedGateway(Gateway):
    """A gateway among others. Call `join` before it serves."""

    _job_began_s: float | None = None

    def join(self, providers: Providers, turns: Executor, url: str) -> None:
        """Take its place at `url`. If that address is new, links in its mails follow."""
        self._providers, self._turns = providers, turns
        with self.write() as (connection, _):
            if get_meta(connection, "hosted_at") != url:
                put_meta(connection, "hosted_at", url)
                move_pages(connection, url)

    def admit(self, person: Credential, own_token: str) -> NewToken:
        """Return an operator's token for this community alone. Its operator sees the visit under Access."""
        # The same each time, so that a second visit does not sign out a tab that is open.
        token = _TOKEN + hmac.digest(own_token.encode(), self.database.folder.name.encode(), "sha256").hex()
        row = {"id": _ID + person.id, "digest": _stored(token), "kind": "token", "role": "operator", "ended_s": None}
        times = {"created_s": self.now_s(), "expires_s": self.now_s() + VISIT_S}
        with self.write() as (connection, _):
            put(connection, credentials, [row | times | {"label": "", "holder": person.person}])
        return NewToken(role="operator", member=None, token_id=_ID + person.id, token=token)

    def identify(self, token: str) -> Identity | None:
        """Take the token of a visit too, for as long as its person is signed in with the provider."""
        if not token.startswith(_TOKEN):
            return super().identify(token)
        visit = select(_C.id).where(_C.digest == _stored(token), _C.ended_s.is_(None), _C.expires_s > self.now_s())
        with self.database.look_up() as connection:
            token_id = connection.scalar(visit)
        for one in self._providers.live() if token_id else ():
            if _ID + one.id == token_id:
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
