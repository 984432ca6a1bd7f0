"""Database servers as hosts set them up, and a full disk."""

import errno
import os
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import event, make_url

from peerwatt_platform.disk import is_disk_full
from peerwatt_platform.gateway.errors import Busy
from peerwatt_platform.gateway.store.database import Database, get_meta, put_meta
from peerwatt_platform.gateway.store.migrate import migrate
from tests.gateway.helpers import DAY, MONDAY, SHARING, at, of, open_street

SUNDAY = MONDAY - DAY


@pytest.fixture
def pooled(postgres):
    """The same database behind PgBouncer in transaction mode, which also ends transactions that idle for 2 s."""
    binary = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    assert binary, "PgBouncer is missing: install it"
    url, user = make_url(postgres), "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
        Path(folder, "users").write_text(f'"{url.username}" "{url.password}"\n')
        Path(folder, "ini").write_text(
            f"[databases]\n* = host={url.host} port={url.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users\n"
            "pool_mode = transaction\nidle_transaction_timeout = 2\n"
        )
        if user:
            shutil.chown(folder, user)
        probe.close()
        with subprocess.Popen([binary, "ini"], cwd=folder, user=user, stderr=subprocess.PIPE, text=True) as process:
            try:
                assert any("process up" in line for line in process.stderr)
                threading.Thread(target=process.stderr.read, daemon=True).start()
                yield url.set(host="127.0.0.1", port=port).render_as_string(hide_password=False)
            finally:
                process.kill()


def holds_alone(folder, url, for_s):
    """Whether a second process's turn comes only after the first has left the lock."""
    turns = []
    with closing(Database(folder, url)) as first, closing(Database(folder, url)) as second:

        def wait_for_turn():
            with second.cycle():
                turns.append("second")

        with first.cycle():
            (waiter := threading.Thread(target=wait_for_turn)).start()
            time.sleep(for_s)
            turns.append("first")
        waiter.join()
    return turns == ["first", "second"]


@pytest.mark.full
def test_the_cycles_lock_outlasts_the_servers_timeouts(tmp_path, postgres):
    with closing(Database(tmp_path, postgres)) as database, database.write() as connection:
        for name in ("idle_in_transaction_session_timeout", "statement_timeout", "lock_timeout"):
            connection.exec_driver_sql(f"ALTER DATABASE {make_url(postgres).database} SET {name} = 400")
    assert holds_alone(tmp_path, postgres, 1.5)


@pytest.mark.full
def test_the_cycles_lock_outlasts_a_poolers_timeout(tmp_path, pooled):
    assert holds_alone(tmp_path, pooled, 3)


@pytest.mark.full
def test_a_step_that_has_lost_the_lock_stores_nothing(tmp_path, postgres):
    with closing(Database(tmp_path, postgres)) as database:
        migrate(database)
        with pytest.raises(Busy, match="held the cycle's lock"), database.cycle(), database.write() as connection:
            put_meta(connection, "half done", 1)
            connection.exec_driver_sql(
                "SELECT pg_terminate_backend(pid, 30000) FROM pg_locks WHERE locktype = 'advisory' AND objid = 2"
                " AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
            )
        with database.cycle(), database.read() as connection:
            assert get_meta(connection, "half done") is None


@pytest.mark.full
def test_a_market_behind_a_pooler_starts_twice_and_bills(tmp_path, pooled):
    options = {"keys": {"market": SHARING}, "database": pooled, "challenge_hours": 0}
    with open_street(tmp_path, **options) as street:
        street.clock.set(at(MONDAY, 1))
        street.meter(SUNDAY)
        street.go(MONDAY, 1)
    with open_street(tmp_path, now=at(MONDAY + DAY, 1), **options) as street:
        street.meter(MONDAY)
        street.go(MONDAY + DAY, 1)
        assert street.statements()
        street.assert_books_agree()


def limit_pages(connection, pages=1):
    """SQLite then fails as it does on a full disk. It takes the limit as no less than the present size."""
    connection.execute(f"PRAGMA max_page_count = {pages}")


def test_a_full_disk_under_the_chain_is_named_and_the_step_is_done_once_there_is_room(sharing):
    sharing.clock.set(at(MONDAY, 1))
    sharing.meter(SUNDAY)
    chain = sharing.ledger.node.provider._store.file
    limit_pages(chain)
    assert "the disk is full" in sharing.operator("POST /v1/cycle", status=503)["detail"]
    limit_pages(chain, 10**6)
    assert sharing.go(MONDAY, 1) == [f"settle {SUNDAY}"]


def test_a_full_disk_under_the_database_is_named(sharing):
    event.listen(sharing.gateway.database.engine, "checkout", lambda connection, *_: limit_pages(connection))
    sharing.clock.set(at(MONDAY + 90 * DAY))
    answers = (
        sharing.operator.request(
            "PUT", f"{of(member)}/readings/{day}", {"import_wh": list(range(24)), "export_wh": [0] * 24}
        )
        for day in (MONDAY + n * DAY for n in range(90))
        for member in ("bakery", "house-01", "roof")
    )
    refused = next(answer for answer in answers if not answer.is_success)
    assert (refused.status_code, refused.json()["detail"][:16]) == (503, "the disk is full")


def test_health_shows_a_disk_without_room(sharing, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=4096)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert sharing.http.get("/health").json().items() >= {"status": "degraded", "disk": False}.items()


def test_only_lack_of_room_counts_as_a_full_disk():
    assert is_disk_full(OSError(errno.ENOSPC, "no space"))
    assert not is_disk_full(OSError(errno.EACCES, "denied"))
