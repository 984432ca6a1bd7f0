import shutil
from contextlib import closing

import pytest

from tests.gateway.conftest import postgres, postgres_server  # noqa: F401
from tests.gateway.helpers import at, open_street
from tests.treasury.bill_steps import founded  # noqa: F401
from tests.treasury.book_steps import debited  # noqa: F401
from tests.treasury.helpers import KEYS, TUESDAY, billed_street
from tests.treasury.small_market import SmallMarket


@pytest.fixture(scope="session")
def billed_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("billed")
    with billed_street(folder):
        pass
    return folder


@pytest.fixture
def street(billed_folder, tmp_path):
    """June is billed, and it is 1 July."""
    shutil.copytree(billed_folder, tmp_path / "street")
    with open_street(tmp_path / "street", keys=KEYS, challenge_hours=0, now=at(TUESDAY, 9)) as street:
        yield street


@pytest.fixture(scope="session")
def small_market(tmp_path_factory):
    with closing(SmallMarket(tmp_path_factory.mktemp("small"))) as market:
        yield market


@pytest.fixture
def settled(small_market):
    """November is settled, and it is 1 December."""
    return small_market.back_to("settled")


@pytest.fixture
def billed(small_market):
    """November's statements are dated today, 1 December, and due on the 15th."""
    return small_market.back_to("billed")
