"""A market that is founded from a report and some answers, without a community file."""

import io
import re
import subprocess
import sys
from contextlib import contextmanager
from datetime import date

import httpx
import openpyxl
import pytest
from starlette.testclient import TestClient

from peerwatt_platform.gateway.first_start import founding
from peerwatt_platform.gateway.http import first_start
from peerwatt_platform.gateway.http.app import create_app
from peerwatt_platform.gateway.http.first_start import FirstStart, create_guide
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.market.import_community import Founding
from peerwatt_platform.gateway.service import Gateway
from tests.eda import MEMBERS, eda_workbook, expected_kwh
from tests.series.helpers import table

ANSWERS = {"name": "EEG Bach", "language": "de", "first_day": "2025-06-01", "challenge_hours": 24}
ANSWERS |= {"buy_price": 0.13, "sell_price": 0.07, "vat_percent": 20, "fees": [{"name": "Beitrag", "amount": 2}]}
DOWNLOADS = {
    "maier.csv": table("Verbrauch (kWh)", [0.25] * 24),
    "dach.csv": table("Einspeisung (kWh)", [0] * 9 + [1, 2, 3, 3, 2, 1] + [0] * 9),
    "huber.csv": table("Hausanschluss (kWh),Backofen (kWh)", ["0.4,0.1", "0.6,0.05"] * 12),
}


def enter(http, code):
    token = http.post("/v1/start/enter", json={"code": code}).json()["token"]
    http.headers["authorization"] = f"Bearer {token}"


def drop(http, content=None, name="report.xlsx"):
    return http.post("/v1/start/files", params={"name": name}, content=content or eda_workbook())


def sign_in(http, code):
    token = http.post("/v1/invitations/redeem", json={"code": code}).json()["token"]
    http.headers["authorization"] = f"Bearer {token}"


@pytest.fixture
def start(tmp_path):
    return FirstStart(Locations(tmp_path / "market"), Founding())


@pytest.fixture
def http(start):
    with TestClient(create_guide(start, lambda: None)) as http:
        yield http


def test_the_link_works_once_and_nothing_works_without_it(start, http):
    assert http.get("/").is_success
    for token in ("", "None", start.code):
        for path in ("files", "findings", "previews", "market"):
            assert http.post(f"/v1/start/{path}", headers={"authorization": f"Bearer {token}"}).status_code == 401
    assert http.post("/v1/start/enter", json={"code": "pwi_ä"}).status_code == 401
    assert http.post("/v1/start/enter", content=b" " * 5000).status_code == 413
    enter(http, start.code)
    assert drop(http).is_success
    assert http.post("/v1/start/enter", json={"code": start.code}).status_code == 401


def test_an_old_link_is_refused(start, http):
    start.expires_s = 0
    assert http.post("/v1/start/enter", json={"code": start.code}).status_code == 401


def test_bad_files_and_answers_are_refused_and_found_nothing(start, http, monkeypatch):
    enter(http, start.code)
    assert "no file" in http.post("/v1/start/market", json=ANSWERS).text
    drop(http, b"Dear members", "letter.txt")
    assert "letter.txt" in http.post("/v1/start/findings", json={}).json()["detail"]
    http.delete("/v1/start/files")
    drop(http)
    for wrong in ({"buy_price": None}, {"import_price": 0.3}, {"pricing": "mid-market"}, {"timezone": "Mars"}):
        assert http.post("/v1/start/market", json=ANSWERS | wrong).status_code == 422, wrong
    monkeypatch.setattr(first_start, "MAX_BYTES", 100)
    assert drop(http).status_code == 413
    assert not founding.is_founded(start.locations)


