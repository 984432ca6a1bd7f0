"""A PostgreSQL advisory lock that is held for minutes.

It belongs to a transaction, since behind a pooler a session's lock would stay with whichever server process took it.
Servers and poolers end transactions that look idle, so this one is kept from looking so, and its holder confirms it
before each commit.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from peerwatt_platform.gateway.errors import Busy
from peerwatt_platform.labels import message

_HEARTBEAT_S = 0.5
# By name from pg_settings, since older servers lack the last.
_LIFT_TIMEOUTS = """SELECT set_config(name, '0', true) FROM pg_settings WHERE name IN
    ('idle_in_transaction_session_timeout', 'statement_timeout', 'lock_timeout', 'transaction_timeout')"""


def lift_timeouts(connection: Connection) -> None:
    """Switch the server's timeouts off for the rest of this transaction."""
    connection.exec_driver_sql(_LIFT_TIMEOUTS)


class LongLock:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._using = connection, threading.Lock()

    def confirm(self) -> None:
        """Raise `Busy` if the lock's connection is gone, since another process may hold the lock by now."""
        with self._using:
            try:
                self._connection.exec_driver_sql("SELECT 1")
            except SQLAlchemyError:
                raise Busy(message("request.lock_lost")) from None


@contextmanager
def long_lock(connection: Connection, space: int, number: int) -> Iterator[LongLock]:
    """Wait for the lock, and hold it. Closing `connection` frees it."""
    lift_timeouts(connection)
    connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({space}, {number})")
    lock, done = LongLock(connection), threading.Event()

    def beat() -> None:
        with suppress(Busy):
            while not done.wait(_HEARTBEAT_S):
                lock.confirm()

    heart = threading.Thread(target=beat, name="peerwatt-lock", daemon=True)
    heart.start()
    try:
        yield lock
    finally:
        done.set()
        heart.join()
