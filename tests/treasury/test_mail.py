"""Mail, against a real SMTP server on the loopback address."""

import re
import ssl
import subprocess
import sys
from datetime import date

import pytest
from aiosmtpd.smtp import AuthResult

from peerwatt_platform.gateway.mail import outbox
from peerwatt_platform.gateway.mail.mailer import UNSURE_AFTER_S
from tests.gateway.helpers import at, of
from tests.treasury.helpers import mail_server, text_in
from tests.treasury.statements import camt, entry

BAKERY, HOUSE = "bakery@example.org", "house@example.org"


@pytest.fixture
def mailbox(street):
    with mail_server() as (mailbox, server):
        street.operator("PUT /v1/mail/server", server | {"pages_url": "https://strom.example/pages/"})
        yield mailbox


def delivered(street, operation=None, body=None, later_s=0):
    """The outbox's states, oldest first, once all that is due has been tried."""
    if operation:
        street.operator(f"POST /v1/mail/{operation}", body or {})
    street.clock.set(street.clock() + later_s)
    street.http.app.state.mailer.deliver()
    return [mail["state"] for mail in reversed(street.operator("GET /v1/mail")["mails"])]


def test_documents_go_once_in_each_members_language(street, mailbox):
    assert street.operator("POST /v1/mail/documents?month=2025-06", {}) == {"queued": 2, "without_address": ["roof"]}
    assert delivered(street, "documents") == delivered(street, "resend", {"mails": [1, 2]}) == ["sent", "sent"]
    (german,), (french,) = mailbox.to(BAKERY), mailbox.to(HOUSE)
    assert "Ihre Abrechnung für Juni 2025" in german["Subject"] and "Wir ziehen 5,76 EUR" in text_in(german)
    assert "Bonjour Haus Łąka" in text_in(french) and "virer 2,88 EUR" in text_in(french)
    (attached,) = german.iter_attachments()
    assert attached.get_content() == street.operator.request("GET", f"{of('bakery')}/documents/I-2025-06-0001").content
    assert [one["mail"] for one in street.operator("GET /v1/documents")] == ["sent", "sent", None]


@pytest.mark.parametrize(
    "name", ["A\nBcc: x@example.org", '"B" <x@example.org>, C', "=?utf-8?q?D=0ABcc:_x?=", "É" * 150]
)
@pytest.mark.full
def test_a_name_stays_text_in_the_headers(street, mailbox, name):
    street.operator(f"PATCH {of('bakery')}", {"name": name})
    street.operator("PATCH /v1/settings", {"issuer": f"{name}\nStreet 1"})
    assert delivered(street, "invitations", {"members": ["bakery"]}) == ["sent"]
    (message,) = mailbox.to(BAKERY)
    assert [one.addr_spec for header in ("From", "To") for one in message[header].addresses] == [
        "kasse@example.org",
        BAKERY,
    ]
    assert "Bcc" not in message
    assert "".join(message["To"].addresses[0].display_name.split()) == "".join(name.split())


def test_failures_show_and_only_they_go_again(street, mailbox):
    mailbox.refusals = {BAKERY: "550 No such mailbox", HOUSE: "451 Try later"}
    assert delivered(street, "documents") == ["failed", "waiting"]
    assert [mail["error"] for mail in street.operator("GET /v1/mail")["mails"]] == [
        "451 Try later",
        "550 No such mailbox",
    ]
    del mailbox.refusals[HOUSE]
    assert delivered(street, later_s=59) == ["failed", "waiting"]
    assert delivered(street, later_s=1) == ["failed", "sent"]
    street.operator(f"PATCH {of('bakery')}", {"email": "right@example.org"})
    assert delivered(street, "resend") == ["sent", "sent"]
    assert [recipients for recipients, _ in mailbox.mails] == [[HOUSE], ["right@example.org"]]


@pytest.mark.full
def test_a_mail_whose_answer_is_lost_goes_again_only_when_asked_for(street, mailbox):
    mailbox.on_data = lambda server: server.transport.close()
    assert delivered(street, "documents", {"members": ["bakery"]}) == ["unsure"]
    mailbox.on_data = None
    assert delivered(street, "resend", later_s=3600) == ["unsure"]
    assert delivered(street, "resend", {"mails": [1]}) == ["sent"]
    first, second = mailbox.to(BAKERY)
    assert first["Message-ID"] == second["Message-ID"]


SENDER = """
import sys
from pathlib import Path
from peerwatt_platform.gateway.mail.mailer import Mailer
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.store.database import Database
Mailer(Context(Database(Path(sys.argv[1])), lambda: float(sys.argv[2]))).deliver()
"""


