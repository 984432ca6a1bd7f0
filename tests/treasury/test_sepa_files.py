"""SEPA files as banks take them: days, accounts and mandates."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from importlib.resources import files

import pytest
from lxml import etree

from peerwatt.community.contact_keys import ContactKeys
from peerwatt.community.sepa_area import PostalAddress, postal_address
from peerwatt.errors import InputError
from peerwatt_platform.bank.sepa import SCHEMAS, Account, SepaPayment, sepa_file
from peerwatt_platform.bank.sepa_plan import collection_day, plan_file
from tests.treasury.statements import IBANS, OWN_IBAN
from tests.treasury.test_documents import INVOICE, issued

OWN = Account("Verein", OWN_IBAN, "DE98ZZZ09999999999", postal_address("Hauptplatz 1\n4020 Linz"), "AT")
SWISS, TURKISH = "CH9300762011623852957", "TR330006100519786457841326"
TODAY, DUE = date(2025, 7, 4), date(2025, 7, 18)


def contact(mandate_id="M-1", signed=date(2025, 1, 15), **keys):
    return ContactKeys(**{"iban": IBANS[0], "mandate": {"id": mandate_id, "signed": signed}} | keys)


def plan(kind, contacts, own=OWN, due=None, **options):
    return plan_file(kind, own, contacts, due or dict.fromkeys(contacts, DUE), TODAY, **{"notice_days": 14} | options)


def written(kind, holder, **changes):
    payment = SepaPayment.settling("RF1", 10_000 if kind == "direct-debits" else -10_000, "m", holder, OWN)
    payment = replace(payment, **changes)
    root = etree.fromstring(sepa_file(kind, OWN, [payment], message_id="F", created=datetime(2025, 7, 4), day=DUE))
    etree.XMLSchema(file=str(files("sepaxml") / "schemas" / f"{SCHEMAS[kind]}.xsd")).assertValid(root)
    return lambda path: [one.text for one in root.iterfind(".//{*}" + path.replace("/", "/{*}"))]


@pytest.mark.parametrize(
    ("due", "today", "collected"),
    [
        ("2025-07-18", "2025-07-04", "2025-07-18"),
        ("2025-07-19", "2025-07-04", "2025-07-21"),
        ("2025-06-01", "2025-07-04", "2025-07-08"),
        ("2025-12-25", "2025-12-11", "2025-12-29"),
        ("2026-01-01", "2025-12-18", "2026-01-02"),
        ("2026-04-06", "2026-03-23", "2026-04-07"),
        ("2026-05-01", "2026-04-17", "2026-05-04"),
        # Good Friday and Easter Monday do not count towards the banks' two days.
        ("2026-04-02", "2026-04-02", "2026-04-08"),
    ],
)
def test_a_debit_is_collected_on_a_target_day_when_due_and_never_at_once(due, today, collected):
    assert str(collection_day(date.fromisoformat(due), date.fromisoformat(today))) == collected


def test_no_debit_comes_before_its_due_date_and_transfers_follow_the_debits():
    both = {"a": contact(), "b": contact("M-2", iban=IBANS[1])}
    debits = plan("direct-debits", both, due={"a": DUE, "b": date(2025, 7, 10)})
    assert (debits.day(None), debits.day(date(2025, 7, 26))) == (DUE, date(2025, 7, 28))
    for wrong in (date(2025, 7, 17), date(2026, 7, 19), date.max):
        with pytest.raises(InputError, match="choose a day from 2025-07-18 to 2026-07-18"):
            debits.day(wrong)
    assert plan("transfers", both).day(None) == date(2025, 7, 21)
    transfers = plan("transfers", both, debit_day=date(2025, 7, 28))
    assert (transfers.day(None), transfers.day(TODAY)) == (date(2025, 7, 29), TODAY)
    assert plan("transfers", both, due={"a": date(2025, 5, 1)}).day(None) == TODAY


@pytest.mark.parametrize(
    ("keys", "note", "can_be_paid"),
    [
        ({"iban": TURKISH, "address": "Markt 1\n4020 Linz"}, "outside SEPA", False),
        ({"iban": SWISS}, "needs the member's street and town", False),
        ({"iban": ""}, "IBAN is missing", False),
        ({"mandate_ended": DUE}, "has ended", True),
        ({"signed": date(2020, 1, 1), "last_debit": date(2022, 7, 17)}, "has lapsed", True),
        ({"signed": date(2025, 7, 19)}, "before the day on which the mandate is signed", True),
    ],
)
def test_what_a_bank_would_refuse_is_left_out_with_the_reason(keys, note, can_be_paid):
    contacts = {"a": contact(**keys), "b": contact("M-2", iban=IBANS[1])}
    debits = plan("direct-debits", contacts)
    assert debits.members == {"b"}
    assert len(debits.notes) == 1 and note in debits.notes[0] and ": a" in debits.notes[0]
    assert ("a" in plan("transfers", contacts).members) == can_be_paid


def test_a_mandate_holds_for_36_months_and_a_new_one_after_an_end():
    assert contact(signed=date(2020, 1, 1), last_debit=date(2022, 7, 18)).can_be_debited(DUE)
    assert contact(last_debit=date(2020, 1, 1), mandate_ended=date(2025, 1, 15)).can_be_debited(DUE)
    assert contact(mandate_ended=date(2025, 7, 19)).can_be_debited(DUE)


def test_an_invoice_announces_no_debit_under_a_mandate_that_is_signed_after_it():
    day = issued(INVOICE)[0].issued
    mandates = ({"mandate": {"id": "M-1", "signed": signed}} for signed in (day, day + timedelta(days=1)))
    assert [issued(INVOICE, member=mandate)[0].method for mandate in mandates] == ["direct_debit", "transfer"]


def test_one_mandate_id_stands_for_one_account():
    debits = plan("direct-debits", {"a": contact("M-1"), "b": contact("m-1", iban=IBANS[1])})
    assert not debits.members and "one mandate id stands for different accounts: a, b" in debits.notes[0]
    assert plan("direct-debits", {"flat": contact(), "garage": contact()}).members == {"flat", "garage"}


def test_a_short_notice_is_pointed_out():
    assert plan("direct-debits", {"a": contact()}).notes == []
    assert "after 0 days, but a debit must be" in plan("direct-debits", {"a": contact()}, notice_days=0).notes[0]


@pytest.mark.parametrize(("kind", "side"), [("direct-debits", "Dbtr"), ("transfers", "Cdtr")])
def test_a_file_names_the_holder_and_gives_addresses_beyond_the_eea(kind, side):
    keys = {"name": "Haus Ahorn", "account_holder": "Konto Birke", "address": "Markt 1, A-4040 Urfahr, Österreich"}
    texts = written(kind, contact(**keys))
    assert (texts(f"{side}/Nm"), texts("TwnNm"), texts("AmdmntInd")) == (["Konto Birke"], [], [])
    swiss = contact(iban=SWISS, bic="ubswchzh80a", **keys)
    texts = written(kind, swiss)
    assert (texts("TwnNm"), texts("PstCd"), texts("Ctry")) == (["Linz", "Urfahr"], ["4020", "4040"], ["AT", "AT"])
    assert texts(f"{side}Agt/FinInstnId/BICFI") == ["UBSWCHZH80A"]
    assert "the community's street and town" in plan(kind, {"a": swiss}, Account("Verein", OWN_IBAN)).notes[0]
    assert postal_address("1 High Street\nOxford") == PostalAddress(("1 High Street",), "", "Oxford")


def test_a_changed_account_is_marked_as_an_amendment():
    texts = written("direct-debits", contact(previous_iban=IBANS[1]))
    assert (texts("AmdmntInd"), texts("OrgnlDbtrAcct/Id/Othr/Id")) == (["true"], ["SMNDA"])
    assert written("direct-debits", contact(previous_iban=IBANS[0]))("AmdmntInd") == []


def test_a_changed_creditor_id_is_an_amendment_unless_only_its_business_code_differs():
    texts = written("direct-debits", contact(previous_iban=IBANS[1]), previous_creditor_id="AT61ZZZ01234567890")
    assert (texts("AmdmntInd"), texts("OrgnlCdtrSchmeId/Id/PrvtId/Othr/Id")) == (["true"], ["AT61ZZZ01234567890"])
    assert texts("OrgnlDbtrAcct/Id/Othr/Id") == ["SMNDA"]
    assert written("direct-debits", contact(), previous_creditor_id="DE98ABC09999999999")("AmdmntInd") == []
