import json
from datetime import date

import numpy as np
import pytest

from peerwatt import InputError
from peerwatt.operation.bounds import meter_bounds
from peerwatt.schedule.plan import Plan
from peerwatt.studies.replay import replay_study
from peerwatt_platform.cli import main
from tests.helpers import FLAT, make_community, write_community
from tests.operation.helpers import CAR, MONDAY, NIGHT_RATE, SHARING, hours, measured, replay_repeated

IDEAL = {"capacity_kwh": 10, "power_kw": 5, "charge_efficiency": 1, "discharge_efficiency": 1}
ROOF = {"id": "roof", "generation": "sun", "load": "evening", "battery": IDEAL}
NEIGHBOUR = {"id": "next-door", "load": "evening"}
DAY = {"sun": hours(h10_14=2), "evening": hours(h18_20=2)}
BY_NIGHT = {"flat": FLAT | {"import_price": NIGHT_RATE}}


def test_on_days_that_repeat_the_four_costs_are_as_worked_out_by_hand():
    # Alone the battery keeps 4 of 8 kWh, and is full on the second day: 16 made, 8 used, 6 left, 2 fed in.
    # Together it keeps all for both evenings, and no one pays anything.
    study = replay_repeated([ROOF, NEIGHBOUR], DAY)
    assert study.result()["replay"] == pytest.approx(
        {
            "alone_cost": 8 * 0.3 - 2 * 0.1,
            "no_optimiser_cost": 8 * 0.3 - 2 * 0.1,
            "replayed_cost": 0,
            "perfect_foresight_cost": 0,
            "share_kept": 1,
        },
        abs=1e-3,
    )
    # With hindsight, the roof alone would have sold the 8 kWh that it did not need.
    assert study.result()["members"]["roof"]["alone_cost"] == pytest.approx(-0.8)


def test_foresight_may_spend_the_initial_charge_as_the_replay_does():
    costs = replay_repeated([NEIGHBOUR | {"battery": IDEAL | {"initial_soc": 0.5}}], DAY).replay
    assert [costs.alone_cost, costs.perfect_foresight_cost] == pytest.approx([(8 - 5) * 0.3] * 2)


def test_a_battery_takes_less_when_a_cloud_comes():
    study = replay_repeated([ROOF, NEIGHBOUR], DAY, last={"sun": hours(h10_12=2, h12_14=0.5)})
    assert study.plan.charge_kw[1, 34:38].tolist() == [2, 2, 0.5, 0.5]
    assert not study.plan.import_kw[1, :38].any()


def street(columns, first_day):
    members = [{"id": f"h{n}", "load": f"load_{n}"} for n in ("02", "04", "05")]
    members += [
        {"id": f"h{n}", "load": f"load_{n}", "generation": f"pv_{n}", "battery": {"capacity_kwh": 10, "power_kw": 4}}
        for n in ("09", "13")
    ]
    market = SHARING | {"local_fee": 0.03, "loss": 0.02}
    return make_community(members, columns, start=f"{first_day}T00:00", market=market, tariffs=BY_NIGHT)


NAMES = ["load_02", "load_04", "load_05", "load_09", "load_13", "pv_09", "pv_13"]


def test_measured_homes_keep_most_of_the_saving_through_a_clock_change():
    first = date(2024, 3, 10)
    costs = replay_study(street(measured(first, 25, NAMES), first), date(2024, 3, 28)).replay
    assert costs.perfect_foresight_cost < costs.replayed_cost < costs.no_optimiser_cost < costs.alone_cost
    assert costs.share_kept(costs.replayed_cost) > 0.75


def test_no_battery_acts_on_the_future_or_on_its_neighbours_present():
    first, seen = date(2024, 5, 1), 24 * 11 + 13
    columns = measured(first, 13, NAMES)
    other = {name: np.array(values) for name, values in columns.items()}
    for name, values in other.items():
        values[seen + name.endswith(("09", "13")) :] *= 3 if name.startswith("load") else 0.1
    done, again = (replay_study(street(c, first), date(2024, 5, 10)).plan.stored_kwh for c in (columns, other))
    same = (done == again).all(axis=0)
    assert same[: seen - 24 * 9 + 1].all() and not same.all()


