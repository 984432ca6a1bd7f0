"""Day-ahead prices, from a stand-in for the services."""

import json
from datetime import date

import pytest

from peerwatt.errors import InputError
from peerwatt.series.align import align
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.intake import price_services
from tests.gateway.helpers import DAY, ZONE, at, open_street
from tests.intake.helpers import AUGUST, JULY, PRICES, after, routine
from tests.treasury.helpers import KEYS, mail_server, text_in


def prices_of(street, day):
    return street.operator(f"GET /v1/prices/spot/{day}")["values"]


def spot(service_name, day, step_minutes=60):
    timeline = Timeline.of_days(day, 1, step_minutes, ZONE)
    return align(price_services.spot_prices(service_name, "AT", timeline), timeline)[0].round(6).tolist()


@pytest.mark.parametrize("name", ["energy_charts", "awattar"])
def test_a_day_of_25_hours_comes_whole_and_negative_prices_stay(service, name):
    service.euros_per_mwh = lambda start_s: -20
    assert spot(name, date(2025, 10, 26), 15) == [-0.02] * 100


def test_hours_may_turn_into_quarters_and_a_gap_stays_a_gap(service):
    start_s = int(at(JULY).timestamp())
    quarters = {0: 10, 4: 20, 8: 30, 9: 50, 10: 30, 11: 50, 12: 60, 13: 60, 15: 60, 16: None}
    body = {"unix_seconds": [start_s + 900 * n for n in quarters], "price": [*quarters.values()], "unit": "EUR/MWh"}
    service.mood = json.dumps(body).encode()
    assert str(spot("energy_charts", JULY)[:5]) == "[0.01, 0.02, 0.04, nan, nan]"


@pytest.mark.parametrize(
    "body",
    [
        b"<html>Maintenance</html>",
        b'{"unix_seconds": [1751320800], "price": [10], "unit": "ct/kWh"}',
        b'{"unix_seconds": [1751320800], "price": [], "unit": "EUR/MWh"}',
        b'{"unix_seconds": [1751320800], "price": [NaN], "unit": "EUR/MWh"}',
        b'{"unix_seconds": [1751320800, 1751320800], "price": [1, 2], "unit": "EUR/MWh"}',
        b'{"unix_seconds": [], "price": [], "unit": "EUR/MWh"}' + b" " * price_services.MAX_BYTES,
    ],
    ids=range(6),
)
def test_an_answer_that_is_no_price_list_is_refused(service, body):
    service.mood = body
    with pytest.raises(InputError, match="not a list of prices"):
        spot("energy_charts", JULY)


def test_the_formula_fills_the_series_and_a_mended_one_replaces_it(street, service):
    after(street, 0)
    assert not service.asked
    slip = PRICES | {"series": [{"name": "spot", "factor": 1.03, "surcharge": 1.5}]}
    assert "0.015" in street.operator("PUT /v1/intake/settings", {"prices": slip}, status=422)["detail"]
    street.operator("PUT /v1/intake/settings", {"prices": PRICES})
    after(street, 0), after(street, 4 * 60)
    # 1.03 × 0.100 + 0.015. June's day is settled, and tomorrow's prices are not out before 14:00.
    assert [prices_of(street, JULY + n * DAY)[0] for n in (-1, 0, 1)] == [None, 0.118, None]
    after(street, 60), after(street, 60)
    assert prices_of(street, JULY + DAY) == [0.118] * 24 and len(service.asked) == 2

    mended = {"service": "awattar", "from_day": str(JULY + DAY), "series": [{"name": "spot", "surcharge": -0.01}]}
    street.operator("PUT /v1/intake/settings", {"prices": PRICES | mended})
    after(street, 0)
    assert [prices_of(street, JULY + n * DAY)[0] for n in (0, 1)] == [0.118, 0.09]


@pytest.mark.full
@pytest.mark.parametrize(("mood", "said"), [("failing", "error 503"), ("hanging", "timed out")])
def test_trouble_that_lasts_is_told_once_and_is_gone_with_its_cause(street, service, monkeypatch, mood, said):
    with mail_server() as (mailbox, server), monkeypatch.context() as patch:
        if mood == "hanging":
            patch.setattr(price_services, "TIMEOUT_S", 0.1)
        service.mood = mood
        street.operator("PUT /v1/mail/server", server)
        street.operator("PUT /v1/intake/settings", {"prices": PRICES})
        first = routine(after(street, 0), "prices")
        assert said in first["problem"] and not first["to_do"] and not mailbox.mails
        after(street, 14)
        assert mood == "hanging" or len(service.asked) == 1
        assert routine(after(street, 110), "prices")["to_do"] and routine(after(street, 70), "prices")["to_do"]
        assert ["prices could not be fetched" in text_in(mail) for _, mail in mailbox.mails] == [True]
        street.operator("POST /v1/intake/routines/prices/decision", {"decision": "dismiss"})
        assert not routine(after(street, 20), "prices")["to_do"]
    service.mood = "fine"
    street.operator("POST /v1/intake/routines/prices/decision", {"decision": "retry"})
    assert not routine(after(street, 0), "prices")["problem"] and prices_of(street, JULY) == [0.118] * 24


@pytest.mark.full
def test_a_service_that_another_community_has_just_asked_is_asked_a_little_later(street, service, monkeypatch):
    monkeypatch.setattr(price_services, "REQUEST_GAP_S", 3600)
    spot("energy_charts", JULY)
    street.operator("PUT /v1/intake/settings", {"prices": PRICES})
    waiting = routine(after(street, 0), "prices")
    assert (waiting["problem"], waiting["succeeded"], len(service.asked)) == ("", None, 1)
    price_services._next_turn_s.clear()
    assert routine(after(street, 1), "prices")["succeeded"] and prices_of(street, JULY) == [0.118] * 24


@pytest.mark.full
def test_a_day_that_never_comes_holds_up_no_other_and_can_be_typed(street, service):
    service.euros_per_mwh = lambda start_s: None if start_s == at(JULY, 5).timestamp() else 100
    street.clock.set(at(AUGUST + 5 * DAY, 9))
    street.operator("PUT /v1/intake/settings", {"prices": PRICES})
    after(street, 0)
    assert "2025-07-01" in routine(after(street, 20), "prices")["problem"]
    assert prices_of(street, JULY) == [None] * 24 and prices_of(street, AUGUST + 5 * DAY) == [0.118] * 24
    street.operator(f"PUT /v1/prices/spot/{JULY}", {"values": [0.2]})
    assert not routine(after(street, 20), "prices")["problem"] and prices_of(street, JULY) == [0.2] * 24


@pytest.mark.full
def test_another_currency_needs_its_rate(tmp_path):
    with open_street(tmp_path, keys=KEYS | {"currency": "CHF"}, now=at(JULY, 9)) as street:
        assert (
            "CHF for one euro" in street.operator("PUT /v1/intake/settings", {"prices": PRICES}, status=422)["detail"]
        )
        street.operator("PUT /v1/intake/settings", {"prices": PRICES | {"zone": "CH", "rate": 0.9}})
        after(street, 0)
        # 1.03 × 0.100 × 0.9 + 0.015
        assert prices_of(street, JULY) == [0.1077] * 24
