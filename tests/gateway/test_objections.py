"""An objection has a reason and gets a ruling: before a bill, to a carry, and with the administrator elsewhere."""

from eth_account import Account

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.model import to_hex
from tests.gateway.helpers import DAY, MONDAY, SHARING, at, lines_of, of, open_street

TUESDAY = MONDAY + DAY
OBJECTION, APPROVE = f"POST {of('bakery')}/months/2025-06/objection", "POST /v1/months/2025-06/approve"


def settle_monday(street):
    street.clock.set(at(TUESDAY, 1))
    street.meter(MONDAY)
    street.go(TUESDAY, 1)


def test_a_member_holds_up_a_bill_at_a_hundredfold_price_and_sees_the_ruling(tmp_path):
    market = SHARING | {"pricing": "fixed", "buy_price": 15, "sell_price": 15}
    with open_street(tmp_path, keys={"market": market}, now=at(MONDAY, 1)) as street:
        settle_monday(street)
        bakery = street.member("bakery")
        found = bakery(f"POST {of('bakery')}/days/{MONDAY}/check")
        assert found["ok"] and "at 15.00 EUR a kWh on average" in found["summary"][1]
        bakery(OBJECTION, {"reason": "We agreed on 0.15"})
        bakery(OBJECTION)
        assert street.go(TUESDAY + 3 * DAY) == [f"finalise {MONDAY}"]
        assert "objection of bakery waits" in street.operator("POST /v1/months/2025-06/bill", status=409)["detail"]
        month = street.operator("GET /v1/months")[0]
        assert (month["objections"], month["objection_details"][0]["reason"]) == (["bakery"], "We agreed on 0.15")
        assert street.member("roof")(f"GET {of('roof')}/months")[0]["objections"] == []

        mended = {"first_day": str(MONDAY), "last_day": str(MONDAY), "buy_price": 0.15, "sell_price": 0.15}
        street.operator("POST /v1/price-corrections", mended | {"reason": "A slip"})
        street.operator(f"{APPROVE}?seen=1", {"ruling": "You are right, it is corrected"})
        street.go(TUESDAY + 3 * DAY, 1)
        street.go(TUESDAY + 5 * DAY)
        (month,) = bakery(f"GET {of('bakery')}/months")
        assert [one["ruling"] for one in month["objections"]] == ["You are right, it is corrected"]
        statement = street.statements()[0]
        assert abs(lines_of(statement)["bought"] + 150 * statement["lines"][0]["energy_wh"]) <= 5_000
        assert not month["can_object"] and "is over" in bakery(OBJECTION, status=409)["detail"]


def test_one_member_cannot_hold_up_a_bill_for_ever(tmp_path):
    with open_street(tmp_path, keys={"market": SHARING}, now=at(MONDAY, 1)) as street:
        settle_monday(street)
        for _ in range(3):
            street.member("bakery")(OBJECTION)
            street.operator(APPROVE)
        assert "3 times" in street.member("bakery")(OBJECTION, status=409)["detail"]


def test_the_button_rules_on_a_batch_outside_the_bills_or_names_the_command(sharing):
    ledger, key = sharing.ledger, Account.create()
    sharing.gateway.worker.desk.market.enrol(["bakery", "roof"])
    taking = Transfer("guarantee", {"bakery": -1, "roof": 1})
    numbers = [ledger.propose_transfer(name, taking).number for name in ("stands", "withdrawn", "handed over")]
    for number in numbers:
        ledger.object_to(number, "bakery")
    sharing.go(MONDAY - DAY, 10)
    listed = sharing.operator("GET /v1/ledger/objections")
    assert listed[0] == {"batch": numbers[0], "kind": "guarantee", "members": ["bakery"], "objections": 1}
    stands, withdrawn, handed_over = (f"POST /v1/ledger/objections/{number}/ruling" for number in numbers)
    sharing.operator(stands, {"seen": 2}, status=409)
    sharing.operator(stands, {"seen": 1})
    sharing.operator(stands, {"seen": 1}, status=404)
    sharing.operator(withdrawn, {"seen": 1, "uphold": True})
    assert (ledger.batch(numbers[0]).objected, ledger.batch(numbers[1]).fault) == (False, "withdrawn")

    ledger.set_role("administrator", key.address)
    ledger.accept_administration(key)
    assert f"peerwatt overrule {numbers[2]} --contract" in sharing.operator(handed_over, {"seen": 1}, 409)["detail"]
    call = {"to": ledger.contract, "data": abi.call_data("approve", numbers[2], 1), "gas": 10**6, "gasPrice": 0}
    raw = key.sign_transaction(call | {"nonce": 1, "chainId": ledger.chain_id}).raw_transaction
    sharing.member("roof")("POST /v1/rpc", {"method": "eth_sendRawTransaction", "params": [to_hex(raw)]})
    sharing.go(MONDAY - DAY, 11)
    assert sharing.operator("GET /v1/ledger/objections") == []
