"""Where SEPA reaches, and the BIC and postal address that a payment needs outside the European Economic Area."""

import re
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, Field
from stdnum import bic

from peerwatt.community.identifiers import compact
from peerwatt.messages import message

# By the first letters of an IBAN. Jersey, Guernsey and the Isle of Man use GB, and France's overseas parts FR.
_EEA = "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IS IT LI LT LU LV MT NL NO PL PT RO SE SI SK"
_BEYOND_EEA = "AD AL CH GB GI MC MD ME MK RS SM VA"
_TOWN = re.compile(r"(?:[A-Z]{1,2}-)?(\d{4,5}(?: ?[A-Z]{2}(?= ))?) (\D.*)")


def in_eea(iban: str) -> bool:
    """Return whether the account's bank is in the European Economic Area."""
    return iban[:2] in _EEA.split()


def in_sepa(iban: str) -> bool:
    """Return whether a SEPA payment can reach the account."""
    return in_eea(iban) or iban[:2] in _BEYOND_EEA.split()


def _check_bic(text: str) -> str:
    if (code := compact(text)) and not bic.is_valid(code):
        raise ValueError(message("sepa_keys.bic", text=text))
    return code


Bic = Annotated[str, Field(max_length=30), AfterValidator(_check_bic)]


@dataclass(frozen=True)
class PostalAddress:
    """An address with its town in a field of its own, as banks require."""

    lines: tuple[str, ...]
    postcode: str
    town: str


def postal_address(text: str) -> PostalAddress | None:
    """Split an address at the line that starts with a postcode, or else at its last. Return None if it has one line."""
    lines = [line for part in re.split("[\n,]", text) if (line := " ".join(part.split()))]
    for at in reversed(range(1, len(lines))):
        if found := _TOWN.fullmatch(lines[at]):
            return PostalAddress(tuple(lines[:at]), found[1], found[2])
    return PostalAddress(tuple(lines[:-1]), "", lines[-1]) if len(lines) > 1 else None
