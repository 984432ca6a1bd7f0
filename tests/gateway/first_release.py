"""Markets as the first release left them."""

from functools import partial

import pytest

from peerwatt_platform.ledger import Ledger


@pytest.fixture
def first_contract(monkeypatch):
    """A market that is founded in this test gets the first contract."""
    monkeypatch.setattr(Ledger, "open", partial(Ledger.open, version=1))
