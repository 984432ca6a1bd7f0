"""Refusals, each with its HTTP status. Any other `InputError` is a 422."""

from peerwatt.errors import InputError


class Refusal(InputError):
    """A request that is refused. `status` and `code` go into the answer."""

    status = 422
    code = "invalid"


class Unauthenticated(Refusal):
    status, code = 401, "unauthenticated"


class Forbidden(Refusal):
    status, code = 403, "forbidden"


class NotFound(Refusal):
    status, code = 404, "not_found"


class TooSlow(Refusal):
    status, code = 408, "too_slow"


class Conflict(Refusal):
    """The request is well formed, but clashes with what has already happened."""

    status, code = 409, "conflict"


class NotReady(Refusal):
    """A step of the cycle waits for something, which the message names."""

    status, code = 409, "not_ready"


class Question(Refusal):
    """The request looks like a slip, and its sender wanted to be asked. Sent without `question`, it is carried out."""

    status, code = 409, "question"


class TooLarge(Refusal):
    status, code = 413, "too_large"


class TooMany(Refusal):
    status, code = 429, "too_many_requests"


class Busy(Refusal):
    """The ledger, the database or the worker cannot answer now. The same request may be sent again."""

    status, code = 503, "unavailable"
