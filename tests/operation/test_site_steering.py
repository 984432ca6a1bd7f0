"""Replays with `market.site_meter`, on made-up days that repeat. Figures are worked out by hand."""

from datetime import date

import numpy as np
import pytest

from peerwatt.operation.site import outline
from peerwatt.studies.replay import replay_study
from tests.helpers import FLAT
from tests.operation.helpers import CAR, hours, measured, replay_repeated
from tests.operation.test_replay import BY_NIGHT, DAY, IDEAL, NAMES, NEIGHBOUR, ROOF, street

STEERED = {"allocation": "least-cost", "site_meter": True}
SUNNY = [{"id": "roof", "generation": "sun"}, NEIGHBOUR]


@pytest.mark.parametrize("allocation", ["least-cost", "proportional", "scheduled"])
def test_the_shared_battery_takes_only_the_sun_that_is_there(allocation):
    market = STEERED | {"allocation": allocation}
    study = replay_repeated(SUNNY, DAY, last={"sun": hours(h10_14=0.5)}, shared_storage=IDEAL, market=market)
    assert study.plan.charge_kw[2, 34:38].max() <= 0.5
    assert (study.plan.sell_kw[1] >= study.plan.charge_kw[2]).all() and study.plan.discharge_kw[2].sum() > 4


def test_a_peak_that_no_one_foresaw_is_shaved_and_then_kept():
    tariffs = {"flat": FLAT | {"peak_charge": 50}}
    keys = {"market": STEERED | {"resale": True}, "tariffs": tariffs, "shared_storage": IDEAL | {"initial_soc": 1}}
    members = [{"id": "plant", "load": "load"}, {"id": "office", "load": 2}]
    plan = replay_repeated(members, {"load": 8 + hours()}, last={"load": 8 + hours(h9_10=8)}, **keys).plan
    # The site draws 10 kW, and once 18, of which the battery's power covers 5.
    assert plan.import_kw.max(axis=1).sum() == pytest.approx(13, abs=0.01)
    assert not plan.import_kw[2].any()


def test_a_battery_holds_the_transformer_against_a_neighbours_surprise():
    members = [{"id": "a", "battery": IDEAL | {"initial_soc": 1, "wear_cost": 1}}, NEIGHBOUR]
    keys = {"network": {"transformer_kw": 6}, "last": {"evening": hours(h18_20=8)}, "market": STEERED}
    assert replay_repeated(members, DAY, **keys).plan.net_kw.sum(axis=0).max() == pytest.approx(6)


def test_a_steered_car_charges_by_night_at_its_least_power_or_more_and_leaves_full():
    members = [{"id": "a", "load": "evening", "ev_fleet": CAR | {"min_charge_kw": 4, "efficiency": 1}}]
    plan = replay_repeated(members, DAY, tariffs=BY_NIGHT, market=STEERED).plan
    assert not plan.ev_charge_kw[0, 17:24].any() and plan.ev_charge_kw[plan.ev_charge_kw > 0].min() >= 4
    assert 40 <= plan.ev_stored_kwh[0, 30] <= 44


def test_stores_beyond_the_limit_follow_their_instructions(monkeypatch):
    monkeypatch.setattr(outline, "MAX_STEERED_PARTIES", 1)
    members = [ROOF | {"battery": IDEAL | {"capacity_kwh": 2, "power_kw": 1}}, NEIGHBOUR]
    study = replay_repeated(members, DAY, shared_storage=IDEAL, market=STEERED)
    assert study.plan.discharge_kw[1:].sum(axis=1) == pytest.approx([4, 12], abs=0.01)
    assert study.replay.replayed_cost == pytest.approx(0, abs=0.01)


def test_no_store_acts_on_the_future_through_a_clock_change():
    first, seen = date(2024, 3, 22), 24 * 9 + 13
    columns = {name: values[:-1] for name, values in measured(first, 12, NAMES).items()}
    other = {name: np.array(values) for name, values in columns.items()}
    for name, values in other.items():
        values[seen:] *= 3 if name.startswith("load") else 0.1
    done, again = (
        replay_study(street(c, first).with_market(**STEERED), date(2024, 3, 30)).plan.stored_kwh
        for c in (columns, other)
    )
    same = (done == again).all(axis=0)
    assert same[: seen - 24 * 8].all() and not same[seen - 24 * 8 :][:3].all()
