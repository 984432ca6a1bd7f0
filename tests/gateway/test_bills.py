"""A month's bill: against a study of the same readings, and through changes, challenges and objections."""

import csv
import io

import numpy as np
import pytest
from eth_account import Account
from eth_account.messages import encode_defunct

from peerwatt.studies.study import run_study
from peerwatt_platform.gateway.market import records
from peerwatt_platform.ledger import check_receipt, overcharge
from tests.gateway.helpers import BATTERY, DAY, MONDAY, SHARING, STREET, at, lines_of, of, open_street, profile_kw
from tests.helpers import FLAT, make_community

SATURDAY, SUNDAY, TUESDAY = MONDAY - 2 * DAY, MONDAY - DAY, MONDAY + DAY
DAYS = (SATURDAY, SUNDAY, MONDAY)
TIERS = {"tiers": [{"up_to_kwh": 30, "price": 0.2}, {"price": 0.4}], "export_price": 0.05}
MONTHLY = {"flat": FLAT | {"peak_charge": 4, "fixed_charge": 7, "network_fee": 0.02}, "tiers": TIERS}
full = pytest.mark.full


def bill(street, days=DAYS):
    street.clock.set(at(TUESDAY, 1))
    for day in days:
        street.meter(day)
    street.go(TUESDAY, 1)
    street.assert_books_agree()
    return {statement["member"]: statement for statement in street.statements()}


def open_sharing(folder, members=STREET, market=None, **keys):
    keys = {"market": SHARING | (market or {})} | keys
    return open_street(folder, members, keys=keys, now=at(SATURDAY), challenge_hours=0)


@pytest.mark.parametrize(
    "market",
    [
        {"pricing": "supply-demand-ratio", "loss": 0.05, "local_fee": 0.01},
        pytest.param({"allocation": "static", "pricing": "lowest-tariff"}, marks=full),
        pytest.param({"shared_meter": "flat", "pricing": "discount", "discount": 0.05}, marks=full),
    ],
)
def test_three_days_one_by_one_cost_what_a_study_of_them_does(tmp_path, market):
    members = [member | {"share": 0.3} for member in STREET]
    # The one with tiers only sells: a pool price that follows a tier cannot be known before the month ends.
    members[2] |= {"tariff": "tiers"}
    with open_sharing(tmp_path, members, market, tariffs=MONTHLY) as street:
        statements = bill(street)
    net_kw = {m["id"]: np.concatenate([np.subtract(*profile_kw(m["id"], day)) for day in DAYS]) for m in members}
    columns = {f"{m}{side}": (sign * kw).clip(0) for m, kw in net_kw.items() for side, sign in (("+", 1), ("-", -1))}
    studied = [m | {"load": m["id"] + "+", "generation": m["id"] + "-", "metered": m["id"]} for m in members]
    community = make_community(
        studied, columns | net_kw, start=f"{SATURDAY}T00:00", market=SHARING | market, tariffs=MONTHLY
    )
    for member, expected in run_study(community).result()["members"].items():
        statement = statements[member]
        assert statement["comparison"]["alone_cost_micro"] == pytest.approx(1e6 * expected["alone_cost"], abs=10)
        assert statement["comparison"]["cost_micro"] == pytest.approx(1e6 * expected["cost"], abs=20)
        assert statement["total_micro"] == pytest.approx(1e6 * expected["balance"], abs=5_000 * len(statement["lines"]))