def test_a_car_charges_by_night_at_its_least_power_or_more_and_leaves_full():
    car = CAR | {"min_charge_kw": 4, "efficiency": 1}
    plan = replay_repeated([{"id": "a", "load": "evening", "ev_fleet": car}], DAY, days=3, tariffs=BY_NIGHT).plan
    stay = slice(17, 31)
    assert plan.ev_charge_kw[0, 24:30].sum() == pytest.approx(plan.ev_charge_kw[0, stay].sum())
    assert 40 <= plan.ev_stored_kwh[0, 30] <= 44
    assert not plan.ev_discharge_kw.any() and plan.ev_charge_kw[plan.ev_charge_kw > 0].min() >= 4


def test_a_car_takes_the_sun_that_is_really_there_and_still_leaves_full():
    car = CAR | {"arrive": "08:00", "leave": "18:00", "efficiency": 1, "charger_kw": 6}
    members = [{"id": "a", "generation": "sun", "ev_fleet": car}]
    study = replay_repeated(members, {"sun": hours(h10_15=4)}, last={"sun": hours(h10_15=1)})
    assert study.plan.import_kw[0, :24].sum() == pytest.approx(0, abs=0.01)
    assert study.plan.import_kw[0, 24:].sum() == pytest.approx(15 - 5, abs=0.01)
    assert study.plan.ev_stored_kwh[0, [17, 41]] == pytest.approx([40, 40], abs=0.01)


def test_a_home_keeps_to_its_limits_under_a_sun_that_no_one_foresaw():
    battery = IDEAL | {"capacity_kwh": 4, "inverter_kw": 5, "grid_charging": False, "grid_export": False}
    members = [ROOF | {"battery": battery, "feed_in_limit_kw": 2}, NEIGHBOUR | {"load": 3}]
    study = replay_repeated(members, DAY, last={"sun": hours(h9_15=8)}, tariffs=BY_NIGHT)
    plan, roof = study.plan, study.community.members[1]
    assert plan.net_kw[1].min() == pytest.approx(-2)
    assert (roof.generation_kw - plan.curtail_kw[1] - plan.assets_kw[1]).max() <= 5
    assert (plan.charge_kw[1] <= roof.generation_kw).all() and (plan.discharge_kw[1] <= roof.load_kw).all()
    assert plan.net_kw[1] == pytest.approx(roof.load_kw - roof.generation_kw + plan.curtail_kw[1] + plan.assets_kw[1])


def test_cars_and_panels_share_the_transformer():
    members = [{"id": name, "load": 1, "generation": "sun", "ev_fleet": CAR} for name in "abc"]
    keys = {"tariffs": BY_NIGHT, "network": {"transformer_kw": 12}}
    plan = replay_repeated(members, {"sun": hours(h10_14=4)}, last={"sun": hours(h10_14=9)}, **keys).plan
    flow_kw = plan.net_kw.sum(axis=0)
    assert [flow_kw.min(), flow_kw.max()] == pytest.approx([-12, 12], abs=0.01)
    assert plan.ev_stored_kwh[:, 30] == pytest.approx(40, abs=0.01)


def test_a_limit_is_shared_by_charging_power_when_drawing_and_by_discharging_power_when_feeding_in():
    battery = {"capacity_kwh": 10, "power_kw": 6}
    members = [{"id": "a", "load": "none", "battery": battery | {"max_charge_kw": 2}}, {"id": "b", "battery": battery}]
    community = make_community(members, {"none": [0, 0]}, network={"transformer_kw": 8})
    bounds = meter_bounds(community, Plan.of("p2p", ("a", "b"), 2))
    assert [*bounds.max_kw[:, 0], *bounds.min_kw[:, 0]] == pytest.approx([2, 6, -4, -4])


def test_a_battery_shaves_the_peak_and_makes_no_new_one():
    tariffs = {"flat": FLAT | {"import_price": NIGHT_RATE, "peak_charge": 10}}
    members = [{"id": "a", "load": "load", "battery": IDEAL}]
    plan = replay_repeated(members, {"load": 2 + hours(h18_20=5)}, tariffs=tariffs).plan
    assert plan.import_kw.max() < 3


