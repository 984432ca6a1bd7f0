"""Markets as earlier releases left them."""

import shutil
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest
from starlette.testclient import TestClient

from peerwatt_platform.cli import main
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.http.app import create_app
from peerwatt_platform.gateway.service import Gateway
from peerwatt_platform.ledger import Ledger
from tests.gateway.helpers import Street, of


@pytest.fixture
def first_contract(monkeypatch):
    """A market that is founded in this test gets the first contract."""
    monkeypatch.setattr(Ledger, "open", partial(Ledger.open, version=1))


def restored(schema, folder):
    """A stored backup, with the community file and what the gateway then answered."""
    shutil.unpack_archive(Path(__file__).with_name("stored") / f"backup-schema-{schema}.zip", folder)
    assert main(["restore", str(folder / "backup.zip"), "--data", str(folder / "data")]) == 0
    return folder


@contextmanager
def started(folder, now):
    with (
        Gateway.open(folder / "community.toml", folder / "data", clock=ManualClock(now), separate_process=False) as one,
        TestClient(create_app(one, tick_s=None, rate_limits=False)) as http,
    ):
        yield Street(one, http)


def assert_all_statements_check(street):
    for one in street.statements():
        found = street.member(one["member"])(f"POST {of(one['member'])}/statements/{one['number']}/check")
        assert found["problems"] == [], one["number"]
    street.assert_books_agree()