@pytest.mark.full
def test_members_and_tariffs_change_within_a_month_and_settled_days_keep_their_terms(tmp_path):
    tariff = FLAT | {"fixed_charge": 6}
    with open_sharing(tmp_path, tariffs={"flat": tariff}) as street:
        operator = street.operator
        street.clock.set(at(SUNDAY, 1))
        street.meter(SATURDAY)
        street.go(SUNDAY, 1)
        dearer, new = tariff | {"import_price": 0.5, "fixed_charge": 9}, {"id": "=1+1", "terms": {"tariff": "flat"}}
        assert f"from {SUNDAY} on" in operator(f"PUT /v1/tariffs/flat/{SATURDAY}", dearer, status=409)["detail"]
        operator(f"PUT {of('house-01')}/leaving", {"last_day": str(SATURDAY - DAY)})
        operator("POST /v1/members", new | {"terms": {"tariff": "flatt"}}, status=422)
        operator("PATCH /v1/settings", {"first_day": str(SUNDAY)}, status=409)

        operator(f"PUT /v1/tariffs/flat/{MONDAY}", dearer)
        operator("POST /v1/members", new | {"first_day": str(MONDAY), "details": {"name": "@SUM(A1)"}})
        operator(f"PUT {of('house-01')}/leaving", {"last_day": str(SUNDAY)})
        operator(f"PATCH {of('roof')}", {"vat_registered": True})
        operator("PATCH /v1/settings", {"vat_percent": 10})
        statements = bill(street, (SUNDAY, MONDAY))

        prices = [max(operator(f"GET {of('bakery')}/days/{day}")["buy_price_micro"]) for day in DAYS]
        assert prices == [200_000, 200_000, 300_000]
        fixed = {member: s["comparison"]["costs_micro"]["fixed_charge"] / 1e6 for member, s in statements.items()}
        assert fixed == {"=1+1": 9, "bakery": 7, "house-01": 6, "roof": 7}
        assert (statements["house-01"]["last_day"], statements["=1+1"]["first_day"]) == (str(SUNDAY), str(MONDAY))
        assert statements["roof"]["vat_micro"] == pytest.approx(0.1 * lines_of(statements["roof"])["sold"], abs=10_000)
        rows = list(csv.DictReader(io.StringIO(operator("GET /v1/statements?format=csv"))))
        assert (rows[0]["member"], rows[0]["name"]) == ("'=1+1", "'@SUM(A1)")
        assert [float(row["amount"]) for row in rows if row["line"] == "total"] == [
            s["total_micro"] / 1e6 for s in statements.values()
        ]

        # A leaver's balance stays payable, and a payment counts once.
        payment = {"reference": "r/1", "member": "house-01", "amount_micro": -statements["house-01"]["total_micro"]}
        assert operator("POST /v1/payments", payment) == operator("POST /v1/payments", payment)
        operator("POST /v1/payments", payment | {"amount_micro": 1}, status=409)
        assert street.member("house-01")(f"GET {of('house-01')}")["balance_micro"] == 0


def test_a_correction_works_the_guarantee_out_again(tmp_path):
    # The shop's own tariff is below the pool's price, so it loses by every kWh that it gets there.
    members = [STREET[0], STREET[1] | {"id": "shop", "tariff": "cheap"}, STREET[2]]
    with open_sharing(tmp_path, members, tariffs={"flat": FLAT, "cheap": {"import_price": 0.05}}) as street:
        street.operator("PATCH /v1/settings", {"first_day": str(MONDAY), "vat_percent": 20})
        first = bill(street, [MONDAY])["shop"]
        assert lines_of(first)["guarantee"] > 0 and first["comparison"]["saving_micro"] == 0
        street.operator("PATCH /v1/settings", {"vat_percent": 5, "small_correction": 0})
        street.operator(f"PUT {of('shop')}/readings/{MONDAY}", {"import_wh": [0] * 24})
        street.go(TUESDAY, 2)
        street.assert_books_agree()
        original, correction = (s for s in street.statements() if s["member"] == "shop")
        assert original == first and correction["kind"] == "credit_note"
        assert lines_of(correction) == {kind: -amount for kind, amount in lines_of(first).items() if amount}
        assert (correction["month_total_micro"], correction["vat_percent"]) == (0, 20)


def test_the_shared_battery_is_planned_metered_and_its_result_goes_to_its_owners(tmp_path):
    keys = {"shared_storage": BATTERY | {"owners": {"bakery": 3, "house-01": 1}, "pricing": "retail"}}
    with open_street(tmp_path, keys=keys, challenge_hours=0) as street:
        street.forecast(MONDAY)
        preview = street.operator(f"POST /v1/days/{MONDAY}/clear?preview=true")
        assert street.operator(f"GET /v1/days/{MONDAY}")["state"] == "open"
        assert street.operator(f"POST /v1/days/{MONDAY}/clear")["rows"] == preview["rows"]
        street.member("roof")(f"PUT {of('roof')}/forecasts/{MONDAY}", {"load_kw": [1] * 24}, status=409)
        street.member("roof")(f"PUT {of('roof')}/assets?from_day={MONDAY}", {"battery": BATTERY}, status=409)
        assert street.member("roof")(f"PUT {of('roof')}/assets", {"battery": BATTERY})["history"][-1][
            "from_day"
        ] == str(TUESDAY)
        statements = bill(street, [MONDAY])
        battery = street.operator(f"GET {of('shared_storage')}/days/{MONDAY}")["totals"]
        shares = [lines_of(statements[owner])["storage_share"] for owner in ("bakery", "house-01")]
        profit_micro = battery["earned_micro"] - battery["paid_micro"]
        assert profit_micro > 100_000 and shares == [round(part * profit_micro, -4) for part in (0.75, 0.25)]


