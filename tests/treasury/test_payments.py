"""Identifiers, SEPA files, open items and matching."""

from datetime import date, datetime
from importlib.resources import files

import pytest
from lxml import etree
from pydantic import ValidationError

from peerwatt.community.contact_keys import ContactKeys, IssuerKeys, Mandate
from peerwatt.errors import InputError
from peerwatt_platform.bank.references import references_in
from peerwatt_platform.bank.sepa import SCHEMAS, Account, SepaPayment, sepa_file
from tests.treasury.statements import IBANS, OWN_IBAN, payments_in

DAY = date(2025, 7, 21)


def test_identifiers_are_brought_to_one_spelling():
    keys = IssuerKeys(iban="at61 1904 3002 3457 3201", creditor_id="de98 zzz 09999999999", vat_id="ATU 1234 5675")
    assert (keys.iban, keys.creditor_id, keys.vat_id) == (OWN_IBAN, "DE98ZZZ09999999999", "ATU12345675")
    assert ContactKeys(email=" a@Müller.example ").email == "a@xn--mller-kva.example"


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (IssuerKeys, {"iban": "AT611904300234573210"}, "check digits"),
        (IssuerKeys, {"iban": "1904300234573201"}, "no IBAN"),
        (IssuerKeys, {"creditor_id": "DE97ZZZ09999999999"}, "check digits"),
        (IssuerKeys, {"vat_id": "12345678"}, "starts with its country"),
        (ContactKeys, {"email": "a@b.example\nBcc: c@d.example"}, "one e-mail address"),
        (ContactKeys, {"email": "a@b.example, c@d.example"}, "one e-mail address"),
        (ContactKeys, {"mandate": {"id": "Müller", "signed": DAY}}, "no mandate id"),
    ],
)
def test_wrong_identifiers_are_refused(table, keys, message):
    with pytest.raises(ValidationError, match=message):
        table(**keys)


def test_references_are_found_however_they_are_typed():
    known = {"RF18539007547034"}
    assert references_in("Strom rf18 5390 075 47034 2025 danke", known) == ["RF18539007547034"]
    assert references_in("RF18 5390 0754 7043", known) == []


@pytest.mark.parametrize(("kind", "sign"), [("direct-debits", 1), ("transfers", -1)])
def test_sepa_files_are_valid_and_repeatable(kind, sign):
    mandate = Mandate(id="M-1", signed=date(2025, 1, 15))
    payments = [
        SepaPayment("A", Account("Müller & <Söhne>", IBANS[0]), sign * 12_340_000, "x" * 200, mandate),
        SepaPayment("B", Account("Żółć Νίκος", IBANS[2]), sign * 50_000, "]]>", mandate),
    ]
    own, keys = Account("Verein", OWN_IBAN, "DE98ZZZ09999999999"), {"message_id": "F-1", "day": DAY}
    keys["created"] = datetime(2025, 7, 1)
    content = sepa_file(kind, own, payments, **keys)
    root = etree.fromstring(content)
    etree.XMLSchema(file=str(files("sepaxml") / "schemas" / f"{SCHEMAS[kind]}.xsd")).assertValid(root)
    assert [total.text for total in root.iter("{*}CtrlSum")] == ["12.39", "12.39"]
    assert [p["name"] for p in payments_in(content)] == ["Mueller + Soehne", "Zolc Nikos"]
    assert all(len(bank) for bank in root.iter("{*}FinInstnId"))
    assert content == sepa_file(kind, own, payments, **keys)
    for wrong_micro in (-sign * 10_000, sign * 15_000):
        with pytest.raises(InputError, match="whole cents"):
            sepa_file(kind, own, [SepaPayment("A", own, wrong_micro, "", mandate)], **keys)
