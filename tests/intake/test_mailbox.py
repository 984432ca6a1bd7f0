"""The mailbox, on a real IMAP server."""

import logging

import pytest
from imapclient import IMAPClient

from peerwatt_platform.gateway.intake import arrivals
from tests.gateway.helpers import DAY, at, of
from tests.intake.helpers import BANK, JULY, NETWORK, after, mail_with, report, routine, states
from tests.treasury.helpers import mail_server
from tests.treasury.statements import camt, entry

pytestmark = pytest.mark.full


def read(street, dovecot, **changes):
    street.clock.set(max(street.clock(), at(JULY + 2 * DAY, 9).timestamp()))
    street.operator("PUT /v1/intake/settings", {"mailbox": dovecot.mailbox | changes})
    return after(street, 0)


def test_only_named_senders_files_are_taken_and_each_once(street, dovecot):
    first = mail_with(
        f"Netz <{NETWORK.upper()}>", {"Juli ä.csv": report(JULY), "logo.png": b"\x89PNG", "a.pdf": b"%PDF"}
    )
    forwarding = mail_with(NETWORK, {})
    forwarding.add_attachment(mail_with("other@netz.example", {"corrected.csv": report(JULY, 1, 3)}))
    mails = [
        first,
        mail_with(f'"{NETWORK}" <stranger@example.com>', {"named.csv": report(JULY, 1, 4)}),
        mail_with(f"{NETWORK}, stranger@example.com", {"two.csv": report(JULY, 1, 5)}),
        mail_with(NETWORK, {"statement.xml": camt(entry("1.00"))}),
        mail_with(BANK, {}, "Your statement is in the portal"),
        b"From: \xff\xfe <\r\nSubject: =?x?=\r\n\r\n",
        b"From: " + b"(" * 5000 + b"\r\n\r\n",
        forwarding,
        first,
    ]
    dovecot.deliver(mail_with(NETWORK, {"old.csv": report(JULY, 1, 6)}), received=at(JULY - 60 * DAY))
    dovecot.deliver(*mails)
    expected = [("Juli ä.csv", "taken"), ("statement.xml", "waiting"), ("Your statement is in the portal", "waiting")]
    expected.append(("corrected.csv", "taken"))
    view = read(street, dovecot)
    assert states(view) == expected and "stranger@example.com" in view["strangers"]
    assert not street.operator("GET /v1/bank/entries")
    with dovecot.client() as client:
        validity = client.select_folder(dovecot.mailbox["folder"], readonly=True)[b"UIDVALIDITY"]
        assert len(client.search("UNSEEN")) == len(mails) + 1

    # The server numbers its mail anew, and a new mail gets a number that was read before.
    assert dovecot.empty() != validity
    dovecot.deliver(mail_with(NETWORK, {"next.csv": report(JULY + DAY)}), *mails)
    assert states(after(street, 1)) == expected
    assert states(after(street, 6)) == [*expected, ("next.csv", "taken")]
    assert street.operator(f"GET {of('bakery')}/readings/{JULY}")["import_wh"] == [3000] * 24
    assert states(read(street, dovecot, report_senders=["stranger@example.com"]))[-1] == ("named.csv", "taken")


def test_many_and_large_mails_come_in_turns(street, dovecot, monkeypatch):
    monkeypatch.setattr(arrivals, "MAX_AT_ONCE", 2)
    monkeypatch.setattr(arrivals, "MAX_BYTES", 8000)
    dovecot.deliver(*(mail_with(NETWORK, {f"{n}.csv": report(JULY, n)}, f"{n} days") for n in (1, 9, 2)))
    assert states(read(street, dovecot)) == [("1.csv", "taken"), ("9 days", "waiting")]
    assert states(after(street, 1))[2:] == [("2.csv", "taken")]


def test_a_server_that_sends_more_than_was_asked_for_is_left(street, dovecot, monkeypatch):
    dovecot.deliver(mail_with(NETWORK, {"long.csv": report(JULY, 9)}))
    with monkeypatch.context() as patch:
        fetch = IMAPClient.fetch
        patch.setattr(arrivals, "MAX_BYTES", 8000)
        patch.setattr(IMAPClient, "fetch", lambda client, uids, parts: fetch(client, uids, [parts[0].split("<")[0]]))
        view = read(street, dovecot)
    assert not view["files"] and "bytes" in routine(view, "mailbox")["problem"]
    assert states(after(street, 5)) == [("long.csv", "taken")]


def test_the_gateways_own_mail_does_not_come_back_as_a_thing_to_do(street, dovecot):
    with mail_server() as (mailbox, server):
        street.operator("PUT /v1/mail/server", server)
        dovecot.deliver(mail_with(server["sender"], {}, "Forgot the file"))
        read(street, dovecot, report_senders=[server["sender"]])
        dovecot.deliver(*mailbox.to(server["sender"]))
        assert states(after(street, 90)) == [("Forgot the file", "waiting")] and len(mailbox.mails) == 1


@pytest.mark.parametrize("security", ["tls", "starttls"])
def test_the_certificate_is_checked(street, dovecot, monkeypatch, security):
    port = dovecot.tls_port if security == "tls" else dovecot.mailbox["port"]
    assert "no secure connection" in routine(read(street, dovecot, security=security, port=port), "mailbox")["problem"]
    monkeypatch.setenv("SSL_CERT_FILE", str(dovecot.certificate))
    assert routine(after(street, 7), "mailbox")["succeeded"]


def test_the_password_is_kept_and_never_shown_or_sent_elsewhere(street, dovecot, caplog):
    caplog.set_level(logging.DEBUG)
    password, answers = dovecot.mailbox["password"], [read(street, dovecot)]
    answers.append(read(street, dovecot, password=None, folder="Nowhere"))
    assert "check the folder's name" in routine(answers[-1], "mailbox")["problem"]
    for changes in (
        {"password": None, "port": dovecot.tls_port},
        {"password": f"{password}ä"},
        {"report_senders": ["x"]},
    ):
        answers.append(street.operator("PUT /v1/intake/settings", {"mailbox": dovecot.mailbox | changes}, status=422))
    pasted = {"mailbox": dovecot.mailbox | {"host": "imap://127.0.0.1"}}
    assert "only the server's name" in street.operator("PUT /v1/intake/settings", pasted, status=422)["detail"]
    answers.append(read(street, dovecot, password=f"{password}-mistyped"))
    assert "does not accept the user name and password" in routine(answers[-1], "mailbox")["problem"]
    assert password not in f"{answers} {caplog.text}"
