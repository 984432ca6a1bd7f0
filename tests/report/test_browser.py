import shutil

import numpy as np
import pytest

from tests.report.helpers import BUYER, SELLER, report

pytestmark = pytest.mark.full


@pytest.mark.parametrize("width_px", [360, 1200])
def test_the_report_fits_the_screen_and_loads_nothing_else(tmp_path, width_px):
    from playwright.sync_api import sync_playwright

    hours = np.arange(24 * 4)
    members = [SELLER | {"id": "w" * 100, "position": [0, 0]}, BUYER | {"id": "<script>", "position": [9, 0]}]
    columns = {"sun": 9e4 * (hours % 24 == 12), "ovens": np.full(len(hours), 2e4)}
    storage = {"capacity_kwh": 1e4, "power_kw": 1e4}
    report(tmp_path, members, columns, name="n" * 200, market={"pricing": "distance"}, shared_storage=storage)
    address, requests, complaints = (tmp_path / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": width_px, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(address)
        page.get_by_text("Each bill, line by line").click()
        assert page.get_by_text("<script> owes the community").is_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == width_px
        browser.close()
    assert (requests, complaints) == ([address], [])
