import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.community.parse import parse_spec
from peerwatt.errors import InputError
from peerwatt.series.align import align
from peerwatt.series.channel import Channel
from peerwatt.timeline import Timeline
from tests.series.helpers import load, table
from tests.series.samples import EDA_ROWS, NEM12, SAMPLES, workbook

ONE = 'series = ["a.csv"]\n'
TWO = 'series = ["a.csv", "b.csv"]\n'


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    st.lists(st.tuples(st.sampled_from([1, 5, 10, 15, 30, 60]), st.floats(0, 1e4)), min_size=1, max_size=30),
    st.integers(1, 60),
)
def test_alignment_conserves_energy_at_any_pair_of_steps(pieces, step_minutes):
    pieces.append((-sum(minutes for minutes, _ in pieces) % step_minutes or step_minutes, 1.0))
    edges_s = 60 * np.cumsum([0, *(minutes for minutes, _ in pieces)])
    channel = Channel(edges_s[:-1], edges_s[1:], np.array([kw for _, kw in pieces]), np.zeros(len(pieces), dtype=bool))
    values, _ = align(channel, Timeline(0, step_minutes, int(edges_s[-1]) // 60 // step_minutes, "UTC"))
    assert values.sum() * step_minutes == pytest.approx(sum(minutes * kw for minutes, kw in pieces))


def test_a_partly_covered_interval_is_a_gap():
    channel = Channel(np.array([0]), np.array([5400]), np.array([2.0]), np.array([True]))
    values, estimated = align(channel, Timeline(0, 60, 3, "UTC"))
    assert (values[0], estimated[0], np.isnan(values[1:]).all()) == (2, True, True)


def test_files_meet_at_the_finer_step_with_prices_held(tmp_path):
    files = {"a.csv": table("load (kWh)", [1, 2, 3, 4], 30), "b.csv": table("spot", [0.1, 0.3])}
    community = load(tmp_path, files, TWO, import_price='"spot"')
    assert community.members[0].load_kw.tolist() == [2, 4, 6, 8]
    assert community.columns["spot"].tolist() == [0.1, 0.1, 0.3, 0.3]


def test_a_stated_step_averages_whole_clock_intervals(tmp_path):
    community = load(tmp_path, {"a.csv": table("load", [9, 1, 3, 9], 30, 30)}, ONE + "data.step_minutes = 60")
    assert (community.timeline.labels, community.members[0].load_kw.tolist()) == (["2025-06-02T01:00:00+02:00"], [2])


def test_different_spans_are_cut_to_what_they_share_and_reported(tmp_path):
    files = {"a.csv": table("load", [1, 2, 3]), "b.csv": table("spot", [5, 6, 7], first_minute=60)}
    community = load(tmp_path, files, TWO, import_price='"spot"')
    assert community.members[0].load_kw.tolist() == [2, 3]
    assert "a.csv: covers 2025-06-02T00:00+02:00 to 2025-06-02T03:00+02:00" in community.notes


def test_files_that_share_no_time_are_refused_with_their_spans(tmp_path):
    files = {"a.csv": table("load", [1, 2]), "b.csv": table("spot", [5, 6], first_minute=1440)}
    with pytest.raises(InputError, match=r"share no period: a.csv covers 2025-06-02.*b.csv covers 2025-06-03"):
        load(tmp_path, files, TWO, import_price='"spot"')


def test_start_and_end_pick_local_days_and_what_is_missing_in_them_is_a_gap(tmp_path):
    files = {"a.csv": table("load", range(72))}
    community = load(tmp_path, files, ONE + "data = { start = 2025-06-03, end = 2025-06-04 }")
    assert community.members[0].load_kw.tolist() == [*range(24, 48)]
    assert parse_spec(community.spec.model_dump(mode="json"), "stored") == community.spec
    with pytest.raises(InputError, match="gap of 1,440 minutes"):
        load(tmp_path, files, ONE + "data.end = 2025-06-06")


def test_an_overlap_that_agrees_is_reported_and_one_that_differs_is_refused(tmp_path):
    files = {"a.csv": table("load", [1, 2]), "b.csv": table("load", [2, 3], first_minute=60)}
    community = load(tmp_path, files, TWO)
    assert community.members[0].load_kw.tolist() == [1, 2, 3]
    assert "a.csv and b.csv: 1 duplicate" in community.notes[0]
    with pytest.raises(InputError, match=r"a.csv and b.csv: .* twice, with different values, at 2025-06-02T01:00"):
        load(tmp_path, {"b.csv": table("load", [9, 3], first_minute=60)}, TWO)


@pytest.mark.parametrize("values", [[1, None, 3, 4], [1, "", 3], ["", 2, 3], [1, 2, "n/a"]], ids=str)
def test_a_gap_is_refused_by_default_even_at_either_end(tmp_path, values):
    with pytest.raises(InputError, match=r"a.csv: column 'load' has a gap of 60 minutes, from 2025-06-02T0.*fill_gaps"):
        load(tmp_path, {"a.csv": table("load", values)}, ONE)


def test_faults_in_unused_columns_do_not_matter(tmp_path):
    assert load(tmp_path, {"a.csv": table("load,other", ["1,", "2,broken"])}, ONE).timeline.count == 2


@pytest.mark.parametrize(("method", "value"), [("linear", 30), ("nearest-day", 6), ("zero", 0)])
def test_a_gap_is_filled_on_request_and_flagged(tmp_path, method, value):
    files = {"a.csv": table("load", [None if at == 30 else at for at in range(72)])}
    community = load(tmp_path, files, ONE + f'data.fill_gaps = "{method}"')
    assert community.members[0].load_kw[30] == value
    assert np.flatnonzero(community.members[0].estimated).tolist() == [30]
    assert f'estimated by "{method}"' in community.notes[0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('fill_gaps = "zero", max_gap_hours = 0.5', "more than data.max_gap_hours"),
        ('fill_gaps = "nearest-day"', "no values"),
    ],
)
def test_a_gap_that_cannot_be_filled_is_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, {"a.csv": table("load", [1, "", 3])}, ONE + f"data = {{ {keys} }}")


