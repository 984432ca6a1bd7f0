"""The treasurer's pages, on a phone."""

import zipfile
from datetime import date

import pytest

from tests.gateway.helpers import MONDAY, at, of
from tests.pages.helpers import text_file
from tests.treasury.helpers import KEYS, bill_june, mail_server, text_in
from tests.treasury.statements import IBANS, camt, entry, payments_in

pytestmark = pytest.mark.full
MARKUP = "<img src=x onerror=alert(1)>"


def choose(visitor, label, file):
    with visitor.page.expect_file_chooser() as chooser:
        visitor.press(label)
    chooser.value.set_files(file)
    visitor.rest()


def test_from_issued_documents_to_paid_ones_and_a_leavers_erasure(site):
    street, visit = site(keys=KEYS, challenge_hours=0)
    bill_june(street)
    operator = visit("operator")
    operator.follow("Treasury")
    assert "The address of Haus Łąka and Solar Roof" in operator.text
    operator.follow("Import members")
    choose(operator, "Choose a list of members", text_file("list.csv", "Name;IBAN\nSolar Roof;AT00"))
    assert "Row 2: iban: 'AT00' is no IBAN" in operator.text
    operator.press("Close")
    choose(operator, "Choose a list of members", text_file("list.csv", f"Name;Address\nSolar Roof;{MARKUP}"))
    operator.press("Import")
    assert street.operator(f"GET {of('roof')}")["details"]["address"] == MARKUP

    operator.follow("Treasury")
    assert len(zipfile.ZipFile(operator.download("Download all PDFs")).namelist()) == 3
    with mail_server() as (mailbox, server):
        mailbox.refusals["bakery@example.org"] = "550 No such mailbox"
        form = {"Sender's address": server["sender"], "Server": server["host"], "Port": server["port"]}
        operator.submit("Set up a mail server", form | {"Encryption": "none"})
        operator.press("Mail the documents")
        operator.follow("Outbox")
        assert "550 No such mailbox" in operator.text
        mailbox.refusals.clear()
        operator.press("Send again")

        member = visit()
        member.go("")
        member.submit("Get a link by e-mail", {"E-mail": "bakery@example.org"}, "Send the link")
        for _ in range(600):
            if len(mailbox.to("bakery@example.org")) == 2:
                break
            member.page.wait_for_timeout(100)
        texts = " ".join(map(text_in, mailbox.to("bakery@example.org")))
        assert f"{operator.url}/#invite=" in texts and "I-2025-06-0001" in texts

    operator.follow("Treasury")
    files = [operator.download(f"Download the {kind}").read_bytes() for kind in ("direct debits", "transfers")]
    entries = [entry(**payment) for file in files for payment in payments_in(file)]
    street.clock.set(at(date(2025, 7, 22), 9))
    statement = camt(*entries, entry("2.88", name="H. LAKA", iban=IBANS[1], text=MARKUP), entry("-4.90", text="Fee"))
    choose(operator, "Upload a bank statement", text_file("july.xml", statement.decode()))
    assert all(text in operator.text for text in ("2 of 3", "Overdue", MARKUP))
    assert "Send 1 reminder" not in operator.text
    operator.press("Book: Haus Łąka")
    assert "3 of 3" in operator.text
    operator.follow("Bank entries")
    operator.press("Journal")
    assert operator.download("Download").read_text(encoding="utf-8-sig").count(",bank,") == 3

    street.operator(f"PATCH {of('house-01')}", {"language": None})
    member = visit("member", "house-01")
    member.follow("Bills")
    assert "You paid 2.88 EUR" in member.text and "You pay " not in member.text
    assert member.download("Invoice I-2025-06-0002 as PDF").read_bytes().startswith(b"%PDF")
    assert "member.json" in zipfile.ZipFile(member.download("Download all data")).namelist()

    street.operator(f"PUT {of('house-01')}/leaving", {"last_day": str(MONDAY)})
    operator.go("members/roof")
    debit = {"Pays by direct debit": True, "Mandate id": "M-9", "Signed on": "2025-07-01", "E-mail": "r@example.org"}
    operator.submit("Change details", debit)
    assert "M-9, signed on 1 Jul 2025" in operator.text
    operator.go("members/house-01")
    operator.submit("Erase personal data", {}, "Erase personal data")
    assert "house@example.org" not in operator.text


def test_moving_in_says_who_owes_whom_before_anything_is_booked(site):
    street, visit = site(keys=KEYS, challenge_hours=0)
    operator = visit("operator")
    operator.go("import")
    listed = "Mitgliedsnummer;Name;Saldo\n2;Hof;-12,50\n3;Laden;4\n"
    choose(operator, "Choose a list of members", text_file("list.csv", listed))
    said = " ".join(operator.text.split())
    assert "Member number: 2" in said and "Opening balance: the member owes the community 12.50 EUR" in said
    assert "members owe the community 12.50 EUR, and the community owes members 4.00 EUR" in said
    operator.press("Import")
    operator.go("import")
    choose(operator, "Choose a list of members", text_file("list.csv", listed.replace("Saldo", "Owes")))
    assert "owes the member 12.50 EUR (cancelled: the member owes the" in " ".join(operator.text.split())
    assert sorted(one["amount_micro"] for one in street.operator("GET /v1/payments")) == [-12_500_000, 4_000_000]
