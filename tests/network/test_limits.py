"""Plans within the network's limits, as pandapower judges them."""

import numpy as np
import pandapower as pp
import pytest

from peerwatt import load_community, run_study
from peerwatt.schedule.planner import plan_designs, plan_next_day
from peerwatt.schedule.state import State
from peerwatt_platform.examples import example_file
from peerwatt_platform.report.network import network_section
from tests.helpers import make_community
from tests.network.helpers import by_pandapower, feeder, on

ROOFS = [{"id": "far", "bus": "C", "generation": "pv"}, {"id": "near", "bus": "B", "generation": "pv"}]
SUN = {"pv": [10, 60]}


def judged(net, community, plan):
    """The lowest and highest voltage, and the highest loading."""
    found = list(by_pandapower(net, [member.spec.bus for member in community.members], plan.net_kw))
    voltages = [pu for by_name, _, _ in found for pu in by_name.values()]
    return min(voltages), max(voltages), max(np.concatenate(loadings).max() for _, *loadings in found)


@pytest.mark.parametrize("allocation", ["scheduled", "proportional", "zone"])
def test_the_end_of_a_feeder_gives_up_no_more_than_its_neighbour_for_the_voltage(allocation):
    net = feeder()
    community = on(net, ROOFS, SUN, network={"max_voltage_pu": 1.03}, market={"allocation": allocation})
    for plan in plan_designs(community).values():
        assert 1.029 < judged(net, community, plan)[1] <= 1.03
        # 0.03 pu × 1.03 × 400² V² / 41.34 mΩ is 119.6 kW, in which the far roof counts twice: about 40 kW each.
        assert plan.curtail_kw == pytest.approx(np.array([[0, 20], [0, 20]]), abs=0.7)
        assert plan.warnings == ()


def test_only_those_behind_an_overloaded_line_are_curtailed():
    net = feeder()
    net.line.loc[1, "max_i_ka"] = 0.05
    community = on(net, ROOFS, SUN)
    plan = plan_designs(community)["p2p"]
    assert 99 < judged(net, community, plan)[2] <= 100
    assert plan.curtail_kw[0, 1] > 20 and plan.curtail_kw[1].max() == 0


def test_a_battery_takes_what_the_line_cannot_before_anything_is_thrown_away():
    net, battery = feeder(max_i_ka=0.05), {"capacity_kwh": 40, "power_kw": 30}
    community = on(net, [ROOFS[0] | {"battery": battery}], {"pv": [10, 60, 0, 0]})
    plan, _ = plan_next_day(community, "p2p", State(), keep=2)
    assert judged(net, community, plan)[2] <= 100
    assert plan.curtail_kw.max() == pytest.approx(0, abs=1e-6) and plan.charge_kw[0, 1] > 24


@pytest.mark.full
def test_charging_is_spread_so_that_the_voltage_holds():
    car = {"vehicles": 4, "capacity_kwh": 60, "charger_kw": 22, "arrive": "11:00", "leave": "15:00"}
    members = [{"id": "depot", "bus": "C", "ev_fleet": car | {"arrival_soc": 0.2, "departure_soc": 0.7}}]
    community = on(net := feeder(), members, {"unused": [0] * 5}, network={"min_voltage_pu": 0.98})
    plan = plan_designs(community)["p2p"]
    assert 0.98 <= judged(net, community, plan)[0] < 0.981
    assert 0.95 * plan.ev_charge_kw.sum() == pytest.approx(120) and plan.warnings == ()


def test_what_inflexible_load_breaks_is_reported():
    community = on(feeder(max_i_ka=0.05), [{"id": "works", "bus": "B", "load": "kw"}], {"kw": [10, 50]})
    result = run_study(community).result()
    assert result["network"]["intervals_outside_limits"] == 1
    assert result["network"]["max_line_loading_pct"] == pytest.approx(146.3, abs=0.1)
    (warning,) = [line for line in result["warnings"] if "line '" in line]
    assert warning.startswith("line '0' is loaded to 146.3 % at 2024-06-03T12:00")


def test_load_that_no_voltage_carries_is_reported():
    result = run_study(on(feeder(), [{"id": "works", "bus": "C", "load": "kw"}], {"kw": [10, 900]})).result()
    assert result["network"]["intervals_outside_limits"] == 1
    assert any("cannot carry the flows at any voltage in 1 of 2" in line for line in result["warnings"])


def test_the_limits_cost_what_is_not_sold_and_the_report_says_so():
    net = feeder()
    net.bus.loc[0, "name"] = "<b>A</b>"
    study = run_study(on(net, ROOFS, SUN, network={"max_voltage_pu": 1.03}))
    found = study.result()["network"]
    assert found["limits_cost"] == pytest.approx(0.1 * found["curtailed_kwh"], abs=1e-3)
    assert found["curtailed_kwh"] == pytest.approx(40, abs=1.4)
    assert found["without_limits"]["max_voltage_pu"] > 1.04 > 1.03 >= found["alone"]["max_voltage_pu"]
    section = network_section(study).body
    assert "The plan keeps every limit" in section and "&lt;b&gt;A" in section and "<b>" not in section


def test_a_limit_for_a_span_binds_each_interval_that_it_touches():
    span = {"start": "2024-06-03T12:30", "end": "2024-06-03T14:00", "export_kw": 4}
    community = make_community([{"id": "roof", "generation": "pv"}], {"pv": [10] * 4}, network={"limits": [span]})
    assert plan_designs(community)["p2p"].export_kw[0] == pytest.approx([10, 4, 4, 10])


@pytest.mark.full
def test_pandapower_finds_no_limit_broken_in_the_example():
    file = example_file("rural-network")
    study = run_study(community := load_community(file))
    found = study.result()["network"]
    assert found["without_limits"]["max_transformer_loading_pct"] > 120
    lowest, highest, loading_pct = judged(pp.from_json(str(file.with_name("network.json"))), community, study.plan)
    assert 0.9 <= lowest <= highest <= 1.1 and 98 < loading_pct <= 100
    assert found["max_transformer_loading_pct"] == pytest.approx(loading_pct, abs=0.02)
