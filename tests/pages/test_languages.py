"""The pages in German and French: which language is shown, and that nothing is left in English."""

import re
from datetime import datetime

import pytest

from peerwatt.messages import joined, message
from peerwatt_platform.gateway.models.base import ErrorResponse
from tests.gateway.helpers import DAY, MONDAY, of
from tests.pages.helpers import ENGLISH, Visitor, text_file

pytestmark = pytest.mark.full
NAMES = {"bakery": "Bäckerei Łąka", "house-01": "Haus Nord", "roof": "Schuldach"}


def language_of(visitor):
    visitor.page.wait_for_load_state()
    visitor.rest()
    return visitor.page.locator("html").get_attribute("lang")


def switch(visitor, name):
    with visitor.page.expect_navigation():
        visitor.page.get_by_role("button", name=name).click()
    return language_of(visitor)


def test_the_readers_choice_comes_first_then_the_members_then_the_communitys_then_the_browsers(site, browser):
    street, visit = site()
    url = visit().url

    def reader(member):
        visitor = Visitor(context, url)
        visitor.go(street.gateway.invite("member", member, base_url=url).link)
        visitor.page.locator("form button").click()
        visitor.page.locator("nav a").first.wait_for()
        return visitor

    with browser.new_context(locale="fr-CH") as context:
        assert language_of(reader("bakery")) == "fr"
        street.operator("PATCH /v1/settings", {"language": "de"})
        assert language_of(visitor := reader("bakery")) == "de" and "Sprachmodell" in visitor.text
        street.operator(f"PATCH {of('roof')}", {"language": "en"})
        assert language_of(visitor := reader("roof")) == "en"
        assert switch(visitor, "Français") == "fr" and language_of(reader("roof")) == "fr"


def test_a_member_is_told_no_name_but_its_own(site):
    street, _ = site()
    for member, name in NAMES.items():
        street.operator(f"PATCH {of(member)}", {"name": name})
    assert street.operator("GET /v1/names")["names"] == NAMES
    assert street.member("roof")("GET /v1/names")["names"] == {"roof": "Schuldach"}
    dno = {"authorization": f"Bearer {street.gateway.token('dno')}"}
    assert street.http.get("/v1/names", headers=dno).json()["names"] == {}


def test_no_page_shows_english_or_an_id_and_numbers_and_dates_are_local(site):
    street, visit = site()
    street.operator("PATCH /v1/settings", {"vat_percent": 20})
    for member, name in NAMES.items():
        street.operator(f"PATCH {of(member)}", {"name": name})
    street.forecast(MONDAY)
    street.go(MONDAY - DAY, 18)
    street.go(MONDAY + DAY)
    street.meter(MONDAY)
    for later in (1, 2, 3):
        street.go(MONDAY + later * DAY, later)
    operator, member = visit("operator"), visit("member", "bakery")
    owed = f"{-street.statements()[0]['total_micro'] / 1e6:.2f}".replace(".", ",")
    further = {
        operator: [f"days/{MONDAY}", "billing/2025-06", "bank", "mail", "import"],
        member: [f"days/{MONDAY}", f"plan/{MONDAY}", "bills/1"],
    }
    for language, day in (("Deutsch", "30. Juni 2025"), ("Français", "30 juin 2025")):
        for visitor, addresses in further.items():
            switch(visitor, language)
            menu = [link.get_attribute("href")[2:] for link in visitor.page.locator("nav a").all()]
            for address in menu + addresses:
                visitor.go(address)
                assert not ENGLISH.search(visitor.text), (address, visitor.text)
                # A statement gives the id beside the name, as a customer number.
                assert address == "bills/1" or not any(one in visitor.text for one in NAMES), (address, visitor.text)
        assert f"{owed} EUR" in member.text and day in member.text


def test_what_the_server_says_is_worded_from_its_key_and_values(site):
    street, visit = site()
    street.operator(f"PATCH {of('bakery')}", {"name": "Bäckerei"})
    operator = visit("operator")
    switch(operator, "Deutsch")
    cause = message("outage_keys.appliances", member="bakery", time=datetime(2025, 6, 30, 7), kw=1234.5, load_kw=2)
    view = ErrorResponse(code="invalid", detail=joined(["a.csv", cause], ": "))
    script = "async (text) => JSON.parse(text, (await import('./pages/messages.js')).withWordedMessages).detail"
    assert operator.page.evaluate(script, view.model_dump_json()) == (
        "a.csv: Bäckerei: Um 30. Juni 2025, 07:00 beziehen die Geräte 1.234,5 kW, mehr als der ganze Verbrauch (2 kW)"
    )


def test_a_refusal_is_german_and_names_the_forms_own_field(site):
    _, visit = site()
    operator, dno = visit("operator"), visit("dno")

    def refusal(visitor, values, button="Speichern"):
        visitor.fill(values)
        visitor.press(button)
        text = " ".join(visitor.top.locator("[role=alert]").all_inner_texts())
        assert not re.search("_|--|body", text) and not ENGLISH.search(text), text
        return text

    switch(operator, "Deutsch")
    operator.go("members/bakery")
    operator.press("Anlagen ändern")
    assert "Kapazität" in refusal(operator, {"Ein Speicher": True, "Kapazität": 0, "Leistung": 3})
    operator.unfold("Mehr zum Speicher")
    assert re.search("Nie unter.*Nie über", refusal(operator, {"Kapazität": 6, "Nie unter": 90, "Nie über": 50}))
    operator.press("Abbrechen")
    operator.press("Messwerte hochladen")
    either_order = text_file("a.csv", "Zeit,Bezug (kWh)\n01/02/2025 00:00,1\n01/02/2025 01:00,2\n")
    operator.fill({"Messdateien": [either_order]})
    operator.press("Hochladen")
    assert "Feld „Reihenfolge im Datum“" in operator.text and "date-order" not in operator.text

    switch(dno, "Deutsch")
    dno.follow("Netz")
    dno.press("Grenze setzen")
    assert "Bezug" in refusal(dno, {"Bis": f"{MONDAY}T22:00"})