def test_plain_meter_files_ask_for_their_time_zone_and_say_what_is_left_for_later(start, http):
    enter(http, start.code)
    for name, side, days in (("shop.csv", "import", (1, 2, 4)), ("roof.csv", "export", (1, 2, 3, 4))):
        rows = [f"2025-06-0{day} {hour:02}:00,{1 + hour % 3}" for day in days for hour in range(24)]
        drop(http, "\n".join([f"time,{side} (kWh)", *rows]).encode(), name)
    assert http.post("/v1/start/findings", json={}).json()["detail"].startswith("timezone: ")
    place = {"timezone": "Europe/Paris"}
    found = http.post("/v1/start/findings", json=place).json()
    assert (found["allocation"], found["last_day"]) == ("proportional", "2025-06-02")
    assert "Upload the missing ones" in found["remarks"][0]
    prices = {"pricing": "mid-market", "import_price": 0.25, "export_price": 0.05}
    assert http.post("/v1/start/market", json=ANSWERS | place | prices).is_success


def test_a_download_that_leaves_a_question_open_is_asked_about_and_gives_one_member(start, http):
    enter(http, start.code)
    for name, text in DOWNLOADS.items():
        drop(http, text.encode(), name)
    place = {"timezone": "Europe/Vienna"}
    (asked,) = http.post("/v1/start/findings", json=place).json()["open_files"]
    assert (asked["name"], asked["may_be_table"]) == ("huber.csv", True)
    assert "file_remedy.columns" in str(asked["messages"])
    assert http.post("/v1/start/market", json=ANSWERS | place).status_code == 422
    preview = http.post("/v1/start/previews", params={"name": "huber.csv"}, json=place).json()
    assert [curve["name"] for curve in preview["curves"]] == ["Hausanschluss (kWh)", "Backofen (kWh)"]

    as_table = http.post("/v1/start/findings", json=place | {"replies": {"huber.csv": {"is_table": True}}}).json()
    assert len(as_table["members"]) == 4
    columns = {"Hausanschluss (kWh)": "import", "Backofen (kWh)": "ignore"}
    place["replies"] = {"huber.csv": {"settings": {"columns": columns}, "remember": True}}
    found = http.post("/v1/start/findings", json=place).json()
    shown = {member["id"]: member["directions"] for member in found["members"]}
    assert shown == {"dach": "export", "huber": "import", "maier": "import"}
    code = http.post("/v1/start/market", json=ANSWERS | place).json()["code"]

    with Gateway.open(None, start.locations.folder, separate_process=False) as gateway:
        operator = TestClient(create_app(gateway, tick_s=None))
        sign_in(operator, code)
        stored = {one: operator.get(f"/v1/members/{one}").json()["terms"]["meter_directions"] for one in shown}
        assert stored == shown
        assert sorted(upload["name"] for upload in operator.get("/v1/uploads").json()) == sorted(DOWNLOADS)
        again = operator.post("/v1/reading-previews", content=DOWNLOADS["huber.csv"]).json()
        assert (again["problem"], again["import_kwh"]) == (None, 12)


def test_the_guide_asks_about_absurd_readings_and_leaves_prices_for_later(start, http):
    enter(http, start.code)
    drop(http, table("import kWh", [9000, 1]), "mill.csv")
    drop(http, table("price", [54, 60]), "spot.csv")
    place = {"timezone": "Europe/Vienna"}
    (asked,) = http.post("/v1/start/findings", json=place).json()["open_files"]
    assert "9,000 kW" in asked["question"]
    found = http.post(
        "/v1/start/findings", json=place | {"replies": {"mill.csv": {"settings": {"confirmed": True}}}}
    ).json()
    assert found["messages"]["remarks"][0] == {"key": "survey.prices_later", "values": {"file": "spot.csv"}}


def test_a_founding_that_fails_halfway_leaves_no_market(start, http, monkeypatch):
    enter(http, start.code)
    drop(http)
    with monkeypatch.context() as broken, pytest.raises(ZeroDivisionError):
        broken.setattr(founding.access, "invite", lambda *_: 1 / 0)
        http.post("/v1/start/market", json=ANSWERS)
    assert not founding.is_founded(start.locations)
    assert http.post("/v1/start/market", json=ANSWERS).is_success


