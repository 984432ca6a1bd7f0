"""A plan in the first-start guide. The calculation is a stand-in here, and tests/pages runs the real one."""

import base64
import json
import lzma
import queue
import shutil
import threading
import time
from contextlib import contextmanager

import pytest
from starlette.testclient import TestClient

from peerwatt_platform.gateway.first_start import planner
from peerwatt_platform.gateway.http.app import create_app
from peerwatt_platform.gateway.http.first_start import FirstStart, create_guide
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.market.import_community import Founding
from peerwatt_platform.gateway.models.planner import PlanRequest
from peerwatt_platform.gateway.service import Gateway
from tests.agent.helpers import until
from tests.gateway.test_first_start import ANSWERS, drop, enter, sign_in
from tests.planning.test_handout import RESULT, STORED, changed

PLAN = "/v1/start/plan"
FROZEN = lzma.decompress(STORED.read_bytes())
FORM = json.loads(FROZEN)["answers"]


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "planning.json").write_bytes(FROZEN)
    return path


@pytest.fixture
def finish(monkeypatch):
    """A function that lets the calculation of the plan with some name end, and waits for that."""
    begun = queue.Queue()
    waiting = {}

    def calculate(community, progress):
        begun.put((community.spec.name, (event := threading.Event(), threading.current_thread())))
        progress(1, 4)
        assert event.wait(60)
        return changed(RESULT, name=community.spec.name)

    def finish(name):
        while name not in waiting:
            waiting.update([begun.get(timeout=60)])
        event, thread = waiting[name]
        event.set()
        thread.join()

    monkeypatch.setattr(planner, "plan_investment", calculate)
    return finish


@contextmanager
def guide(file):
    start = FirstStart(Locations(file.parent), Founding())
    with TestClient(create_guide(start, lambda: None)) as http:
        enter(http, start.code)
        yield http


def sent(name, text):
    return {"name": name, "content": base64.b64encode(text.encode()).decode()}


def state_once(http, key):
    for _ in range(3000):
        if (state := http.get(PLAN).json())[key]:
            return state
        time.sleep(0.02)
    raise AssertionError(state)


def test_a_plan_of_format_1_opens_whole(file):
    with guide(file) as http:
        state = http.get(PLAN).json()
        assert state["answers"] == FORM and state["finished"]
        assert (state["members_file"], state["members"], state["weather_file"]) == ("liste.csv", 5, "tmy.csv")
        assert "typischen Jahr in tmy.csv" in http.get(f"{PLAN}/result?language=de").text
    assert file.read_bytes() == FROZEN


def test_nothing_of_a_plan_is_served_without_the_link(file):
    with guide(file) as http:
        del http.headers["authorization"]
        for route in ("", "/result", "/handout", "/member-pages", "/members"):
            assert http.get(f"{PLAN}{route}?language=en").status_code == 401
        assert http.put(PLAN, json={"answers": FORM}).status_code == 401


@pytest.mark.parametrize(
    ("content", "words"), [(FROZEN[:500], "damaged"), (b"[]", "damaged"), (b'{"format_version": 2}', "newer")]
)
def test_a_plan_that_cannot_be_read_is_named_and_not_overwritten(file, content, words):
    file.write_bytes(content)
    with guide(file) as http:
        for answer in (http.get(PLAN), http.put(PLAN, json={"answers": FORM})):
            assert "planning.json" in answer.json()["detail"] and words in answer.json()["detail"]
    assert file.read_bytes() == content


