"""A member checks a mailed PDF on the auditor's page, before and after the operator rewrites the chain."""

import pytest

from peerwatt_platform.audit.page import create_page
from peerwatt_platform.gateway.http.server import serving
from tests.audit.helpers import (
    TUESDAY,
    assert_all_right,
    auditor_of,
    back_up,
    findings,
    mailed_pdf,
    restore,
    settle_monday,
    street_on_monday,
)
from tests.gateway.earlier import started
from tests.gateway.helpers import at
from tests.pages.helpers import ENGLISH, Visitor

pytestmark = pytest.mark.full


def verdict_on(browser, auditor, pdf, locale="en-GB"):
    with (
        serving(create_page(auditor)) as url,
        browser.new_context(viewport={"width": 360, "height": 740}, locale=locale) as phone,
    ):
        visitor = Visitor(phone, url)
        visitor.page.goto(url)
        visitor.page.locator("input").set_input_files({"name": "<b>.pdf", "mimeType": "application/pdf", "buffer": pdf})
        visitor.page.wait_for_selector("#verdict[class]:not([class=''])")
        visitor.page.screenshot(path=auditor.folder / f"{locale}.png", full_page=True)
        assert visitor.page.evaluate("() => document.documentElement.scrollWidth <= innerWidth")
        assert visitor.faults == []
        return visitor.page.locator("#verdict").inner_text().replace("\N{NO-BREAK SPACE}", " ")


def test_a_mailed_pdf_is_right_until_the_operator_rewrites_the_chain(browser, tmp_path):
    market, folder = tmp_path / "market", tmp_path / "audit"
    with street_on_monday(market, challenge_hours=0) as street, auditor_of(street, folder) as auditor:
        back_up(market, tmp_path / "before.zip")
        settle_monday(street)
        mailed = mailed_pdf(street, "house-01")
        assert_all_right(auditor, street)
        said = verdict_on(browser, auditor, mailed)
        # 30 kWh at 0.11 and a fee of 1.00, with 20 % VAT.
        assert said.startswith("This bill is right") and "5.16 EUR" in said and "<b>.pdf" in said

    restore(tmp_path / "before.zip", market)
    with started(market, at(TUESDAY, 1)) as street:
        settle_monday(street, roof=0.1)
        with auditor_of(street, folder) as auditor:
            assert findings(auditor)
            said = verdict_on(browser, auditor, mailed)
            assert said.startswith("This bill fails the check") and "was rewritten" in said
        # An auditor who never saw the first chain finds nothing wrong. The member's PDF shows it all the same.
        with auditor_of(street, tmp_path / "newly elected") as auditor:
            assert_all_right(auditor, street)
            said = verdict_on(browser, auditor, mailed, "de-AT")
            assert said.startswith("Diese Rechnung besteht die Prüfung nicht") and not ENGLISH.search(said)


def test_the_operator_invites_an_auditor_who_is_told_how_to_begin(site):
    _, visit = site()
    operator = visit("operator")
    operator.go("access")
    operator.submit("Invite to a role", {"Role": "auditor", "Who it is for": "The elected auditor"}, "Make a link")
    auditor = visit()
    auditor.accept(operator.top.locator("textarea").input_value())
    assert "peerwatt audit my-audit --gateway http://127.0.0.1" in auditor.text
