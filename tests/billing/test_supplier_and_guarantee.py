"""The supplier's bill, a shared meter, the shared battery and the guarantee. Every figure is worked out by hand."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from peerwatt.billing.close import close_period
from peerwatt.billing.monthly_charges import SupplierDay, has_monthly_charges, monthly_charges
from peerwatt.billing.rules import MemberRules
from peerwatt.billing.settled import DayRules
from peerwatt.community.spec import TariffSpec
from peerwatt.settlement.transfers import Transfer
from peerwatt.timeline import Timeline
from tests.billing.helpers import (
    FIXED,
    balances,
    documents_of,
    june,
    lines,
    member_day,
    moved,
    settled,
    study_of,
    sums,
    units,
)
from tests.helpers import FLAT

# The roof gives 6 kWh, of which 3 are exported, and then 1 kWh, while 3 are imported.
BUILDING = {"flat-1": [2, 3], "flat-2": [1, 1], "landlord": [-6, -1]}
METER = {"flat": {"import_price": 0.3, "export_price": 0.08, "fixed_charge": 12}}
BEHIND_IT = FIXED | {"buy_price": 0.24, "sell_price": 0.24, "shared_meter": "flat"}
TIERS = [{"up_to_kwh": 10, "price": 0.1}, {"price": 0.3}]


def own_costs(study, member):
    return {name: cost for name, cost in units(study.settlement.bills[member].costs_micro).items() if cost}


def test_each_part_of_the_suppliers_bill():
    tariff = FLAT | {"network_fee": 0.05, "peak_charge": 2, "fixed_charge": 7}
    kwh = {"home": [5, 3, 0], "roof": [-2, -4, -1]}
    study = study_of(kwh, market={"local_fee": 0.01}, tariffs={"flat": tariff})
    # The home imports 3 kWh in the first quarter-hour, which is 12 kW, and buys 2 + 3 at (0.34 + 0.10) / 2.
    expected = {"energy": 0.9, "network_fee": 0.15, "local_fee": 0.05, "peak_charge": 24, "fixed_charge": 7}
    assert own_costs(study, "home") == expected
    assert own_costs(study, "roof") == {"fixed_charge": 7, "export": -0.2}
    assert balances(study) == {"home": -1.1, "roof": 1.1}
    # Alone: 8 kWh at 0.35 and a peak of 20 kW; 7 kWh exported.
    assert [bill.alone_cost_micro for bill in study.settlement.bills.values()] == [49_800_000, 6_300_000]
    assert units(study.settlement.costs_micro()) == {"home": 33.2, "roof": 5.7}


def test_readings_take_the_place_of_the_plan_in_the_bill_and_in_the_cost_alone():
    members, columns = {"home": {"metered": "drawn"}}, {"drawn": [20, -8]}
    plan = {"operating_cost": [[0.25, 0.5], [0, 0]]}
    study = study_of({"home": [1, 1], "roof": [-2, 0]}, members=members, columns=columns, plan=plan)
    # It drew 5 kWh, 2 of them from the roof, and then fed 2 in.
    assert own_costs(study, "home") == {"energy": 0.9, "export": -0.2, "operating": 0.75}
    assert study.settlement.bills["home"].alone_cost_micro == 1_500_000 - 200_000


def test_with_no_payer_each_pays_its_own_part_of_a_shared_meter():
    study = study_of(BUILDING, market=BEHIND_IT, tariffs=METER)
    assert own_costs(study, "flat-1") == {"energy": 0.675, "fixed_charge": 4}
    assert own_costs(study, "landlord") == {"export": -0.24, "fixed_charge": 4}
    assert balances(study) == {"flat-1": -0.66, "flat-2": -0.3, "landlord": 0.96}


def test_the_others_repay_the_payer_at_cost():
    study = study_of(BUILDING, market=BEHIND_IT | {"grid_payer": "landlord", "local_fee": 0.04}, tariffs=METER)
    assert lines(*documents_of(study, "flat-1")) == [("bought", 2.75, 0.24, 0.66), ("grid", 2.25, None, 4.68)]
    assert lines(*documents_of(study, "landlord")) == [("sold", 4, 0.24, 0.96), ("grid_repaid", None, None, 8.9)]
    assert balances(study) == {"flat-1": -5.335, "flat-2": -4.525, "landlord": 9.86}
    assert own_costs(study, "landlord") == {"energy": 0.9, "export": -0.24, "fixed_charge": 12}
    assert own_costs(study, "flat-1") == {"local_fee": 0.11}


def test_at_a_resale_price_the_other_charges_stay_with_the_payer():
    market = BEHIND_IT | {"grid_payer": "landlord", "grid_resale_price": 0.32}
    study = study_of(BUILDING, market=market, tariffs=METER, billing={"vat_percent": 10})
    (invoice,) = documents_of(study, "flat-1")
    assert (lines(invoice)[1], sums(invoice)) == (("grid", 2.25, 0.32, 0.72), (1.38, 0.14, 1.52))
    assert balances(study) == {"flat-1": -1.52, "flat-2": -0.59, "landlord": 1.92, "(tax)": 0.19}
    assert units(study.settlement.costs_micro()) == {"flat-1": 1.38, "flat-2": 0.54, "landlord": 10.74}


@pytest.mark.parametrize(("resale", "kept"), [({}, 12.66), ({"grid_resale_price": 0.32}, 0.72)])
def test_the_community_as_payer_passes_on_what_the_export_earned(resale, kept):
    study = study_of(BUILDING, market=BEHIND_IT | {"grid_payer": "community"} | resale, tariffs=METER)
    assert lines(documents_of(study, "landlord")[-1]) == [("sold", 4, 0.24, 0.96), ("grid_export", 3, None, 0.24)]
    assert balances(study)["(community)"] == kept
    assert not any(own_costs(study, member) for member in BUILDING)


def test_a_member_as_payer_passes_on_a_neighbours_export():
    market = BEHIND_IT | {"grid_payer": "flat-2", "grid_resale_price": 0.32}
    study = study_of(BUILDING, market=market, tariffs=METER)
    # 0.72 from flat 1, less 0.24 to the landlord.
    assert lines(documents_of(study, "flat-2")[1]) == [("grid_repaid", None, None, 0.48)]
    assert balances(study) == {"flat-1": -1.38, "flat-2": 0.18, "landlord": 1.2}


def test_the_shared_battery_hands_its_result_and_its_costs_to_its_owners():
    storage = {"capacity_kwh": 10, "power_kw": 40, "owners": {"home": 1, "roof": 3}}
    tariffs = {"flat": FLAT | {"network_fee": 0.02}, "tiers": {"tiers": TIERS, "export_price": 0.04}}
    # It draws 5 kWh, of which the roof has 4, and feeds in 4, of which the home takes 2.
    plan = {
        "import_kw": [[0, 8], [0, 0], [20, 0]],
        "export_kw": [[0, 0], [16, 0], [0, 16]],
        "operating_cost": [[0, 0], [0, 0], [0.1, 0.13]],
    }
    market = FIXED | {"buy_price": 0.1, "sell_price": "p"}
    keys = {"members": {"roof": {"tariff": "tiers"}}, "tariffs": tariffs, "columns": {"p": [0.1, 0.4]}}
    study = study_of({"home": [0, 2], "roof": [-4, 0]}, market=market, shared_storage=storage, plan=plan, **keys)
    # It earns 0.80 and pays 0.40.
    assert units(study.settlement.moved_micro("storage_share")) == {"home": 0.1, "roof": 0.3, "shared_storage": -0.4}
    # The owners bear wear of 0.23, import 1 kWh and export 2, one part to three and each at its own tariff.
    home = {"storage_costs": 0.0575, "energy": 0.075, "network_fee": 0.005, "export": -0.05}
    assert own_costs(study, "home") == home
    assert own_costs(study, "roof") == {"storage_costs": 0.1725, "energy": 0.075, "export": -0.06}
    assert lines(*documents_of(study, "home")) == [("bought", 2, 0.1, 0.2), ("storage_share", None, None, -0.1)]
    assert lines(*documents_of(study, "roof")) == [("sold", 4, 0.1, 0.4), ("storage_share", None, None, 0.3)]
    assert balances(study)["shared_storage"] == 0


def test_the_batterys_result_goes_to_those_who_owned_it_on_the_day():
    def day(number, profit_micro, **owners):
        members = {"a": member_day(number), "b": member_day(number)}
        return replace(settled(members), storage_profit_micro=profit_micro, storage_owners=owners)

    closed = close_period([day(1, 3_000_000, a=1), day(2, 5_000_000, a=1, b=1), day(3, -(10**6), b=1, a=1)], june())
    assert moved(closed) == {"storage_share": {"a": 5, "b": 2, "shared_storage": -7}}


def test_the_guarantee_makes_losers_whole_and_leaves_fees_and_vat_alone():
    # The shop's supplier charges 0.05, so it loses 0.60. The home gains 1.90, and the roof 0.10 on its 20 kWh.
    keys = {"tariffs": {"flat": FLAT | {"export_price": 0.085}, "cheap": {"import_price": 0.05}}}
    keys |= {"members": {"shop": {"tariff": "cheap"}}, "market": FIXED | {"no_worse_off": True}}
    keys |= {"fees": [{"name": "Dues", "amount": 5}], "billing": {"vat_percent": 20}}
    study = study_of({"home": [10], "roof": [-20], "shop": [10]}, **keys)
    assert units(study.settlement.moved_micro("guarantee")) == {"home": -0.57, "roof": -0.03, "shop": 0.6}
    (invoice,) = documents_of(study, "shop")
    assert lines(invoice) == [("bought", 10, 0.11, 1.1), ("Dues", 1, 5, 5), ("guarantee", None, None, -0.6)]
    assert (sums(invoice), invoice.supplies_micro) == ((5.5, 1.22, 6.72), 6_100_000)
    assert [(rate.treatment, base, vat) for rate, base, vat in invoice.vat_by_rate()] == [
        ("standard", 6_100_000, 1_220_000),
        ("outside", -600_000, 0),
    ]
    assert lines(documents_of(study, "roof")[1]) == [("sold", 20, 0.09, 1.8), ("guarantee", None, None, -0.03)]
    assert study.settlement.costs_micro()["shop"] == 5_500_000 and study.settlement.uncovered_micro == 0


def test_the_guarantee_counts_the_whole_period_and_zone_shares_but_not_compensation():
    first = {"a": member_day(1, [(1, 5)], alone=1), "b": member_day(1, costs={"energy": 2}, alone=2.5)}
    second = {"a": member_day(2, [(1, 1)], alone=2), "b": member_day(2, costs={"energy": 1}, alone=2)}
    share = Transfer("zone_share", {"b": -500_000, "dno": 500_000})
    days = [replace(settled(first), transfers=(share,)), settled(second, no_worse_off=True)]
    paid = [Transfer("compensation", {"b": 4 * 10**6, "dark": 10**6, "dno": -5 * 10**6})] * 2
    closed = close_period(days, june(vat_percent=20, members={"b": MemberRules("standard")}), paid)
    # a loses 3, and b gains 1.50 less its zone share.
    assert moved(closed) == {
        "zone_share": {"b": -0.5, "dno": 0.5},
        "guarantee": {"a": 1, "b": -1},
        "vat": {"a": -1.2, "(tax)": 1.2},
    }
    assert closed.uncovered_micro == 2_000_000 and list(closed.members) == ["a", "b", "dark"]
    assert [(own.cost_micro, own.saving_micro) for own in closed.members.values()] == [
        (5_000_000, -2_000_000),
        (4_500_000, 0),
        (0, 0),
    ]
    assert sums(*closed.members["b"].documents) == (-6.5, 0, -6.5)
    assert lines(*closed.members["dark"].documents) == [("compensation", None, None, -2)]
    assert closed.members["dark"].days == (date(2025, 6, 1), date(2025, 6, 30))
    assert closed.rounding.amounts_micro == {}


def supplier_day(day, tariffs, settled_kwh, alone_kwh=None, shared_meter=None, **rules):
    """Each member imports its kWh in the day's first quarter-hour."""
    flows_wh = np.zeros((2, 2, len(tariffs), 96), dtype=np.int64)
    flows_wh[:, 0, :, 0] = 1000 * np.array([settled_kwh, alone_kwh or settled_kwh])
    return SupplierDay(date(2025, 6, day), DayRules(**rules), tariffs, shared_meter, *flows_wh)


