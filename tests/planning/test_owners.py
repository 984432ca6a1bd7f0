"""Each owner's return, on a year whose figures can be worked out by hand."""

import numpy as np
import pytest
import tomlkit
from pytest import approx

from peerwatt import run_study
from peerwatt.community.indicator_keys import Investment
from peerwatt.studies.investment import cash_flows, returns
from peerwatt.studies.member_savings import MemberSavings, costs_by_member
from peerwatt.studies.planning.project import Project
from peerwatt.studies.sweep.inputs import Inputs
from peerwatt.studies.sweep.spec import Changes, Scenario
from peerwatt_platform.cli import main
from tests.helpers import make_community, write_community
from tests.planning.helpers import FLAT, ROOF, SOLAR, house, keys_of

FIXED = {"allocation": "proportional", "pricing": "fixed", "buy_price": 0.2, "sell_price": 0.2}
HOURS = 8766


def street(item, price=0.2, **terms):
    """In every hour 3 kWh are made, of which 2 are shared. The grid sells at 0.3 and buys at 0.1."""
    investment = {"against": "grid", "years": 10, "discount_rate": 0, "equipment": {"solar": item}} | terms
    market = FIXED | {"buy_price": price, "sell_price": price}
    members = [{"id": "roof", "generation": "sun"}, {"id": "flat", "load": 2}]
    return run_study(make_community(members, {"sun": [3]}, market=market, investment=investment))


def test_the_owner_earns_its_sales_and_breaks_even_where_they_cover_the_cost():
    found = street({"cost": 4 * HOURS, "owner": "roof"}).result()["indicators"]["investment"]
    assert (found["npv"], found["simple_payback_years"]) == approx((3 * HOURS, 4 / 0.7))
    (owner,) = found["owners"].values()
    # It earns 2 × 0.2 + 0.1 an hour, and needs 0.4: 2 × 0.15 + 0.1.
    assert owner["cash_flows"] == approx([-4 * HOURS] + [0.5 * HOURS] * 10)
    assert (owner["npv"], owner["simple_payback_years"], owner["break_even_price"]) == approx((HOURS, 8, 0.15))


def test_the_guarantee_does_not_move_the_break_even_price():
    owner = street({"cost": 4 * HOURS, "owner": "roof"}, 0.05).result()["indicators"]["investment"]["owners"]["roof"]
    assert (owner["npv"], owner["simple_payback_years"], owner["break_even_price"]) == approx((-HOURS, 4 / 0.3, 0.15))


def test_without_an_owner_everyone_pays_the_same():
    owners = street({"cost": 2 * HOURS}).result()["indicators"]["investment"]["owners"]
    assert {member: own["npv"] / HOURS for member, own in owners.items()} == approx({"roof": 4, "flat": 1})
    assert owners["flat"]["break_even_price"] == approx(0.25)


@pytest.mark.parametrize(("cost", "prices"), [(4, approx((0.15, 0.3))), (1, approx((0.1, 0.3))), (8, None)])
def test_everyone_gains_above_the_break_even_and_the_export_price_and_below_the_grids_price(cost, prices):
    study = street({"cost": cost * HOURS, "owner": "roof"})
    before = costs_by_member(study.community, study.plans["alone"]) | {"export": [0, 0]}
    assert (
        MemberSavings(study.community, study.community.spec.investment, study.settlement, before).price_range()
        == prices
    )


@pytest.mark.parametrize(("buy_price", "named"), [(0.2, None), (0.23, approx(0.23))])
def test_the_buyers_price_is_named_only_where_it_differs_from_the_sellers(buy_price, named):
    members = [{"id": "roof", "generation": "sun"}, {"id": "flat", "load": 2}]
    study = run_study(make_community(members, {"sun": [3]}, market=FIXED | {"buy_price": buy_price, "loss": 0.1}))
    before = {"import": np.zeros(2)}
    found = MemberSavings(study.community, Investment(equipment={"solar": {"cost": 1}}), study.settlement, before)
    assert (found.price, found.buy_price) == (approx(0.2), named)


def test_prices_grow_and_panels_age_from_the_second_year_on():
    item = {"cost": 100, "yearly_cost": 10}
    investment = Investment(years=3, price_growth=0.25, degradation=0.04, equipment={"roof": item})
    assert cash_flows(investment, 100) == approx([-100, 90, 110, 134])
    assert returns(investment, 100)["simple_payback_years"] == approx(1 + 10 / 110)
    assert returns(Investment(equipment={"roof": item}), 10)["simple_payback_years"] is None


def test_the_cost_follows_the_roofs_and_older_generation_is_pointed_out():
    roofs = ROOF | {"generation": [{"kwp": 4}, {"kwp": 2.5, "azimuth": 90}]}
    older, day = {"id": "older", "generation": 1}, {"start": "2025-06-02", "end": "2025-06-03"}
    result = run_study(house(roofs, older, data=day, investment={"equipment": {"solar": SOLAR}})).result()
    found = result["indicators"]["investment"]
    assert (found["outlay"], found["against"]) == (6500, "grid")
    assert "To value only the new roofs" in result["warnings"][-1]


def swept(folder, capsys, factor):
    scenarios = [{"name": str(by), "scale": {"members.roof.generation": by}} for by in (1, factor)]
    figures = {"Outlay": "indicators.investment.outlay"}
    sweep = {"community": "community.toml", "scenarios": scenarios, "figures": figures, "show": ["Outlay"]}
    (folder / "sweep.toml").write_text(tomlkit.dumps(sweep))
    assert main(["sweep", str(folder / "sweep.toml"), "--jobs", "1", "--out", str(folder / "out")]) == 0
    return capsys.readouterr().out


@pytest.mark.full
def test_a_sweep_scales_the_cost_with_the_roof_or_says_that_it_does_not(tmp_path, capsys):
    keys = keys_of(ROOF, FLAT, data={"end": "2025-01-02"}, investment={"equipment": {"solar": SOLAR}})
    (tmp_path / "community.toml").write_text(tomlkit.dumps(keys))
    printed = swept(tmp_path, capsys, 3)
    assert "30,000" in printed and "same outlay" not in printed
    members = [{"id": "roof", "generation": "sun"}]
    write_community(tmp_path, members, {"sun": [1, 2]}, investment={"equipment": {"solar": {"cost": 9}}})
    assert "same outlay" in swept(tmp_path, capsys, 3)


@pytest.mark.full
def test_upkeep_follows_what_is_priced_by_size_and_is_never_scaled_twice(tmp_path):
    equipment = {"solar": SOLAR | {"yearly_cost": 100}, "meter": {"cost": 50, "yearly_cost": 7}}
    keys = keys_of(ROOF, FLAT, data={"end": "2025-01-02"}, investment={"equipment": equipment})
    (file := tmp_path / "community.toml").write_text(tomlkit.dumps(keys))

    def scaled(**more):
        return Inputs(file).community(Scenario({}, (Changes(scale={"members.roof.generation": 2} | more),)))

    def upkeep(investment):
        return [item.yearly_cost for item in investment.equipment.values()]

    assert upkeep((doubled := scaled()).spec.investment) == [200, 7]
    assert upkeep(scaled(**{"investment.equipment.solar.yearly_cost": 1.5}).spec.investment) == [150, 7]
    assert upkeep(Project.of(doubled, doubled.spec.investment).at(5, 0)[1]) == [50, 7]
