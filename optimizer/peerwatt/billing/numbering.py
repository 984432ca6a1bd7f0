"""Documents' numbers, which run without gaps for each kind and period, and the references that payments quote."""

from collections import Counter
from collections.abc import Iterable, Sequence

from stdnum.iso7064 import mod_97_10

from peerwatt.billing.documents import Document, DocumentSet

_LETTERS = {"invoice": "I", "self_billed": "S"}


def payment_reference(number: str) -> str:
    """Return an ISO 11649 reference, whose check digits catch a typing error. It holds at most 21 characters."""
    letter, *period, serial = number.split("-")
    body = letter + "".join(period)[:8] + serial
    return f"RF{mod_97_10.calc_check_digits(body + 'RF')}{body}"


class Numbering:
    """It goes on from the documents that were `issued` before."""

    def __init__(self, issued: Iterable[Document] = ()) -> None:
        self._counts = Counter((document.kind, document.period) for document in issued)

    def issue(self, member: str, period: str, drafts: Sequence[Document]) -> DocumentSet:
        """Give drafts their numbers. Raises `ValueError` if the figures of one do not add up."""
        documents = []
        for draft in drafts:
            draft.require_sums()
            self._counts[draft.kind, draft.period] += 1
            number = f"{_LETTERS[draft.kind]}-{draft.period}-{self._counts[draft.kind, draft.period]:04}"
            documents.append(draft.model_copy(update={"number": number}))
        reference = payment_reference(documents[0].number) if documents else ""
        return DocumentSet(member=member, period=period, payment_reference=reference, documents=tuple(documents))
