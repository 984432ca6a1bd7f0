"""Ask a gateway for what the auditor needs. Every answer is bounded and validated, since the gateway may be hostile."""

import time
from contextlib import suppress
from http import HTTPStatus
from typing import Any, TypeVar

import httpx
from pydantic import TypeAdapter, ValidationError

from peerwatt.errors import InputError
from peerwatt_platform.gateway.models.audit import (
    AuditedChain,
    BillContents,
    ChainBlock,
    Cosignature,
    ListedBills,
    PeriodInputs,
    SignedHead,
)
from peerwatt_platform.ledger import Unavailable
from peerwatt_platform.ledger.receipt import PeriodPart

MAX_ANSWER_BYTES = 128 * 2**20
TIMEOUT_S = 300
_Answer = TypeVar("_Answer")


class Withheld(InputError):
    """The gateway answered, and did not give what was asked for."""


class Source:
    """A gateway, as its auditor sees it. A call raises `Unavailable` if it is worth making again, or `Withheld`."""

    def __init__(self, url: str, token: str) -> None:
        self.url, self._token = url, token
        # A compressed answer could unpack to any size.
        headers = {"authorization": f"Bearer {token}", "accept-encoding": "identity"}
        self._http = httpx.Client(base_url=f"{url}/v1/audit", headers=headers, timeout=TIMEOUT_S)

    @property
    def rpc_url(self) -> str:
        """Return the URL of the gateway's relay to its chain, with the token as the password."""
        return str(httpx.URL(f"{self.url}/v1/rpc").copy_with(username="auditor", password=self._token))

    def chain(self) -> AuditedChain:
        """Fetch the head, under the operator's signature."""
        return self._ask(AuditedChain, "GET", "chain")

    def blocks(self, first: int) -> list[ChainBlock]:
        """Fetch some blocks from `first` on."""
        return self._ask(list[ChainBlock], "GET", "blocks", params={"first": first})

    def inputs(self, start_s: int, revision: int) -> PeriodInputs:
        """Fetch a period's terms and readings."""
        return self._ask(PeriodInputs, "GET", f"periods/{start_s}/{revision}")

    def pages(self, start_s: int, revision: int, positions: list[int]) -> list[PeriodPart]:
        """Fetch some parties' pages, as the operator proposed them."""
        return self._ask(list[PeriodPart], "GET", f"periods/{start_s}/{revision}/pages", params={"position": positions})

    def bills(self) -> ListedBills:
        """Fetch the list of bills."""
        return self._ask(ListedBills, "GET", "bills")

    def bill(self, period: str, revision: int) -> BillContents:
        """Fetch a bill's batches and documents."""
        return self._ask(BillContents, "GET", f"bills/{period}/{revision}")

    def cosign(self, head: SignedHead) -> None:
        """Hand in the auditor's signature of a head."""
        self._ask(Cosignature, "PUT", "cosignature", json=head.model_dump())

    def close(self) -> None:
        """Close the connections."""
        self._http.close()

    def _ask(self, kind: type[_Answer], method: str, path: str, **options: Any) -> _Answer:
        content, deadline_s = bytearray(), time.monotonic() + TIMEOUT_S
        try:
            with self._http.stream(method, path, **options) as response:
                for piece in response.iter_raw():
                    content += piece
                    if len(content) > MAX_ANSWER_BYTES or time.monotonic() > deadline_s:
                        raise Withheld(f"an answer took over {MAX_ANSWER_BYTES >> 20} MiB or {TIMEOUT_S} s")
        except httpx.HTTPError as error:
            raise Unavailable(f"{self.url} does not answer ({type(error).__name__})") from None
        status = response.status_code
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise Unavailable(f"{self.url} does not take the token; ask its operator for a link of the role auditor")
        if status == HTTPStatus.TOO_MANY_REQUESTS or status > HTTPStatus.INTERNAL_SERVER_ERROR:
            raise Unavailable(f"{self.url} cannot answer now (HTTP {status})")
        if response.is_success:
            with suppress(ValidationError):
                return TypeAdapter(kind).validate_json(content)
        raise Withheld(f"{self.url} gave no usable answer to {method} /v1/audit/{path} (HTTP {status})")
