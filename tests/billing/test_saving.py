"""The saving's parts and the owners' share of it, in a run, a replay and a live market, against hand-worked values."""

import numpy as np
import pytest

from peerwatt import run_study
from peerwatt.billing.equipment_share import EQUIPMENT_SHARE, EquipmentUse, equipment_share
from peerwatt.operation.unsteered import unsteered_costs_micro
from peerwatt.schedule.plan import Plan
from peerwatt_platform.report.document import render
from peerwatt_platform.report.words import saving_rows
from peerwatt_platform.runs.summary import summary
from tests.audit.helpers import auditor_of, findings
from tests.gateway.helpers import DAY, MONDAY, at, lines_of, of, open_street, readings_of
from tests.helpers import FLAT, make_community
from tests.operation.helpers import hours, replay_repeated

IDEAL = {"capacity_kwh": 4, "power_kw": 4, "charge_efficiency": 1, "discharge_efficiency": 1, "initial_soc": 0}
MARKET = {"allocation": "proportional", "equipment_share": 0.5}
# The grid charges 0.30 and pays 0.10, so each kWh that stays in the street gains 0.20, half for each side.
# One kWh is shared at once. Four more wait in the battery, which buys and sells at 0.20 and so gains nothing.
SERIES = {"sun": hours(h12_13=5), "use": hours(h12_13=1, h19_20=4), "none": hours()}
STREET = [{"id": "home", "load": "use"}, {"id": "owner", "load": "none"}, {"id": "roof", "generation": "sun"}]
WITH_BATTERY = [member | ({"battery": IDEAL} if member["id"] == "owner" else {}) for member in STREET]
# Half of the battery's 0.80.
SHARES_MICRO = {"home": -200_000, "owner": 400_000, "roof": -200_000}


def shares_micro(members, **keys):
    study = run_study(make_community(members, SERIES, start="2024-06-03T00:00", **keys))
    return dict(study.settlement.moved_micro(EQUIPMENT_SHARE))


def test_an_owner_gets_its_part_of_what_its_battery_gained_and_none_of_the_rest():
    assert shares_micro(WITH_BATTERY, market=MARKET) == SHARES_MICRO
    assert shares_micro(STREET, market=MARKET, shared_storage=IDEAL | {"owners": {"owner": 1}}) == SHARES_MICRO
    assert shares_micro(STREET, market=MARKET) == {}
    assert shares_micro(WITH_BATTERY, market={"allocation": "proportional"}) == {}


def test_owners_share_by_the_energy_moved_and_no_one_gives_more_than_it_gained():
    uses = [EquipmentUse(10, 0, 100, {"a": 1000}), EquipmentUse(20, 750_000, 200, {"a": 2000, "b": 1000})]
    # Steering made 900 − 300, and the mean share is a half. b and c give 100 and 200; a and b get 225 and 75.
    assert equipment_share({"a": 0, "b": 300, "c": 600}, uses).amounts_micro == {"a": 225, "b": -25, "c": -200}
    assert equipment_share({"a": 0, "b": 100, "c": 100}, uses).amounts_micro == {}


def test_an_unsteered_battery_serves_its_home_and_makes_up_for_the_charge_that_it_lacks():
    member = {"id": "a", "battery": IDEAL}
    community = make_community([member], {"price": [0.1, 0.3]}, tariffs={"flat": {"import_price": "price"}})
    # It charged 4 kWh from the grid, and gave 3 to its home. Left alone it stays empty: 3 × 0.30, and 1 × 0.20.
    flows = {"charge_kw": [4, 0], "discharge_kw": [0, 3], "stored_kwh": [4, 1]}
    ran = Plan.of("alone", ("a",), 2, **{name: np.array([row], dtype=float) for name, row in flows.items()})
    assert unsteered_costs_micro(community, ran, ran.charge_kw).tolist() == [1_100_000]


def test_charge_that_an_unsteered_battery_has_over_counts_at_the_export_price():
    member = {"id": "a", "battery": IDEAL}
    community = make_community([member], {"none": [0, 0]})
    # Its home fed in 3 kWh while it stood idle. Left alone it would have kept them, and they are worth the same 0.30.
    idle = Plan.of("alone", ("a",), 2)
    assert unsteered_costs_micro(community, idle, np.array([[-3.0, 0]])).tolist() == [-300_000]


def test_an_unsteered_car_takes_what_it_really_took_and_is_not_filled_up_each_day():
    car = {"vehicles": 1, "capacity_kwh": 50, "charger_kw": 10, "efficiency": 1, "arrive": "00:00", "leave": "04:00"}
    member = {"id": "a", "ev_fleet": car | {"arrival_soc": 0.4, "departure_soc": 0.6}}
    tariffs = {"flat": FLAT | {"import_price": "price"}}
    community = make_community([member], {"price": 0.3 - hours(h2_3=0.1)}, tariffs=tariffs, start="2024-06-03T00:00")
    # It took 10 kWh in the cheap hour. On arrival they cost 0.30 each, and the 20 kWh to a full battery do not count.
    ran = Plan.of("alone", ("a",), 24, ev_charge_kw=hours(h2_3=10)[None])
    assert unsteered_costs_micro(community, ran, ran.ev_charge_kw).tolist() == [3_000_000]


def test_the_cents_shown_add_up():
    rows = saving_rows({"community": 60.434, "own_equipment": 0.004, "stored": -0.894, "whole": 59.544})
    assert [round(amount, 2) for _, amount in rows] == [60.43, 0.01, -0.9, 59.54]