@pytest.mark.full
def test_a_wrong_day_is_voided_by_its_member_and_proposed_again(sharing, monkeypatch):
    sharing.clock.set(at(MONDAY, 1))
    sharing.meter(SUNDAY)
    bakery, check, honest = sharing.member("bakery"), f"POST {of('bakery')}/days/{SUNDAY}/check", records.period_of
    with monkeypatch.context() as patch:
        patch.setattr(records, "period_of", lambda *given: overcharge(honest(*given), "bakery", 500_000))
        sharing.go(MONDAY, 1)
        found = bakery(check)
        assert (found["ok"], found["challengeable"], found["voided"]) == (False, True, [])
        assert found["billed_micro"] - found["ledger_micro"] == 500_000
        assert bakery(check, {"challenge": True})["voided"]
    assert sharing.go(MONDAY, 2) == [f"settle {SUNDAY}"]
    assert bakery(check, {"challenge": True})["ok"]
    assert check_receipt(bakery(f"GET {of('bakery')}/days/{SUNDAY}/receipt")).ok

    # With its own key, the member demands its proofs on the chain, and the cycle answers.
    key, attach = Account.create(), f"PUT {of('bakery')}/key"
    signature = key.sign_message(encode_defunct(text=bakery(f"GET {of('bakery')}")["key_message"])).signature.hex()
    sharing.member("roof")(f"PUT {of('roof')}/key", {"address": key.address, "signature": signature}, status=422)
    assert bakery(attach, {"address": key.address, "signature": signature})["key_address"] == key.address
    sharing.ledger.demand(int(at(SUNDAY).timestamp()), "bakery", key=key)
    assert sharing.go(TUESDAY, 3) == [f"settle {SUNDAY}", f"finalise {SUNDAY}"]


def test_an_objection_holds_the_statements_until_the_operator_approves(sharing):
    sharing.operator("PATCH /v1/settings", {"first_day": str(MONDAY), "vat_percent": 20})
    objection = f"POST {of('bakery')}/months/2025-06/objection"
    sharing.clock.set(at(TUESDAY))
    sharing.meter(MONDAY)
    sharing.go(TUESDAY)
    assert "not final" in sharing.operator("POST /v1/months/2025-06/bill", status=409)["detail"]
    assert "can be challenged until" in sharing.operator(f"POST /v1/days/{MONDAY}/finalise", status=409)["detail"]
    sharing.member("bakery")(objection.replace("2025-06", "2025-07"), status=409)
    sharing.go(TUESDAY + DAY)
    sharing.member("bakery")(objection)
    # It can be renewed after an approval, but only within the window.
    sharing.operator("POST /v1/months/2025-06/approve")
    sharing.member("bakery")(objection)
    assert sharing.go(TUESDAY + 3 * DAY) == []
    assert sharing.operator("GET /v1/months")[0]["objections"] == ["bakery"]
    sharing.operator("POST /v1/months/2025-06/approve")
    sharing.member("bakery")(objection, status=409)
    assert sharing.go(TUESDAY + 3 * DAY) == ["bill 2025-06"]
    sharing.assert_books_agree()
    (month,) = sharing.member("bakery")(f"GET {of('bakery')}/months")
    assert (month["state"], month["lines"]) == ("billed", sharing.statements()[0]["lines"])


@full
@pytest.mark.parametrize("allocation", ["scheduled", "proportional"])
@pytest.mark.parametrize("pricing", ["shadow-price", "marginal", "distance"])
def test_rules_that_need_more_than_tariffs_reach_a_bill(tmp_path, pricing, allocation):
    members = [member | {"position": [10 * at, 0]} for at, member in enumerate(STREET)]
    members[1] |= {"battery": BATTERY}
    keys = {"market": {"pricing": pricing, "allocation": allocation}}
    with open_street(tmp_path, members, keys=keys, first_day=MONDAY, challenge_hours=0) as street:
        street.forecast(MONDAY)
        assert street.go(SUNDAY, 18) == [f"clear {MONDAY}"]
        statements = bill(street, [MONDAY])
        bought = statements["bakery"]["lines"][0]
        # Between the export and the import price, each rounded to the cent as the line is.
        assert round(100 * bought["energy_wh"], -4) <= -bought["amount_micro"] <= round(300 * bought["energy_wh"], -4)


def test_an_objection_that_the_operator_has_not_seen_is_not_overruled(sharing):
    sharing.operator("PATCH /v1/settings", {"first_day": str(MONDAY), "vat_percent": 20})
    sharing.clock.set(at(TUESDAY))
    sharing.meter(MONDAY)
    sharing.go(TUESDAY)
    sharing.go(TUESDAY + DAY)
    for member in ("bakery", "roof"):
        sharing.member(member)(f"POST {of(member)}/months/2025-06/objection")
    assert "further objection" in sharing.operator("POST /v1/months/2025-06/approve?seen=1", status=409)["detail"]
    sharing.ledger.object_to(sharing.ledger.batches()[-1].number, "house-01")
    sharing.operator("POST /v1/months/2025-06/approve?seen=2", status=409)
    assert sharing.operator("GET /v1/months")[0]["objections"] == ["bakery", "house-01", "roof"]
    sharing.operator("POST /v1/months/2025-06/approve?seen=3")
    assert sharing.go(TUESDAY + 3 * DAY) == ["bill 2025-06"]
