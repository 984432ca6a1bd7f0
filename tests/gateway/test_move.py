"""A first-release backup is restored, billed on, moved to the new contract and billed again.

stored/backup-schema-0001.zip was written by the first release, at 01:00 on 3 July 2025: June is billed, with VAT. The
first of July is final, the second is pending and the third is planned. The bakery has a key, and has paid 0.50.
"""

import json
import shutil
from datetime import date

import pytest

from peerwatt.community.spec import COMMUNITY
from peerwatt_platform.cli import main
from peerwatt_platform.gateway.billing import contract_move
from peerwatt_platform.ledger.version1.move import Move
from tests.gateway.earlier import assert_all_statements_check, restored, started
from tests.gateway.helpers import DAY, at, of

JULY_3, AUGUST_1 = date(2025, 7, 3), date(2025, 8, 1)
FIXED = {"allocation": "proportional", "pricing": "fixed", "buy_price": 0.11, "sell_price": 0.09, "no_worse_off": False}
CHEAPER = {"first_day": "2025-06-30", "last_day": "2025-06-30", "buy_price": 0.05, "reason": "A wrong price"}


@pytest.fixture
def folder(tmp_path):
    return restored("0001", tmp_path)


def bill_until(street, first, last):
    """Readings for the days, and then the two windows: of the days, and of the bill."""
    street.clock.set(at(last + DAY, 1))
    for number in range((last - first).days + 1):
        street.meter(first + number * DAY)
    for later in (1, 2, 3):
        street.go(last + later * DAY, 2)


@pytest.mark.full
def test_a_first_release_market_bills_on_moves_and_bills_again(folder):
    told = json.loads((folder / "told.json").read_text())
    with started(folder, at(JULY_3, 2)) as street:
        assert street.operator("GET /v1/ledger")["balances_micro"] == told["balances_micro"]
        assert not street.operator("GET /v1/settings")["private_rpc"]
        bill_until(street, JULY_3, AUGUST_1 - DAY)
        assert [one["month"] for one in street.statements()] == 3 * ["2025-06"] + 3 * ["2025-07"]
        assert_all_statements_check(street)

        offer, before = street.operator("GET /v1/ledger/move"), street.operator("GET /v1/ledger")
        assert (offer["state"], offer["first_day"]) == ("possible", "2025-08-01")
        moved = street.operator("POST /v1/ledger/move", {"first_day": offer["first_day"]})
        assert {row["party"]: row["carried_micro"] for row in moved["balances"]} == before["balances_micro"]
        after = street.operator("GET /v1/ledger")
        assert after["contract"] != before["contract"] == moved["old_contract"]
        assert after["balances_micro"] == before["balances_micro"] | {COMMUNITY: 0}
        assert street.ledger.key_of("bakery") == told["key_address"]

        rules = street.operator("GET /v1/rules")[-1]["rules"] | {"market": FIXED}
        street.operator("PUT /v1/rules/2025-08-01", rules)
        # A late reading corrects a day of the old contract, whose balances must then be carried over again.
        late = street.true_readings("bakery", JULY_3)
        late["import_wh"][12] += 9_000
        street.as_("meter_authority")(f"PUT {of('bakery')}/readings/{JULY_3}", late)
        bill_until(street, AUGUST_1, date(2025, 8, 31))
        street.go(date(2025, 9, 5))
        statements = street.statements()
        assert [one["member"] for one in statements if one["month"] == "2025-08"] == ["bakery", "house-01", "roof"]
        assert street.ledger.predecessor.balance("bakery") < before["balances_micro"]["bakery"]
        assert street.operator("GET /v1/ledger")["balances_micro"][COMMUNITY] > 0
        final = street.operator("GET /v1/ledger/move")
        assert final["state"] == "moved" and all(row["old_micro"] == row["carried_micro"] for row in final["balances"])
        assert_all_statements_check(street)
        for then, now in zip(told["statements"], statements, strict=False):
            assert now == then
    for member in ("bakery", "roof"):
        assert main(["verify", str(folder / f"receipt-{member}.json"), "--ledger", str(folder / "data/ledger")]) == 0


@pytest.mark.full
def test_an_objection_to_the_carry_is_listed_and_ruled_on(folder):
    with started(folder, at(JULY_3, 2)) as street:
        street.operator("POST /v1/ledger/move", {"first_day": "2025-08-01"})
        street.ledger.predecessor.record_payment("late", "roof", 5)
        street.go(JULY_3, 3)
        street.ledger.object_to(street.ledger.carried()[0].number, "roof")
        street.go(JULY_3 + 9 * DAY)
        (batch,) = street.operator("GET /v1/ledger/objections")
        assert (batch["kind"], batch["members"]) == ("carry", ["roof"])
        street.operator(f"POST /v1/ledger/objections/{batch['batch']}/ruling", {"seen": batch["objections"]})
        assert "move contract" in street.go(JULY_3 + 9 * DAY, 1)
        # A day of the old contract has become final meanwhile, so the balances pass one more window.
        street.go(JULY_3 + 13 * DAY)
        assert street.operator("GET /v1/ledger/move")["state"] == "moved"