@pytest.mark.parametrize(
    ("request_", "begins"),
    [
        ({"members": sent("list.csv", "Name,kWh\nTop 1,2.5\n")}, "list.csv"),
        ({"members": sent("list.csv", "".join(f"T{n},900\n" for n in range(201)))}, "members: these pages plan for"),
        ({"weather": sent("../plan", "Name,kWh\n")}, "site.weather: .._plan: this is not"),
        ({"answers": FORM | {"latitude": 48.2}}, "site.weather: tmy.csv is another place's weather"),
        ({"answers": FORM | {"timezone": "Wien"}}, "timezone: "),
        ({"answers": FORM | {"export_price": 0.3}}, "export_price must be lower than import_price"),
    ],
)
def test_a_mistake_is_named_without_the_servers_paths_and_changes_nothing(file, request_, begins):
    with guide(file) as http:
        answer = http.put(PLAN, json={"answers": FORM} | request_)
        assert answer.status_code == 422 and answer.json()["detail"].startswith(begins)
        assert "/" not in answer.text
    assert file.read_bytes() == FROZEN


def test_a_planner_that_is_stopped_does_not_make_its_folder_anew(file, finish):
    stopped = planner.Planner(file.parent)
    stopped.change(PlanRequest.model_validate({"answers": FORM}))
    until(lambda: stopped.state().share_done)
    stopped.stop()
    shutil.rmtree(file.parent)
    finish(FORM["name"])
    assert not file.parent.exists()


def test_the_last_change_wins_and_has_no_papers_until_it_is_worked_out(file, finish):
    with guide(file) as http:
        for name in ("First", "Second"):
            assert http.put(PLAN, json={"answers": FORM | {"name": name}, "keep_weather": name == "First"}).is_success
            assert state_once(http, "share_done")["weather_file"] == ("tmy.csv" if name == "First" else None)
        assert http.get(f"{PLAN}/handout?language=en").status_code == 409
        assert http.post("/v1/start/market", json=ANSWERS | {"from_plan": True}).status_code == 409
        finish("Second")
        finish("First")
        assert state_once(http, "finished")["members"] == 5
    stored = json.loads(file.read_bytes())
    assert stored["answers"]["name"] == stored["result"]["name"] == "Second"


def test_a_calculation_that_a_restart_broke_off_is_taken_up_and_a_failure_is_told(file, finish, monkeypatch):
    unfinished = json.dumps(json.loads(FROZEN) | {"result": None})
    file.write_text(unfinished)
    with guide(file) as http:
        assert not http.get(PLAN).json()["finished"]
        finish("Sonnenhof")
        assert state_once(http, "finished")["failure"] is None
    file.write_text(unfinished)
    monkeypatch.setattr(planner, "plan_investment", lambda *_: 1 / 0)
    with guide(file) as http:
        assert "broke off" in state_once(http, "failure")["failure"]


@pytest.mark.full
def test_meter_files_warn_that_the_plan_will_go(file):
    with guide(file) as http:
        drop(http)
        assert "Your plan is deleted" in http.post("/v1/start/findings", json={}).json()["remarks"][-1]


@pytest.mark.full
def test_the_market_has_the_plans_members_and_bills_from_their_meters(file):
    with guide(file) as http:
        code = http.post("/v1/start/market", json=ANSWERS | {"from_plan": True}).json()["code"]
    assert not file.exists()
    with Gateway.open(None, file.parent, separate_process=False) as gateway:
        operator = TestClient(create_app(gateway, tick_s=None))
        sign_in(operator, code)
        names = operator.get("/v1/names").json()["names"]
        assert sorted(names.values()) == ["Bäckerei", "Solaranlage", "Top 1", "Top 2", "Top 3", "Top 4"]
        rows = ["time,meter,import (kWh),export (kWh)"]
        for member in names:
            assert operator.patch(f"/v1/members/{member}", json={"metering_points": [f"P-{member}"]}).is_success
            kwh = "0,2" if member == "roof" else "0.5,0"
            rows += [f"2025-06-01 {hour:02}:00,P-{member},{kwh}" for hour in range(24)]
        assert operator.post("/v1/readings", content="\n".join(rows)).is_success
        sets = operator.get("/v1/months/2025-06/drafts").json()["sets"]
        (bakery,) = next(one["documents"] for one in sets if one["member"] == "backerei")
        # A fifth of the roof's 48 kWh.
        assert bakery["lines"][0]["quantity_milli"] == 9600
