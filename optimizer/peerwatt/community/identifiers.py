"""Account numbers, tax numbers and addresses, checked and brought to one spelling. An empty one is not given."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field
from stdnum import iban
from stdnum.eu import at_02
from stdnum.exceptions import InvalidChecksum, ValidationError

from peerwatt.messages import message

_LABEL = r"[A-Za-z0-9](?:[A-Za-z0-9-]*[A-Za-z0-9])?"
_ATOM = r"[A-Za-z0-9!#$%&'*+/=?^_`{|}~-]+"
_EMAIL = re.compile(rf"{_ATOM}(?:\.{_ATOM})*@{_LABEL}(?:\.{_LABEL})+")
_POINT = re.compile(r"[A-Z]{2}\d{6}[A-Z0-9]{12,25}|\d{11,18}")


def compact(text: str) -> str:
    """In capitals, without the spaces, dots and dashes that people type."""
    return re.sub(r"[\s.-]", "", text).upper()


def single_points(points: tuple[str, ...]) -> tuple[str, ...]:
    """Part the metering points that were pasted in a row. One that is only typed in groups stays whole."""
    rows = ((given, re.split(r"[\s;/]+", given.strip())) for given in points)
    return tuple(
        point
        for given, parts in rows
        for point in (parts if all(map(_POINT.fullmatch, map(compact, parts))) else [given])
    )


def plain_point(point: str) -> str:
    """Return a metering point as network operators spell it. Any other name of a meter stays as it is."""
    return plain if _POINT.fullmatch(plain := compact(point)) else point


def check_iban(text: str) -> str:
    """Return an IBAN without spaces, or refuse it. An empty one passes."""
    if not (number := compact(text)):
        return ""
    try:
        if not re.fullmatch(r"[A-Z]{2}[0-9]{2}[A-Z0-9]+", number):
            raise ValidationError
        iban.validate(number, check_country=False)
    except InvalidChecksum:
        raise ValueError(message("identifier.iban_digits", text=repr(text))) from None
    except ValidationError:
        raise ValueError(message("identifier.iban_form", text=repr(text))) from None
    return number


def check_creditor_id(text: str) -> str:
    """Return a SEPA creditor id without spaces, or refuse it. An empty one passes."""
    number = compact(text)
    if number and not re.fullmatch(r"[A-Z]{2}[0-9]{2}[A-Z0-9]{4,31}", number):
        raise ValueError(message("identifier.creditor_form", text=repr(text)))
    if number and not at_02.is_valid(number):
        raise ValueError(message("identifier.creditor_digits", text=repr(text)))
    return number


def check_vat_id(text: str) -> str:
    """Return a VAT number without spaces, or refuse its form. An empty one passes."""
    number = compact(text)
    if number and not re.fullmatch(r"[A-Z]{2}(?=.*[0-9])[A-Z0-9+*]{2,18}", number):
        raise ValueError(message("identifier.vat_id", text=repr(text)))
    return number


def check_email(text: str) -> str:
    """Return a mail address with its domain in lower-case ASCII, or refuse it. An empty one passes."""
    if not (address := text.strip()):
        return ""
    local, _, domain = address.rpartition("@")
    try:
        address = f"{local}@{domain.encode('idna').decode().lower()}"
    except UnicodeError:
        address = ""
    # Mail programs decode "=?…?=", and might then see another address.
    if not _EMAIL.fullmatch(address) or "=?" in address:
        raise ValueError(message("identifier.email", text=repr(text)))
    return address


def _check_mandate_id(text: str) -> str:
    name = text.strip()
    if not re.fullmatch(r"(?!/)(?!.*//)[A-Za-z0-9+?/:().,' -]{1,35}(?<!/)", name):
        raise ValueError(message("identifier.mandate", text=repr(text)))
    return name


Iban = Annotated[str, Field(max_length=60), AfterValidator(check_iban)]
CreditorId = Annotated[str, Field(max_length=60), AfterValidator(check_creditor_id)]
VatId = Annotated[str, Field(max_length=40), AfterValidator(check_vat_id)]
Email = Annotated[str, Field(max_length=254), AfterValidator(check_email)]
MandateId = Annotated[str, Field(max_length=60), AfterValidator(_check_mandate_id)]
