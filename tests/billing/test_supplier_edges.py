"""Tiers, peaks, two-way and shared meters, and zones with several batteries. Figures are worked out by hand."""

from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest

from peerwatt.billing.close import close_period
from peerwatt.billing.monthly_charges import SupplierDay, monthly_charges
from peerwatt.billing.settled import DayRules, MemberEnergy, member_energy
from peerwatt.community.spec import TariffSpec
from peerwatt.schedule.grid_costs import grid_bills, import_prices, plan_costs, two_way_flows
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.cost_alone import cost_alone_micro
from peerwatt.settlement.transfers import Transfer
from peerwatt.settlement.zone_shares import carbon_saved_kg
from peerwatt.studies.run_billing import bill_run, billing_periods
from peerwatt.timeline import Timeline
from tests.billing.helpers import FIXED, community_of, documents_of, june, lines, member_day, priced, settled, study_of
from tests.helpers import FLAT

STEPS = [{"up_to_kwh": 10, "price": 0.1}, {"up_to_kwh": 20, "price": 0.2}, {"price": 0.4}]
WHOLE = {"flat": {"tiers": STEPS, "tier_mode": "whole", "network_fee": 0.01}}
STORAGE = {"capacity_kwh": 10, "power_kw": 40}
MIDNIGHT = "2025-06-30T23:30"


def kw(*rows):
    return np.array(rows, dtype=float)


def billed(community, import_kw, export_kw=None, **options):
    export_kw = 0 * import_kw if export_kw is None else export_kw
    bills = grid_bills(community, import_kw, export_kw, 0 * import_kw, together=True, **options)
    return {name: costs.round(9).tolist() for name, costs in bills.items() if costs.any()}


def test_a_kwh_is_priced_in_the_tier_that_its_own_month_reaches():
    community = community_of({"a": [0] * 4}, tariffs=WHOLE, start=MIDNIGHT)
    assert import_prices(community, kw([10, -5, 10, 0])).round(9).tolist() == [[0.11] * 4]
    assert import_prices(community, kw([12, -5, 25, 0]), np.array([0])).round(9).tolist() == [[0.21, 0.21, 0.41, 0.41]]


def test_only_a_rounding_of_a_watt_hour_an_interval_keeps_a_month_in_its_planned_tier():
    community = community_of({"a": [0] * 4}, tariffs=WHOLE, start=MIDNIGHT)
    planned_kw = kw([40, 0, 40, 0])
    # June is 1 Wh above its plan, and July 3 Wh.
    assert billed(community, kw([40.004, 0, 40.012, 0]), planned_import_kw=planned_kw)["energy"] == [1.0001 + 2.0006]
    # The plan's 10.00008 kWh become 10.001 as the rounding is carried on from June; a meter's 10.001 are real.
    kwh, keys = {"a": [0, 0.00045, 10.00008, 0], "b": [0] * 4}, {"tariffs": WHOLE, "start": MIDNIGHT}
    study = study_of(
        kwh,
        members={"b": {"metered": "m"}},
        columns={"m": [0, 0, 40.004, 0]},
        plan={"import_kw": [4 * np.array(kwh["a"]), [0, 0, 40, 0]]},
        **keys,
    )
    assert [bill.costs_micro["energy"] for bill in study.settlement.bills.values()] == [1_000_100, 2_000_200]


def test_a_peak_counts_only_within_its_window():
    tariff = {"import_price": 0, "peak_charge": 2, "peak_window": {"start": "12:15", "end": "13:00"}}
    assert billed(community_of({"a": [0, 0]}, tariffs={"flat": tariff}), kw([9, 4])) == {"peak_charge": [8]}


