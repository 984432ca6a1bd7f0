"""The first-start guide, in German, with files that leave a question open and a user who goes back."""

import socket

import pytest

from tests.gateway.test_first_start import DOWNLOADS
from tests.pages.helpers import text_file
from tests.pages.test_treasurer_in_german import Treasurer, serving

pytestmark = pytest.mark.full


def test_three_downloads_back_and_next_and_a_failed_test_mail(browser, tmp_path):
    with (
        serving(tmp_path / "market") as link,
        browser.new_context(locale="de-AT", viewport={"width": 360, "height": 740}) as context,
        socket.socket() as deaf,
    ):
        user = Treasurer(context, link.partition("/#")[0])
        user.go(link)
        user.press("Einrichtung beginnen")
        user.fill({"Messdateien": [text_file(name, text) for name, text in DOWNLOADS.items()]})
        user.unfold("Zeitzone und Währung")
        user.fill({"Zeitzone": "Europe/Vienna"})
        user.press("Dateien einlesen")
        assert "So wird huber.csv gelesen" in user.text and "wählen Sie, was jede Spalte enthält" in user.text
        user.press("Abbrechen")
        user.press("Datei ansehen")
        for column, role in (("Hausanschluss (kWh)", "import"), ("Backofen (kWh)", "ignore")):
            user.fill({column: role})
            user.rest()
        assert "12 kWh Bezug" in user.text.replace("12,0", "12")
        user.press("So einlesen")
        assert "3 Mitglieder" in user.text

        user.fill({"Name der Gemeinschaft": "EEG Bach"})
        user.press("Weiter")
        user.fill({"Bezugspreis": "0,11", "USt": 20})
        user.follow("Zurück")
        user.press("Weiter")
        assert user.field("Bezugspreis").input_value() == "0,11"
        user.fill({"Vergütung für Erzeuger": "0,9"})
        user.press("Gemeinschaft anlegen")
        user.page.go_back()
        user.rest()
        assert "Mitgliederliste wählen" in user.text

        # A port that is bound but not listened on refuses every connection.
        deaf.bind(("127.0.0.1", 0))
        user.go("guide/mail")
        mail = {"Absenderadresse": "eeg@example.org", "Server": "127.0.0.1", "Port": deaf.getsockname()[1]}
        user.submit("Mailserver einrichten", mail | {"Verschlüsselung": "none"}, "Speichern")
        user.press("Test-E-Mail senden")
        assert "Die Test-E-Mail wurde nicht gesendet" in user.text
        user.follow("Weiter")
        assert "erhalten Erzeuger 0,9000 EUR je kWh" in user.text
        assert user.faults == []