def test_a_lasting_change_of_step_is_no_gap(tmp_path):
    content = table("load", [1] * 24) + table("load", [2] * 96, 15, 1440).partition("\n")[2]
    assert load(tmp_path, {"a.csv": content}, ONE).members[0].load_kw.tolist() == [1] * 96 + [2] * 96


def test_daily_energy_is_too_coarse_to_trade_on(tmp_path):
    with pytest.raises(InputError, match=r"interval of 1440 minutes.*download finer data"):
        load(tmp_path, {"a.csv": table("load", [1, 2], 1440)}, ONE)


def test_a_member_may_be_just_its_meter_file(tmp_path):
    (member,) = load(tmp_path, {"m.csv": NEM12}, members='meter = "m.csv"').members
    assert (member.load_kw - member.generation_kw).tolist() == pytest.approx([0.9] * 96)
    assert np.flatnonzero(member.estimated).tolist() == [*range(8)]


def test_a_members_files_may_hold_one_direction_each(tmp_path):
    files = {"in.csv": table("kWh", [3, 0]), "out.csv": table("kWh", [0, 2])}
    (member,) = load(tmp_path, files, members='meter = ["in.csv", { file = "out.csv", direction = "export" }]').members
    assert (member.load_kw.tolist(), member.generation_kw.tolist()) == ([3, 0], [0, 2])


def test_an_export_that_starts_late_is_a_gap(tmp_path):
    with pytest.raises(InputError, match="the export of 'm0' has a gap of 60 minutes"):
        load(tmp_path, {"m.csv": table("import_kwh,export_kwh", ["1,", "0,1"])}, members='meter = "m.csv"')


def test_members_pick_their_points_from_a_shared_workbook(tmp_path):
    files = {"eda.xlsx": workbook({"Energiedaten": EDA_ROWS})}
    members = [f'meter = {{ file = "eda.xlsx", point = "{point}" }}' for point in ("AT01", "AT02")]
    drawing, feeding = load(tmp_path, files, members=members).members
    assert (drawing.load_kw.tolist(), feeding.generation_kw.tolist()) == ([4.5, 2], [8, 12])
    with pytest.raises(InputError, match=r"holds 2 meters \(AT01, AT02\); set `point`"):
        load(tmp_path, files, members='meter = "eda.xlsx"')


@pytest.mark.parametrize(
    ("keys", "column"),
    [('area = "NO4"', "price"), ('area = "NO4", name = "spot"', "spot"), ('stamps = "start"', "NO4")],
)
def test_a_price_file_offers_its_zone_as_a_column(tmp_path, keys, column):
    files = {"p.csv": SAMPLES["Nord Pool's old table in Latin-1, with a repeated hour"][0]}
    top = f'series = [{{ file = "p.csv", rate = 0.1, {keys} }}]'
    community = load(tmp_path, files, top, "load = 1", f'"{column}"')
    assert community.columns[column].tolist() == pytest.approx([0.00015, 0.00025, 0.00035, 0.00045])


def test_a_meter_file_in_series_offers_its_directions(tmp_path):
    keys = 'load = "shop.import"\ngeneration = "shop.export"\nmetered = "shop.net"'
    (member,) = load(tmp_path, {"m.csv": NEM12}, 'series = [{ file = "m.csv", name = "shop" }]', keys).members
    assert [member.load_kw[0], member.generation_kw[0], member.metered_kw[0]] == pytest.approx([1.4, 0.5, 0.9])


def test_a_missing_file_is_named_with_its_nearest_neighbour(tmp_path):
    with pytest.raises(InputError, match=r"no such file; did you mean 'meter.csv'"):
        load(tmp_path, {"meter.csv": NEM12}, members='meter = "metre.csv"')


def test_a_net_is_unknown_where_one_direction_is_missing(tmp_path):
    files = {"m.csv": table("import_kwh,export_kwh", ["1,", "0,1"])}
    with pytest.raises(InputError, match="gap of 60 minutes"):
        load(tmp_path, files, 'series = [{ file = "m.csv", name = "shop" }]', 'load = 1\nmetered = "shop.net"')
