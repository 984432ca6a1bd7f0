"""The saving's parts and the owners' share of it, in a run, a replay and a live market, against hand-worked values."""

import numpy as np
import pytest

from peerwatt.billing.equipment_share import EQUIPMENT_SHARE, EquipmentUse, equipment_share
from peerwatt.operation.unsteered import unsteered_costs_micro
from peerwatt.schedule.plan import Plan
from tests.audit.helpers import auditor_of, findings
from tests.gateway.helpers import DAY, MONDAY, at, lines_of, of, open_street, readings_of
from tests.helpers import make_community
from tests.operation.helpers import hours

IDEAL = {"capacity_kwh": 4, "power_kw": 4, "charge_efficiency": 1, "discharge_efficiency": 1, "initial_soc": 0}
MARKET = {"allocation": "proportional", "equipment_share": 0.5}
# The grid charges 0.30 and pays 0.10, so each kWh that stays in the street gains 0.20, half for each side.
# One kWh is shared at once. Four more wait in the battery, which buys and sells at 0.20 and so gains nothing.
SERIES = {"sun": hours(h12_13=5), "use": hours(h12_13=1, h19_20=4), "none": hours()}
STREET = [{"id": "home", "load": "use"}, {"id": "owner", "load": "none"}, {"id": "roof", "generation": "sun"}]
WITH_BATTERY = [member | ({"battery": IDEAL} if member["id"] == "owner" else {}) for member in STREET]
# Half of the battery's 0.80.
SHARES_MICRO = {"home": -200_000, "owner": 400_000, "roof": -200_000}


def test_owners_share_by_the_energy_moved_and_no_one_gives_more_than_it_gained():
    uses = [EquipmentUse(10, 0, 100, {"a": 1000}), EquipmentUse(20, 750_000, 200, {"a": 2000, "b": 1000})]
    # Steering made 900 − 300, and the mean share is a half. b and c give 100 and 200; a and b get 225 and 75.
    assert equipment_share({"a": 0, "b": 300, "c": 600}, uses).amounts_micro == {"a": 225, "b": -25, "c": -200}
    assert equipment_share({"a": 0, "b": 100, "c": 100}, uses).amounts_micro == {}


def test_an_unsteered_battery_serves_its_home_and_makes_up_for_the_charge_that_it_lacks():
    member = {"id": "a", "battery": IDEAL}
    community = make_community([member], {"price": [0.1, 0.3]}, tariffs={"flat": {"import_price": "price"}})
    # It charged 4 kWh from the grid, and gave 3 to its home. Left alone it stays empty: 3 × 0.30, and 1 × 0.20.
    flows = {"charge_kw": [4, 0], "discharge_kw": [0, 3], "stored_kwh": [4, 1]}
    ran = Plan.of("alone", ("a",), 2, **{name: np.array([row], dtype=float) for name, row in flows.items()})
    assert unsteered_costs_micro(community, ran, ran.charge_kw).tolist() == [1_100_000]


@pytest.mark.full
def test_a_live_months_parts_add_up_over_days_and_members(tmp_path):
    members = [
        {"load": 1} | {key: 1 if key in ("load", "generation") else v for key, v in m.items()} for m in WITH_BATTERY
    ]
    options = {"keys": {"market": MARKET}, "first_day": MONDAY, "challenge_hours": 0}
    with open_street(tmp_path, members, **options) as street, auditor_of(street, tmp_path / "audit") as auditor:
        for member in STREET:
            flows = {f"{key}_kw": list(map(float, SERIES[member.get(key, "none")])) for key in ("load", "generation")}
            street.member(member["id"])(f"PUT {of(member['id'])}/forecasts/{MONDAY}", flows)
        street.go(MONDAY - DAY, 18)
        street.clock.set(at(MONDAY + DAY, 1))
        for member, net_kw in {
            "home": SERIES["use"],
            "owner": hours(h12_13=4, h19_20=-4),
            "roof": hours(h12_13=-5),
        }.items():
            street.operator(f"PUT {of(member)}/readings/{MONDAY}", readings_of(net_kw))
        street.go(MONDAY + DAY, 1)

        statements = {one["member"]: one for one in street.statements()}
        assert {member: lines_of(one)[EQUIPMENT_SHARE] for member, one in statements.items()} == SHARES_MICRO
        # Against its meter, the owner's day gains 0.80. It is what its battery's work would have cost it alone.
        parts = statements["owner"]["comparison"]["parts"]
        assert list(parts.values()) == [0, 800_000, -800_000, 400_000]
        for member, one in statements.items():
            (day,), own = street.operator(f"GET {of(member)}/days"), one["comparison"]["parts"]
            assert own["trades_micro"] == day["saving_micro"]
            assert sum(own.values()) == one["comparison"]["saving_micro"] == (400_000 if member == "owner" else 300_000)
        month, (day,) = street.operator("GET /v1/months")[0], street.operator("GET /v1/community/totals")
        assert list(month["parts"].values()) == [0, day["saving_micro"], -800_000, 0]
        assert (day["saving_micro"], month["saving_micro"]) == (1_800_000, 1_000_000)

        street.assert_books_agree()
        assert street.member("owner")(f"POST {of('owner')}/statements/{statements['owner']['number']}/check")["ok"]
        assert findings(auditor) == []
