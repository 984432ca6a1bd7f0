"""The network operator reports a fault, members get a revised plan, and compensation reaches their statements."""

import numpy as np
import pytest

from tests.gateway.helpers import BATTERY, DAY, MONDAY, SHARING, STREET, at, lines_of, of, open_street

SUNDAY, TUESDAY = MONDAY - DAY, MONDAY + DAY
FEEDERS = [member | {"feeder": feeder} for member, feeder in zip(STREET, "ABB", strict=True)]
WINDOWS = [{"start": "00:00", "end": "07:00", "price": 0.1}, {"start": "07:00", "end": "00:00", "price": 0.4}]


def plan_of(street, member, day):
    return street.member(member)(f"GET {of(member)}/schedules/{day}")


@pytest.mark.full
def test_a_fault_over_midnight_revises_both_days_and_is_paid_once(tmp_path):
    with open_street(tmp_path, FEEDERS, now=at(SUNDAY - DAY, 9), challenge_hours=0) as street:
        dno = street.as_("dno")
        for day in (SUNDAY, MONDAY):
            street.forecast(day)
            street.go(day - DAY, 18)
        street.clock.set(at(SUNDAY, 23))
        report = {"kind": "feeder", "feeders": ["A"], "start": f"{SUNDAY}T23:00"}
        assert (
            "no member is on feeder 'C'" in dno("PUT /v1/faults/f1", report | {"feeders": ["C"]}, status=422)["detail"]
        )
        assert dno("PUT /v1/faults/f1", report)["state"] == "open"
        plan = plan_of(street, "bakery", SUNDAY)
        assert (plan["revision"], plan["faults"], plan["shed_kw"][-2:]) == (1, ["f1"], [0, plan["load_kw"][-1]])
        assert min(plan_of(street, "bakery", MONDAY)["shed_kw"]) > 0
        assert max(plan_of(street, "house-01", MONDAY)["shed_kw"]) == 0

        street.clock.set(at(MONDAY, 1))
        ended = report | {"end": f"{MONDAY}T00:30"}
        dno("PUT /v1/faults/f1", ended)
        monday = plan_of(street, "bakery", MONDAY)
        assert monday["shed_kw"][:2] == [monday["load_kw"][0] / 2, 0]

        street.clock.set(at(TUESDAY, 1))
        street.meter(SUNDAY)
        street.meter(MONDAY)
        assert street.go(TUESDAY, 1)[0] == "compensate f1"
        due_micro = round(1e6 * (0.0119 * 90 + 17.5 * (plan["shed_kw"][-1] + monday["shed_kw"][0]) + 0.92))
        assert dno("PUT /v1/faults/f1", ended)["compensation_micro"] == {"bakery": due_micro, "dno": -due_micro}
        assert street.member("roof")("GET /v1/faults")[0]["compensation_micro"] == {}
        dno("PUT /v1/faults/f1", report, status=409)
        dno("DELETE /v1/faults/f1", status=409)
        assert lines_of(street.statements()[0])["compensation"] == round(due_micro, -4)
        assert street.member("bakery")(f"POST {of('bakery')}/statements/1/check")["ok"]

        # One that is reported after the bill, with the network operator's own figures, brings a credit note.
        losses = {"roof": {"minutes": 10, "lost_wh": 100}}
        dno(
            "PUT /v1/faults/f2",
            {"kind": "transformer", "start": f"{MONDAY}T09:00", "end": f"{MONDAY}T09:10", "losses": losses},
        )
        street.go(TUESDAY, 2)
        note = street.statements()[-1]
        assert (note["number"], note["kind"], lines_of(note)["compensation"]) == (4, "credit_note", 2_790_000)
        assert dno("GET /v1/network")["dno_balance_micro"] == -due_micro - 2_789_000
        street.assert_books_agree()


def test_a_community_that_only_shares_is_told_what_to_shed_until_the_report_is_withdrawn(sharing):
    sharing.operator(f"PUT {of('bakery')}/readings/{SUNDAY - DAY}", {"import_wh": [800] * 24})
    sharing.as_("dno")("PUT /v1/faults/f", {"kind": "transformer", "start": f"{SUNDAY}T09:00"})
    assert plan_of(sharing, "bakery", SUNDAY)["shed_kw"][8:10] == [0, 0.8]
    sharing.as_("dno")("DELETE /v1/faults/f")
    assert max(plan_of(sharing, "bakery", SUNDAY)["shed_kw"]) == 0


def test_the_reserve_is_held_on_a_day_with_a_storm_warning(tmp_path):
    members = [*STREET[:2], STREET[2] | {"battery": BATTERY | {"initial_soc": 0.5}}]
    with open_street(tmp_path, members, keys={"reserve": {"hours": 1, "storm_warning": "storm"}}) as street:
        lowest_kwh = []
        street.operator(f"PUT /v1/prices/storm/{TUESDAY + DAY}", {"values": [1]})
        for day in (MONDAY, TUESDAY + DAY):
            street.clock.set(at(day - DAY, 9))
            street.forecast(day)
            street.go(day - DAY, 18)
            lowest_kwh.append(min(plan_of(street, "roof", day)["stored_kwh"][2:]))
        assert lowest_kwh[0] == pytest.approx(0, abs=1e-4) and lowest_kwh[1] > 2