def month_of(*days):
    charged = monthly_charges(Timeline.of_days(date(2025, 6, 1), 30, 15, "Europe/Vienna"), days)
    return {
        m: (*units(own.bill.costs_micro).values(), own.bill.alone_cost_micro / 1e6)
        for m, own in charged.members.items()
    }


def test_days_settled_one_by_one_share_one_months_peak_tiers_and_fixed_charge():
    tariff = TariffSpec(tiers=TIERS, peak_charge=2, fixed_charge=6, network_fee=0.5, export_price=0.1)
    flat = TariffSpec(import_price=0.3)
    days = supplier_day(1, {"a": tariff}, [8], [9]), supplier_day(2, {"a": tariff, "b": flat}, [4, 5], [11, 5])
    # 10 kWh at 0.10 and 2 at 0.30, with a peak of 32 kW. Alone: 10 and 10, with a peak of 44 kW.
    assert month_of(*days) == {"a": (1.6, 64, 6, 4 + 88 + 6), "b": (0, 0, 0, 0)}
    assert not has_monthly_charges(flat)
    for keys in ({"tiers": TIERS}, {"import_price": 0, "fixed_charge": 1}, {"import_price": 0, "peak_charge": 1}):
        assert has_monthly_charges(TariffSpec(**keys))


def test_a_tariff_that_changes_counts_by_days_and_its_tiers_by_energy():
    old, new = TariffSpec(tiers=TIERS, fixed_charge=6), TariffSpec(import_price=0.3, fixed_charge=9, peak_charge=1)
    days = [supplier_day(1, {"a": old}, [5]), supplier_day(2, {"a": old}, [10])]
    days.append(supplier_day(3, {"a": new, "late": new}, [5, 1]))
    # Tiers: 4.00 on all 20 kWh, for 15 of them. A third of the peak of 40 kW. A joiner pays the whole fixed charge.
    assert month_of(*days) == {"a": (3, 13.333333, 7, 23.333333), "late": (0, 4, 9, 13)}


def test_a_shared_meter_has_one_month_and_its_last_payer_pays_it():
    meter, own = TariffSpec(tiers=TIERS, fixed_charge=6), TariffSpec(import_price=0.3, fixed_charge=1)
    days = [supplier_day(1, {"a": own, "b": own}, [10, 0], shared_meter=meter)]
    days.append(supplier_day(2, {"a": own, "b": own}, [5, 5], shared_meter=meter, grid_payer="b"))
    assert month_of(*days) == {"a": (3, 0, 3, 1), "b": (1, 0, 3, 1)}
    charged = monthly_charges(Timeline.of_days(date(2025, 6, 1), 30, 15, "Europe/Vienna"), days)
    assert moved(close_period([charged], june()))["grid"] == {"a": -6, "b": 6}
    # The meter holds for one day of two, and for half of the energy.
    days[0] = supplier_day(1, {"a": own, "b": own}, [10, 0])
    assert month_of(*days) == {"a": (1.5, 0, 2, 1), "b": (0.5, 0, 2, 1)}