def test_a_shared_meter_bills_only_what_passes_it():
    tariff = {"import_price": "p", "export_price": 0.1, "network_fee": 0.4, "peak_charge": 10}
    keys = {"market": {"shared_meter": "flat"}, "tariffs": {"flat": tariff}, "columns": {"p": [0.2, 1]}}
    community = community_of({member: [0, 0] for member in "abc"}, **keys)
    # The meter takes 0.2 of a's 0.5 kW, and then 0.3 kW for b. What c feeds in first never reaches it.
    assert billed(community, kw([0.5, 0], [0, 0.3], [0, 0]), kw([0, 0], [0, 0], [0.3, 0])) == {
        "energy": [0.01, 0.075, 0],
        "network_fee": [0.02, 0.03, 0],
        "peak_charge": [1.2, 1.8, 0],
    }
    assert billed(community, kw([0.1, 0], [0, 0], [0, 0]), kw([0, 0], [0, 0], [0.5, 0])) == {"export": [0, 0, -0.01]}


def test_a_lone_member_pays_all_of_a_meters_fixed_charge_and_only_for_its_months():
    keys = {"tariffs": {"flat": FLAT | {"fixed_charge": 6}}, "start": MIDNIGHT}
    assert billed(community_of({"a": [0]}, market={"shared_meter": "flat"}, **keys), kw([0])) == {"fixed_charge": [6]}
    late = community_of({"a": [0] * 3}, {"a": {"first_day": date(2025, 7, 1)}}, **keys)
    assert billed(late, kw([0] * 3)) == {"fixed_charge": [6]}


def test_a_plan_behind_a_shared_meter_costs_less_than_alone_and_readings_alone_have_their_own_meter():
    keys = {
        "market": {"shared_meter": "meter", "local_fee": 0.01},
        "tariffs": {"flat": FLAT, "meter": {"import_price": 0.2}},
    }
    plan = {"operating_cost": [[0.25], [0.5]]}
    study = study_of({"a": [1], "b": [2]}, members={"a": {"metered": "m"}}, columns={"m": [12]}, plan=plan, **keys)
    costs = plan_costs(study.community, study.plan)
    assert (costs["energy"].tolist(), costs["operating"].tolist()) == ([0.2, 0.4], [0.25, 0.5])
    assert [bill.alone_cost_micro for bill in study.settlement.bills.values()] == [900_000, 600_000]
    assert study.settlement.uncovered_micro == 250_000 and study.settlement.timeline == study.community.timeline


@pytest.mark.parametrize("allocation", ["proportional", "scheduled", "zone"])
def test_what_a_meter_drew_and_fed_at_once_is_shared_unless_a_plan_decides(allocation):
    meters = {"a": [[0.05, 0.025], [0.05, 0.025]], "b": [[0, 0], [0, 0]]}
    community = community_of({"a": [0, 0], "b": [0, 0]}, market={"allocation": allocation, "loss": 0.2}, meters=meters)
    plan = Plan.of("p2p", community.parties, 2, import_kw=kw([0, 0], [0.6, 0]), export_kw=kw([0, 0], [0, 0.1]))
    flows = [flow.round(9).tolist() for flow in two_way_flows(community, plan)]
    if allocation != "proportional":
        assert flows == [[[0.2, 0.1], [0.6, 0]], [[0.2, 0.1], [0, 0.1]], [[0, 0]] * 2, [[0, 0]] * 2]
        return
    # First 0.16 of the 0.2 kW arrive, shared 1 : 3. Then 0.1 kW are wanted, for which 0.125 are sent.
    assert flows == [
        [[0.16, 0], [0.48, 0]],
        [[0, 0.0375], [0, 0.0375]],
        [[0.04, 0.1], [0.12, 0]],
        [[0.2, 0.0625], [0, 0.0625]],
    ]
    assert billed(community, kw([4, 0], [0, 0])) == {"energy": [0.3225, 0], "export": [-0.0075, 0]}


