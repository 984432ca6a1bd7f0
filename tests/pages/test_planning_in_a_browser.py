"""An owner who is still planning, in German and on a phone: from a list of yearly figures to handout and market."""

import re
from zipfile import ZipFile

import pytest

from tests.pages.helpers import ENGLISH, text_file
from tests.pages.test_treasurer_in_german import Treasurer, serving
from tests.treasury.e_invoices import text_of

pytestmark = pytest.mark.full
FLATS = "".join(f"Top {number};{1400 + 100 * number};\n" for number in range(1, 21))
LIST = f"Name;Jahresverbrauch (kWh);Profil\n{FLATS}Müller <b>& Söhne;30.000;Bäckerei\n"
FORM = {"Name der Gemeinschaft": "Sonnenhof", "Größte Anlage": 40, "Jahresertrag": 1150, "Zeitzone": "Europe/Vienna"}
FORM |= {"Breitengrad": "48,2", "Längengrad": "16,4", "Kosten der Anlage je kWp": 1100, "Laufende Kosten im Jahr": 500}
FORM |= {"Preis für Netzstrom": "0,25", "Einspeisevergütung": "0,05", "Preis unter Nachbarn": "0,15"}


def calculate(user):
    user.press("Berechnen")
    user.page.get_by_role("heading", name="Das Ergebnis").wait_for()
    user.rest()


def refusal(user, slip):
    """Makes one slip, and mends it. Gives what the page said, and the field that it moved to."""
    from playwright.sync_api import expect

    before = {label: user.field(label).input_value() for label in slip}
    user.fill(slip)
    user.press("Berechnen")
    expect(user.page.get_by_role("alert")).to_be_in_viewport()
    said = user.page.get_by_role("alert").inner_text()
    focused = user.page.evaluate("() => document.activeElement.dataset.key")
    user.fill(before)
    return said, focused


def test_from_21_yearly_figures_to_the_german_handout_and_on_to_a_market(browser, tmp_path):
    with browser.new_context(locale="de-AT", viewport={"width": 360, "height": 740}) as context:
        with serving(tmp_path / "market") as link:
            user = Treasurer(context, link.partition("/#")[0])
            user.go(link)
            user.press("Wir planen noch")
            user.fill(FORM | {"Mitgliederliste": [text_file("liste.csv", LIST.replace("1500", "1,5"))]})
            assert re.search(r"liste\.csv.*Zeile 2.*MWh", refusal(user, {})[0])
            user.fill({"Mitgliederliste": [text_file("liste.csv", LIST)]})
            for slip, words, key in (
                ({"Neigung": 150}, "„Neigung“: bei 150° zeigen die Module zum Boden", "tilt"),
                ({"Preis unter Nachbarn": 15}, "„Preis unter Nachbarn“ ist höher", "price"),
                ({"Kosten der Anlage je kWp": 44000}, "„Kosten der Anlage je kWp“: 44.000", "cost_per_kwp"),
                ({"Breitengrad": "16,4", "Längengrad": "48,2"}, "„Längengrad“: 16", "longitude"),
                ({"Größter Speicher": 20}, "„Kosten des Speichers je kWh“: füllen", "cost_per_kwh"),
            ):
                said, focused = refusal(user, slip)
                assert said.startswith(words) and focused == key, said
            assert not list((tmp_path / "market").iterdir())
            calculate(user)
            user.page.reload()
            user.rest()
            assert "40 kWp" in user.text and "44.000 EUR" in user.text and "Müller <b>& Söhne" in user.text

            handout = text_of(user.download("Unterlage herunterladen").read_bytes())
            assert "Lohnt sich gemeinsamer Solarstrom?" in handout and "46.000" in handout
            assert not re.search(r"Müller|Top \d|30\.000\skWh", handout) and not ENGLISH.search(handout)
            with ZipFile(user.download("Blätter der Mitglieder herunterladen")) as pages:
                assert len(pages.namelist()) == 22
                assert "30.000" in text_of(pages.read("01-Muller-b-Sohne.pdf"))
            assert user.faults == []

        with serving(tmp_path / "market") as link:
            user = Treasurer(context, link.partition("/#")[0])
            user.go(link)
            user.press("Wir planen noch")
            assert "44.000 EUR" in user.text
            user.follow("Angaben ändern")
            user.fill({"Größte Anlage": 30})
            calculate(user)
            assert "33.000 EUR" in user.text

            user.press("Mit diesen Mitgliedern fortfahren")
            assert "22 Mitglieder" in user.text and "Ihre Planung wird gelöscht" in user.text
            user.press("Weiter")
            assert user.field("Bezugspreis").input_value() == "0,15"
            user.fill({"USt": 0})
            user.press("Gemeinschaft anlegen")
            assert all(name in user.text for name in ("Sonnenhof", "Müller <b>& Söhne", "Top 20", "Solaranlage"))
            user.go("guide/bills")
            user.press("Abschließen und abrechnen")
            user.tour()
            assert user.faults == []
