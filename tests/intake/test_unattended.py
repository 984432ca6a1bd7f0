"""Two months without the operator, and kills at every point, in processes of their own."""

import itertools
import multiprocessing
import os
import shutil
import signal
import sqlite3
import threading
from contextlib import closing, contextmanager

import pytest
from sqlalchemy import event

from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.http.server import running
from peerwatt_platform.gateway.intake import price_services
from peerwatt_platform.gateway.intake.runner import Intake
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.service import Gateway
from peerwatt_platform.gateway.store.database import DATABASE_FILE, Database
from tests.gateway.helpers import DAY, at, of, open_street
from tests.intake.helpers import (
    AUGUST,
    BANK,
    JULY,
    NETWORK,
    PRICES,
    TREASURER,
    drop,
    mail_with,
    report,
    until,
    use_stand_in,
)
from tests.treasury.helpers import DETAILS, KEYS, mail_server, meter, standing, text_in
from tests.treasury.statements import camt, entry, payments_in
from tests.treasury.test_documents import ISSUER

pytestmark = pytest.mark.full
# A new process then starts with its imports done.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload([__name__, "peerwatt_platform.gateway.cycle.jobs"])
ALL_ON = {
    "folder": True,
    "prices": PRICES,
    "mail_documents": True,
    "mail_bank_files": True,
    "operator_email": TREASURER,
}


def rows(data, query):
    with closing(sqlite3.connect(data / DATABASE_FILE, timeout=60)) as connection:
        return connection.execute(query).fetchall()


def serve(data, now_s, price_url):
    use_stand_in(price_url)
    # A request that hangs does so until the kill.
    price_services.TIMEOUT_S = 3600
    options = {"clock": lambda: now_s.value, "separate_process": False, "watch_clock": False}
    with Gateway.open(None, data, **options) as gateway, running(gateway, tick_s=0.5):
        threading.Event().wait()


@contextmanager
def until_killed(*arguments):
    process = PROCESSES.Process(target=serve, args=arguments)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


class Months:
    """The world around a gateway: time, the network operator, the price service and the bank. It makes no request."""

    def __init__(self, data, service, dovecot, mailbox):
        self.data, self.service, self.dovecot, self.mailbox = data, service, dovecot, mailbox
        self.now_s, self.today = PROCESSES.RawValue("d", at(JULY, 9).timestamp()), JULY

    def gateway(self):
        return until_killed(self.data, self.now_s, self.service.url)

    def wait_for(self, query):
        until(lambda: rows(self.data, query), query)

    def go(self, day, hour=15):
        self.now_s.value, self.today = at(day, hour).timestamp(), day

    def pass_days(self, last):
        while self.today < last:
            self.go(min(self.today + 5 * DAY, last))
            self.wait_for(f"SELECT 1 FROM prices WHERE day = '{self.today + DAY}'")

    def bank_files(self):
        return [part.get_content() for mail in self.mailbox.to(TREASURER) for part in mail.iter_attachments()]

    def finish(self, month, files):
        """Let the windows for objections pass, and then carry out the SEPA files as the bank would."""
        self.pass_days(self.today + 2 * DAY)
        self.wait_for(f"SELECT 1 FROM billings WHERE month = '{month}' AND state != 'prepared'")
        self.pass_days(self.today + 2 * DAY)
        self.wait_for(f"SELECT 1 FROM statements WHERE month = '{month}'")
        self.pass_days(self.today + DAY)
        until(lambda: len(self.bank_files()) == files, "the SEPA files")
        until(lambda: not rows(self.data, "SELECT 1 FROM outbox WHERE state != 'sent'"), "the outbox")
        self.pass_days(self.today + 16 * DAY)
        payments = [payment for file in self.bank_files()[-2:] for payment in payments_in(file)]
        return camt(*(entry(**payment, day=str(self.today)) for payment in payments))


