"""A community's week, over real HTTP and with the worker in its own process."""

from contextlib import ExitStack, contextmanager
from datetime import date

import httpx
import pytest

from peerwatt_platform.cli import main
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.http.server import running
from peerwatt_platform.gateway.service import Gateway
from tests.gateway.helpers import BATTERY, DAY, STREET, Street, at, lines_of, of, write_street

# The clocks go back on the Sunday, and the month ends five days later.
SATURDAY, SUNDAY, MONDAY, FRIDAY = (date(2025, 10, day) for day in (25, 26, 27, 31))
TARIFFS = {"flat": {"import_price": "spot", "network_fee": 0.08, "export_price": 0.06, "fixed_charge": 5}}


@contextmanager
def served(folder, clock, database):
    members = [*STREET[:2], STREET[2] | {"battery": BATTERY}]
    file = write_street(folder, members, tariffs=TARIFFS)
    with (
        Gateway.open(file, folder / "data", clock=clock, challenge_hours=24, database=database) as gateway,
        running(gateway, tick_s=None, rate_limits=False) as url,
        httpx.Client(base_url=url, timeout=600, trust_env=False) as http,
    ):
        yield Street(gateway, http)


def prepare(street, day, but=()):
    street.clock.set(at(day - DAY, 13))
    hours = 25 if day == SUNDAY else 24
    street.operator(f"PUT /v1/prices/spot/{day}", {"values": [0.15 + 0.2 * (hour >= 17) for hour in range(hours)]})
    street.forecast(day, but)


def test_a_community_goes_from_forecasts_to_corrected_statements(tmp_path, database):
    clock = ManualClock(at(SATURDAY - DAY, 9))
    with ExitStack() as first_run:
        street = first_run.enter_context(served(tmp_path, clock, database))
        street.operator("PATCH /v1/settings", {"vat_percent": 20, "estimate_after_hours": 30, "small_correction": 0})
        code = street.operator("POST /v1/invitations", {"member": "bakery"})["code"]
        kept_token = street.http.post("/v1/invitations/redeem", json={"code": code}).json()["token"]

        prepare(street, SATURDAY)
        assert street.go(SATURDAY - DAY, 17, 59) == []
        assert street.go(SATURDAY - DAY, 18) == [f"clear {SATURDAY}"]
        prepare(street, SUNDAY)
        street.go(SATURDAY, 18)
        plan = street.member("roof")(f"GET {of('roof')}/schedules/{SUNDAY}")
        assert plan["binding"] and len(plan["sell_kw"]) == len(plan["sell_price"]) == 100
        assert max(plan["charge_kw"]) > 0 and sum(plan["sell_kw"]) > 0

        clock.set(at(SUNDAY, 6))
        street.meter(SATURDAY)
        assert street.go(SUNDAY, 6) == [f"settle {SATURDAY}"]
        prepare(street, MONDAY, but=["house-01"])
        street.go(SUNDAY, 18)
        assert street.operator(f"GET {of('house-01')}/schedules/{MONDAY}")["forecast_source"] == "history"

        clock.set(at(MONDAY, 7))
        street.meter(SUNDAY, but=["bakery"])
        assert street.go(MONDAY, 7) == [f"finalise {SATURDAY}"]
        waiting = street.operator(f"GET /v1/days/{SUNDAY}")
        assert (waiting["state"], waiting["gaps"]) == ("waiting", [{"member": "bakery", "intervals": 100}])
        for offset in range(1, 5):
            street.operator(f"PUT /v1/prices/spot/{MONDAY + offset * DAY}", {"values": [0.2]})

    # The gateway is down for the rest of the month, so four days are never planned.
    clock.set(at(FRIDAY + DAY, 5))
    with served(tmp_path, clock, database) as street:
        assert street.http.get("/v1/me", headers={"authorization": f"Bearer {kept_token}"}).json()["member"] == "bakery"
        for offset in range(5):
            street.meter(MONDAY + offset * DAY)
        assert street.go(FRIDAY + DAY, 5) == [f"settle {SUNDAY + offset * DAY}" for offset in range(6)]
        days = {day["day"]: day for day in street.operator("GET /v1/days")}
        assert [days[str(day)]["allocation"] for day in (MONDAY, FRIDAY)] == ["scheduled", "proportional"]
        estimated = street.member("bakery")(f"GET {of('bakery')}/days/{SUNDAY}")
        assert estimated["totals"]["estimated_intervals"] == 100 and min(estimated["metered_wh"]) > 0

        assert street.go(FRIDAY + 2 * DAY, 6)[-1] == "bill 2025-10"
        assert street.statements() == []
        street.go(FRIDAY + 3 * DAY, 7)
        street.assert_books_agree()
        first = street.statements()
        bakery = first[0]
        assert [statement["kind"] for statement in first] == ["statement"] * 3
        assert bakery["estimated_intervals"] == 100 and bakery["total_micro"] < 0
        assert bakery["vat_micro"] == pytest.approx(0.2 * lines_of(bakery)["bought"], abs=10_000)
        assert bakery["comparison"]["costs_micro"]["fixed_charge"] == 5_000_000
        assert all(statement["comparison"]["saving_micro"] >= 0 for statement in first)

        # The bakery was closed that Sunday, as its meter tells at last.
        street.as_("meter_authority")(f"PUT {of('bakery')}/readings/{SUNDAY}", {"import_wh": [20] * 100})
        assert street.go(FRIDAY + 3 * DAY, 8) == [f"settle {SUNDAY}"]
        street.go(FRIDAY + 4 * DAY, 9)
        street.go(FRIDAY + 5 * DAY, 10)
        issued = street.statements()
        assert issued[:3] == first
        corrections = {statement["member"]: statement for statement in issued[3:]}
        assert (corrections["bakery"]["kind"], corrections["roof"]["kind"]) == ("credit_note", "further_invoice")
        assert (corrections["bakery"]["corrects"], corrections["bakery"]["estimated_intervals"]) == (1, 0)
        for number in (1, corrections["bakery"]["number"]):
            check = street.member("bakery")(f"POST {of('bakery')}/statements/{number}/check")
            assert check["ok"] and check["billed_micro"] == check["ledger_micro"] != 0

        # The same without taking the gateway's word for it.
        (receipt := tmp_path / "receipt.json").write_text(
            street.member("bakery").request("GET", f"{of('bakery')}/statements/1/receipt").text
        )
        rpc = street.http.base_url.copy_with(username="x", password=kept_token, path="/v1/rpc")
        assert main(["verify", str(receipt), "--rpc", str(rpc)]) == 0

        due_micro = -corrections["bakery"]["month_total_micro"]
        assert due_micro % 10_000 == 0
        street.operator("POST /v1/payments", {"reference": "bank-1", "member": "bakery", "amount_micro": due_micro})
        assert street.member("bakery")(f"GET {of('bakery')}")["balance_micro"] == 0
        street.assert_books_agree()
