"""A provider at its page, on a server that `peerwatt host` runs."""

import subprocess
import sys
from contextlib import contextmanager
from datetime import date, timedelta

import pytest

from peerwatt_platform.cli import main
from tests.gateway.helpers import SHARING, write_street
from tests.gateway.test_first_start import DOWNLOADS
from tests.pages.helpers import ENGLISH, Visitor, text_file

pytestmark = pytest.mark.full


@contextmanager
def serving(root):
    command = [sys.executable, "-m", "peerwatt_platform", "host", "serve", "--data", str(root), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield process.stdout.readline().split(" at ")[1].split(". ")[0]
        finally:
            process.terminate()
    assert process.returncode == 0


def test_a_provider_signs_in_once_sees_what_waits_enters_founds_another_and_is_revoked(browser, tmp_path, capsys):
    def host(*words):
        assert main(["host", *map(str, words), "--data", str(tmp_path / "host")]) == 0
        return capsys.readouterr().out.splitlines()[-1]

    file = write_street(tmp_path / "elm", name="Elm <b>Road</b>", market=SHARING)
    host("add", "elm", file, "--step-minutes", 60, "--first-day", date.today() - timedelta(days=33))
    host("add", "oak")
    host("add", "ash")
    (tmp_path / "host/communities/ash/gateway.sqlite").write_text("not a database" * 100)
    with serving(tmp_path / "host") as url, browser.new_context(viewport={"width": 360, "height": 740}) as context:
        provider = Visitor(context, url)
        provider.go(url)
        assert "Use your community's own address" in provider.text
        provider.accept(host("invite", "the accountant", "--public-url", url))
        provider.page.get_by_text("days wait for readings").wait_for()
        ash, elm, oak = provider.page.locator(".items li").all_inner_texts()
        assert "Broken" in ash and "Not set up" in oak
        assert "Elm <b>Road</b>" in elm and "3 members" in elm and "Not billed yet" in elm
        for language, title in (("Deutsch", "Gemeinschaften"), ("Français", "Communautés"), ("English", "Communities")):
            provider.page.get_by_role("button", name=language).click()
            provider.page.get_by_role("heading", name=title, exact=True).wait_for()
            provider.rest()
            assert bool(ENGLISH.search(provider.text)) == (language == "English")

        provider.page.get_by_role("button", name="Open: Elm").click()
        provider.page.get_by_role("heading", name="Overview").wait_for()
        provider.follow("Access")
        assert provider.page.url.startswith(f"{url}/c/elm/") and "the accountant" in provider.text
        assert "The provider's visit" in provider.text and "Sign in on another device" not in provider.text

        provider.page.get_by_role("link", name="All communities").click()
        provider.page.get_by_role("heading", name="Communities").wait_for()
        provider.press("Set up: oak")
        link = provider.field("Link to the guide").input_value()
        with browser.new_context(locale="de-AT") as other:
            founder = Visitor(other, url)
            founder.go(link)
            founder.press("Einrichtung beginnen")
            founder.fill({"Messdateien": [text_file(name, DOWNLOADS[name]) for name in ("maier.csv", "dach.csv")]})
            founder.unfold("Zeitzone und Währung")
            founder.fill({"Zeitzone": "Europe/Vienna"})
            founder.press("Dateien einlesen")
            founder.fill({"Name der Gemeinschaft": "EEG Eiche"})
            founder.press("Weiter")
            founder.fill({"Bezugspreis": "0,11", "Vergütung für Erzeuger": "0,09", "USt": 20})
            founder.press("Gemeinschaft anlegen")
            founder.page.get_by_text("Mitgliederliste wählen").wait_for()
            for address, door in ((f"{url}/c/elm/", "Anmelden"), (url, "Als Dienstleister anmelden")):
                founder.go(address)
                assert founder.page.locator("h1").inner_text() == door
        provider.go(url)
        provider.page.get_by_text("EEG Eiche").wait_for()

        host("revoke", "the accountant")
        for address, door in ((f"{url}/c/elm/", "Sign in"), (url, "Sign in as the provider")):
            provider.go(address)
            assert provider.page.locator("h1").inner_text() == door
        assert provider.faults + founder.faults == []
