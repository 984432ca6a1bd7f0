import numpy as np
import pytest

from peerwatt.schedule.grid_costs import grid_bills
from tests.helpers import make_community

TIERS = [{"up_to_kwh": 100, "price": 0.1}, {"price": 0.3}]


def bills(tariff, import_kw, export_kw=None, planned_kw=None, start="2024-06-03T11:00", **keys):
    import_kw = np.array(import_kw, dtype=float)
    members = [{"id": f"m{row}"} for row in range(len(import_kw))]
    community = make_community(members, {"x": import_kw[0]}, tariffs={"flat": tariff}, start=start, **keys)
    export_kw = 0 * import_kw if export_kw is None else np.array(export_kw, dtype=float)
    return grid_bills(community, import_kw, export_kw, 0 * import_kw, together=True, planned_import_kw=planned_kw)


def test_monthly_charges_apply_in_full_to_every_month_touched():
    tariff = {"import_price": 0, "fixed_charge": 7, "peak_charge": list(range(1, 13))}
    bill = bills(tariff, [[2, 5, 3, 1]], start="2024-06-30T22:00")
    assert (bill["fixed_charge"][0], bill["peak_charge"][0]) == (14, 6 * 5 + 7 * 3)


@pytest.mark.parametrize(("mode", "import_kwh", "cost"), [("block", 150, 25), ("whole", 150, 45), ("whole", 100, 10)])
def test_tiers_price_a_month(mode, import_kwh, cost):
    assert bills({"tiers": TIERS, "tier_mode": mode}, [[import_kwh]])["energy"] == pytest.approx([cost])


def test_tiers_start_again_each_month():
    assert bills({"tiers": TIERS}, [[90, 90]], start="2024-06-30T23:00")["energy"] == pytest.approx([18])


def test_rounding_a_plan_does_not_tip_it_into_the_next_tier():
    bill = bills({"tiers": TIERS, "tier_mode": "whole"}, [[50, 50.001]], planned_kw=np.array([[50.0, 50.0]]))
    assert bill["energy"] == pytest.approx([10.0001])


def test_behind_a_shared_meter_tiers_apply_to_the_netted_total():
    flows = [[90], [60], [0]], [[0], [0], [30]]
    bill = bills({"tiers": TIERS, "fixed_charge": 3}, *flows, market={"shared_meter": "flat"})
    assert bill["energy"] == pytest.approx([16 * 0.6, 16 * 0.4, 0])
    assert bill["fixed_charge"] == pytest.approx([1, 1, 1])