def test_a_runs_plan_and_its_bills_do_not_give_one_name_to_two_savings():
    members = [
        {"id": "home", "load": "one"},
        {"id": "roof", "generation": "one"},
        {"id": "shop", "load": "one", "tariff": "dear"},
    ]
    tariffs = {"flat": FLAT, "dear": FLAT | {"import_price": 0.5}}
    study = run_study(make_community(members, {"one": [1, 0]}, tariffs=tariffs, market={"allocation": "proportional"}))
    # The plan gives the kWh to the shop, which saves 0.40. Shared in proportion, half of it saves only 0.20 a kWh.
    said = " ".join(summary(study, study.result()).split())
    assert "Saved as planned Each alone 0.70 Trading 0.30 0.40" in said
    assert said.count("Saved by the community") == 1 and "All members 0.70 0.40 0.30 0.00" in said


def test_a_replays_headline_and_its_table_name_one_saving():
    roof = {"id": "roof", "generation": "sun", "load": "evening", "battery": IDEAL | {"capacity_kwh": 10}}
    study = replay_repeated(
        [roof, {"id": "home", "load": "evening"}], {"sun": hours(h10_14=2), "evening": hours(h18_20=2)}
    )
    # The home is spared 8 kWh that the roof would have sold. Unsteered, the battery would still hold 6 of them.
    result, parts = study.result(), {"community": 1.6, "own_equipment": 0, "stored": 0.6, "whole": 2.2}
    assert result["saving"] == pytest.approx(parts, abs=1e-3)
    assert result["replay"]["alone_cost"] - result["replay"]["replayed_cost"] == pytest.approx(2.2, abs=1e-3)
    page, said = render(study, result, None), " ".join(summary(study, result).split())
    assert "Saved by leaving batteries and cars less full: 0.60. Saved in all: 2.20" in page
    assert "community 1.60 Saved by steering own equipment 0.00 Saved by leaving" in said
    assert "less full 0.60 Saved in all" in said


def test_a_replay_states_apart_what_it_saves_by_not_filling_a_car():
    car = {"vehicles": 1, "capacity_kwh": 50, "charger_kw": 10, "efficiency": 1, "arrive": "00:00", "leave": "04:00"}
    member = {"id": "a", "load": "none", "ev_fleet": car | {"arrival_soc": 0.4, "departure_soc": 0.6}}
    # At one price there is nothing to steer. Left alone, the car would take 20 kWh more on both days, at 0.30.
    saving = replay_repeated([member], {"none": hours()}).result()["saving"]
    assert saving == pytest.approx({"community": 0, "own_equipment": 0, "stored": 12, "whole": 12}, abs=0.01)


def test_charging_at_night_is_a_saving_from_own_equipment_and_not_from_the_community():
    series = {"evening": hours(h18_20=2), "price": np.where(hours(h0_6=1), 0.1, 0.3)}
    members, tariffs = [{"id": "a", "load": "evening", "battery": IDEAL}], {"flat": {"import_price": "price"}}
    result = replay_repeated(members, series, tariffs=tariffs).result()
    # On each of two days, 4 kWh at 0.10 in place of 0.30.
    assert result["members"]["a"]["own_equipment_saving"] == pytest.approx(1.6, abs=1e-3)
    assert result["saving"] == pytest.approx(
        {"community": 0, "own_equipment": 1.6, "stored": 0, "whole": 1.6}, abs=1e-3
    )


@pytest.mark.full
def test_a_live_months_parts_add_up_over_days_and_members(tmp_path):
    members = [
        {"load": 1} | {key: 1 if key in ("load", "generation") else v for key, v in m.items()} for m in WITH_BATTERY
    ]
    options = {"keys": {"market": MARKET}, "first_day": MONDAY, "challenge_hours": 0}
    with open_street(tmp_path, members, **options) as street, auditor_of(street, tmp_path / "audit") as auditor:
        for member in STREET:
            flows = {f"{key}_kw": list(map(float, SERIES[member.get(key, "none")])) for key in ("load", "generation")}
            street.member(member["id"])(f"PUT {of(member['id'])}/forecasts/{MONDAY}", flows)
        street.go(MONDAY - DAY, 18)
        street.clock.set(at(MONDAY + DAY, 1))
        for member, net_kw in {
            "home": SERIES["use"],
            "owner": hours(h12_13=4, h19_20=-4),
            "roof": hours(h12_13=-5),
        }.items():
            street.operator(f"PUT {of(member)}/readings/{MONDAY}", readings_of(net_kw))
        street.go(MONDAY + DAY, 1)

        statements = {one["member"]: one for one in street.statements()}
        assert {member: lines_of(one)[EQUIPMENT_SHARE] for member, one in statements.items()} == SHARES_MICRO
        # Against its meter, the owner's day gains 0.80. It is what its battery's work would have cost it alone.
        parts = statements["owner"]["comparison"]["parts"]
        assert list(parts.values()) == [0, 800_000, -800_000, 400_000]
        for member, one in statements.items():
            (day,), own = street.operator(f"GET {of(member)}/days"), one["comparison"]["parts"]
            assert own["trades_micro"] == day["saving_micro"]
            assert sum(own.values()) == one["comparison"]["saving_micro"] == (400_000 if member == "owner" else 300_000)
        month, (day,) = street.operator("GET /v1/months")[0], street.operator("GET /v1/community/totals")
        assert list(month["parts"].values()) == [0, day["saving_micro"], -800_000, 0]
        assert (day["saving_micro"], month["saving_micro"]) == (1_800_000, 1_000_000)

        street.assert_books_agree()
        assert street.member("owner")(f"POST {of('owner')}/statements/{statements['owner']['number']}/check")["ok"]
        assert findings(auditor) == []
