import shutil
from contextlib import ExitStack

import pytest

from peerwatt_platform.gateway.http.server import running
from tests.gateway.helpers import open_street
from tests.pages.helpers import Visitor


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield browser
        browser.close()


@pytest.fixture
def site(browser, tmp_path):
    """Opens a street. Gives it, and a function that opens a browser, signed in if it is given a role."""
    visitors = []
    with ExitStack() as stack:

        def open_site(*members, **options):
            street = stack.enter_context(open_street(tmp_path / "street", *members, **options))
            url = stack.enter_context(running(street.gateway, tick_s=None, rate_limits=False))

            def visit(role=None, member=None):
                # A phone, far from the community's time zone.
                context = browser.new_context(viewport={"width": 360, "height": 740}, timezone_id="Pacific/Auckland")
                visitors.append(visitor := Visitor(stack.enter_context(context), url))
                if role:
                    visitor.accept(street.gateway.invite(role, member, base_url=url).link)
                return visitor

            return street, visit

        yield open_site
    assert [fault for visitor in visitors for fault in visitor.faults] == []
