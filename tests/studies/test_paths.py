import pytest

from peerwatt import InputError
from peerwatt.studies.sweep.paths import changed
from peerwatt.studies.sweep.spec import Changes

KEYS = {
    "tariffs": {"tou": {"import_price": [{"start": "07:00", "price": 0.25}, {"start": "22:00", "price": 0.02}]}},
    "members": [
        {"id": "house-01", "load": "a", "battery": {"capacity_kwh": 5, "power_kw": 2}},
        {"id": "house-02", "load": 2, "generation": ["pv", 1]},
        {"id": "no. 3 [rear]", "generators": [{"max_kw": 1}, {"max_kw": 2}]},
    ],
}


def after(**changes):
    return changed(KEYS, [Changes(**changes)]).keys


def test_a_member_is_found_by_id_even_with_dots_in_it():
    members = after(set={"members.no. 3 [rear].generators.2.max_kw": 9, "members.house-02.load": 3})["members"]
    assert members[2]["generators"] == [{"max_kw": 1}, {"max_kw": 9}]
    assert (members[1]["load"], KEYS["members"][1]["load"]) == (3, 2)


def test_a_list_entry_may_be_written_as_error_messages_write_it():
    assert after(set={"tariffs.tou.import_price[2].price": 0.06})["tariffs"]["tou"]["import_price"][1]["price"] == 0.06


def test_a_star_passes_over_members_without_the_asset():
    members = after(set={"members.*.battery.capacity_kwh": 9})["members"]
    assert [member.get("battery") for member in members] == [{"capacity_kwh": 9, "power_kw": 2}, None, None]


def test_a_table_is_added_where_it_is_missing_and_merged_where_it_is_not():
    members = after(set={"members.house-*.battery": {"capacity_kwh": 9}})["members"]
    assert [m.get("battery") for m in members] == [{"capacity_kwh": 9, "power_kw": 2}, {"capacity_kwh": 9}, None]


def test_a_key_without_quotes_means_the_same():
    assert after(set={"members": {"house-01": {"load": 1}}}) == after(set={"members.house-01.load": 1})
    assert after(scale={"members": {"house-02": {"load": 2}}}) == after(scale={"members.house-02.load": 2})


def test_a_table_that_the_file_leaves_out_is_made():
    assert after(set={"market.loss": 0.1})["market"] == {"loss": 0.1}


def test_assets_and_members_can_be_removed():
    assert not any("battery" in member for member in after(remove=["members.*.battery"])["members"])
    assert [member["id"] for member in after(remove=["members.house-*"])["members"]] == ["no. 3 [rear]"]


def test_scaling_multiplies_numbers_prices_and_columns():
    twice = [Changes(scale={"members.*.load": 2, "members.*.generation": 2, "tariffs.tou.import_price": 2})] * 2
    edit = changed(KEYS, twice)
    first, second, _ = edit.keys["members"]
    assert edit.multiples[first["load"]] == ("a", 4)
    assert (second["load"], edit.multiples[second["generation"][0]], second["generation"][1]) == (8, ("pv", 4), 4)
    assert [window["price"] for window in edit.keys["tariffs"]["tou"]["import_price"]] == [1, 0.08]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"set": {"members.house-1.load": 1}}, "no 'house-1'; did you mean 'house-01'"),
        ({"set": {"members.*.ev_fleet.vehicles": 1}}, "nothing in the community file matches"),
        ({"set": {"members.house-01.load.kw": 1}}, "plain value"),
        ({"set": {"tariffs.tou.import_price.3.price": 1}}, "no '3'"),
        ({"set": {"tariffs.tuo.import_price": 1}}, "no 'tuo'; did you mean 'tou'"),
        ({"remove": ["shared_storage"]}, "no 'shared_storage'"),
        ({"scale": {"members.house-01.battery": 2}}, "only numbers"),
    ],
)
def test_a_path_that_leads_nowhere_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        after(**changes)
