"""A table that was saved in another way reads as the clean one does, or is refused with the cause."""

import gzip
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.community.load import load_community
from peerwatt.errors import InputError
from peerwatt.series.tables.clock import Clock
from peerwatt.series.tables.matrix import read_matrix
from peerwatt.series.tables.numbers import parse_numbers
from tests.series.helpers import community_file, load, read, table
from tests.series.samples import lines, workbook

BERLIN = ZoneInfo("Europe/Berlin")
STEP = timedelta(minutes=30)
# Through the hour that clocks repeat.
STARTS = [datetime(2025, 10, 25, 21, 30, tzinfo=UTC) + at * STEP for at in range(10)]
LOAD_KW = [0.5, 1.25, 1234.5, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 0.125]


def saved(form="%Y-%m-%dT%H:%M:%S%z", heading="time,Bäckerei 1", scale=1, shift=0, number=str, delimiter=","):
    rows = [
        f"{(start + shift * STEP).astimezone(BERLIN):{form}}{delimiter}{number(kw * scale)}"
        for start, kw in zip(STARTS, LOAD_KW, strict=True)
    ]
    return lines(heading.replace(",", delimiter), *rows)


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def newest_first(text):
    heading, *rows = text.splitlines()
    return lines(heading, *reversed(rows))


def old_time_ends():
    """The interval that ends as clocks go back is labelled 03:00, not 02:00."""
    ends = (start.astimezone(BERLIN).replace(tzinfo=None) + STEP for start in STARTS)
    return lines("End,Bäckerei 1", *(f"{end},{kw}" for end, kw in zip(ends, LOAD_KW, strict=True)))


CLEAN, LOCAL = saved(), saved("%Y-%m-%d %H:%M")
CELLS = [[start.astimezone(BERLIN).replace(tzinfo=None), kw] for start, kw in zip(STARTS, LOAD_KW, strict=True)]
RESAVED = {
    "clean": CLEAN,
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    "utf-16-be": f"\ufeff{CLEAN}".encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": saved(delimiter="\t"),
    "decimal commas": saved(delimiter=";", number=german),
    "quoted decimal commas": saved(number=lambda value: f'"{german(value)}"'),
    "spaces between thousands": saved(delimiter=";", number=lambda value: german(value).replace(".", "\u202f")),
    "declared separator": "sep=;\n" + saved(delimiter=";"),
    "titles": "Readings\nExported,2025-11-03 09:00\n\n" + CLEAN,
    "empty rows and a total": CLEAN.replace("\n", "\n,\n", 3) + "Total,1263.375\n",
    "other case": saved(heading="TIME ,BAECKEREI_1".replace("AE", "Ä")),
    "row of units": saved(heading="time,Bäckerei 1\n,W", scale=1000),
    "columns reversed": re.sub(r"(?m)^(.*),(.*)$", r"\2,\1", CLEAN),
    "unused text column": CLEAN.replace("\n", ",see notes\n"),
    "repeated rows": CLEAN + "".join(CLEAN.splitlines(keepends=True)[:3]),
    "local times": LOCAL,
    "local times, newest first": newest_first(LOCAL),
    "day first": saved("%d/%m/%Y %H:%M"),
    "month first with AM and PM": saved("%m/%d/%Y %I:%M:%S %p"),
    "dotted with a short year": saved("%d.%m.%y %H:%M"),
    "month names": saved("%a %d %b %Y %H:%M"),
    "zone names": saved("%Y-%m-%d %H:%M %Z"),
    "date and time apart": saved("%Y-%m-%d,%H:%M", "Date,Time,Bäckerei 1"),
    "Unix time": lines(
        "timestamp,Bäckerei 1", *(f"{s.timestamp():.0f},{v}" for s, v in zip(STARTS, LOAD_KW, strict=True))
    ),
    "W": saved(heading="time,Bäckerei 1 (W)", scale=1000),
    "Wh": saved(heading="time,bäckerei_1_wh", scale=500),
    "kWh in the title": "All values in kWh\n" + saved(scale=0.5),
    "ends in the new time": saved("%Y-%m-%d %H:%M", "Interval end,Bäckerei 1", shift=1),
    "ends in the old time": old_time_ends(),
    "workbook": workbook({"Notes": [["Read me"]], "Data": [["Readings"], [], ["time", "Bäckerei 1"], *CELLS]}),
}


