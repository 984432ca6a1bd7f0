import threading

import pytest

from tests.intake.helpers import PriceService, own_dovecot, use_stand_in
from tests.treasury.conftest import billed_folder, postgres, postgres_server, street  # noqa: F401


@pytest.fixture(autouse=True)
def service(monkeypatch):
    """No test can reach a real price service."""
    with PriceService() as server:
        use_stand_in(server.url, monkeypatch.setattr, monkeypatch.setenv)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.released.set()
        server.shutdown()


@pytest.fixture(scope="session")
def dovecot_server():
    with own_dovecot() as server:
        yield server


@pytest.fixture
def dovecot(dovecot_server):
    dovecot_server.empty()
    return dovecot_server
