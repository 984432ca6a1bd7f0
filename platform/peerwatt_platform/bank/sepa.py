"""Write SEPA files for the community's bank: direct debits (pain.008.001.08) and transfers (pain.001.001.09)."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Literal

from lxml import etree
from sepaxml import SepaDD, SepaTransfer
from text_unidecode import unidecode

from peerwatt.community.contact_keys import ContactKeys, Mandate
from peerwatt.community.sepa_area import PostalAddress, in_eea, postal_address
from peerwatt.errors import InputError
from peerwatt_platform.labels import message

SepaKind = Literal["direct-debits", "transfers"]
SCHEMAS: dict[SepaKind, str] = {"direct-debits": "pain.008.001.08", "transfers": "pain.001.001.09"}
CENT_MICRO = 10_000
_MAX_CENTS = 99_999_999_999
_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue", "&": "+"})


@dataclass(frozen=True)
class Account:
    """A bank account and its holder."""

    name: str
    iban: str
    creditor_id: str = ""
    address: PostalAddress | None = None
    # Where the holder lives.
    country: str = ""
    bic: str = ""


@dataclass(frozen=True)
class SepaPayment:
    """One direct debit or transfer."""

    end_to_end_id: str
    account: Account
    # Positive for a direct debit, negative for a transfer.
    amount_micro: int
    text: str
    mandate: Mandate | None = None
    # The mandate was last used with another account.
    amended: bool = False
    # The creditor id that the mandate was last used with.
    previous_creditor_id: str = ""

    @classmethod
    def settling(
        cls, reference: str, amount_micro: int, member: str, contact: ContactKeys, own: Account, attempt: int = 1
    ) -> "SepaPayment":
        """Return the payment of a bill. A statement may show only its id or its text, so both hold the reference."""
        holder, address = contact.account_holder or contact.name or member, postal_address(contact.address)
        # Members are neighbours, so they live in the community's country wherever they bank.
        account = Account(holder, contact.iban, address=address, country=own.country, bic=contact.bic)
        amended = contact.previous_iban not in ("", contact.iban)
        text = f"{reference} {own.name}"
        return cls(f"{reference}-X{attempt}", account, amount_micro, text, contact.mandate, amended)


def bank_text(text: str, limit: int) -> str:
    """Return the text in the few characters that every SEPA bank must take."""
    plain = re.sub(r"[^A-Za-z0-9/?:().,'+ -]", " ", unidecode(text.translate(_SPELT_OUT)))
    return " ".join(plain.split())[:limit].strip() or "NOTPROVIDED"


def file_id(kind: SepaKind, own: Account, payments: Sequence[SepaPayment]) -> str:
    """Return an id that depends only on the bills, so that a bank can tell that it has had the file before."""
    facts = " ".join([own.iban, *sorted(payment.end_to_end_id for payment in payments)])
    return f"{'DD' if kind == 'direct-debits' else 'CT'}-{hashlib.sha256(facts.encode()).hexdigest()[:16].upper()}"


def _holder(account: Account, *, with_address: bool) -> dict[str, Any]:
    keys: dict[str, Any] = {"name": bank_text(account.name, 70), "IBAN": account.iban}
    if with_address and (address := account.address):
        keys["address"] = {
            "postcode": address.postcode,
            "town": bank_text(address.town, 35),
            "country": account.country or account.iban[:2],
            "lines": [bank_text(line, 70) for line in address.lines[-2:]],
        }
    return keys | ({"BIC": account.bic} if account.bic else {})


def _keys(kind: SepaKind, own: Account, payment: SepaPayment, day: date) -> dict[str, Any]:
    cents, fraction = divmod(payment.amount_micro if kind == "direct-debits" else -payment.amount_micro, CENT_MICRO)
    if fraction or not 0 < cents <= _MAX_CENTS:
        raise InputError(message("sepa.not_cents", name=payment.account.name))
    keys = _holder(payment.account, with_address=not (in_eea(own.iban) and in_eea(payment.account.iban))) | {
        "amount": cents,
        "description": bank_text(payment.text, 140),
        "endtoend_id": payment.end_to_end_id,
    }
    if kind == "transfers":
        return keys | {"execution_date": day}
    if payment.mandate is None:
        raise InputError(message("sepa.left_out.no_mandate", members=[payment.account.name]))
    mandate = {"mandate_id": payment.mandate.id, "mandate_date": payment.mandate.signed}
    # Since 2016 a mandate's first debit need not be marked as such.
    return keys | mandate | {"type": "RCUR", "collection_date": day}


def _append(parent: Any, path: str, text: str | None = None) -> Any:
    for tag in path.split("/"):
        parent = etree.SubElement(parent, etree.QName(etree.QName(parent).namespace, tag))
    parent.text = text
    return parent


def _is_same_creditor(one: str, other: str) -> bool:
    """Compare two creditor ids without their business code, which the creditor may choose freely."""
    return (one[:4], one[7:]) == (other[:4], other[7:])


def _amend(mandate: Any, own: Account, payment: SepaPayment) -> None:
    """Tell the payer's bank what has changed since the mandate was last used."""
    is_new_creditor = not _is_same_creditor(payment.previous_creditor_id or own.creditor_id, own.creditor_id)
    if not (is_new_creditor or payment.amended):
        return
    _append(mandate, "AmdmntInd", "true")
    changes = _append(mandate, "AmdmntInfDtls")
    if is_new_creditor:
        creditor = _append(changes, "OrgnlCdtrSchmeId/Id/PrvtId/Othr")
        _append(creditor, "Id", payment.previous_creditor_id)
        _append(creditor, "SchmeNm/Prtry", "SEPA")
    if payment.amended:
        # The rulebook's code for "same mandate, new debtor account".
        _append(changes, "OrgnlDbtrAcct/Id/Othr/Id", "SMNDA")


def sepa_file(
    kind: SepaKind, own: Account, payments: Sequence[SepaPayment], *, message_id: str, created: datetime, day: date
) -> bytes:
    """Write one batch, to be carried out on `day`. The same arguments give the same bytes."""
    leaves_eea = not all(in_eea(account.iban) for account in (own, *(payment.account for payment in payments)))
    config = _holder(own, with_address=leaves_eea) | {"batch": True, "currency": "EUR"}
    if kind == "direct-debits":
        writer = SepaDD(config | {"creditor_id": own.creditor_id}, SCHEMAS[kind], clean=False)
    else:
        writer = SepaTransfer(config, SCHEMAS[kind], clean=False)
    for payment in payments:
        writer.add_payment(_keys(kind, own, payment, day))
    root = etree.fromstring(writer.export(validate=False))
    # sepaxml draws its ids at random and reads the machine's clock.
    for tag, text in (("MsgId", message_id), ("PmtInfId", message_id), ("CreDtTm", f"{created:%Y-%m-%dT%H:%M:%S}")):
        for element in root.iter(f"{{*}}{tag}"):
            element.text = text
    # Without a BIC it leaves the bank empty, which the schema allows and the SEPA rulebook does not.
    for bank in root.iter("{*}FinInstnId"):
        if not len(bank):
            _append(bank, "Othr/Id", "NOTPROVIDED")
    by_id = {payment.end_to_end_id: payment for payment in payments}
    for debit in root.iter("{*}DrctDbtTxInf"):
        _amend(debit.find(".//{*}MndtRltdInf"), own, by_id[debit.findtext("{*}PmtId/{*}EndToEndId")])
    return bytes(etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True))