def test_heat_shifted_load_and_a_generator_meet_the_real_demand():
    heat = {"demand": "heat", "power_kw": 4, "cop": 2, "store_kwh": 8}
    members = [
        {"id": "a", "heat": heat},
        {"id": "b", "load": "evening", "load_shift": {"power_kw": 2}},
        {"id": "c", "load": "evening", "generators": [{"max_kw": 1, "fuel_cost": 0.2}]},
    ]
    last = {"heat": hours(h6_10=6), "evening": hours(h18_20=1)}
    study = replay_repeated(members, DAY | {"heat": hours(h6_10=2)}, last=last, tariffs=BY_NIGHT)
    plan = study.plan
    # It filled the store by night for the 8 kWh that it expected, and made the other 16 when they were needed.
    assert [plan.heat_pump_kw[0, span].sum() for span in (slice(24, 30), slice(30, 48))] == pytest.approx([4, 8])
    assert (plan.put_off_kw[1] <= study.community.members[1].load_kw).all()
    assert plan.operating_cost[2].sum() == pytest.approx(0.2 * plan.generator_kw.sum()) != 0


def test_the_shared_battery_stores_what_the_street_is_expected_to_spare():
    members = [{"id": "roof", "generation": "sun"}, NEIGHBOUR]
    study = replay_repeated(members, DAY, shared_storage=IDEAL | {"capacity_kwh": 4}, tariffs=BY_NIGHT)
    assert study.plan.buy_kw[2].sum() == study.plan.sell_kw[2].sum() == pytest.approx(8)
    assert not study.plan.import_kw[2].any()


def test_what_the_shared_battery_draws_under_a_cloud_is_paid_for():
    members = [{"id": "roof", "generation": "sun"}, NEIGHBOUR]
    result = replay_repeated(members, DAY, last={"sun": hours()}, shared_storage=IDEAL | {"capacity_kwh": 4}).result()
    # 4 kWh exported on the first day, and 4 drawn from the grid on the second.
    assert result["replay"]["replayed_cost"] == pytest.approx(-0.4 + 1.2, abs=0.01)
    assert sum(member["cost"] for member in result["members"].values()) == pytest.approx(-0.4 + 1.2, abs=0.01)


def test_scheduled_says_what_it_left_unshared():
    members = [{"id": "roof", "generation": "sun"}, {"id": "shop", "load": 5}]
    result = replay_repeated(members, DAY, last={"sun": hours(h10_14=3)}, market={"allocation": "scheduled"}).result()
    assert result["unshared_kwh"] == 4
    assert any("left 4.0 kWh of surplus unshared, beside the 16.0 kWh" in line for line in result["warnings"])


def test_data_that_end_within_a_day_are_played_to_their_end():
    columns = {name: np.tile(day, 5)[:-5] for name, day in DAY.items()}
    community = make_community([ROOF, NEIGHBOUR], columns, start="2024-05-30T00:00", market=SHARING)
    assert replay_study(community, MONDAY).plan.stored_kwh[1].tolist() == [0] * 10 + [2, 4, 6] + [8] * 5 + [4]


@pytest.mark.parametrize("first_day", [date(2024, 6, 2), MONDAY, date(2024, 6, 6)])
def test_a_day_that_the_data_do_not_begin_is_refused(first_day):
    with pytest.raises(InputError, match="the data run from 2024-06-03T11:00"):
        replay_study(make_community([NEIGHBOUR], {"evening": np.ones(48)}), first_day)


def test_the_command_reports_four_costs_and_a_run_owns_up_to_foresight(tmp_path, capsys):
    columns = {name: np.tile(day, 6) for name, day in DAY.items()}
    keys = {"market": SHARING, "data": {"start": MONDAY}}
    file = str(write_community(tmp_path, [ROOF, NEIGHBOUR], columns, start="2024-05-30T00:00", **keys))
    assert main(["replay", file, "--from", str(MONDAY), "--out", str(tmp_path / "replay"), "--no-ledger"]) == 0
    for said in (capsys.readouterr().out, (tmp_path / "replay/report.html").read_text(encoding="utf-8")):
        assert all(row in said for row in ("Each alone", "no optimiser", "As replayed", "With perfect foresight"))
        assert "assume perfect foresight" not in said
    # The days before the file's own start served as history.
    assert json.loads((tmp_path / "replay/result.json").read_text())["replay"]["share_kept"] == pytest.approx(1, 1e-3)
    assert main(["run", file, "--out", str(tmp_path / "run"), "--no-ledger"]) == 0
    for said in (capsys.readouterr().out, (tmp_path / "run/report.html").read_text(encoding="utf-8")):
        assert "assume perfect foresight" in said
