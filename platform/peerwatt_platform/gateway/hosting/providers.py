"""The provider's people, and their links and tokens. Only the SHA-256 of each is stored."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from filelock import FileLock
from pydantic import BaseModel, Field

from peerwatt.errors import InputError
from peerwatt_platform.gateway.errors import Unauthenticated
from peerwatt_platform.gateway.members.access import digest
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import folder as files

LINK_VALID_S = 14 * 86_400
_MAX_NAME = 100


class Credential(BaseModel):
    """A link that is not used yet, or the token of a browser that used one."""

    id: str
    kind: Literal["invitation", "token"]
    person: str
    digest: str
    expires_s: int | None = None


class HostFile(files.Stored):
    """What host.json holds. Its `format` is also that of the folder around it."""

    credentials: list[Credential] = Field(default_factory=list)


class Providers:
    """Reads the file for each question, so that a revocation counts at once."""

    def __init__(self, file: Path) -> None:
        self._file = file

    def live(self) -> list[Credential]:
        """List the tokens, and the links that have not expired."""
        stored = files.read(self._file, HostFile) or HostFile()
        return [one for one in stored.credentials if one.expires_s is None or one.expires_s > time.time()]

    @contextmanager
    def _changing(self) -> Iterator[list[Credential]]:
        with FileLock(self._file.with_suffix(".lock")):
            credentials = self.live()
            yield credentials
            files.write(self._file, HostFile(credentials=credentials))

    def _find(self, kind: str, secret: str) -> Credential | None:
        wanted = kind, digest(secret)
        return next((one for one in self.live() if (one.kind, one.digest) == wanted), None)

    def invite(self, person: str, base_url: str) -> str:
        """Return a link that signs one browser in."""
        if not (person := person.strip()) or len(person) > _MAX_NAME or not person.isprintable():
            raise InputError(f"give the person's name, in at most {_MAX_NAME} letters")
        code, expires_s = f"pwi_{secrets.token_urlsafe(32)}", int(time.time()) + LINK_VALID_S
        with self._changing() as credentials:
            credentials.append(
                Credential(
                    id=secrets.token_hex(8), kind="invitation", person=person, digest=digest(code), expires_s=expires_s
                )
            )
        return f"{base_url}/#invite={code}"

    def redeem(self, code: str) -> str:
        """Spend a link's code, and return a new token."""
        token = f"pwt_{secrets.token_urlsafe(32)}"
        with self._changing() as credentials:
            if (link := self._find("invitation", code.strip())) is None:
                raise Unauthenticated(message("provider.link_spent"))
            credentials.remove(link)
            credentials.append(Credential(id=link.id, kind="token", person=link.person, digest=digest(token)))
        return token

    def identify(self, token: str) -> Credential | None:
        """Return whose token this is, or None if it is unknown or revoked."""
        return self._find("token", token)

    def sign_out(self, credential: Credential) -> None:
        """Revoke one token."""
        with self._changing() as credentials:
            credentials[:] = [one for one in credentials if one.id != credential.id]

    def revoke(self, person: str) -> None:
        """Revoke all of a person's tokens and links."""
        with self._changing() as credentials:
            if person not in (people := sorted({one.person for one in credentials})):
                raise InputError(f"'{person}' has no sign-in. These have: {', '.join(people) or 'no one'}")
            credentials[:] = [one for one in credentials if one.person != person]
