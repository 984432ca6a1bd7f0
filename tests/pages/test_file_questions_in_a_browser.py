"""The form that asks what a file's columns hold."""

import pytest

from tests.gateway.helpers import SHARING, of
from tests.pages.helpers import text_file
from tests.series.house import DRAWN, FED, ROWS, written

pytestmark = pytest.mark.full


def logger_file(rows):
    heading = "Zeit;Kanal Alpha;Kanal Beta;Kanal Gamma;Temperatur"
    return [text_file("logger.csv", written(heading, lambda r: (r.at, r.drawn, r.fed, r.load, 15.5), rows))]


def test_a_question_is_answered_beside_the_days_curve_and_not_asked_again(site):
    street, visit = site(keys={"market": SHARING})
    authority = visit("meter_authority")
    authority.press("Upload meter files")
    authority.fill({"Meter files": logger_file(ROWS), "Whose readings": "roof"})
    authority.press("Upload")
    assert "choose what each column holds" in authority.text
    assert authority.top.locator(".pw-plot .pw-line").count() == 3
    for label, answer in {
        "Kanal Alpha": "import",
        "Kanal Beta": "export",
        "Kanal Gamma": "ignore",
        "Unit": "kWh",
    }.items():
        authority.fill({label: answer})
        authority.rest()
    assert f"holds {DRAWN:.1f} kWh drawn and {FED:.1f} kWh fed in" in authority.text
    authority.unfold("What each column was taken for")
    authority.press("Upload")
    assert "logger.csv was read" in authority.text
    readings = street.operator(f"GET {of('roof')}/readings/2025-06-16")
    assert sum(readings["export_wh"]) == pytest.approx(1000 * sum(row.fed for row in ROWS[:48]), abs=1)

    authority.fill({"Meter files": logger_file(ROWS[48:]), "Whose readings": "bakery"})
    authority.press("Upload")
    assert "answers that were given for an earlier file" in authority.text
    authority.unfold("What each column was taken for")
    assert "It is no active electrical energy." in authority.text
