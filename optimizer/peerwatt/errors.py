"""The errors that a user can mend."""

import difflib
from collections.abc import Iterable

from peerwatt.messages import message


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


class InfeasibleError(InputError):
    """No physically possible schedule exists. The message names the member, the time and the limit."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a hint to append to a message: the known name nearest to `word`, or else a few of them."""
    names = list(known)
    by_lower = {name.lower(): name for name in names}
    if nearest := difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.5):
        return message("hint.nearest", name=by_lower[nearest[0]])
    return message("hint.known", names=names[:12] + ["…"] * (len(names) > 12)) if names else ""
