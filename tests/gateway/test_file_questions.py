"""An upload that leaves a question open is previewed, answered once, and remembered for its layout."""

import json
from urllib.parse import urlencode

import pytest

from tests.gateway.helpers import DAY, MONDAY, SHARING, STREET, at, of, open_street
from tests.gateway.test_readings import table

ROLES = {"Foo (kWh)": "import", "Bar (kWh)": "export"}
ANSWER = urlencode({"columns": json.dumps(ROLES)})


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Each test takes days and headings of its own."""
    members, keys = [*STREET, {"id": "shed", "load": 1, "connection_kw": 2}], {"market": SHARING}
    with open_street(tmp_path_factory.mktemp("street"), members, now=at(MONDAY, 9), keys=keys) as street:
        yield street


def stored(street, member, day):
    readings = street.operator(f"GET {of(member)}/readings/{day}")
    return readings["revision"] and (readings["import_wh"][0], readings["export_wh"][0])


def test_a_preview_shows_the_question_and_the_curves_and_stores_nothing(street):
    day = MONDAY - DAY
    content = table(day, "Foo (kWh),Bar (kWh),Temperatur", 2, 1, 15.5)
    asked = street.operator("POST /v1/reading-previews", content=content)
    assert (asked["setting"], asked["day"]["day"]) == ("columns", str(day))
    assert [column["use"] for column in asked["columns"]] == ["time", "unknown", "unknown", "ignore"]
    assert {curve["name"]: curve["power_kw"] for curve in asked["curves"]} == {
        "Foo (kWh)": [2] * 24,
        "Bar (kWh)": [1] * 24,
    }
    answered = street.operator(f"POST /v1/reading-previews?{ANSWER}&remember=true", content=content)
    assert (answered["problem"], answered["import_kwh"], answered["export_kwh"]) == (None, 48, 24)
    assert "set `columns" in street.operator(f"POST {of('roof')}/readings", content=content, status=422)["detail"]
    assert not stored(street, "roof", day)


def test_an_answer_is_remembered_for_its_layout_and_can_be_changed(street):
    first, second, path = MONDAY - 2 * DAY, MONDAY - 3 * DAY, f"POST {of('roof')}/readings"
    street.operator(f"{path}?{ANSWER}&remember=true", content=table(first, ",".join(ROLES), 2, 1))
    content = table(second, ",".join(ROLES), 4, 3)
    uploaded = street.operator(path, content=content)
    assert [(column["use"], column["reason"]) for column in uploaded["columns"][1:]] == [
        (r, "setting") for r in ROLES.values()
    ]
    assert stored(street, "roof", second) == (4000, 3000)
    swapped = urlencode({"columns": json.dumps({"Foo (kWh)": "export", "Bar (kWh)": "import"})})
    street.operator(f"{path}?{swapped}&remember=true", content=table(first, ",".join(ROLES), 2, 1))
    assert not street.operator(path, content=content)["repeated"]
    assert stored(street, "roof", second) == (3000, 4000)


def test_the_direction_of_one_file_is_not_remembered_but_its_unit_is(street):
    first, second = MONDAY - 4 * DAY, MONDAY - 5 * DAY
    answer = urlencode({"columns": json.dumps({"Wert": "export"}), "unit": "Wh", "remember": "true"})
    street.operator(f"POST {of('roof')}/readings?{answer}", content=table(first, "Wert", 500))
    street.operator(f"POST {of('bakery')}/readings", content=table(second, "Wert", 700))
    assert (stored(street, "roof", first)[1], stored(street, "bakery", second)[0]) == (500, 700)


def test_a_members_answer_holds_for_that_member_alone(street):
    street.operator("PATCH /v1/settings", {"members_send_readings": True})
    content = table(MONDAY - 6 * DAY, "Verbrauch", 1)
    street.member("bakery")(f"POST {of('bakery')}/readings?unit=kWh&remember=true", content=content)
    assert street.member("bakery")("POST /v1/reading-previews", content=content)["remembered"]
    assert street.operator("POST /v1/reading-previews", content=content)["setting"] == "unit"


@pytest.mark.parametrize(("member", "kwh"), [("bakery", 9000), ("shed", 11)])
def test_absurd_readings_are_stored_only_once_they_are_confirmed(street, member, kwh):
    day, path = MONDAY - 7 * DAY, f"POST {of(member)}/readings"
    content = table(day, "import kWh", kwh)
    assert f"member '{member}' reaches {kwh:,} kW" in street.operator(path, content=content, status=422)["detail"]
    assert not stored(street, member, day)
    street.operator(f"{path}?confirmed=true", content=content)
    assert stored(street, member, day)[0] == 1000 * kwh


def test_columns_that_bear_members_ids_are_their_meters(street):
    day = MONDAY - 8 * DAY
    street.operator("POST /v1/readings", content=table(day, "bakery (kWh),house-01 (kWh)", 3, 2))
    assert (stored(street, "bakery", day)[0], stored(street, "house-01", day)[0]) == (3000, 2000)