def assert_clean(folder, content, keys=""):
    community = load(folder, {"a.csv": content}, f'series = [{{ file = "a.csv"{keys} }}]', 'load = "Bäckerei 1"')
    assert (community.timeline.start_s, community.timeline.step_minutes) == (STARTS[0].timestamp(), 30)
    assert community.members[0].load_kw.tolist() == pytest.approx(LOAD_KW)


@pytest.mark.parametrize("name", RESAVED)
def test_a_resaved_table_gives_the_clean_result(tmp_path, name):
    assert_clean(tmp_path, RESAVED[name])


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (saved(scale=0.5), 'unit = "kWh"'),
        (saved(shift=1), 'stamps = "end"'),
        (
            lines("time,Bäckerei 1", *(f"{s:%F %R},{v}" for s, v in zip(STARTS, LOAD_KW, strict=True))),
            'timezone = "UTC"',
        ),
        (CLEAN.encode("cp850"), 'encoding = "cp850"'),
    ],
    ids=["unit", "stamps", "timezone", "encoding"],
)
def test_a_setting_says_what_the_file_does_not(tmp_path, content, keys):
    assert_clean(tmp_path, content, f", {keys}")


@pytest.mark.parametrize(
    ("rows", "named", "setting", "start", "first"),
    [
        (("time,x", "01/02/2025 00:00,1", "01/02/2025 01:00,2"), "date_order", "mdy", "2025-01-02", 1),
        (("time;x", "2025-01-02 00:00;1.234", "2025-01-02 01:00;999"), "decimal", ",", "2025-01-02", 1234),
        (("time,energy", "2025-01-02 00:00,1", "2025-01-02 00:15,2"), "unit", "kWh", "2025-01-02", 4),
        (("time,x", "2025-01-02 00:00,1"), "step_minutes", 15, "2025-01-02", 1),
        (("time,x", "2025-03-30 01:00,1", "2025-03-30 02:00,2"), "timezone", "UTC+1", "2025-03-30", 1),
    ],
)
def test_an_ambiguous_table_names_the_setting_that_decides(rows, named, setting, start, first):
    column = rows[0][5:]
    with pytest.raises(InputError, match=f"set `{named}`"):
        read(lines(*rows)).column(column, "power")
    channel = read(lines(*rows), **{named: setting}).column(column, "power")
    assert (f"{datetime.fromtimestamp(channel.starts_s[0], BERLIN):%F}", channel.values[0]) == (start, first)


def test_a_meter_without_a_unit_is_refused():
    with pytest.raises(InputError, match="may hold power or energy; set `unit`"):
        read(table("Verbrauch", [1, 2])).meters()


def test_days_that_follow_each_other_settle_day_or_month():
    channel = read(lines("time,x", "01/02/2025 23:00,1", "02/02/2025 00:00,2")).column("x", "power")
    assert datetime.fromtimestamp(channel.starts_s[0], BERLIN).month == 2


def test_a_letter_in_a_name_is_not_taken_for_watts():
    reading = read(table("pv_e,pv_w,PV 5 MW", ["1,2,3", "1,2,3"]))
    assert [reading.column(name, "power").mean for name in ("pv_w", "PV 5 MW")] == [2, 3]


def test_a_table_that_resembles_an_export_keeps_the_communitys_clock_and_unit():
    reading = read(lines("start,end,consumption", "2025-06-02 00:00,2025-06-02 00:30,2"))
    assert (reading.format, reading.column("consumption", "power").mean) == ("table", 2)


def test_times_that_look_like_ends_are_remarked_on():
    assert 'stamps = "end"' in read(table("x", [1] * 24, first_minute=60)).notes[0]


