"""JSON-RPC over HTTP, with retries for hosted nodes that limit the rate."""

import re
import time
from collections.abc import Iterator
from http import HTTPStatus
from typing import Any

from requests import HTTPError, Response
from web3 import HTTPProvider

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 4.0
_PASSING = (HTTPStatus.BAD_GATEWAY, HTTPStatus.SERVICE_UNAVAILABLE, HTTPStatus.GATEWAY_TIMEOUT)
_RATE_LIMITED = re.compile(r"rate.?limit|too many requests|request rate|per second", re.IGNORECASE)


class Overloaded(Exception):
    """The node refused a request as too frequent, or was down, until the timeout."""


def pauses(timeout_s: float) -> Iterator[None]:
    """Yield at once, then after pauses that double, until `timeout_s` has passed."""
    deadline_s, pause_s = time.monotonic() + timeout_s, _FIRST_PAUSE_S
    yield
    while (left_s := deadline_s - time.monotonic()) > 0:
        time.sleep(min(pause_s, left_s))
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
        yield


def _as_error(response: Response) -> dict[str, Any]:
    """Return the node's own JSON-RPC error if the body holds one, or else the status."""
    try:
        error = response.json()["error"]
        found = {"code": int(error["code"]), "message": str(error["message"]), "data": error.get("data")}
    except (ValueError, LookupError, TypeError):
        found = {"code": -32600, "message": f"HTTP {response.status_code}"}
    return {"jsonrpc": "2.0", "id": 0, "error": found}


class PatientProvider(HTTPProvider):
    """A provider that retries while a node is limiting the rate or is briefly down."""

    def __init__(self, url: str, timeout_s: float) -> None:
        super().__init__(url, {"timeout": timeout_s}, exception_retry_configuration=None)
        self._timeout_s = timeout_s

    def make_request(self, method: Any, params: Any) -> Any:
        """Send a request, and repeat it while the node puts it off."""
        deadline_s = time.monotonic() + self._timeout_s
        answer: Any = None
        for _ in pauses(self._timeout_s):
            try:
                answer = super().make_request(method, params)
            except HTTPError as error:
                assert error.response is not None
                answer, status = _as_error(error.response), error.response.status_code
                # A transaction that met a gateway's error may have got through. The sender finds out from the chain.
                if status == HTTPStatus.TOO_MANY_REQUESTS or (status in _PASSING and "send" not in method):
                    asked_s = error.response.headers.get("retry-after", "")
                    if asked_s.isdecimal():
                        time.sleep(max(0, min(int(asked_s[:6]), deadline_s - time.monotonic())))
                    continue
                # Hosted nodes refuse with 400 or 413 what others refuse with 200 and an error.
                return answer
            error_of = answer.get("error") if isinstance(answer, dict) else None
            if not isinstance(error_of, dict) or not _RATE_LIMITED.search(str(error_of.get("message"))):
                return answer
        raise Overloaded(answer["error"]["message"])
