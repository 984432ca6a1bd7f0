"""A careless treasurer's uploads, in German, and the plans of a market that shares in proportion."""

import pytest

from tests.gateway.helpers import BATTERY, DAY, STREET, at, of
from tests.gateway.meter_files import FIXED, JUNE_30, billed_micro, meter_file, upload
from tests.gateway.test_readings import table
from tests.pages.helpers import ENGLISH, text_file

pytestmark = pytest.mark.full
JULY_1 = JUNE_30 + DAY


def test_wrong_files_are_held_withdrawn_and_corrected(site):
    keys = {"market": FIXED | {"allocation": "proportional"}}
    street, visit = site(keys=keys, now=at(JULY_1, 9), first_day=JUNE_30, challenge_hours=0)
    street.operator("PATCH /v1/settings", {"language": "de"})
    upload(street, "roof", meter_file(import_=0, export=3), name="dach.csv")
    upload(street, "bakery", meter_file(import_=1), name="laden.csv")
    operator = visit("operator")

    def send(name, **kwh):
        operator.go("readings")
        operator.press("Messdateien hochladen")
        operator.fill({"Messdateien": [text_file(name, meter_file(**kwh).decode())], "Wessen Messwerte": "house-01"})
        operator.press("Hochladen")

    def shows(*texts):
        assert [text for text in texts if text not in operator.text] == [], operator.text
        assert not ENGLISH.findall(operator.text), operator.text

    send("richtig.csv", import_=1)
    operator.press("Schließen")
    send("falsch.csv", import_=2)
    operator.press("Schließen")
    send("richtig.csv", import_=1)
    shows("durch spätere Messwerte überholt", "würde 1 Tag ändern")
    operator.press("Diese Datei verwenden")
    shows("1 Tag geändert")
    operator.press("Schließen")
    send("einspeisung.csv", export=3)
    shows("obwohl der Zähler nur Bezug hat", "Falsche Datei? Zurücknehmen")
    operator.press("Schließen")

    street.gateway.catch_up(by_itself=True)
    operator.go("overview")
    shows("house-01 hat 72,0 kWh eingespeist", "nehmen Sie den Upload zurück")
    operator.go("month")
    shows("Bitte vor der Abrechnung ansehen", "Die Abrechnung wartet")
    operator.press("So lassen")
    assert billed_micro(street)["roof"] == 2_400_000

    operator.go("readings")
    shows("An 1 Tag überholt")
    operator.press("einspeisung.csv zurücknehmen")
    shows("0,0 → 72,0")
    operator.press("Zurücknehmen")
    operator.go("month")
    shows("1 Tag hat geänderte Messwerte", "2,40")
    assert "Erledigt" not in operator.page.locator("section", has_text="seither geändert").inner_text()
    street.clock.set(at(JULY_1, 10))
    street.gateway.catch_up(by_itself=True)
    assert billed_micro(street)["roof"] == 4_800_000

    operator.go("readings")
    operator.press("laden.csv zurücknehmen")
    operator.press("Zurücknehmen")
    shows("Der Tag wartet")
    street.operator(f"POST {of('bakery')}/zero-readings", {"first_day": str(JUNE_30), "last_day": str(JUNE_30)})
    operator.go(f"days/{JUNE_30}")
    shows("Als 0 gezählt")
    assert "Alle Messwerte sind da" not in operator.text
    operator.press("Tag korrigieren…")
    shows("Einspeisung, kWh", "wurden für 4,80 EUR geteilt")


def test_a_market_with_batteries_that_shares_in_proportion_shows_its_plans(site):
    members = [*STREET[:2], STREET[2] | {"battery": BATTERY}]
    keys = {"market": {"allocation": "proportional"}, "tariffs": {"flat": {"import_price": "spot"}}}
    street, visit = site(members, keys=keys, now=at(JUNE_30 - DAY, 9), first_day=JUNE_30)
    operator = visit("operator")
    operator.go("overview")
    assert "spot" in operator.page.locator("section", has_text="To do").inner_text()
    operator.go("tariffs")
    operator.press("Upload prices for spot")
    operator.fill({"Price files": [text_file("wrong.csv", table(JUNE_30, "price EUR/MWh", 900).decode())]})
    operator.press("Upload")
    operator.press("Close")
    operator.submit("Withdraw wrong.csv", {}, "Withdraw")
    assert "Withdrawn" in operator.text
    assert street.operator("GET /v1/prices") == [{"name": "spot", "last_day": None}]
    street.operator(f"PUT /v1/prices/spot/{JUNE_30}", {"values": [0.3]})
    street.forecast(JUNE_30)
    operator.go(f"days/{JUNE_30}")
    operator.press("Plan the day…")
    operator.press("Plan the day")
    assert "Members have their plans" in operator.text
    roof = visit("member", "roof")
    roof.follow("Plan")
    assert "Battery" in roof.text
