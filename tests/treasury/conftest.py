import shutil

import pytest

from tests.gateway.conftest import postgres, postgres_server  # noqa: F401
from tests.gateway.helpers import at, open_street
from tests.treasury.helpers import KEYS, TUESDAY, billed_street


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