def test_two_months_need_no_request_from_the_operator(tmp_path, service, dovecot):
    service.euros_per_mwh = lambda start_s: 100 if start_s < at(AUGUST).timestamp() else 200
    with mail_server() as (mailbox, server):
        with open_street(tmp_path, keys=KEYS, now=at(JULY, 8)) as street:
            street.operator("PATCH /v1/settings", ISSUER | {"vat_percent": 20})
            street.operator(f"PATCH /v1/tariffs/flat/{JULY}", {"import_price": "spot"})
            for member, details in DETAILS.items():
                street.operator(f"PATCH {of(member)}", details)
            mandate = {"id": "M-2", "signed": "2025-01-15"}
            street.operator(f"PATCH {of('house-01')}", {"iban": "DE89370400440532013000", "mandate": mandate})
            street.operator("PUT /v1/mail/server", server)
            street.operator("PUT /v1/intake/settings", ALL_ON | {"mailbox": dovecot.mailbox})
        months, july = Months(tmp_path / "data", service, dovecot, mailbox), report(JULY, 31)

        with months.gateway():
            months.pass_days(JULY + 9 * DAY)
            for mood, said in (("failing", "503"), ("empty", "does not have")):
                service.mood = mood
                months.go(months.today + DAY)
                months.wait_for(f"SELECT 1 FROM routines WHERE problem LIKE '%{said}%'")
            months.go(months.today, 16)
            months.wait_for("SELECT 1 FROM outbox WHERE kind = 'to_do' AND state = 'sent'")
            service.mood = "fine"
            months.pass_days(AUGUST + DAY)
            # While the service hangs, July's report is fetched and its days are settled.
            service.mood, asked = "hanging", len(service.asked)
            months.go(months.today + DAY)
            until(lambda: len(service.asked) > asked, "a request for prices")
            dovecot.deliver(mail_with(NETWORK, {"july.csv": july}))
            months.go(months.today, 16)
            months.wait_for("SELECT 1 FROM settlements")
        service.mood = "fine"
        with months.gateway():
            months.wait_for("SELECT 1 FROM settlements WHERE day = '2025-07-31' AND state = 'proposed'")
            statement = months.finish("2025-07", 2)
            dovecot.deliver(mail_with(BANK, {"statement.xml": statement}))
            months.pass_days(AUGUST + 32 * DAY)
            months.wait_for("SELECT 1 FROM bank_entries")
            # The provider moves the mailbox, and July's mails are there again under other numbers.
            dovecot.empty()
            dovecot.deliver(mail_with(NETWORK, {"august.csv": report(AUGUST, 31)}), mail_with(NETWORK, {"j.csv": july}))
            dovecot.deliver(mail_with(BANK, {"statement.xml": statement}))
            months.go(months.today + DAY)
            months.wait_for("SELECT 1 FROM arrivals WHERE name = 'august.csv'")
        with months.gateway():
            months.go(months.today, 16)
            months.wait_for("SELECT 1 FROM settlements WHERE day = '2025-08-31' AND state = 'proposed'")
            (months.data / "inbox" / "second.xml").write_bytes(months.finish("2025-08", 4))
            while not rows(months.data, "SELECT 1 FROM arrivals WHERE name = 'second.xml' AND state = 'taken'"):
                months.pass_days(months.today + DAY)

    # The price is midway between 0.05 and 1.03 × spot + 0.015: 0.084 in July, and 0.1355 in August. The bakery takes
    # 1,488 kWh a month, for 124.99 and 201.62, with 20 % VAT.
    first, second = mailbox.to("bakery@example.org")
    assert "149,99" in text_in(first) and "241,94" in text_in(second)
    assert [len(list(mail.iter_attachments())) for mail in mailbox.to("house@example.org")] == [1, 1]
    told = [text_in(mail) for mail in mailbox.to(TREASURER) if not mail.is_multipart()]
    assert len(told) == 1 and "prices could not be fetched" in told[0] and len(mailbox.mails) == 9
    with open_street(tmp_path, keys=KEYS, now=months.now_s.value, watch_clock=False) as street:
        assert [(state, cents) for _, state, cents in standing(street)] == [("paid", 0)] * 6
        assert [upload["name"] for upload in street.operator("GET /v1/uploads")] == ["august.csv", "july.csv"]
        assert [one["state"] for one in street.operator("GET /v1/bank/entries")] == ["booked"] * 6
        street.operator("POST /v1/cycle")
        street.assert_books_agree()


def run_routines(data, now_s, price_url, fatal_commit):
    """Run each routine until it has nothing left to do, or die just before a transaction commits."""
    use_stand_in(price_url)
    with closing(Database(data)) as database:
        commits, clock = itertools.count(1), ManualClock(now_s)
        event.listen(
            database.engine, "commit", lambda _: next(commits) == fatal_commit and os.kill(os.getpid(), signal.SIGKILL)
        )
        intake = Intake(Context(database, clock), lambda: None)
        intake.read_mailbox(), intake.fetch_prices(), intake.work()
        clock.set(now_s + 60)
        intake.work()


OUTCOME = [
    "SELECT name, state FROM arrivals ORDER BY name",
    "SELECT name FROM upload_records ORDER BY name",
    "SELECT day, member, revision, content FROM readings ORDER BY day, member",
    "SELECT day, content FROM prices ORDER BY day",
    "SELECT id, state FROM bank_entries",
    "SELECT member, kind, amount_micro FROM account_items ORDER BY member, kind, amount_micro",
    "SELECT member, amount_micro FROM sepa_orders ORDER BY member",
    "SELECT kind, recipient, statement FROM outbox ORDER BY kind, recipient",
]


def test_a_kill_before_any_commit_loses_and_repeats_nothing(street, tmp_path, service, dovecot):
    with mail_server() as (_, server):
        street.operator("PUT /v1/mail/server", server)
    street.operator("PUT /v1/intake/settings", ALL_ON | {"mailbox": dovecot.mailbox})
    # A correction of June brings new documents, and there are SEPA files to make.
    meter(street, JULY - DAY, {"bakery": 4000, "house-01": 1000, "roof": -5000})
    street.go(JULY + 2 * DAY, 9)
    reference = street.operator(f"GET {of('house-01')}/documents")[0]["reference"]
    dovecot.deliver(
        mail_with(NETWORK, {"first.csv": report(JULY), "notes.txt": b"Dear neighbours"}),
        mail_with(BANK, {"statement.xml": camt(entry("2.88", text=reference, day="2025-07-02"))}),
    )
    drop(street, "second.csv", report(JULY + DAY))
    outcomes = []
    for fatal_commit in itertools.count(1):
        data = shutil.copytree(street.gateway.database.folder, tmp_path / f"killed-{fatal_commit}")
        process = PROCESSES.Process(target=run_routines, args=(data, street.clock(), service.url, fatal_commit))
        process.start(), process.join()
        assert process.exitcode in (0, -signal.SIGKILL)
        run_routines(data, street.clock() + 1800, service.url, None)
        outcomes.append([rows(data, query) for query in OUTCOME])
        if process.exitcode == 0:
            break
    arrived, uploads, _, prices, entries, _, orders, mails = whole = outcomes[-1]
    assert [state for _, state in arrived] == ["taken", "waiting", "taken", "taken"]
    assert [len(one) for one in (uploads, prices, entries, orders)] == [2, 3, 1, 4]
    assert [kind for kind, _, _ in mails] == ["bank_file", "bank_file", "documents", "to_do"]
    assert len(outcomes) > 20 and [at + 1 for at, outcome in enumerate(outcomes) if outcome != whole] == []
