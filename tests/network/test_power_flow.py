"""Voltages and loadings against pandapower's, and what a network's file may hold."""

import numpy as np
import pandapower as pp
import pytest

from peerwatt import InputError, load_community
from peerwatt.community.network_file import read_network
from peerwatt.schedule.power_flow import PowerFlow
from peerwatt_platform.examples import examples_folder
from tests.helpers import write_community
from tests.network.helpers import by_pandapower, feeder, on

TABLE = "from,to,length_m,r_ohm_per_km,x_ohm_per_km,max_a\nA,B,200,0.2067,0.0804,270\nB,C,200,0.2067,0.0804,270\n"


def rural(**transformer):
    net = pp.from_json(str(examples_folder() / "rural-network/network.json"))
    for key, value in transformer.items():
        net.trafo[key] = value
    return net


def ring():
    """Two transformers in parallel, a ring, a line open at one end, a busbar coupler and a line out of service."""
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 20, "high"), [pp.create_bus(net, 0.4, f"low {n}") for n in range(5)]
    pp.create_ext_grid(net, high, vm_pu=1.02)
    pp.create_transformer(net, high, low[0], "0.25 MVA 20/0.4 kV", parallel=2, df=0.9)
    for one, other in ((0, 1), (1, 2), (2, 0), (2, 3), (1, 3), (0, 3)):
        pp.create_line(net, low[one], low[other], 0.15, "NAYY 4x50 SE", parallel=1 + (one == 1), df=0.8)
    pp.create_switch(net, low[3], 4, "l", closed=False)
    pp.create_switch(net, low[3], low[4], "b")
    net.line.loc[5, "in_service"] = False
    return net


@pytest.mark.parametrize(
    "make",
    [
        feeder,
        rural,
        lambda: rural(tap_changer_type=None),
        lambda: rural(tap_side="lv", tap_pos=-2.0),
        ring,
    ],
    ids=["feeder", "rural", "rural, tap ignored", "rural, tap on the low side", "ring"],
)
def test_voltages_and_loadings_agree_with_pandapower(make):
    net = make()
    buses = sorted(net.bus.name[net.bus.vn_kv < 1])
    flow = PowerFlow(on(net, [{"id": bus, "bus": bus} for bus in buses]))
    net_kw = np.random.default_rng(0).uniform(0, 25, (len(buses), 2)) * [1, -1.5]
    for values, (voltages, lines, transformers) in zip(
        flow.solve(net_kw).T, by_pandapower(net, buses, net_kw), strict=True
    ):
        names = [element.name for element in flow.elements if element.kind == "bus"]
        assert values[flow.is_bus] == pytest.approx([voltages[name] for name in names], abs=2e-5)
        assert abs(values[~flow.is_bus]) == pytest.approx([*lines[net.line.in_service], *transformers], abs=0.02)


def test_an_ignored_tap_is_said():
    (note,) = read_network(pp.to_json(rural(tap_changer_type=None)).encode(), "grid.json").notes
    assert "has its tap at 1 but no tap_changer_type, so the tap is ignored" in note


@pytest.mark.parametrize("table", [TABLE, "\ufeffLines\r\n" + TABLE.upper().replace(",", ";").replace(".", ",")])
def test_a_table_of_lines_gives_the_voltages_worked_out_by_hand(tmp_path, table):
    members = [{"id": "near", "bus": "B", "load": "kw"}, {"id": "far", "bus": "C", "load": 3}]
    (tmp_path / "lines.csv").write_text(table, encoding="utf-8")
    community = load_community(write_community(tmp_path, members, {"kw": [2, 2]}, network={"grid": "lines.csv"}))
    # 41.34 mΩ × 5 kW / 400² V² to B, and 41.34 mΩ × 3 kW / 400² V² more to C. 5 kW is 7.22 A.
    values = PowerFlow(community).solve(community.load_kw)[:, 0]
    assert values[:3] == pytest.approx([1, 0.998708, 0.997933], abs=1e-5)
    assert values[3] == pytest.approx(100 * 7.217 / 270, rel=0.003)


def edited(change):
    net = feeder()
    change(net)
    return pp.to_json(net)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "not valid JSON"),
        ('{"a": 1}', "not a network as pandapower's to_json writes it"),
        ("from,to\nA,B\n", "'length_m' is missing"),
        (TABLE.replace("B,C,200", "B,C,far"), "row 3.*'far' is no number"),
        (TABLE.replace("B,C,200", "B,C,-1"), "row 3.*none below zero"),
        (TABLE.replace("B,C,200", "B,C,"), "row 3.*needs a number"),
        (TABLE.replace("B,C,200", "B,C,0"), "line 'B – C' has no length"),
        (TABLE.replace("B,C", "B,B"), "row 3.*two different buses"),
        (lambda net: pp.create_shunt(net, 1, 0.01), "holds a shunt in service"),
        (lambda net: net.ext_grid.drop(0, inplace=True), "no ext_grid in service"),
        (lambda net: net.line.replace(0.27, np.nan, inplace=True), "line '0': one of its electrical values"),
    ],
)
def test_a_network_that_cannot_be_used_is_refused_with_the_cause(content, message):
    with pytest.raises(InputError, match=f"^grid.*{message}"):
        read_network((content if isinstance(content, str) else edited(content)).encode(), "grid")


@pytest.mark.parametrize(
    ("member", "keys", "message"),
    [
        ({}, {}, "member 'a', bus: with network.grid this key is required; known: A, B, C"),
        ({"bus": "b"}, {}, "no bus 'b'; did you mean 'B'"),
        ({"bus": "D"}, {}, "no closed line joins 'D'"),
        ({"bus": "B"}, {"shared_storage": {"capacity_kwh": 1, "power_kw": 1}}, "network.storage_bus: .* required"),
    ],
)
def test_each_party_needs_a_bus_that_is_supplied(member, keys, message):
    net = feeder()
    pp.create_bus(net, 0.4, "D")
    with pytest.raises(InputError, match=message):
        on(net, [{"id": "a"} | member], **keys)
