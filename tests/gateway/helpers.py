"""A small street, and a way to act on its gateway as each role."""

from collections import Counter
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from urllib.parse import quote
from zoneinfo import ZoneInfo

import numpy as np
import tomlkit
from starlette.testclient import TestClient

from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.http.app import create_app
from peerwatt_platform.gateway.service import Gateway
from tests.helpers import community_keys

ZONE = "Europe/Vienna"
DAY = timedelta(days=1)
# A Monday, and its month's last day.
MONDAY = date(2025, 6, 30)
BATTERY = {"capacity_kwh": 6, "power_kw": 3}
STREET = [{"id": "bakery", "load": 1}, {"id": "house-01", "load": 1}, {"id": "roof", "load": 1, "generation": 1}]
SHARING = {"allocation": "proportional"}


def at(day, hour=0, minute=0):
    return datetime.combine(day, time(hour, minute), ZoneInfo(ZONE))


def write_street(folder, members=STREET, **keys):
    """A community file that names no series."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "community.toml").write_text(tomlkit.dumps(community_keys(members, **keys)), encoding="utf-8")
    return folder / "community.toml"


def profile_kw(member, day, step_minutes=60):
    """Load and generation that differ by member, day and hour. Only ids with 'roof' generate."""
    hour = Timeline.of_days(day, 1, step_minutes, ZONE).minute_of_day / 60
    size = 3 if member == "bakery" else 1
    load_kw = size * (0.4 + 0.3 * (hour >= 17) + 0.04 * (day.day % 3))
    generation_kw = ("roof" in member) * 5 * np.cos((hour - 12) / 12 * np.pi).clip(0) ** 2
    return load_kw.round(2), generation_kw.round(2)


def readings_of(net_kw, step_minutes=60):
    net_wh = np.rint(np.asarray(net_kw) * 1000 * step_minutes / 60).astype(int)
    return {"import_wh": net_wh.clip(0).tolist(), "export_wh": (-net_wh).clip(0).tolist()}


def of(member):
    return f"/v1/members/{quote(member, safe='')}"


class Caller:
    """Each call checks the status, and gives the JSON."""

    def __init__(self, street, token):
        self.street, self.headers = street, {"authorization": f"Bearer {token}"}

    def request(self, method, path, json=None, headers=None, **options):
        return self.street.http.request(method, path, json=json, headers=self.headers | (headers or {}), **options)

    def __call__(self, operation, json=None, status=None, **options):
        response = self.request(*operation.split(" ", 1), json, **options)
        assert response.status_code == status if status else response.is_success, (operation, response.text)
        return (
            response.json()
            if "json" in response.headers.get("content-type", "") and response.content
            else response.text
        )


class Street:
    def __init__(self, gateway, http):
        self.gateway, self.http, self.clock, self._callers = gateway, http, gateway.clock, {}
        self.operator = self.as_("operator")
        self.step_minutes = self.operator("GET /v1/community")["step_minutes"]

    def as_(self, role, member=None):
        if (role, member) not in self._callers:
            self._callers[role, member] = Caller(self, self.gateway.token(role, member))
        return self._callers[role, member]

    def member(self, member):
        return self.as_("member", member)

    @property
    def ledger(self):
        return self.gateway.worker.desk.market.ledger

    def go(self, day, hour=0, minute=0):
        """Move the clock, and run what is due. Gives the steps as 'name subject'."""
        self.clock.set(at(day, hour, minute))
        results = self.operator("POST /v1/cycle")
        assert not [result for result in results if result["outcome"] == "failed"], results
        return [f"{result['step']} {result['subject']}" for result in results]

    def members_on(self, day):
        listed = self.operator("GET /v1/members")
        return [m["id"] for m in listed if (m["first_day"] or "") <= str(day) <= (m["last_day"] or "3000")]

    def forecast(self, day, but=()):
        for member in set(self.members_on(day)) - {*but, "shared_storage"}:
            load_kw, generation_kw = profile_kw(member, day, self.step_minutes)
            body = {"load_kw": load_kw.tolist(), "generation_kw": generation_kw.tolist()}
            self.member(member)(f"PUT {of(member)}/forecasts/{day}", body)

    def true_readings(self, member, day):
        """The member's profile, with its assets keeping to the plan if there is one."""
        load_kw, generation_kw = profile_kw(member, day, self.step_minutes)
        net_kw = (load_kw - generation_kw) * (member != "shared_storage")
        if (response := self.operator.request("GET", f"{of(member)}/schedules/{day}")).is_success:
            plan = response.json()
            net_kw = net_kw + np.add(plan["charge_kw"], plan["curtail_kw"]) - plan["discharge_kw"]
        return readings_of(net_kw, self.step_minutes)

    def meter(self, day, but=()):
        for member in set(self.members_on(day)) - set(but):
            self.as_("meter_authority")(f"PUT {of(member)}/readings/{day}", self.true_readings(member, day))

    def statements(self):
        listed = self.operator("GET /v1/statements")
        return [self.operator(f"GET {of(entry['member'])}/statements/{entry['number']}") for entry in listed]

    def assert_books_agree(self):
        """Once all is billed: statements and payments add up to the balances on the chain."""
        statements, expected = self.statements(), Counter()
        assert [statement["number"] for statement in statements] == list(range(1, len(statements) + 1))
        for statement in statements:
            assert sum(line["amount_micro"] for line in statement["lines"]) == statement["total_micro"]
            assert all(line["amount_micro"] % 10_000 == 0 for line in statement["lines"])
            expected[statement["member"]] += statement["total_micro"]
        for payment in self.operator("GET /v1/payments"):
            expected[payment["member"]] += payment["amount_micro"]
        on_chain = self.operator("GET /v1/ledger")["balances_micro"]
        assert sum(on_chain.values()) == 0
        for member in self.operator("GET /v1/members"):
            assert expected[member["id"]] == on_chain.get(member["id"], 0) == member["balance_micro"], member["id"]


@contextmanager
def open_street(folder, members=STREET, *, now=None, keys=None, rate_limits=False, **options):
    """A gateway in this process, on hourly steps, with a clock that the test moves."""
    file = write_street(folder, members, **(keys or {}))
    options = {"step_minutes": 60, "challenge_hours": 24, "separate_process": False} | options
    with (
        Gateway.open(file, folder / "data", clock=ManualClock(now or at(MONDAY - DAY, 9)), **options) as gateway,
        TestClient(create_app(gateway, tick_s=None, rate_limits=rate_limits)) as http,
    ):
        yield Street(gateway, http)


def lines_of(statement):
    return {line["kind"]: line["amount_micro"] for line in statement["lines"]}
