"""Least-cost allocation and static keys in rounds, against values worked out by hand and a plain linear program."""

from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from peerwatt import run_study
from peerwatt.errors import InputError
from peerwatt.settlement.attested import least_cost
from peerwatt.settlement.clearing import Readings, clear, misallocated, with_attested_allocation
from peerwatt.settlement.month_peaks import excess_cost_micro, with_peak_limits
from peerwatt_platform import write_run
from peerwatt_platform.runs.stored_detail import load_detail
from peerwatt_platform.runs.verify import verify_run
from tests.helpers import make_community

TARIFFS = {"cheap": {"import_price": 0.2, "export_price": 0.1}, "dear": {"import_price": 0.4, "export_price": 0.1}}


def settled(net_kw, tariffs=TARIFFS, members=None, **market):
    """Each member is metered, and is on the tariff of its name unless `members` gives it other keys."""
    keys = [{"id": m, "metered": m, "tariff": m if m in tariffs else next(iter(tariffs))} for m in net_kw]
    keys = [own | (members or {}).get(own["id"], {}) for own in keys]
    market = {"allocation": "least-cost", "no_worse_off": False} | market
    return run_study(make_community(keys, net_kw, tariffs=tariffs, market=market)).settlement


def traded_wh(settlement):
    cleared = settlement.cleared
    return dict(zip(settlement.terms.parties, (cleared.bought_wh - cleared.sold_wh).tolist(), strict=True))


@pytest.mark.parametrize(("rounds", "large_wh"), [(1, 5000), (2, 7000), (3, 8000), ("all", 8500)])
def test_each_round_offers_what_is_left_by_the_same_keys(rounds, large_wh):
    shares = {"small": {"share": 0.5}, "large": {"share": 0.5}}
    net_kw = {"roof": [-10, 0], "small": [1, 1], "large": [8.5, 1], "keyless": [3, 1]}
    found = traded_wh(settled(net_kw, members=shares, allocation="static", rounds=rounds))
    assert found == {"roof": [-1000 - large_wh, 0], "small": [1000, 0], "large": [large_wh, 0], "keyless": [0, 0]}


def test_the_dearer_supplier_is_spared_first_and_equal_ones_share_pro_rata():
    found = traded_wh(settled({"roof": [-8, -2], "dear": [4, 4], "cheap": [6, 1], "other": [2, 1]}))
    assert found == {"roof": [-8000, -2000], "dear": [4000, 2000], "cheap": [3000, 0], "other": [1000, 0]}


def test_nothing_is_shared_where_the_loss_costs_more_than_sharing_saves():
    tariffs = {"spot": {"import_price": 0.21, "export_price": 0.2}}
    assert traded_wh(settled({"roof": [-5, -5], "home": [4, 4]}, tariffs, loss=0.1))["home"] == [0, 0]


def test_the_buyer_bears_the_loss():
    # 9 kWh arrive of 10. The price is (0.40 + 0.10) / 2 for each kWh sent.
    balances = settled({"roof": [-20, 0], "dear": [9, 0]}, loss=0.1).balances_micro()
    assert balances["roof"] == 2_500_000
    assert balances["dear"] == pytest.approx(-2_500_000, abs=5)


def test_resale_lets_members_share_one_peak():
    # Apart, the peaks are 10 and 10 kW. Together, 12 kW are drawn in each hour, and that is all that they need pay.
    tariffs = {"site": {"import_price": 0.2, "peak_charge": 10}}
    for resale, peak_cost in ((False, 200), (True, 120)):
        bills = settled({"a": [10, 2], "b": [2, 10]}, tariffs, resale=resale).bills
        assert sum(bill.costs_micro["peak_charge"] for bill in bills.values()) == peak_cost * 1_000_000


@pytest.mark.parametrize("resale", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_suppliers_bills_are_those_of_a_plain_linear_program(seed, resale):
    random, kept, fee = np.random.default_rng(seed), 0.95, 0.01
    net = random.normal(2, 4, (4, 60)).round(2)
    buy, sell, peak = random.uniform(0.2, 0.4, 4).round(3), random.uniform(0, 0.15, 4).round(3), [0, 1, 3, 3]
    tariffs = {
        f"m{i}": {"import_price": float(buy[i]), "export_price": float(sell[i]), "peak_charge": peak[i]}
        for i in range(4)
    }
    found = settled(dict(zip(tariffs, net.tolist(), strict=True)), tariffs, resale=resale, loss=0.05, local_fee=fee)

    imports, exports, bought, sold = (cp.Variable(net.shape, nonneg=True) for _ in range(4))
    rules = [imports + bought - exports - sold == net, kept * cp.sum(sold, axis=0) == cp.sum(bought, axis=0)]
    rules += [] if resale else [imports + bought == net.clip(0)]
    cost = cp.sum(buy @ imports - sell @ exports) + fee * cp.sum(bought) + np.array(peak) @ cp.max(imports, axis=1)
    least = cp.Problem(cp.Minimize(cost), rules).solve()
    assert sum(sum(bill.costs_micro.values()) for bill in found.bills.values()) / 1e6 == pytest.approx(least, abs=0.03)


def test_too_many_members_under_peak_charges_are_refused(monkeypatch):
    monkeypatch.setattr(least_cost, "MAX_PEAK_CELLS", 3)
    with pytest.raises(InputError, match="takes at most 1 members"):
        settled({"a": [1, 2], "b": [2, 1]}, {"site": {"import_price": 0.2, "peak_charge": 10}})


@pytest.mark.full
def test_verify_finds_an_attested_allocation_that_its_rule_does_not_give(tmp_path):
    members = [{"id": m, "metered": m, "tariff": m if m in TARIFFS else "cheap"} for m in ("cheap", "dear", "roof")]
    series = {"cheap": [4, 1], "dear": [4, 1], "roof": [-5, 0]}
    study = run_study(make_community(members, series, tariffs=TARIFFS, market={"allocation": "least-cost"}))
    write_run(study, tmp_path / "true")
    assert verify_run(tmp_path / "true").problems == []

    true = study.settlement.cleared.readings
    swapped = Readings(true.drawn_wh, true.fed_wh, true.official_bought_wh[[1, 0, 2]], true.official_sold_wh)
    settlement = replace(study.settlement, cleared=clear(study.settlement.terms, swapped))
    write_run(replace(study, settlement=settlement), tmp_path / "false")
    assert any("dear at" in one and "what the rule gives" in one for one in verify_run(tmp_path / "false").problems)


def test_a_stored_detail_of_format_3_opens_and_shows_dearer_peaks():
    # a draws 10 and 2 kW, and b 2 and 8 kW. Peaks cost a 10 and b 20 a kW, so a imports for both: 12 kW at most.
    period = load_detail(Path(__file__).with_name("stored") / "detail-format-3.npz")
    terms, readings = period.terms, period.readings
    assert clear(terms, readings).import_wh.tolist() == [[12_000, 10_000], [0, 0]]
    assert misallocated(terms, readings) == [] and excess_cost_micro([(terms, readings)]) == 0
    # Without limits nothing is shared: 10 × 10 + 8 × 20 − 12 × 10, less 7 cents for rounding.
    unshared = with_attested_allocation(with_peak_limits(terms, {}), Readings(readings.drawn_wh, readings.fed_wh))
    assert excess_cost_micro([(terms, unshared)]) == 139_930_000
