import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from sqlalchemy import create_engine, make_url

from tests.gateway.helpers import SHARING, open_street


@contextmanager
def own_postgres():
    """A throwaway server on the loopback address."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    assert found[-1], "PostgreSQL is missing: install it, or set PEERWATT_TEST_POSTGRES"
    binaries, user = Path(found[-1]).parent, "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as probe:
        port, password = probe.getsockname()[1], secrets.token_hex(12)
        (Path(folder) / "password").write_text(password)
        if user:
            shutil.chown(folder, user)

        def run(program, *words):
            command = [binaries / program, "-D", "data", *words]
            subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

        run("initdb", "--no-sync", "-U", "peerwatt", "-E", "UTF8", "-A", "scram-sha-256", "--pwfile", "password")
        probe.close()
        run("pg_ctl", "-l", "log", "-w", "-t", "300", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "start")
        try:
            yield f"postgresql://peerwatt:{password}@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-m", "immediate", "-w", "stop")


@pytest.fixture(scope="session")
def postgres_server():
    if url := os.environ.get("PEERWATT_TEST_POSTGRES"):
        yield url
    else:
        with own_postgres() as url:
            yield url


@pytest.fixture
def postgres(postgres_server):
    """The URL of an empty database."""
    url, name = make_url(postgres_server), f"peerwatt_test_{secrets.token_hex(6)}"
    engine = create_engine(url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        yield url.set(database=name).render_as_string(hide_password=False)
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
    engine.dispose()


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.full)])
def database(request):
    return request.getfixturevalue("postgres") if request.param == "postgres" else None


@pytest.fixture
def street(tmp_path):
    """It plans its days. The first is tomorrow, Monday 30 June."""
    with open_street(tmp_path) as street:
        yield street


@pytest.fixture
def sharing(tmp_path):
    """It only shares. The first day is today, Sunday 29 June."""
    with open_street(tmp_path, keys={"market": SHARING}) as street:
        yield street
