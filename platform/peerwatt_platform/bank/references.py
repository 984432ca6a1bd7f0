"""Payment references after ISO 11649. Their check digits let them be found in free text, and catch typing errors."""

import re
from collections.abc import Container

_MAX_LENGTH = 25


def in_fours(number: str) -> str:
    """Write an IBAN or a reference in groups of four, as it is printed."""
    return " ".join(number[at : at + 4] for at in range(0, len(number), 4))


def references_in(text: str, known: Container[str]) -> list[str]:
    """Find the known references in a text. Only letters and digits count, since banks and people add spaces."""
    letters, found = re.sub("[^A-Z0-9]", "", text.upper()), []
    for start in re.finditer(r"RF(?=\d\d)", letters):
        ends = range(start.start() + _MAX_LENGTH, start.start() + 4, -1)
        found += [reference for end in ends if (reference := letters[start.start() : end]) in known][:1]
    return list(dict.fromkeys(found))


def documents_in(text: str, known: Container[str]) -> list[str]:
    """Return the documents' numbers in a text, without their hyphens. One within a mistyped reference is left out."""
    letters, found = re.sub("[^A-Z0-9]", "", text.upper()), []
    for start in re.finditer(r"(?<!RF\d\d)[A-Z](?=20\d\d)", letters):
        ends = range(start.start() + _MAX_LENGTH, start.start() + 8, -1)
        found += [number for end in ends if (number := letters[start.start() : end]) in known][:1]
    return list(dict.fromkeys(found))