def test_what_the_shared_battery_leaves_to_the_grid_is_on_its_owners_bills_with_the_peak_charge():
    tariffs = {"flat": {"import_price": "p", "export_price": "q", "peak_charge": 2}, "steps": {"tiers": STEPS}}
    keys = {"members": {"b": {"tariff": "steps"}}, "tariffs": tariffs, "columns": {"p": [0.2, 0.8], "q": [0.5, 0.1]}}
    plan = {
        "import_kw": [[0, 0], [0, 0], [8, 0]],
        "export_kw": [[0, 0], [0, 0], [0, 4]],
        "operating_cost": [[0, 0], [0, 0], [0.1, 0]],
    }
    storage = STORAGE | {"owners": {"a": 3, "b": 1}}
    study = study_of({"a": [0, 0], "b": [0, 0]}, shared_storage=storage, plan=plan, market={"loss": 0.2}, **keys)
    # For 2 kWh to arrive, the owners import 2.5. Of 1 kWh fed in, they export 0.8. So a's peak is 7.5 kW.
    assert [{name: cost for name, cost in b.costs_micro.items() if cost} for b in study.settlement.bills.values()] == [
        {"energy": 375_000, "peak_charge": 15_000_000, "export": -60_000, "storage_costs": 75_000},
        {"energy": 62_500, "storage_costs": 25_000},
    ]
    assert study.settlement.supplier_totals_wh == ([1875, 625, 0], [600, 200, 0])


@pytest.mark.parametrize(
    "allocation", ["proportional", "priority", "static", "scheduled", "planned-first", "least-cost"]
)
def test_under_every_allocation_the_members_meters_bill_all_that_the_site_draws(allocation):
    flows = {"import_kw": [[4, 0], [0, 4], [12, 0]], "export_kw": [[0, 0], [4, 0], [0, 12]]}
    keys = {"members": {"a": {"share": 0.5}, "b": {"share": 0.5}}, "market": {"allocation": allocation}}
    study = study_of({"a": [1, 0], "b": [-1, 1]}, shared_storage=STORAGE, plan=flows, **keys)
    supplied = study.settlement.supplied
    assert (supplied.import_wh - supplied.export_wh)[:2].sum(axis=0).tolist() == [3000, -2000]
    import_wh, export_wh = study.settlement.supplier_totals_wh
    assert sum(bill.costs_micro["energy"] for bill in study.settlement.bills.values()) == 300 * sum(import_wh)
    assert import_wh[2] == export_wh[2] == 0


def test_grid_energy_is_resold_day_by_day_at_a_price_that_may_be_a_series():
    market = FIXED | {"shared_meter": "flat", "grid_payer": "community", "grid_resale_price": "p"}
    study = study_of({"a": [1, 0.001, 0]}, market=market, columns={"p": [0.5, 0.0004, 0.7]})
    assert lines(*documents_of(study, "a")) == [("grid", 0.001, 0.0004, 0), ("grid", 1, 0.5, 0.5)]
    rules = {"grid_payer": "(community)", "grid_at_cost": False}
    closed = close_period(
        [settled({"a": member_day(day, imported=priced((2, 0.5)))}, **rules) for day in (1, 2)], june()
    )
    assert (list(closed.members), lines(*closed.members["a"].documents)) == (["a"], [("grid", 4, 0.5, 2)])


def test_a_long_day_counts_as_one_and_the_last_day_says_who_pays_the_month():
    month = Timeline.of_days(date(2025, 10, 1), 31, 15, "Europe/Vienna")

    def day(number, fixed_charge, payer=None):
        flows_wh = np.zeros((2, 1, 100 if number == 26 else 96), dtype=np.int64)
        flows_wh[0, 0, 0] = 10
        tariff = TariffSpec(tiers=[{"price": 1}], fixed_charge=fixed_charge)
        return SupplierDay(date(2025, 10, number), DayRules(grid_payer=payer), {"a": tariff}, None, flows_wh, flows_wh)

    charged = monthly_charges(month, [day(24, 3), day(25, 3), day(26, 9, "a")])
    assert charged.members["a"].bill.costs_micro == {"energy": 30_000, "peak_charge": 0, "fixed_charge": 5_000_000}
    assert charged.rules.grid_payer == "a"