def test_a_zone_shares_its_batterys_gains_with_the_network_operator(tmp_path):
    members = [FEEDERS[0], FEEDERS[1] | {"battery": {"capacity_kwh": 30, "power_kw": 6}}]
    keys = {
        "market": {"allocation": "zone", "pricing": "discount", "discount": 0.02},
        "tariffs": {"flat": {"import_price": WINDOWS}},
        "zone": {"dno_share": 0.25},
    }
    with open_street(tmp_path, members, keys=keys, challenge_hours=0) as street:
        street.forecast(MONDAY)
        street.go(SUNDAY, 18)
        plan = plan_of(street, "house-01", MONDAY)
        assert np.flatnonzero(plan["charge_kw"]).max() < 7 <= np.flatnonzero(plan["sell_kw"]).min()
        street.clock.set(at(TUESDAY, 1))
        street.meter(MONDAY)
        street.go(TUESDAY, 1)
        street.assert_books_agree()
        share_micro = lines_of(street.statements()[1])["zone_share"]
        assert street.as_("dno")("GET /v1/network")["dno_balance_micro"] == pytest.approx(-share_micro, abs=5_000)
        assert share_micro < 0


OUTAGE = {"kind": "feeder", "feeders": ["A"], "start": f"{MONDAY}T09:00", "end": f"{MONDAY}T10:00"}
LOSS = {"minutes": 60, "lost_wh": 3000}


@pytest.fixture
def feeders(tmp_path):
    """It is noon on Monday, and the bakery alone is on feeder A."""
    members = [FEEDERS[0] | {"connection_kw": 20}, *FEEDERS[1:]]
    with open_street(tmp_path, members, keys={"market": SHARING}, now=at(MONDAY, 12), challenge_hours=0) as street:
        yield street


def test_measured_losses_stay_when_the_end_is_corrected(feeders):
    dno = feeders.as_("dno")
    dno("PUT /v1/faults/f", OUTAGE | {"losses": {"bakery": LOSS}})
    too_short = dno("PUT /v1/faults/f", OUTAGE | {"end": f"{MONDAY}T09:55"}, status=422)
    assert "correct its loss too" in too_short["detail"]
    assert dno("PUT /v1/faults/f", OUTAGE | {"end": f"{MONDAY}T10:05"})["losses"] == {"bakery": LOSS}
    feeders.go(TUESDAY, 1)
    # 60 × 0.0119 + 3 × 17.5 + 0.92
    (fault,) = feeders.member("bakery")("GET /v1/faults")
    assert (fault["compensation_micro"], fault["losses"]) == ({"bakery": 54_134_000}, {"bakery": LOSS})
    assert feeders.member("roof")("GET /v1/faults")[0]["losses"] == {}


def test_losses_that_look_wrong_are_asked_about_and_can_be_cleared(feeders):
    dno = feeders.as_("dno")
    for losses, doubt in (({"roof": LOSS}, "roof is not on"), ({"bakery": LOSS | {"lost_wh": 3e6}}, "carries 20 kW")):
        asked = dno("PUT /v1/faults/f?question=true", OUTAGE | {"losses": losses}, status=409)
        assert (asked["code"], doubt in asked["detail"], dno("GET /v1/faults")) == ("question", True, [])
    assert dno("PUT /v1/faults/f?question=true", OUTAGE | {"losses": {"bakery": LOSS}})["measured"]
    assert dno("PUT /v1/faults/f", OUTAGE | {"losses": {"roof": LOSS}})["losses"] == {"roof": LOSS}
    assert not dno("PUT /v1/faults/f", OUTAGE | {"losses": None})["measured"]


def test_a_past_outage_leaves_a_day_to_add_its_losses(feeders):
    dno = feeders.as_("dno")
    feeders.clock.set(at(TUESDAY, 9))
    assert dno("PUT /v1/faults/f", OUTAGE)["paid_from"].startswith(f"{TUESDAY + DAY}T09:00")
    assert "compensate f" not in feeders.go(TUESDAY, 20)
    dno("PUT /v1/faults/f", OUTAGE | {"losses": {"bakery": LOSS}})
    assert "compensate f" not in feeders.go(TUESDAY + DAY, 19)
    # Sending it again changes nothing, and so does not put the payment off.
    dno("PUT /v1/faults/f", OUTAGE)
    assert "compensate f" in feeders.go(TUESDAY + DAY, 20)
    assert dno("GET /v1/faults")[0]["compensation_micro"]["bakery"] == 54_134_000
