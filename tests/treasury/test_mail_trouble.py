"""A mail server that throttles, and an address that was mistyped."""

import re

import pytest
from aiosmtpd.smtp import AuthResult

from peerwatt_platform.gateway.mail import outbox
from peerwatt_platform.gateway.mail.smtp import NotSent
from tests.gateway.conftest import database  # noqa: F401
from tests.gateway.helpers import of, open_street
from tests.treasury.helpers import mail_server, text_in
from tests.treasury.test_mail import BAKERY, HOUSE, delivered, mailbox  # noqa: F401


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:Session.login_data")
@pytest.mark.parametrize("answer", ["451 Try later", "550 5.4.5 Daily user sending quota exceeded"])
def test_a_server_that_throttles_gets_one_pause_for_all(street, answer):
    logins = []
    options = {"authenticator": lambda *_: logins.append(1) or AuthResult(success=True), "auth_require_tls": False}
    with mail_server(**options) as (box, server):
        street.operator("PUT /v1/mail/server", server | {"user": "kasse", "password": "secret"})
        box.refusals = {server["sender"]: answer}
        with street.gateway.write() as (connection, _):
            for _ in range(40):
                outbox.queue_test(connection, street.gateway.now_s())
        assert (delivered(street), delivered(street, later_s=59), len(logins)) == (["waiting"] * 40,) * 2 + (1,)
        last = street.operator("GET /v1/mail")["mails"][0]
        assert last["messages"]["error"]["key"] == "outbox.cause.paused" and "T09:01" in last["next_try"]
        # A used-up quota outlasts the eleven tries that a mail has.
        hours = 12 if "quota" in answer else 1
        for _ in range(hours):
            assert delivered(street, later_s=3600) == ["waiting"] * 40
        assert len(logins) == 1 + hours
        box.refusals = {}
        assert (delivered(street, later_s=3600), len(box.mails)) == (["sent"] * 40, 40)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:Session.login_data")
def test_a_failed_test_mail_names_the_setting_to_check(street):
    def cause(server):
        street.operator("PUT /v1/mail/server", server)
        delivered(street, "test")
        return street.operator("GET /v1/mail")["mails"][0]["messages"]["error"]["parts"][0]["key"]

    options = {"authenticator": lambda *_: AuthResult(success=False, handled=False), "auth_require_tls": False}
    with mail_server(**options) as (_, server):
        assert cause(server | {"user": "kasse", "password": "wrong"}) == "outbox.cause.login"
        assert cause(server | {"security": "tls"}) == "outbox.cause.encryption"
    assert cause(server) == "outbox.cause.unreachable"


def test_a_full_mailbox_or_a_large_mail_is_no_throttling():
    answers = ("552 5.2.2 Mailbox limit exceeded", "552 Message size limit exceeded", "421 Too many connections")
    assert [NotSent(answer, lasting=True).lasting for answer in answers] == [True, True, False]


@pytest.mark.full
def test_a_changed_address_is_found_in_either_database(tmp_path, database):  # noqa: F811
    with open_street(tmp_path, database=database) as street, mail_server() as (_, server):
        street.operator("PUT /v1/mail/server", server)
        street.operator(f"PATCH {of('bakery')}", {"email": "wrong@example.org"})
        assert delivered(street, "invitations") == ["sent"]
        street.operator(f"PATCH {of('bakery')}", {"email": "right@example.org"})
        assert [mail["new_address"] for mail in street.operator("GET /v1/mail")["mails"]] == ["right@example.org"]


def test_mail_that_went_to_a_mistyped_address_can_go_to_the_mended_one(street, mailbox):  # noqa: F811
    delivered(street, "documents", {"members": ["bakery"]})
    delivered(street, "invitations")
    street.operator(f"PATCH {of('bakery')}", {"email": "right@example.org"})
    listed = reversed(street.operator("GET /v1/mail")["mails"])
    assert [mail["new_address"] for mail in listed] == ["right@example.org", "right@example.org", ""]
    assert delivered(street, "resend") == ["sent"] * 3
    for _ in range(2):
        assert delivered(street, "resend", {"mails": [1, 2, 3]}) == ["sent"] * 5
    (documents, invitation), (_, astray) = mailbox.to("right@example.org"), mailbox.to(BAKERY)
    assert len(list(documents.iter_attachments())) == 1 and len(mailbox.to(HOUSE)) == 1
    codes = (re.search(r"#invite=(\S+)", text_in(mail))[1] for mail in (astray, invitation))
    assert [street.http.post("/v1/invitations/redeem", json={"code": code}).is_success for code in codes] == [
        False,
        True,
    ]
