import json
from datetime import date

import pytest
from pytest import approx

from peerwatt import InputError, run_study
from peerwatt.community.indicator_keys import Investment
from peerwatt.studies.catalogue import INDICATORS
from peerwatt.studies.investment import appraise, cash_flows, yearly, years_covered
from peerwatt.timeline import Timeline
from tests.helpers import FLAT, make_community

MEMBERS = [{"id": "roof", "load": 1, "generation": "sun"}, {"id": "shop", "load": "use"}]
COLUMNS = {"sun": [6, 0], "use": [2, 4], "carbon": [0.2, 0.5]}
LOSSLESS = {"capacity_kwh": 3, "power_kw": 3, "charge_efficiency": 1, "discharge_efficiency": 1}


def figures(members=MEMBERS, columns=COLUMNS, **keys):
    return run_study(make_community(members, columns, **keys)).result()["indicators"]


def days(count, month=1, day=1):
    return Timeline.of_days(date(2024, month, day), count, 60, "UTC")


def test_two_hours_give_the_figures_worked_out_by_hand():
    found = figures()
    # Of 6 kWh of sun, 1 is used at home, 2 by the shop and 3 are exported. Demand is 8 kWh.
    assert found["self_consumption_pct"] == approx(50)
    assert found["self_sufficiency_pct"] == approx(37.5)
    assert found["designs"]["alone"]["self_consumption_pct"] == approx(100 / 6)
    assert found["designs"]["alone"]["self_sufficiency_pct"] == approx(12.5)
    assert (found["traded_kwh"], found["mean_trade_price"]) == approx((2, 0.2))
    assert (found["cost"], found["saving"], found["saving_pct"]) == approx((1.2, 0.4, 25))
    assert found["consumer_saving_pct"] == approx(100 * 0.2 / 1.8)
    assert found["sales_income"] == approx(2 * 0.2 + 3 * 0.1)
    assert found["members_gaining_pct"] == 100
    assert {k: v for k, v in found["cost_by_component"].items() if v} == approx({"energy": 1.5, "export": -0.3})


def test_trade_alone_leaves_the_peak_and_a_battery_lowers_it():
    designs = figures(shared_storage=LOSSLESS)["designs"]
    assert [design["peak_kw"] for design in designs.values()] == approx([5, 5, 2])
    assert designs["p2p_storage"]["peak_reduction_pct"] == approx(60)
    assert designs["p2p_storage"]["demand_kwh"] == approx(8)


def test_curtailed_generation_is_not_self_consumed():
    found = figures(tariffs={"flat": FLAT | {"export_limit_kw": 1}})
    assert (found["designs"]["alone"]["curtailed_kwh"], found["curtailed_kwh"]) == approx((4, 2))
    assert (found["curtailed_pct"], found["self_consumption_pct"]) == approx((100 / 3, 50))


def test_the_average_price_is_weighted_by_volume():
    tariffs = {"flat": {"import_price": "price"}}
    found = figures(columns={"sun": [2, 4], "use": [9, 9], "price": [0.2, 0.6]}, tariffs=tariffs)
    assert found["mean_trade_price"] == approx((1 * 0.1 + 3 * 0.3) / 4)


def test_a_member_who_neither_buys_nor_sells_does_not_gain():
    assert figures([*MEMBERS, {"id": "shed"}, {"id": "barn"}])["members_gaining_pct"] == 50


@pytest.mark.parametrize(("grid", "avoided", "by_trading"), [(0.4, 1.2, 0.8), ("carbon", 0.6, 0.4)])
def test_co2_follows_a_fixed_factor_or_a_series(grid, avoided, by_trading):
    found = figures(co2={"grid": grid})
    assert (found["co2_avoided_kg"], found["co2_avoided_by_trading_kg"]) == approx((avoided, by_trading))


@pytest.mark.parametrize(("fuel", "avoided"), [({}, 0), ({"generators": 0.7}, -0.6)])
def test_burning_fuel_earns_no_co2_credit(fuel, avoided):
    plant = {"id": "plant", "load": 1, "generators": [{"max_kw": 1, "fuel_cost": 0.2}]}
    assert figures([plant], co2={"grid": 0.4} | fuel)["co2_avoided_kg"] == approx(avoided)


@pytest.mark.parametrize("grid", [463, "grams"])
def test_a_co2_factor_in_grams_is_refused(grid):
    with pytest.raises(InputError, match="not grams"):
        figures(columns=COLUMNS | {"grams": [463, 400]}, co2={"grid": grid})


def test_what_does_not_apply_is_none_and_never_nan():
    found = json.loads(json.dumps(figures([{"id": "empty"}]), allow_nan=False))
    applying = {name for name in INDICATORS if found[name] is not None}
    assert applying == {
        "cost",
        "saving",
        "members_gaining_pct",
        "sales_income",
        "peak_kw",
        "curtailed_kwh",
        "traded_kwh",
    }


def test_settled_figures_follow_the_meters_and_designs_the_plan():
    members = [MEMBERS[0] | {"metered": "read"}, MEMBERS[1]]
    found = figures(members, COLUMNS | {"read": [-1, 1]})
    assert (found["traded_kwh"], found["designs"]["p2p"]["traded_kwh"]) == approx((1, 2))
    assert sum(found["cost_by_component"].values()) == approx(found["cost"])


@pytest.mark.parametrize(("against", "saving"), [("grid", 2.4 - 0.6), ("alone", 1.6 - 0.6), ("p2p", 1.2 - 0.6)])
def test_the_investment_is_weighed_against_the_chosen_case(against, saving):
    found = figures(shared_storage=LOSSLESS, investment={"against": against, "years": 1, "discount_rate": 0})
    assert found["npv"] == approx(saving * 365.25 * 12)


def test_equipment_is_replaced_when_its_life_ends_but_not_in_the_last_year():
    inverter = {"cost": 100, "life_years": 2, "replacement_cost": 60, "yearly_cost": 5}
    investment = Investment(years=4, equipment={"inverter": inverter, "roof": {"cost": 10, "life_years": 3}})
    assert cash_flows(investment, 50) == [-110, 45, -15, 35, 45]


def test_the_net_present_value_is_the_annuity_less_the_discounted_purchases():
    investment = Investment(years=25, discount_rate=0.0625, equipment={"inverter": {"cost": 1000, "life_years": 10}})
    found = appraise(investment, {"energy": 200}, days(366))
    assert found["npv"] == approx(200 * (1 - 1.0625**-25) / 0.0625 - 1000 * (1 + 1.0625**-10 + 1.0625**-20))
    # In credit from year 7, but the replacement in year 10 undoes that.
    assert found["npv_by_year"][7] > 0 > found["npv_by_year"][10]
    assert found["payback_years"] == 11


def test_an_investment_that_never_pays_has_no_payback():
    assert appraise(Investment(equipment={"a": {"cost": 1e4}}), {"energy": 1}, days(365))["payback_years"] is None


def test_monthly_charges_scale_by_months_and_energy_by_time():
    assert yearly({"energy": 7}, days(7)) == approx(365.25)
    assert yearly({"peak_charge": 10}, days(7)) == approx(120)
    assert yearly({"fixed_charge": 20}, days(7, day=28)) == approx(120)
    assert [years_covered(days(count)) for count in (365, 366, 731)] == [1, 1, 2]
