"""Whom, and how much, a SEPA file can hold."""

from dataclasses import replace
from datetime import date, datetime

import pytest

from peerwatt.community.contact_keys import ContactKeys
from peerwatt.community.sepa_area import PostalAddress
from peerwatt.errors import InputError
from peerwatt_platform.bank.sepa import Account, SepaPayment, sepa_file
from peerwatt_platform.bank.sepa_plan import SepaPlan, plan_file
from tests.treasury.bank_files import CENT, A, B, july
from tests.treasury.statements import OWN_IBAN

PAYER = ContactKeys(iban=A, mandate={"id": "M", "signed": july(1)})
OWN = Account("Street", OWN_IBAN, "DE98ZZZ09999999999", PostalAddress(("Markt 1",), "4020", "Linz"))


def plan(kind, contacts, due, own=OWN):
    return plan_file(kind, own, contacts, dict.fromkeys(due, july(15)), july(1), notice_days=14)


def test_whom_a_file_can_hold():
    swiss = PAYER.model_copy(update={"iban": "CH9300762011623852957"})
    contacts = {"a": swiss, "b": swiss.model_copy(update={"address": "Weg 1\n8000 Zürich"})}
    contacts |= {"c": PAYER, "d": ContactKeys(iban=B)}
    transfers = plan("transfers", contacts, "abc")
    assert (transfers.members, len(transfers.notes)) == ({"b", "c"}, 1) and "the member's street" in transfers.notes[0]
    assert (
        plan("transfers", contacts, "c").notes
        == plan("direct-debits", {"c": PAYER, "d": contacts["d"]}, "c").notes
        == []
    )
    assert plan("transfers", contacts, "c", Account("Street", swiss.iban)).members == set()
    assert "member's street" in plan("transfers", contacts, "c", replace(OWN, iban=swiss.iban)).notes[0]
    assert plan("direct-debits", {"c": PAYER}, "") == SepaPlan(frozenset(), july(1), july(1), [])
    assert transfers.day(date(2026, 7, 16)) == date(2026, 7, 16)


def test_an_old_mandate_is_pointed_out_by_the_day_of_its_debit():
    old = {"a": ContactKeys(iban=A, mandate={"id": "M", "signed": date(2022, 7, 2)})}
    assert (": a" in plan("direct-debits", old, "a").notes[0], plan("direct-debits", old, "").notes) == (True, [])


def test_a_sepa_file_holds_from_a_cent_to_just_under_a_thousand_million():
    def written(cents):
        payment = SepaPayment.settling("R", cents * CENT, "a", PAYER, OWN)
        return sepa_file("direct-debits", OWN, [payment], message_id="F", created=datetime(2025, 7, 1), day=july(15))

    assert all(part in written(99_999_999_999) for part in (b">999999999.99<", b">R-X1<", b">2025-07-01T00:00:00<"))
    assert all(part in written(1) for part in (b">0.01<", b"<Nm>a<", b">NOTPROVIDED<"))
    with pytest.raises(InputError):
        written(0)
