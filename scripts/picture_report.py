"""Take docs/images/report.png: the top of the demo's replay and its first chart of energy. Needs Chromium."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from peerwatt_platform.cli import main

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "report.png"
# How many of each section's parts stay in the picture.
PARTS_KEPT = {"": 1, "The saving": 4, "Energy": 3}
CROP = """kept => {
    for (const section of document.querySelectorAll("section")) {
        const count = kept[section.querySelector("h2")?.textContent ?? ""];
        (count ? [...section.children].slice(count) : [section]).forEach(part => part.remove());
    }
    document.querySelector("footer").remove();
}"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        main(["demo", "--no-ledger", "--out", folder])
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-lcd-text"])
        page = browser.new_page(viewport={"width": 1060, "height": 600})
        page.goto(Path(folder, "replay", "report.html").as_uri())
        page.evaluate(CROP, PARTS_KEPT)
        page.screenshot(path=PICTURE, full_page=True)
        browser.close()