def test_a_rule_that_the_old_contract_lacks_is_refused_before_it_can_freeze_a_day(folder):
    with started(folder, at(JULY_3, 2)) as street:
        rules = street.operator("GET /v1/rules")[-1]["rules"] | {"market": FIXED}
        assert "move the market" in street.operator("PUT /v1/rules/2025-08-01", rules, status=409)["detail"]
        old = street.operator("GET /v1/rules")[-1]["rules"]
        payer = old["market"] | {"shared_meter": "flat", "grid_payer": "community"}
        for new in ({"fees": [{"name": "Dues", "amount": 1}]}, {"market": payer}):
            assert "move the market" in street.operator("PUT /v1/rules/2025-08-01", old | new, status=409)["detail"]
        assert "move the market" in street.operator("POST /v1/price-corrections", CHEAPER, status=409)["detail"]
        assert "from 2025-08-01" in street.operator("POST /v1/ledger/move", {"first_day": "2025-07-04"}, 409)["detail"]
        assert street.go(JULY_3, 3) == [] and street.ledger.version == 1


@pytest.mark.full
def test_a_first_release_statement_is_corrected_before_and_after_the_move(folder):
    told = json.loads((folder / "told.json").read_text())["statements"]
    with started(folder, at(JULY_3, 2)) as street:
        street.operator("PATCH /v1/settings", {"quiet_minutes": 0})
        street.operator(f"PUT {of('bakery')}/readings/2025-06-30", {"import_wh": [100] * 24})
        for later in (0, 1, 2, 3):
            street.go(JULY_3 + later * DAY, 3)
        note = next(one for one in street.statements()[len(told) :] if one["member"] == "bakery")
        assert (note["kind"], note["documents"][0]["corrects"]) == ("credit_note", "1")
        assert note["total_micro"] == note["month_total_micro"] - told[0]["total_micro"]

        street.operator("POST /v1/ledger/move", {"first_day": street.operator("GET /v1/ledger/move")["first_day"]})
        street.operator("POST /v1/price-corrections", CHEAPER)
        for later in (4, 5, 6):
            street.go(JULY_3 + later * DAY, 3)
        statements = street.statements()
        assert statements[: len(told)] == told and statements[-1]["documents"][0]["reason"] == CHEAPER["reason"]
        for one in statements:
            assert street.operator(f"POST {of(one['member'])}/statements/{one['number']}/check")["problems"] == []


def test_a_new_market_has_nothing_to_move(sharing):
    assert sharing.operator("GET /v1/ledger/move")["state"] == "current"
    sharing.operator("POST /v1/ledger/move", {"first_day": "2025-08-01"}, status=409)


class Killed(BaseException):
    pass


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        pytest.param(Move, "_switch", marks=pytest.mark.full),
        (Move, "carry_balances"),
        pytest.param(contract_move, "note_ledger", marks=pytest.mark.full),
    ],
)
def test_a_move_that_is_killed_is_finished_after_a_backup_and_a_start(folder, owner, name):
    told = json.loads((folder / "told.json").read_text())

    def kill(*_):
        raise Killed

    with started(folder, at(JULY_3, 2)) as street, pytest.MonkeyPatch.context() as patch:
        street.gateway.run("confirm_move", AUGUST_1)
        patch.setattr(owner, name, kill)
        with pytest.raises(Killed):
            street.gateway.run("asked_step", "move", "contract")
    assert main(["backup", str(folder / "half.zip"), "--data", str(folder / "data")]) == 0
    shutil.rmtree(folder / "data")
    assert main(["restore", str(folder / "half.zip"), "--data", str(folder / "data")]) == 0
    with started(folder, at(JULY_3, 3)) as street:
        assert street.go(JULY_3, 3) == ["move contract"]
        moved = street.operator("GET /v1/ledger/move")
        assert (moved["state"], moved["first_day"]) == ("moved", "2025-08-01")
        rules = street.operator("GET /v1/rules")[-1]["rules"] | {"market": FIXED}
        assert "from 2025-08-01 on" in street.operator("PUT /v1/rules/2025-07-20", rules, status=409)["detail"]
        assert {row["party"]: row["carried_micro"] for row in moved["balances"]} == told["balances_micro"]