@pytest.mark.full
def test_the_outbox_survives_a_kill(street, mailbox):
    """The sender dies as the server takes its second mail."""
    street.http.app.state.mailer.close()
    street.operator(f"PATCH {of('roof')}", {"email": "roof@example.org"})
    with street.gateway.write() as (connection, _):
        outbox.queue_documents(connection, None, None, street.gateway.now_s())
    command = [sys.executable, "-c", SENDER, str(street.gateway.database.folder)]
    mailbox.on_data = lambda _: len(mailbox.mails) == 2 and sender.kill()
    with subprocess.Popen([*command, str(street.clock())]) as sender:
        assert sender.wait() != 0
    subprocess.run([*command, str(street.clock() + UNSURE_AFTER_S)], check=True)
    assert delivered(street) == ["sent", "unsure", "sent"]
    assert [recipients for recipients, _ in mailbox.mails] == [[BAKERY], [HOUSE], ["roof@example.org"]]


def code_in(message):
    return re.search(r"https://strom\.example/pages/#invite=(\S+)", text_in(message))[1]


@pytest.mark.full
def test_invitations_and_sign_in_links_work_and_are_not_stored(street, mailbox):
    assert delivered(street, "invitations") == delivered(street, "invitations") == ["sent", "sent"]
    for address in ("House@Example.org", HOUSE, "stranger@example.org", "no address", ""):
        answer = street.http.post("/v1/sign-in-links", json={"email": address}, headers={"host": "elsewhere.example"})
        assert (answer.status_code, answer.content) == (204, b"")
    assert delivered(street) == ["sent"] * 3
    for message in mailbox.to(HOUSE):
        code = code_in(message)
        assert not any(
            code.encode() in file.read_bytes() for file in street.gateway.database.folder.glob("gateway.sqlite*")
        )
        assert street.http.post("/v1/invitations/redeem", json={"code": code}).json()["member"] == "house-01"


@pytest.mark.full
def test_reminders_go_to_those_who_are_late_to_transfer(street, mailbox):
    assert delivered(street, "reminders") == []
    street.clock.set(at(date(2025, 7, 16), 9))
    reference = street.operator(f"GET {of('house-01')}/documents")[0]["reference"]
    street.operator("POST /v1/payments", {"reference": "part", "member": "house-01", "amount_micro": 1_000_000})
    assert delivered(street, "reminders") == delivered(street, "reminders") == ["sent"]
    assert "il reste 1,88 EUR" in text_in(mailbox.to(HOUSE)[0])
    # A week later the server is slow to take the next one, and meanwhile the rest is paid.
    mailbox.refusals[HOUSE] = "451 Try later"
    street.clock.set(at(date(2025, 7, 24), 9))
    assert delivered(street, "reminders") == ["sent", "waiting"]
    street.operator("POST /v1/bank/statements", content=camt(entry("1.88", text=reference)))
    assert delivered(street, later_s=60) == ["sent", "dropped"]


@pytest.mark.full
def test_without_a_server_mail_is_refused_and_nothing_waits(street):
    assert street.operator("POST /v1/mail/documents", {}, status=409)["detail"] == "no mail server is set up"
    assert street.http.post("/v1/sign-in-links", json={"email": HOUSE}).status_code == 204
    assert delivered(street) == []


@pytest.mark.parametrize("security", ["starttls", "tls"])
@pytest.mark.full
def test_a_password_goes_only_to_a_server_with_a_trusted_certificate(street, tmp_path, monkeypatch, security):
    certificate, key, logins = tmp_path / "certificate.pem", tmp_path / "key.pem", []
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    make += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)

    def check(server, session, envelope, mechanism, login):
        logins.append(login.password)
        return AuthResult(success=True)

    options = (
        {"tls_context": context} if security == "starttls" else {"ssl_context": context, "auth_require_tls": False}
    )
    with mail_server(authenticator=check, **options) as (mailbox, server):
        server |= {"security": security, "user": "kasse"}
        street.operator("PUT /v1/mail/server", server | {"password": "s3cret"})
        assert (delivered(street, "test"), logins) == (["waiting"], [])
        shown = street.operator.request("GET", "/v1/mail").text
        assert "certificate" in shown and "s3cret" not in shown
        street.operator("PUT /v1/mail/server", server | {"user": "other"}, status=422)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        street.operator("PUT /v1/mail/server", server)
        assert (delivered(street), logins, len(mailbox.to("kasse@example.org"))) == (["sent"], [b"s3cret"], 1)


@pytest.mark.full
def test_encryption_that_is_asked_for_is_not_done_without(street):
    with mail_server() as (mailbox, server):
        street.operator("PUT /v1/mail/server", server | {"security": "starttls"})
        assert (delivered(street, "test"), mailbox.mails) == (["waiting"], [])
        assert "STARTTLS" in street.operator("GET /v1/mail")["mails"][0]["error"]
