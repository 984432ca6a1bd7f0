"""Connections, transactions and locks, alike on SQLite and PostgreSQL."""

import json
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Any

from filelock import FileLock
from sqlalchemy import URL, Connection, Engine, Executable, Table, bindparam, create_engine, event, make_url, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError

from peerwatt.errors import InputError
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.long_lock import LongLock, lift_timeouts, long_lock

DATABASE_FILE = "gateway.sqlite"
POOL_SIZE = 12
# PostgreSQL's advisory locks are numbered; these spell "pwat".
_LOCK_SPACE = 0x70776174
_TERMS, _CYCLE = 1, 2
_META = select(schema.meta.c.value).where(schema.meta.c.name == bindparam("name"))


def _sqlite_engine(url: URL) -> Engine:
    Path(str(url.database)).touch(mode=0o600)
    engine = create_engine(
        url, pool_size=POOL_SIZE, max_overflow=40, hide_parameters=True, connect_args={"timeout": 60}
    )

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _: Any) -> None:
        # The driver would begin transactions late, and never for a read.
        connection.isolation_level = None
        connection.execute("PRAGMA journal_mode=WAL")
        connection.execute("PRAGMA synchronous=FULL")

    return engine


def _postgres_engine(url: URL) -> Engine:
    try:
        engine = create_engine(
            url.set(drivername="postgresql+psycopg"),
            pool_size=POOL_SIZE,
            max_overflow=8,
            pool_pre_ping=True,
            hide_parameters=True,
            json_serializer=partial(json.dumps, allow_nan=False),
            connect_args={"connect_timeout": 10},
        )
    except ImportError:
        raise InputError("PostgreSQL needs its driver: pip install 'peerwatt[postgres]'") from None

    @event.listens_for(engine, "connect", insert=True)
    def mind_poolers(connection: Any, _: Any) -> None:
        # A pooler such as PgBouncer greets with a process id of its own. It may hand each transaction to another
        # server process, which would not know a statement prepared before, or would know another by its name.
        threshold, connection.prepare_threshold = connection.prepare_threshold, None
        if connection.execute("SELECT pg_backend_pid()").fetchone()[0] == connection.info.backend_pid:
            connection.prepare_threshold = threshold
        connection.rollback()

    return engine


class Database:
    """SQLite in `folder`, or the PostgreSQL database at `url`."""

    def __init__(self, folder: Path, url: str | None = None) -> None:
        self.folder, self.shared = folder, url is not None
        self._cycle_file = folder / "cycle.lock"
        # Threads queue here, since SQLite's own wait for a lock is a sleep.
        self._writer = threading.Lock()
        # The cycle's lock on PostgreSQL, for the thread that holds it.
        self._cycle = threading.local()
        if url is None:
            self.engine = _sqlite_engine(URL.create("sqlite", database=str(folder / DATABASE_FILE)))
        else:
            try:
                parsed = make_url(url)
            except (ArgumentError, ValueError):
                parsed = None
            if parsed is None or parsed.get_backend_name() not in ("postgresql", "postgres"):
                raise InputError("--database: give a URL such as postgresql://user@host/name")
            self.engine = _postgres_engine(parsed)
        # For messages. A password may also stand in the query.
        self.name = str(self.engine.url.set(query={}))
        try:
            self.engine.connect().close()
        except DBAPIError as error:
            raise InputError(f"{self.name}: cannot open the database: {error.orig}") from None

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def look_up(self) -> Iterator[Connection]:
        """Yield a connection for a single query, without the transaction that costs PostgreSQL two round trips."""
        with self.engine.connect() as connection:
            yield connection.execution_options(isolation_level="AUTOCOMMIT") if self.shared else connection

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Yield a connection that sees one snapshot of the database."""
        with self.engine.connect() as connection:
            if self.shared:
                connection.execution_options(isolation_level="REPEATABLE READ")
                if self._cycle_lock():
                    lift_timeouts(connection)
            else:
                connection.exec_driver_sql("BEGIN")
            yield connection

    @contextmanager
    def write(self, *, beside_others: bool = False) -> Iterator[Connection]:
        """Yield a transaction that is durable when it ends. It runs alone, or with others that are `beside_others`."""
        with nullcontext() if self.shared else self._writer, self.engine.begin() as connection:
            if cycle_lock := self._cycle_lock():
                lift_timeouts(connection)
            if self.shared:
                lock = "pg_advisory_xact_lock_shared" if beside_others else "pg_advisory_xact_lock"
                connection.exec_driver_sql(f"SELECT {lock}({_LOCK_SPACE}, {_TERMS})")
            else:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            if cycle_lock:
                cycle_lock.confirm()

    @contextmanager
    def cycle(self) -> Iterator[None]:
        """Hold the lock for a step or a backup, across all processes. A process that dies releases it."""
        if not self.shared:
            with FileLock(self._cycle_file):
                yield
            return
        with self.engine.connect() as connection, long_lock(connection, _LOCK_SPACE, _CYCLE) as self._cycle.lock:
            try:
                yield
            finally:
                self._cycle.lock = None

    def _cycle_lock(self) -> LongLock | None:
        return getattr(self._cycle, "lock", None)


@cache
def _upsert(table: Table, dialect: str, columns: tuple[str, ...]) -> Executable:
    statement = postgresql.insert(table) if dialect == "postgresql" else sqlite.insert(table)
    changed = {name: statement.excluded[name] for name in columns if not table.c[name].primary_key}
    return statement.on_conflict_do_update(index_elements=list(table.primary_key), set_=changed)


def put(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert rows, or replace those with the same keys."""
    if rows:
        connection.execute(_upsert(table, connection.dialect.name, tuple(rows[0])), rows)


def get_meta(connection: Connection, name: str) -> Any:
    """Return a named JSON value from the table `meta`, or None."""
    return connection.scalar(_META, {"name": name})


def put_meta(connection: Connection, name: str, value: Any) -> None:
    """Store a named JSON value in the table `meta`."""
    put(connection, schema.meta, [{"name": name, "value": value}])