def test_the_market_has_the_answers_and_the_readings_and_waits_for_the_guides_end(start, http):
    enter(http, start.code)
    drop(http)
    found = http.post("/v1/start/findings", json={}).json()
    assert [member["name"] for member in found["members"]] == list(MEMBERS)
    assert (found["first_day"], found["last_day"], found["allocation"]) == ("2025-06-01", "2025-06-02", "official")
    assert "EXAMPLE" not in str(found)
    code = http.post("/v1/start/market", json=ANSWERS).json()["code"]
    assert http.post("/v1/start/market", json=ANSWERS).status_code == 503

    with Gateway.open(None, start.locations.folder, separate_process=False) as gateway:
        operator = TestClient(create_app(gateway, tick_s=None))
        sign_in(operator, code)
        community, naming = (operator.get(f"/v1/{route}").json() for route in ("community", "names"))
        assert (community["name"], community["challenge_hours"], naming["language"]) == ("EEG Bach", 24, "de")
        assert sorted(naming["names"].values()) == sorted(MEMBERS)
        # The draft's example tariff would show savings that no one has.
        assert operator.get("/v1/tariffs").json() == []

        sets = operator.get("/v1/months/2025-06/drafts").json()["sets"]
        (bakery,) = next(one["documents"] for one in sets if naming["names"][one["member"]] == "Bäckerei")
        bought, fee = bakery["lines"]
        assert bought["quantity_milli"] == pytest.approx(1000 * expected_kwh()["Bäckerei"]["bought"], abs=1)
        assert (bought["unit_price_micro"], bought["vat"]["percent"], fee["net_micro"]) == (130_000, 20, 2_000_000)

        assert operator.get("/v1/guide").json() == {"open": True} and gateway.catch_up(by_itself=True) == []
        operator.delete("/v1/guide")
        assert operator.get("/v1/guide").json() == {"open": False} and operator.get("/v1/settings").json()["automatic"]


def test_a_report_given_to_the_guide_is_held_while_provisional_and_can_be_withdrawn(start, http):
    book = openpyxl.load_workbook(io.BytesIO(eda_workbook(date(2025, 6, 30), 1)))
    for cell in (cell for row in book.active for cell in row if cell.value == "L1"):
        cell.value = "L3"
    book.save(provisional := io.BytesIO())
    enter(http, start.code)
    drop(http, provisional.getvalue())
    code = http.post("/v1/start/market", json=ANSWERS | {"first_day": "2025-06-30"}).json()["code"]
    with Gateway.open(None, start.locations.folder, separate_process=False) as gateway:
        operator = TestClient(create_app(gateway, tick_s=None))
        sign_in(operator, code)
        assert [hold["kind"] for hold in operator.get("/v1/holds").json()] == ["provisional"]
        [record] = operator.get("/v1/uploads").json()
        assert (record["name"], len(record["members"])) == ("report.xlsx", 5)
        assert operator.post(f"/v1/uploads/{record['number']}/withdraw").json()["days_changed"] == 1
        assert operator.get("/v1/days/2025-06-30").json()["missing_readings"] == 5


@contextmanager
def serving(folder):
    """`peerwatt serve` alone, until it is killed. Gives a client, and the printed link's kind and code."""
    command = [sys.executable, "-m", "peerwatt_platform", "serve", "--data", str(folder), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            link = next(found for line in process.stdout if (found := re.search(r"(http\S+)/#(\w+)=(\S+)", line)))
            with httpx.Client(base_url=link[1], timeout=120) as http:
                yield http, link[2], link[3]
        finally:
            process.kill()


@pytest.mark.full
def test_a_kill_before_or_just_after_the_founding_locks_no_one_out(tmp_path):
    with serving(tmp_path) as (http, kind, code):
        enter(http, code)
        assert kind == "start" and drop(http).is_success
    assert not any(tmp_path.iterdir())

    with serving(tmp_path) as (http, kind, newer):
        assert kind == "start" and http.post("/v1/start/enter", json={"code": code}).status_code == 401
        enter(http, newer)
        drop(http)
        assert http.post("/v1/start/market", json=ANSWERS).is_success

    with serving(tmp_path) as (http, kind, code):
        sign_in(http, code)
        assert kind == "invite" and len(http.get("/v1/members").json()) == 5 and http.get("/v1/guide").json()["open"]
