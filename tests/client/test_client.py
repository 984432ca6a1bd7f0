import json
import runpy
import subprocess
import sys
from dataclasses import fields
from datetime import date, datetime
from pathlib import Path

import httpx
import numpy as np
import pytest

from peerwatt_platform import client as module
from peerwatt_platform.client import Check, Client, Forecast, GatewayError, Schedule, Stored, Trades, redeem
from peerwatt_platform.gateway.http.server import running
from peerwatt_platform.gateway.market import records
from peerwatt_platform.ledger import check_receipt, overcharge
from tests.gateway.helpers import BATTERY, DAY, MONDAY, at, of, open_street

ODD = "a/b %2F?#ü"
MEMBERS = [{"id": ODD, "load": 1}, {"id": "roof", "load": 1, "generation": 1}]
LONG_DAY = date(2025, 10, 26)


@pytest.fixture
def market(tmp_path):
    with (
        open_street(tmp_path, MEMBERS, now=at(LONG_DAY - DAY, 9)) as street,
        running(street.gateway, tick_s=None, rate_limits=False) as url,
        Client(*redeem(street.gateway.invite("member", ODD, base_url=url).link)) as device,
    ):
        yield street, url, device


def test_a_device_goes_through_a_day_of_25_hours(market):
    street, _, device = market
    assert (device.member, device.today(), device.open_day()) == (ODD, LONG_DAY - DAY, LONG_DAY)
    standing = device.forecast(LONG_DAY)
    assert (standing.source, standing.intervals, standing.gate_closure) == ("none", 25, at(LONG_DAY - DAY, 18))
    assert device.send_forecast(LONG_DAY, np.ones(25, dtype=np.float32)).source == "member"
    assert device.schedule(LONG_DAY) is None

    street.forecast(LONG_DAY, but=[ODD])
    street.go(LONG_DAY - DAY, 18)
    plan = device.schedule(LONG_DAY)
    assert np.add(plan.buy_kw, plan.import_kw) == pytest.approx(np.ones(25))
    half_past_two = at(LONG_DAY, 2, 30)
    assert [plan.interval_at(half_past_two.replace(fold=fold)) for fold in (0, 1)] == [2, 3]
    for outside in (at(LONG_DAY + DAY), datetime(2025, 10, 26, 12)):
        with pytest.raises(ValueError):
            plan.interval_at(outside)

    street.go(LONG_DAY + DAY)
    street.meter(LONG_DAY, but=[ODD])
    assert device.send_readings(LONG_DAY, [999.6] * 24 + [None]) == Stored(changed=24, ignored=0, missing_intervals=1)
    street.go(LONG_DAY + DAY, 1)
    assert device.trades(LONG_DAY) is None
    device.send_readings(LONG_DAY, np.full(25, 1000))
    street.go(LONG_DAY + DAY, 2)
    trades, check = device.trades(LONG_DAY), device.check(LONG_DAY)
    assert (trades.state, trades.metered_wh, trades.challenge_until) == (
        "settled",
        [1000] * 25,
        at(LONG_DAY + 2 * DAY, 2),
    )
    assert check.ok and check.ledger_micro == -sum(trades.paid_micro) < 0
    assert check_receipt(device.receipt(LONG_DAY), street.ledger).ok


def test_a_wrong_bill_is_cancelled_only_when_the_device_asks(market, monkeypatch):
    street, _, device = market
    honest = records.period_of
    monkeypatch.setattr(records, "period_of", lambda *given: overcharge(honest(*given), ODD, 2_000_000))
    street.go(LONG_DAY + DAY)
    street.meter(LONG_DAY)
    street.go(LONG_DAY + DAY, 1)
    looked = device.check(LONG_DAY)
    assert (looked.ok, looked.challengeable, looked.voided) == (False, True, [])
    (batch,) = device.check(LONG_DAY, challenge=True).voided
    assert street.ledger.batch(batch).state == "voided"


def test_refusals_carry_the_gateways_words(market):
    street, url, device = market
    with pytest.raises(GatewayError, match="25 intervals") as refused:
        device.send_forecast(LONG_DAY, [1] * 24)
    assert (refused.value.status, refused.value.code) == (422, "invalid")
    link = street.gateway.invite("member", "roof", base_url=url).link
    redeem(link)
    with pytest.raises(GatewayError, match="has been used"):
        redeem(link)
    for address, token, status in [
        (url, "wrong", 401),
        (url, street.gateway.token("dno"), 403),
        (f"{url}/x", "t", 404),
    ]:
        with Client(address, token) as stranger, pytest.raises(GatewayError) as refused:
            stranger.schedule(LONG_DAY)
        assert refused.value.status == status