@pytest.mark.parametrize(("heading", "value"), [("spot [EUR/MWh]", 125), ("spot_ct_kwh", 12.5), ("Spot", 0.125)])
def test_prices_become_per_kwh(heading, value):
    assert read(table(heading, [value, value])).column("spot", "price", "EUR").mean == 0.125


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table("load", [1, "#DIV/0!", 3]), "row 3: column 'load': '#DIV/0!' is not a number"),
        (table("load", [1, "inf", 3]), "row 3: column 'load': 'inf' is not a number"),
        (table("load", ["1,5", "2,5"]), "row 2: has 3 fields under 2 column names; decimal commas"),
        (table("x,load,y", ["1,2,3", "2,3", "1,2,3"]), "row 3: has 3 fields under 4"),
        (table("load", [1, 2, 3]).replace("06-02T01", "06-31T01"), "row 3: .* is not a date and time"),
        (table("load", [1, 2, 3]).replace("2025-06-02T01:00+02:00", ""), "row 3: has values but no time"),
        (table("load", [1, 2, 3]).replace("T01", "T00"), r"twice, with different values.*rows 2 and 3"),
        (table("load", [1, '"2', 3, 4]), "row 3: a quotation mark is not closed"),
        (table("load,load", ["1,2", "1,2"]), "fits both columns 2"),
        (table("load", [1, 2]).partition("\n")[2], "no row of column names"),
        (table("lode", [1, 2]), "no column 'load'; did you mean 'lode'"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_damaged_table_is_refused_with_the_place_and_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"a\.csv.*{cause}"):
        load(tmp_path, {"a.csv": content}, 'series = ["a.csv"]')


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_community_file_may_be_saved_by_notepad(tmp_path, encoding):
    file = community_file(tmp_path, {"a.csv": CLEAN}, 'series = ["a.csv"]', 'load = "Bäckerei 1"')
    file.write_bytes(file.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert load_community(file).members[0].load_kw.tolist() == LOAD_KW


@pytest.mark.parametrize("name", [name for name in RESAVED if name != "workbook"])
def test_the_path_for_long_files_gives_the_same_result(tmp_path, monkeypatch, name):
    monkeypatch.setattr("peerwatt.series.tables.grid._TALL_ROWS", 0)
    monkeypatch.setattr("peerwatt.series.tables.grid._CHUNK_BYTES", 50)
    monkeypatch.setattr("peerwatt.series.tables.grid._WINDOW", 20)
    assert_clean(tmp_path, RESAVED[name])


def test_a_matrix_is_read_as_tolerantly_as_a_series(tmp_path):
    (tmp_path / "m.csv").write_text("Distances\n\n;a;b\na;0;1.200,5\nb;1.200,5;0\n", encoding="utf-16")
    rows, columns, values = read_matrix(tmp_path / "m.csv")
    assert (rows, columns, values.tolist()) == (["a", "b"], ["a", "b"], [[0, 1200.5], [1200.5, 0]])


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.sampled_from(["Europe/Berlin", "Europe/Dublin", "America/Santiago", "America/Havana", "Australia/Lord_Howe"]),
    st.booleans(),
    st.sampled_from([5, 15, 30]),
    st.sampled_from(["start", "end", "both"]),
    st.booleans(),
    st.integers(3, 30),
)
def test_local_times_come_back_as_the_same_instants_across_any_clock_change(
    zone, second_change, minutes, marked, backwards, hours_before
):
    change_s = Clock(zone, np.array([1_740_000_000, 1_764_000_000])).changes_s[-1 - second_change]
    starts_s = range(change_s - 3600 * hours_before, change_s + 3 * 3600, 60 * minutes)
    shifts = {"start": [0], "end": [60 * minutes], "both": [0, 60 * minutes]}[marked]
    rows = [
        ",".join([*(f"{datetime.fromtimestamp(s + shift, ZoneInfo(zone)):%F %R}" for shift in shifts), str(at)])
        for at, s in enumerate(starts_s)
    ]
    text = lines(f"{marked.replace('both', 'start,end')},x", *rows)
    channel = read(newest_first(text) if backwards else text, timezone=zone).column("x", "power")
    assert (channel.starts_s.tolist(), channel.values.tolist()) == ([*starts_s], [*range(len(rows))])
    assert set(channel.lengths_s) == {60 * minutes}


@pytest.mark.parametrize("odd", ["1234,5", "-1,500", "", "12,125"])
def test_long_columns_of_equal_decimals_read_as_any_others(odd):
    cells = [f"{at * 37 % 1500 / 100:.3f}".replace(".", ",") for at in range(600)] + [odd]
    expected = [float(cell.replace(",", ".") or "nan") for cell in cells]
    np.testing.assert_array_equal(parse_numbers(cells, None, lambda: None), expected)
