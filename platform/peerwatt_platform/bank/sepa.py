"""SEPA files for the community's bank: direct debits (pain.008.001.08) and transfers (pain.001.001.09)."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any, Literal

from lxml import etree
from sepaxml import SepaDD, SepaTransfer
from text_unidecode import unidecode

from peerwatt.community.contact_keys import Mandate
from peerwatt.errors import InputError

SepaKind = Literal["direct-debits", "transfers"]
SCHEMAS: dict[SepaKind, str] = {"direct-debits": "pain.008.001.08", "transfers": "pain.001.001.09"}
CENT_MICRO = 10_000
_MAX_CENTS = 99_999_999_999
_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue", "&": "+"})


@dataclass(frozen=True)
class Account:
    name: str
    iban: str
    creditor_id: str = ""


@dataclass(frozen=True)
class SepaPayment:
    end_to_end_id: str
    account: Account
    # Positive for a direct debit, negative for a transfer.
    amount_micro: int
    text: str
    mandate: Mandate | None = None

    @classmethod
    def settling(
        cls, reference: str, amount_micro: int, account: Account, mandate: Mandate | None, issuer: str, attempt: int = 1
    ) -> "SepaPayment":
        """For a bill. Its reference stands in the id and in the text, since a statement may show only one of them."""
        return cls(f"{reference}-X{attempt}", account, amount_micro, f"{reference} {issuer}", mandate)


def bank_text(text: str, limit: int) -> str:
    """In the few characters that every SEPA bank must take."""
    plain = re.sub(r"[^A-Za-z0-9/?:().,'+ -]", " ", unidecode(text.translate(_SPELT_OUT)))
    return " ".join(plain.split())[:limit].strip() or "NOTPROVIDED"


def collection_day(due: date, today: date) -> date:
    """Not before the day that was announced, and a weekday that leaves the bank the working day that it needs."""
    day, working_days = today, 0
    while working_days < 2 or day < due or day.weekday() > 4:
        day += timedelta(days=1)
        working_days += day.weekday() < 5
    return day


def execution_day(kind: SepaKind, due: date, today: date) -> date:
    """Transfers go at once."""
    return collection_day(due, today) if kind == "direct-debits" else today


def file_id(kind: SepaKind, own: Account, payments: Sequence[SepaPayment]) -> str:
    """The same for the same bills, whenever the file is made. A bank can then tell that it has had it before."""
    facts = " ".join([own.iban, *sorted(payment.end_to_end_id for payment in payments)])
    return f"{'DD' if kind == 'direct-debits' else 'CT'}-{hashlib.sha256(facts.encode()).hexdigest()[:16].upper()}"


def _keys(kind: SepaKind, payment: SepaPayment, day: date) -> dict[str, Any]:
    cents, fraction = divmod(payment.amount_micro if kind == "direct-debits" else -payment.amount_micro, CENT_MICRO)
    if fraction or not 0 < cents <= _MAX_CENTS:
        raise InputError(f"{payment.account.name}: a SEPA payment must be whole cents, from 0.01 to 999,999,999.99")
    keys = {
        "name": bank_text(payment.account.name, 70),
        "IBAN": payment.account.iban,
        "amount": cents,
        "description": bank_text(payment.text, 140),
        "endtoend_id": payment.end_to_end_id,
    }
    if kind == "transfers":
        return keys | {"execution_date": day}
    if payment.mandate is None:
        raise InputError(f"{payment.account.name}: a direct debit needs a mandate")
    mandate = {"mandate_id": payment.mandate.id, "mandate_date": payment.mandate.signed}
    # Since 2016 a mandate's first debit need not be marked as such.
    return keys | mandate | {"type": "RCUR", "collection_date": day}


def sepa_file(
    kind: SepaKind, own: Account, payments: Sequence[SepaPayment], *, message_id: str, created: datetime, day: date
) -> bytes:
    """One batch, to be carried out on `day`. The same arguments give the same bytes."""
    config = {"name": bank_text(own.name, 70), "IBAN": own.iban, "batch": True, "currency": "EUR"}
    if kind == "direct-debits":
        writer = SepaDD(config | {"creditor_id": own.creditor_id}, SCHEMAS[kind], clean=False)
    else:
        writer = SepaTransfer(config, SCHEMAS[kind], clean=False)
    for payment in payments:
        writer.add_payment(_keys(kind, payment, day))
    root = etree.fromstring(writer.export(validate=False))
    # sepaxml draws its ids at random and reads the machine's clock.
    for tag, text in (("MsgId", message_id), ("PmtInfId", message_id), ("CreDtTm", f"{created:%Y-%m-%dT%H:%M:%S}")):
        for element in root.iter(f"{{*}}{tag}"):
            element.text = text
    # Without a BIC it leaves the bank empty, which the schema allows and the SEPA rulebook does not.
    for bank in root.iter("{*}FinInstnId"):
        if not len(bank):
            space = etree.QName(bank).namespace
            etree.SubElement(etree.SubElement(bank, f"{{{space}}}Othr"), f"{{{space}}}Id").text = "NOTPROVIDED"
    return bytes(etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True))
