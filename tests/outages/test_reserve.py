import pytest

from peerwatt.errors import InputError
from peerwatt.schedule.reserve import reserve_kwh
from peerwatt.studies.study import run_study
from tests.outages.helpers import DAY_AND_NIGHT, LOSSLESS, ZONE, fault, lost_kwh, street

HOME = {"load": 1, "appliances": {"washing": 0.75, "lights": 0.25}}
MEMBERS = {"A": HOME | {"battery": {"capacity_kwh": 8, "power_kw": 4} | LOSSLESS}, "B": HOME}
RESERVE = {"hours": 2, "essential": ["lights"]}


def day(hours=24, **keys):
    return street(MEMBERS, hours, start="2024-06-03T00:00", tariffs=DAY_AND_NIGHT, **keys)


def test_alone_a_battery_holds_its_owners_essential_load_and_with_the_pool_everyones():
    community = day(reserve=RESERVE)
    assert reserve_kwh(community, "alone")[:, 12].tolist() == [0.5, 0]
    assert reserve_kwh(community, "p2p")[:, 12].tolist() == [1, 0]
    assert reserve_kwh(day()) is None


def test_the_floor_asks_no_more_than_charging_can_reach():
    assert reserve_kwh(day(reserve={"hours": 9}))[0, :3] == pytest.approx([4, 8, 8], abs=1e-5)


def test_a_storm_warning_holds_the_reserve_for_its_whole_day_only():
    warning = [0] * 30 + [1] + [0] * 41
    floor_kwh = reserve_kwh(day(columns={"storm": warning}, reserve=RESERVE | {"storm_warning": "storm"}))[0]
    assert floor_kwh.tolist() == [0] * 23 + [1] * 25 + [0] * 24


@pytest.mark.parametrize("market", [{}, ZONE], ids=["scheduled", "zone"])
def test_the_reserve_keeps_the_lights_on_and_its_cost_is_reported(market):
    late = [fault(at="22:00", minutes=120)]
    assert lost_kwh(run_study(day(market=market, faults=late)).faults) == {"A": 2, "B": 2}
    study = run_study(day(market=market, faults=late, reserve=RESERVE))
    assert lost_kwh(study.faults) == pytest.approx({"A": 1.5, "B": 1.5})
    found = study.result()["reserve"]
    # One kWh is not used at 25 p, and is still there at the end.
    assert found["cost"] == pytest.approx(0.25, abs=1e-4)
    assert found["essential_lost_kwh"] < found["essential_lost_without_kwh"]


def test_essential_groups_must_be_the_last_to_be_shed():
    with pytest.raises(InputError, match="'washing' is shed before 'lights'"):
        day(reserve={"hours": 2, "essential": ["washing"]})
