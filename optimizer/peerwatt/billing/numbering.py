"""Documents' numbers, which run without gaps for each kind and period, and the references that payments quote."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from stdnum.iso7064 import mod_97_10

from peerwatt.billing.documents import Document, DocumentSet
from peerwatt.billing.lines import DocumentKind
from peerwatt.messages import message

_LETTERS = {"invoice": "I", "self_billed": "S"}
_CONTINUED = re.compile(r"([A-Za-z0-9][A-Za-z0-9/_-]*)?[0-9]")
# Peerwatt's own series, of which F is that of banks' fees.
_OWN = re.compile(r"[IS]-\d{4}-|F-\d{4}-\d\d-")
# With fewer, a number before an amount would read as its thousands in French.
_LEAST_DIGITS = 4


def check_last_number(text: str) -> str:
    """Return the number of another program's last document, if its series can be continued."""
    if (number := text.strip()) and not _CONTINUED.fullmatch(number):
        raise ValueError(message("identifier.last_number", text=repr(text)))
    if _OWN.match(number):
        raise ValueError(message("identifier.own_series", text=repr(text)))
    return number


def _split(number: str) -> tuple[str, str]:
    prefix = number.rstrip("0123456789")
    return prefix, number[len(prefix) :]


def payment_reference(number: str) -> str:
    """Return an ISO 11649 reference, whose check digits catch a typing error. It holds at most 21 characters."""
    letter, *period, serial = number.split("-")
    body = letter + "".join(period)[:8] + serial
    return f"RF{mod_97_10.calc_check_digits(body + 'RF')}{body}"


class Numbering:
    """It goes on from the documents that were `issued` before.

    A kind in `continued` goes on from that number of another program instead, or from a higher one of the same series
    that is `taken`.
    """

    def __init__(
        self,
        issued: Iterable[Document] = (),
        continued: Mapping[DocumentKind, str] | None = None,
        taken: Iterable[str] = (),
    ) -> None:
        issued = list(issued)
        self._counts = Counter((document.kind, document.period) for document in issued)
        self._continued = {kind: _split(last) for kind, last in (continued or {}).items() if last}
        # By the prefix of each series, its highest serial number.
        self._serials: Counter[str] = Counter()
        for prefix, serial in (*self._continued.values(), *map(_split, (*taken, *(one.number for one in issued)))):
            self._serials[prefix] = max(self._serials[prefix], int(serial or 0))

    def _next_number(self, draft: Document) -> str:
        prefix, serial = self._continued.get(draft.kind, (f"{_LETTERS[draft.kind]}-{draft.period}-", ""))
        self._serials[prefix] += 1
        return f"{prefix}{self._serials[prefix]:0{max(len(serial), _LEAST_DIGITS)}}"

    def issue(self, member: str, period: str, drafts: Sequence[Document]) -> DocumentSet:
        """Give drafts their numbers. Raises `ValueError` if the figures of one do not add up."""
        documents, counted = [], []
        for draft in drafts:
            draft.require_sums()
            self._counts[draft.kind, draft.period] += 1
            documents.append(draft.model_copy(update={"number": self._next_number(draft)}))
            # A reference goes by the count, so that it is short and unique whatever the series.
            counted.append(f"{_LETTERS[draft.kind]}-{draft.period}-{self._counts[draft.kind, draft.period]:04}")
        reference = payment_reference(counted[0]) if counted else ""
        return DocumentSet(member=member, period=period, payment_reference=reference, documents=tuple(documents))
