"""A member without readings need not hold the others up, and the community file says who is a member when."""

import pytest

from peerwatt import InputError
from tests.gateway.helpers import DAY, MONDAY, SHARING, STREET, at, of, open_street

FIRST = MONDAY - 2 * DAY
DAYS = [FIRST, FIRST + DAY, MONDAY]
OPTIONS = {"keys": {"market": SHARING}, "now": at(MONDAY + DAY, 9), "first_day": FIRST}


@pytest.fixture
def held_up(tmp_path):
    """Three days are over, and the bakery has sent nothing."""
    with open_street(tmp_path, **OPTIONS) as street:
        for day in DAYS:
            street.meter(day, but=["bakery"])
        assert street.go(MONDAY + DAY, 9) == []
        yield street


def test_the_operator_is_told_who_holds_how_many_days_up(held_up):
    held_up.operator("PATCH /v1/settings", {"first_day": str(FIRST - 1217 * DAY)})
    assert held_up.operator("GET /v1/waiting") == {
        "days": 1220,
        "first_day": str(FIRST - 1217 * DAY),
        "last_day": str(MONDAY),
        "days_without_readings": 1217,
        "members": [
            {"member": "bakery", "days": 3, "first_day": str(FIRST), "last_day": str(MONDAY), "has_taken_part": False}
        ],
    }


def test_a_later_first_day_frees_the_days_before_it(held_up):
    moved = held_up.operator(f"PUT {of('bakery')}/joining", {"first_day": str(MONDAY)})
    assert [entry["from_day"] for entry in moved["history"]] == [moved["first_day"]] == [str(MONDAY)]
    assert held_up.go(MONDAY + DAY, 10) == [f"settle {day}" for day in DAYS[:2]]
    held_up.meter(MONDAY)
    assert held_up.go(MONDAY + DAY, 11) == [f"settle {MONDAY}"]


def test_a_member_that_never_took_part_is_removed_and_stays_so(tmp_path):
    with open_street(tmp_path, **OPTIONS) as street:
        street.meter(FIRST, but=["bakery"])
        bakery = street.member("bakery")
        street.operator(f"DELETE {of('bakery')}", status=204)
        bakery("GET /v1/me", status=401)
        assert street.go(MONDAY + DAY, 9) == [f"settle {FIRST}"]
        assert "already taken part" in street.operator(f"DELETE {of('roof')}", status=409)["detail"]
    with open_street(tmp_path, [*STREET, {"id": "new"}], **OPTIONS) as street:
        assert [member["id"] for member in street.operator("GET /v1/members")] == ["house-01", "new", "roof"]


def test_a_member_that_a_fee_names_is_not_removed(tmp_path):
    fee = {"name": "Meter", "amount": 2, "members": ["bakery"]}
    with open_street(tmp_path, **OPTIONS | {"keys": {"market": SHARING, "fees": [fee]}}) as street:
        assert "the fee 'Meter' names" in street.operator(f"DELETE {of('bakery')}", status=409)["detail"]


def test_missing_readings_count_as_zero_until_real_ones_come(held_up):
    held_up.operator(f"PUT {of('bakery')}/readings/{FIRST}", {"import_wh": [70] + [None] * 23})
    span = {"first_day": str(FIRST), "last_day": str(MONDAY + 9 * DAY)}
    assert held_up.operator(f"POST {of('bakery')}/zero-readings", span) == {"days": 3}
    assert len(held_up.go(MONDAY + DAY, 10)) == 3
    totals = held_up.operator(f"GET {of('bakery')}/days/{FIRST}")["totals"]
    assert (totals["import_wh"], totals["estimated_intervals"]) == (70, 23)
    held_up.meter(FIRST)
    assert held_up.go(MONDAY + DAY, 11) == [f"settle {FIRST}"]
    totals = held_up.operator(f"GET {of('bakery')}/days/{FIRST}")["totals"]
    assert totals["bought_wh"] > 0 == totals["estimated_intervals"]


def test_names_points_and_days_come_from_the_file_and_typed_changes_stay(tmp_path):
    bakery = STREET[0] | {"name": "Bäckerei", "metering_points": ["AT1", "AT2"], "vat": 13, "first_day": MONDAY}
    options = OPTIONS | {"keys": {"market": SHARING, "billing": {"vat_percent": 20}}}
    with open_street(tmp_path, [bakery, *STREET[1:]], **options) as street:
        member = street.operator(f"GET {of('bakery')}")
        assert [member["details"][key] for key in ("name", "metering_points", "vat")] == [
            "Bäckerei",
            ["AT1", "AT2"],
            13,
        ]
        assert (member["first_day"], street.operator("GET /v1/settings")["vat_percent"]) == (str(MONDAY), 20)
        street.operator(f"PATCH {of('bakery')}", {"name": "Backstube"})
        street.operator("PATCH /v1/settings", {"vat_percent": 10})
    bakery |= {"metering_points": ["AT1"], "first_day": FIRST, "last_day": MONDAY}
    with open_street(tmp_path, [bakery, *STREET[1:]], **options) as street:
        member = street.operator(f"GET {of('bakery')}")
        assert (member["details"]["name"], member["details"]["metering_points"]) == ("Backstube", ["AT1"])
        assert (member["first_day"], member["last_day"]) == (str(FIRST), str(MONDAY))
        assert street.operator("GET /v1/settings")["vat_percent"] == 10
    clash = [bakery, STREET[1] | {"metering_points": ["AT1"]}, STREET[2]]
    with pytest.raises(InputError, match="AT1"), open_street(tmp_path, clash, **options):
        pass


def test_an_edit_of_the_file_changes_only_its_own_keys(tmp_path):
    def bakery(street, day):
        versions = street.operator(f"GET {of('bakery')}")["history"]
        terms = [one["terms"] for one in versions if (one["from_day"] or "") <= str(day)][-1]
        return terms["feeder"], terms["connection_kw"], terms["bus"]

    later = MONDAY + 30 * DAY
    with open_street(tmp_path, [STREET[0] | {"connection_kw": 20}, *STREET[1:]], **OPTIONS) as street:
        street.operator(f"PATCH {of('bakery')}/terms/2000-01-01", {"feeder": "west", "connection_kw": 25})
        street.operator(f"PATCH {of('bakery')}/terms/{later}", {"bus": "7"})
    with open_street(tmp_path, [STREET[0] | {"connection_kw": 30}, *STREET[1:]], **OPTIONS) as street:
        assert [bakery(street, day) for day in (MONDAY, later)] == [("west", 30, None), ("west", 30, "7")]


def test_a_list_finds_a_name_with_its_umlauts_spelt_out_and_a_joiner_gets_the_day_asked_for(held_up):
    held_up.operator(f"PATCH {of('bakery')}", {"name": "BAECKEREI BAUER"})
    listed = "Name;E-Mail\nBäckerei Bauer;a@example.org\nBäckerei Baur;b@example.org"
    answer = held_up.operator(f"POST /v1/member-imports?first_day={FIRST}", content=listed)
    found = [(one["member"], one["changes"].get("first_day")) for one in answer["members"]]
    assert found == [("bakery", None), ("backerei-baur", str(FIRST))]