def scripted(monkeypatch, *answers):
    """Stands in for the network. Gives the requests and the waits."""
    left, requests, waits_s = list(answers), [], []

    def answer(_, request):
        if request.url.path.endswith("/v1/me"):
            return httpx.Response(200, json={"role": "member", "member": "bakery"})
        requests.append(request)
        if isinstance(given := left.pop(0), Exception):
            raise given
        return given

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", answer)
    monkeypatch.setattr(module.time, "sleep", waits_s.append)
    return requests, waits_s


def test_a_lost_answer_is_asked_for_again_under_the_same_key(monkeypatch):
    stored = {"changed": 1, "ignored": 0, "missing_intervals": 0, "added_by_a_later_gateway": 1}
    requests, waits_s = scripted(
        monkeypatch,
        httpx.ReadTimeout("timed out"),
        httpx.Response(429, json={"code": "too_many_requests", "detail": "wait"}, headers={"Retry-After": "7"}),
        httpx.Response(502, text="<h1>Bad gateway</h1>"),
        httpx.Response(200, json=stored),
    )
    with Client("http://127.0.0.1/street/", "token") as device:
        assert device.send_readings(LONG_DAY, iter([1])).changed == 1
    assert waits_s == [0.5, 7, 2]
    assert len({request.headers["Idempotency-Key"] for request in requests}) == 1
    assert {request.url.path for request in requests} == {"/street/v1/members/bakery/readings/2025-10-26"}
    assert json.loads(requests[-1].content)["import_wh"] == [1]


def test_the_client_gives_up_after_its_retries(monkeypatch):
    requests, _ = scripted(monkeypatch, *[httpx.ConnectError("refused")] * 3)
    with Client("http://127.0.0.1", "token", retries=2) as device, pytest.raises(GatewayError) as failed:
        device.today()
    assert (failed.value.status, failed.value.code, len(requests)) == (None, "unreachable", 3)


@pytest.mark.full
def test_the_script_plays_a_day_to_its_end(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "scripts/play_market_day.py"), run_name="__main__")
    bills = [line.split() for line in capsys.readouterr().out.splitlines()[-3:]]
    assert [bill[-2:] for bill in bills] == [["final", "right"]] * 3
    assert sum(float(bill[3]) for bill in bills) == pytest.approx(0, abs=0.011)
    assert all(float(bill[4]) > 0 for bill in bills)


def test_importing_the_client_loads_nothing_heavy():
    code = "import sys, peerwatt_platform.client; print(*{'numpy', 'pydantic', 'fastapi', 'web3'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


def test_the_guide_names_all_that_is_public():
    guide = (Path(__file__).parents[2] / "docs/devices.md").read_text(encoding="utf-8")
    names = {*module.__all__, *(name for name in vars(Client) if not name.startswith("_"))}
    names |= {field.name for kind in (Forecast, Schedule, Stored, Trades, Check) for field in fields(kind)}
    assert sorted(name for name in names if f"`{name}" not in guide) == []


def test_the_guides_program_runs(tmp_path, monkeypatch, capsys):
    guide = (Path(__file__).parents[2] / "docs/devices.md").read_text(encoding="utf-8")
    program = guide.partition("```py\n")[2].partition("```")[0]
    members = [{"id": "house-01", "load": 1, "battery": BATTERY}, MEMBERS[1]]
    with open_street(tmp_path, members) as street, running(street.gateway, tick_s=None) as url:
        for day in (MONDAY, MONDAY + DAY):
            street.forecast(day)
            street.go(day - DAY, 18)
        street.go(MONDAY + DAY)
        street.meter(MONDAY)
        street.go(MONDAY + DAY, 20)
        monkeypatch.setenv("GATEWAY", url)
        monkeypatch.setenv("TOKEN", street.gateway.token("member", "house-01"))
        exec(program.replace("datetime.now(UTC)", "moment"), {"moment": at(MONDAY + DAY, 20)})
        plan = street.operator(f"GET {of('house-01')}/schedules/{MONDAY + DAY}")
    said = f"Neighbours are expected to supply {plan['buy_kw'][20]:.2f} kW\n{MONDAY} is right\n"
    assert capsys.readouterr().out == said
