"""`peerwatt audit` as its auditor runs it: in a process of its own, until it is stopped."""

import signal
import subprocess
import sys
from contextlib import ExitStack

import httpx
import pytest

from peerwatt_platform.audit.records import read_records
from peerwatt_platform.gateway.http.server import running
from tests.audit.helpers import mailed_pdf, settle_monday, street_on_monday

pytestmark = pytest.mark.full


@pytest.fixture(autouse=True)
def interruptible():
    """A shell's background job ignores SIGINT, and would pass that on to the auditor."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("flag", ["--follow", "--serve"])
def test_it_audits_until_it_is_interrupted_and_outlives_the_gateway(tmp_path, flag):
    folder = tmp_path / "audit"
    command = [sys.executable, "-m", "peerwatt_platform", "audit", str(folder), flag, "--every", "1", "--port", "0"]
    with street_on_monday(tmp_path / "market", challenge_hours=0) as street, ExitStack() as gateway:
        settle_monday(street)
        pdf, url = mailed_pdf(street, "house-01"), gateway.enter_context(running(street.gateway, tick_s=None))
        link = street.gateway.invite("auditor", base_url=url).link
        with subprocess.Popen([*command, "--link", link], stdout=subprocess.PIPE, text=True) as process:
            try:
                page = process.stdout.readline().split()[-1] if flag == "--serve" else None
                assert "Every day and every bill" in process.stdout.readline()
                gateway.close()
                assert any("Not done this time" in line for line in process.stdout)
                if page:
                    assert httpx.post(f"{page}/check", content=pdf, timeout=120).json()["state"] == "right"
                process.send_signal(signal.SIGINT)
                assert process.wait(120) == 0
            finally:
                process.kill()
        assert read_records(folder).cosigned.hash == street.ledger.head().hash
