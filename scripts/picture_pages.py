"""Take the pictures of the gateway's pages in docs/images, from the demo's market. Needs Chromium."""

import shutil
import tempfile
from base64 import b64encode
from datetime import UTC, datetime
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.demo import open_demo
from peerwatt_platform.gateway.http.server import running

IMAGES = Path(__file__).parents[1] / "docs" / "images"
NOW = datetime(2025, 5, 8, 17, tzinfo=UTC)


def settled(page: Page) -> None:
    page.wait_for_load_state("networkidle")
    page.wait_for_selector("[aria-busy=true], [aria-disabled=true], #news p", state="detached", timeout=120_000)


def signed_in(browser: Browser, link: str, width: int, height: int) -> Page:
    page = browser.new_page(viewport={"width": width, "height": height})
    page.goto(link)
    page.get_by_role("button", name="Sign in on this device").click()
    page.locator("nav a").first.wait_for()
    settled(page)
    return page


def follow(page: Page, name: str) -> None:
    page.get_by_role("link", name=name).first.click()
    page.wait_for_timeout(500)
    settled(page)


def picture_operator(page: Page) -> None:
    page.screenshot(path=IMAGES / "gateway-operator.png")
    follow(page, "Treasury")
    with page.expect_navigation():
        page.get_by_role("button", name="Deutsch").click()
    settled(page)
    page.screenshot(path=IMAGES / "gateway-treasury.png")


def picture_member(page: Page) -> None:
    """Three of a phone's screens, side by side."""
    screens = [page.screenshot()]
    follow(page, "Bills")
    screens.append(page.screenshot())
    follow(page, "Statement")
    page.get_by_role("button", name="Check this bill").click()
    settled(page)
    screens.append(page.screenshot())
    pictures = "".join(f'<img src="data:image/png;base64,{b64encode(one).decode()}">' for one in screens)
    page.goto("about:blank")
    page.set_viewport_size({"width": 3 * 375 + 40, "height": 740})
    page.set_content(f'<body style="margin: 0; display: flex; gap: 20px">{pictures}')
    page.screenshot(path=IMAGES / "gateway-member.png")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        open_demo(Path(folder), ManualClock(NOW)) as (gateway, _),
        running(gateway, tick_s=None) as url,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-lcd-text"])
        picture_operator(signed_in(browser, gateway.invite("operator", base_url=url).link, 1000, 900))
        picture_member(signed_in(browser, gateway.invite("member", "house-01", base_url=url).link, 375, 740))
        browser.close()