def test_each_battery_in_a_zone_has_its_own_carbon_and_no_one_pays_for_emitting():
    battery = {"battery": STORAGE | {"charge_efficiency": 1, "discharge_efficiency": 1}}
    plan = {"charge_kw": [[4, 0], [0, 4], [0, 0]], "discharge_kw": [[0, 4], [8, 0], [0, 4]]}
    keys = {"zone": {"carbon_intensity": "co2", "carbon_price": 100}, "columns": {"co2": [0.1, 0.4]}, "plan": plan}
    market = {"allocation": "zone", "no_worse_off": False}
    study = study_of({member: [0, 0] for member in "abc"}, members=dict.fromkeys("abc", battery), market=market, **keys)
    assert carbon_saved_kg(study.community, study.plan).round(9).tolist() == [0.3, -0.6, 0.3]
    assert [t.amounts_micro for t in study.settlement.transfers] == [{"a": 30_000, "c": 30_000, "dno": -60_000}]


def test_a_battery_that_never_charged_counts_its_own_lowest_price():
    battery = {"battery": STORAGE | {"charge_efficiency": 1, "discharge_efficiency": 1}, "tariff": "dear"}
    plan = {
        "discharge_kw": [[0], [4]],
        "sell_kw": [[0], [4]],
        "buy_kw": [[4], [0]],
        "import_kw": [[0], [0]],
        "export_kw": [[0], [0]],
    }
    keys = {"tariffs": {"flat": FLAT, "dear": FLAT | {"import_price": 0.5}}, "zone": {"dno_share": 1}, "plan": plan}
    study = study_of(
        {"a": [1], "b": [0]}, members={"b": battery}, market={"allocation": "zone", "no_worse_off": False}, **keys
    )
    # It sold for 0.20 what would have cost it 0.50.
    assert [t.amounts_micro for t in study.settlement.transfers] == [{"b": 300_000, "dno": -300_000}]


def test_a_run_with_faults_is_one_period_whose_documents_hold_the_compensation():
    study = study_of({"a": [0, 1, 1]}, billing={"period": "month"}, start=MIDNIGHT)
    community = replace(study.community, spec=study.community.spec.model_copy(update={"faults": ("a fault",)}))
    assert [period.label for period, _ in billing_periods(community)] == ["20250630-20250701"]
    assert [period.label for period, _ in billing_periods(community.cut(slice(0, 2)))] == ["2025-06"]
    paid = Transfer("compensation", {"a": 2_000_000, "dno": -2_000_000})
    faults = SimpleNamespace(transfers=(paid,), extra_served_cost={"a": 0.05})
    terms, cleared = study.settlement.terms, study.settlement.cleared
    settlement, (sent,) = bill_run(community, study.plan, study.plans["alone"], terms, cleared, faults)
    assert (settlement.transfers, settlement.bills["a"].alone_cost_micro, sent.balance_micro) == (
        (paid,),
        650_000,
        2_000_000,
    )


def test_a_runs_quarter_gives_way_to_months_if_its_rate_of_vat_changed_before_the_run():
    billing = {"period": "quarter", "vat_percent": 20, "earlier_vat": [{"last_day": date(2025, 4, 30), "vat": 10}]}
    community = study_of({"a": [1]}, billing=billing).community
    assert [period.label for period, _ in billing_periods(community)] == ["2025-06"]


def test_grid_energy_is_not_passed_on_where_each_member_pays_its_own_supplier():
    study = study_of({"a": [1, -1]})
    assert member_energy(study.community, study.settlement.cleared) == {"a": MemberEnergy()}


def test_a_member_without_a_meter_costs_alone_what_its_plan_does_beside_one_with_a_meter():
    study = study_of({"a": [1], "b": [1]}, members={"a": {"metered": "m"}}, columns={"m": [8]})
    given = study.community, study.plan, study.plans["alone"], study.settlement.cleared
    # a's meter saw 2 kWh. b adds what it would have lacked in a fault to its 1 kWh.
    assert cost_alone_micro(*given, {"b": 5}).tolist() == [600_000, 5_300_000]
