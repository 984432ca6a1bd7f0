"""Payment references after ISO 11649. Their check digits let them be found in free text, and catch typing errors.

A Swiss QR-IBAN takes only a QR reference of 27 digits. That is the same reference, written as a number.
"""

import re
from collections.abc import Container

import numpy as np
from stdnum.ch import esr
from stdnum.iso7064 import mod_97_10

_MAX_LENGTH = 25
_IS_NUMBER = re.compile(r"\d*[A-Z]\w*\d")
_QR_IBAN = re.compile(r"(CH|LI)\d\d3[01]\d{3}\w{12}")


def in_fours(number: str) -> str:
    """Write an IBAN or a reference in groups of four, as it is printed."""
    return " ".join(number[at : at + 4] for at in range(0, len(number), 4))


def references_in(text: str, known: Container[str]) -> list[str]:
    """Find the known references in a text. Only letters and digits count, since banks and people add spaces."""
    letters, found = bare_number(text), [one for one in qr_references_in(text) if one in known]
    for start in re.finditer(r"RF(?=\d\d)", letters):
        ends = range(start.start() + _MAX_LENGTH, start.start() + 4, -1)
        found += [reference for end in ends if (reference := letters[start.start() : end]) in known][:1]
    return list(dict.fromkeys(found))


def is_qr_iban(iban: str) -> bool:
    """Tell whether an account takes only payments with a QR reference."""
    return bool(_QR_IBAN.fullmatch(iban))


def reference_for(iban: str, reference: str) -> str:
    """Return a reference in the form that a transfer to this account must quote."""
    if not (is_qr_iban(iban) and reference.startswith("RF")):
        return reference
    digits = f"{int(reference[4:], 36):026}"
    return digits + str(esr.calc_check_digit(digits))


def grouped(reference: str) -> str:
    """Write a reference in groups, as it is printed."""
    return str(esr.format(reference)) if reference.isdigit() else in_fours(reference)


def qr_references_in(text: str) -> list[str]:
    """Return what each 27 digits with a fitting check digit would stand for."""
    found = (digits for digits in re.findall(r"(?=(\d{27}))", bare_number(text)) if esr.is_valid(digits))
    bodies = (np.base_repr(int(digits[:-1]), 36) for digits in found)
    return [f"RF{mod_97_10.calc_check_digits(body + 'RF')}{body}" for body in bodies]


def bare_number(number: str) -> str:
    """Return a document's number, or a text that may quote one, in capitals and digits alone."""
    return re.sub("[^A-Z0-9]", "", number.upper())


def documents_in(text: str, known: Container[str]) -> list[str]:
    """Return the documents' bare numbers in a text. One within a mistyped reference is left out."""
    # Another program's numbers count as whole words. Digits alone could be anything.
    words = map(bare_number, re.findall(r"[\w/-]+", text))
    letters, found = bare_number(text), [word for word in words if word in known and _IS_NUMBER.match(word)]
    for start in re.finditer(r"(?<!RF\d\d)[A-Z](?=20\d\d)", letters):
        ends = range(start.start() + _MAX_LENGTH, start.start() + 8, -1)
        found += [number for end in ends if (number := letters[start.start() : end]) in known][:1]
    return list(dict.fromkeys(found))
