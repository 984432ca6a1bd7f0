"""A column becomes energy only on evidence; where that is lacking, the message names a setting that works."""

import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.errors import InputError
from peerwatt.series.summary import summarise
from peerwatt.series.uses import REASONS, OpenQuestionError
from tests.series.helpers import load, read, table
from tests.series.house import DRAWN, FED, LOAD, PV, READINGS, ROWS, totals, written

BOTH, ONLY_LOAD, ONLY_FED = (DRAWN, FED, 1), (LOAD, 0, 1), (0, FED, 1)
WEEKDAYS = {16: "segunda-feira,", 17: "keskiviikko"}


def days(heading, marks):
    rows = (f"2025-06-{day};kWh;9.5;" + ";".join(str(r.load) for r in ROWS if r.start.day == day) for day in (16, 17))
    return "\n".join([f"{heading};{';'.join(marks)}", *rows])


def records(key):
    return [{"ts": row.at, "value": round(1000 * getattr(row, key))} for row in ROWS]


READ_AS_THEY_ARE = {
    "numbers, weather, gas and costs beside the energy": (
        written(
            "Anlage;Zeit;Verbrauch;Einheit;Außentemperatur;Gas;Kosten",
            lambda r: (99999901, r.at, r.load, "kWh", 15.5, 0.2, 0.1),
        ),
        ONLY_LOAD,
    ),
    "gas in kWh": (written("time;Electricity (kWh);Gas (kWh)", lambda r: (r.at, r.load, r.pv)), ONLY_LOAD),
    "a long id": (written("Serie;time;kWh", lambda r: (579999999999999901, r.at, r.load)), ONLY_LOAD),
    "returned energy": (written("time;Active kWh;Returned kWh", lambda r: (r.at, r.drawn, r.fed)), BOTH),
    "signs": (written("Datum;+A [kWh];-A [kWh];+Ri [kVArh]", lambda r: (r.at, r.drawn, r.fed, 1.5)), BOTH),
    "delivered and received": (written("time;Delivered kWh;Received kWh", lambda r: (r.at, r.drawn, r.fed)), BOTH),
    "unknown words whose curves tell": (written("time;Αλφα (kWh);Βήτα (kWh)", lambda r: (r.at, r.drawn, r.fed)), BOTH),
    "a delivery under the heading of consumption": (
        written("Zeit;Art;Verbrauch;Einheit", lambda r: (r.at, "Lastprofil Wirk Lieferung", r.fed, "kWh")),
        ONLY_FED,
    ),
    "the direction in the title": (
        written("Energierichtung;Einspeisung\n\nZeit;kWh", lambda r: (r.at, r.fed)),
        ONLY_FED,
    ),
    "tariffs beside their total": (
        written(
            "Zeit;Bezug Hochtarif (kWh);Bezug Niedertarif (kWh);Total Bezug (kWh);Rücklieferung (kWh)",
            lambda r: (r.at, r.drawn * r.is_day, r.drawn * (not r.is_day), r.drawn, r.fed),
        ),
        BOTH,
    ),
    "numbered tariffs": (
        written("time;import 1 (kWh);import 2 (kWh)", lambda r: (r.at, r.load * r.is_day, r.load * (not r.is_day))),
        ONLY_LOAD,
    ),
    "phases": (written("time;Energy kWh (A);Energy kWh (B)", lambda r: (r.at, r.load / 4, r.load * 3 / 4)), ONLY_LOAD),
    "running totals, of which one rests": (
        written(
            "time;Import T1 kWh;Import T2 kWh;Export kWh;L1 max W",
            lambda r: (r.at, r.drawn_total, 3300.0, r.fed_total, 2000),
            READINGS,
        ),
        BOTH,
    ),
    "a running total with a dropout, lost decimals and missing readings": (
        written(
            "time;kWh",
            lambda r: (r.at, {5: 0, 3: 4100, 8: "", 9: "unavailable"}.get(r.number, r.drawn_total)),
            READINGS,
        ),
        (DRAWN, 0, 1),
    ),
    "a total that starts anew each day": (
        written(
            "time;Yield today (kWh)",
            lambda r: (r.at, round(sum(o.pv for o in ROWS[r.number // 48 * 48 : r.number]), 3)),
            READINGS,
        ),
        (0, PV, 1),
    ),
    "a house beside its grid columns": (
        written(
            "time;Produced (kWh);Consumed (kWh);To grid (kWh);From grid (kWh);Battery (kWh)",
            lambda r: (r.at, r.pv, r.load, r.fed, r.drawn, 0.5),
        ),
        BOTH,
    ),
    "a house beside a signed grid column": (
        written("time;Home (kWh);Solar (kWh);Grid (kWh)", lambda r: (r.at, r.load, r.pv, r.drawn - r.fed)),
        BOTH,
    ),
    "energy beside power": (written("time;Bezug (kW);Bezug (kWh)", lambda r: (r.at, 2 * r.load, r.load)), ONLY_LOAD),
    "ends that run up to midnight": (written("time;Consumo (kW)", lambda r: (r.end, 2 * r.load)), ONLY_LOAD),
    "units in the cells": (
        written("time;import;export", lambda r: (r.at, f"{r.drawn} kWh", f"{r.fed * 1000:.0f} Wh" if r.fed else 0)),
        BOTH,
    ),
    "long weekdays": (
        written("Data;Consumo (kWh)", lambda r: (f"{WEEKDAYS[r.start.day]} {r.start:%d.%m.%Y %H:%M}", r.load)),
        ONLY_LOAD,
    ),
    "a column that names the direction": (
        written(
            "Data;Strefa;Wartość kWh;Rodzaj",
            lambda r: [(r.at, 1, r.drawn, "pobór"), (r.at, 1, r.fed, "oddanie"), (r.at, 1, 9.5, "energia bierna")],
        ),
        BOTH,
    ),
    "a column of OBIS codes": (
        written("Zeit;Kennzahl;Wert (kWh)", lambda r: [(r.at, "1-1:1.8.0", r.drawn), (r.at, "1-1:2.8.0", r.fed)]),
        BOTH,
    ),
    "a column of any name that tells meters apart": (
        written("LCLid;time;kWh", lambda r: [("MAC02", r.at, r.load), ("MAC03", r.at, r.drawn)]),
        (LOAD + DRAWN, 0, 2),
    ),
    "a total that spans the other rows": (
        written("from;to;kWh", lambda r: (r.at, r.end, r.load)) + "2025-06-16 00:00;2025-06-17 00:00;11.5\n",
        ONLY_LOAD,
    ),
    "daily totals among the rows": (
        written("Zeit;kWh", lambda r: [(r.at, r.load), *[(f"Summe {r.start:%d.%m.%Y}", 9.5)] * (r.number == 47)]),
        ONLY_LOAD,
    ),
    "days beside half-hours": (
        written(
            "from;kWh;from;kWh",
            lambda r: (*((f"2025-06-{16 + r.number} 00:00", 9.5) if r.number < 2 else ("", "")), r.at, r.load),
        ),
        ONLY_LOAD,
    ),
    "a row between headings and data": (written("Zeit;Wert (kWh)\nZähler: 7;", lambda r: (r.at, r.load)), ONLY_LOAD),
    "headings in two rows": (
        written(
            ";Haus 1;;Haus 2;\nZeit;Bezug (kWh);Einspeisung (kWh);Bezug (kWh);Einspeisung (kWh)",
            lambda r: (r.at, r.drawn, r.fed, r.load, 0),
        ),
        (DRAWN + LOAD, FED, 2),
    ),
    "a row for each day, headed by ends": (days("Date;Unit;Total", [r.end[-5:] for r in ROWS[:48]]), ONLY_LOAD),
    "a row for each day, headed by numbers": (days("Date;Unit;Total", map(str, range(1, 49))), ONLY_LOAD),
    "times along the top": (
        "\n".join(
            f"{name};" + ";".join(str(getattr(r, key)) for r in ROWS) for name, key in (("", "at"), ("kWh", "load"))
        ),
        ONLY_LOAD,
    ),
    "nested JSON": (json.dumps({"site": {"unit": "Wh", "import": records("drawn"), "export": records("fed")}}), BOTH),
}


@pytest.mark.parametrize("name", READ_AS_THEY_ARE)
def test_a_file_that_holds_the_evidence_needs_no_setting(name):
    content, expected = READ_AS_THEY_ARE[name]
    assert totals(content) == pytest.approx(expected)
    assert all(use.use != "unknown" and use.reason in REASONS for use in read(content).uses())


QUESTIONS = {
    "a lone curve that follows the sun": (
        written("time;kWh", lambda r: (r.at, r.fed)),
        {"direction": "export"},
        ONLY_FED,
    ),
    "a title that contradicts the curve": (
        written("Einspeisung\n\ntime;kWh", lambda r: (r.at, r.load)),
        {"direction": "import"},
        ONLY_LOAD,
    ),
    "tariffs under unknown words": (
        written("time;Foo (kWh);Bar (kWh)", lambda r: (r.at, r.load * r.is_day, r.load * (not r.is_day))),
        {"columns": {"Foo (kWh)": "import", "bar": "import"}},
        ONLY_LOAD,
    ),
    "an unknown column beside a known one": (
        written("time;Bezug (kWh);Xyz (kWh)", lambda r: (r.at, r.load, r.drawn)),
        {"columns": {"Xyz (kWh)": "ignore"}},
        ONLY_LOAD,
    ),
    "unknown kinds of row": (
        written("time;Art;kWh", lambda r: [(r.at, "Foo", r.load), (r.at, "Bar", r.drawn)]),
        {"columns": {"Foo": "import", "Bar": "export"}},
        (LOAD, DRAWN, 1),
    ),
    "a balance that is negative at night": (
        written("time;Net (kWh)", lambda r: (r.at, r.fed - r.drawn)),
        {"columns": {"Net (kWh)": "export"}},
        BOTH,
    ),
    "production beside import, with no export": (
        written("time;Import (kWh);Consumption (kWh);Production (kWh)", lambda r: (r.at, r.drawn, r.load, r.pv)),
        {"columns": {"Production (kWh)": "ignore"}},
        (DRAWN, 0, 1),
    ),
    "a few values that may be a running total": (
        written("time;import (kWh)", lambda r: (r.at, 100 + r.number), ROWS[:4]),
        {"columns": {"import (kWh)": "import-total"}},
        (3, 0, 1),
    ),
    "a few sums beside the readings, at the same times": (
        written("time;kWh;kWh", lambda r: (r.at, "" if r.number % 48 else 9.5, r.load)),
        {"columns": {"kWh #2": "ignore"}},
        ONLY_LOAD,
    ),
    "a unit that is none": (
        written("time;Verbrauch;Einheit", lambda r: (r.at, r.load, "kWh" if r.number < 48 else "Kilowattstunden")),
        {"unit": "kWh"},
        ONLY_LOAD,
    ),
    "no unit": (written("time;Levering;Teruglevering", lambda r: (r.at, r.drawn, r.fed)), {"unit": "kWh"}, BOTH),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_question_names_its_setting_and_the_setting_works(name):
    content, answer, expected = QUESTIONS[name]
    with pytest.raises(OpenQuestionError, match=f"set `{next(iter(answer))}") as asked:
        totals(content)
    assert asked.value.setting in answer
    assert totals(content, **answer) == pytest.approx(expected)


def test_every_column_is_accounted_for():
    content = READ_AS_THEY_ARE["numbers, weather, gas and costs beside the energy"][0]
    assert [(use.column, use.use, use.reason) for use in read(content).uses()] == [
        ("Anlage", "label", "identifier"),
        ("Zeit", "time", "starts"),
        ("Verbrauch", "import", "heading"),
        ("Einheit", "label", "row-unit"),
        *((name, "ignore", "other-quantity") for name in ("Außentemperatur", "Gas", "Kosten")),
    ]


def test_a_running_total_shows_which_end_the_times_mark():
    rows = ROWS[3:12]
    content = written("time;Zählerstand kWh;Bezug kWh", lambda r: (r.end, r.drawn_total + r.drawn, r.drawn), rows)
    assert summarise(read(content))["first_start_utc"] == "2025-06-15T23:30:00Z"
    assert summarise(read(content, stamps="start"))["first_start_utc"] == "2025-06-16T00:00:00Z"


def test_a_countrys_generation_beside_a_price_is_no_meter():
    content = written("time;Wind;Auction\n;Power (MW);Price (EUR/MWh)", lambda r: (r.at, 28000, 80))
    assert summarise(read(content))["mean_price"] == 80


def test_a_column_that_the_file_lacks_is_refused():
    with pytest.raises(InputError, match="`columns` names 'Bezg', which is no column of it; did you mean 'Bezug'"):
        read(table("Bezug", [1, 2]), unit="kWh", columns={"Bezg": "import"}).meters()


def test_a_column_that_a_member_names_as_its_point_is_a_meter(tmp_path):
    members = [f'meter = {{ file = "m.csv", point = "{name}" }}' for name in ("Wasserwerk", "house")]
    community = load(tmp_path, {"m.csv": table("house (kWh),Wasserwerk (kWh)", ["1,3", "2,4"])}, members=members)
    assert [member.load_kw.tolist() for member in community.members] == [[3, 4], [1, 2]]


@pytest.mark.parametrize(
    ("values", "entry", "keys", "cause"),
    [
        ([9000, 1], "", "connection_kw = 3000", "9,000 kW at 2025-06-02T00:00"),
        ([60, 1], "", "connection_kw = 11", "5 times its connection's 11 kW"),
        (range(100, 130), ', columns = { kWh = "import" }', "", "only ever rises"),
    ],
)
def test_absurd_readings_stop_a_run_until_they_are_confirmed(tmp_path, values, entry, keys, cause):
    files = {"m.csv": table("kWh", values)}
    with pytest.raises(InputError, match=f"m.csv: the import of 'm0' .*{cause}.*set `confirmed = true`"):
        load(tmp_path, files, members=f'meter = {{ file = "m.csv"{entry} }}\n{keys}')
    confirmed = load(tmp_path, files, members=f'meter = {{ file = "m.csv"{entry}, confirmed = true }}\n{keys}')
    assert confirmed.members[0].load_kw.max() == max(values)


def test_a_large_connection_vouches_for_a_large_member_and_a_small_one_does_not(tmp_path):
    assert "reaches" not in str(
        load(tmp_path, {"m.csv": table("kWh", [9000, 1])}, members='meter = "m.csv"\nconnection_kw = 10000').notes
    )
    with pytest.raises(InputError, match="column 'load' reaches 999,901 kW"):
        load(tmp_path, {"a.csv": table("load", [999901] * 2)}, 'series = "a.csv"', 'load = "load"\nconnection_kw = 11')


@pytest.mark.parametrize(
    ("heading", "peak_kw", "top", "keys"),
    [("kWh", 2500, "", 'meter = "a.csv"'), ("load", 25000, 'series = "a.csv"', 'load = "load"')],
)
def test_a_large_member_without_a_stated_connection_runs_with_a_warning(tmp_path, heading, peak_kw, top, keys):
    community = load(tmp_path, {"a.csv": table(heading, [peak_kw, 1])}, top, keys)
    assert community.members[0].load_kw.tolist() == [peak_kw, 1]
    assert f"reaches {peak_kw:,} kW" in community.notes[0]


def tariff(key, by_day):
    return lambda row: getattr(row, key) * (row.is_day == by_day)


def whole(key):
    return lambda row: getattr(row, key)


KNOWN_TABLES = [
    ({"Verbrauch": whole("load")}, (LOAD, 0)),
    ({"Einspeisung": whole("fed")}, (0, FED)),
    ({"Import": whole("drawn"), "Export": whole("fed")}, (DRAWN, FED)),
    ({"Afname dag": tariff("load", True), "Afname nacht": tariff("load", False)}, (LOAD, 0)),
    ({"Import T1": tariff("drawn", True), "Import T2": tariff("drawn", False), "Export": whole("fed")}, (DRAWN, FED)),
    (
        {"Produced": whole("pv"), "Consumed": whole("load"), "Exported": whole("fed"), "Imported": whole("drawn")},
        (DRAWN, FED),
    ),
]
UNRELATED = {
    "Anlagennummer": lambda row: 99999901,
    "Nr": lambda row: row.number + 1,
    "Temperature (°C)": lambda row: 12.5 + row.number * 3 % 7,
    "Gas (m³)": lambda row: row.number % 3 / 10,
    "Cost (EUR)": lambda row: round(0.3 * row.load, 3),
    "Voltage": lambda row: 229.5 + row.number % 4,
    "Irradiance (W/m2)": lambda row: round(500 * row.pv),
    "Remark": lambda row: "checked",
}
UNKNOWN_WORDS = ["Zorbin", "Quaxel", "Mivvot", "Drelph", "Yunkat", "Ophrix", "Blenzu"]


@settings(derandomize=True, deadline=None, max_examples=250, database=None)
@given(st.sampled_from(KNOWN_TABLES), st.lists(st.sampled_from(list(UNRELATED)), max_size=3, unique=True), st.data())
@pytest.mark.full
def test_a_disguised_table_gives_its_own_totals_or_a_question(known, unrelated, data):
    """Unrelated columns are added, headings become unknown words, and values become running totals."""
    energies, expected = known
    start_kwh = data.draw(st.sampled_from([None, None, 0, 7.5, 31000]), "running totals from")
    is_headed = data.draw(st.booleans(), "units in the headings")
    rows, columns, unknown = ROWS if start_kwh is None else READINGS, {}, iter(UNKNOWN_WORDS)
    for name, value in [*energies.items(), *((name, UNRELATED[name]) for name in unrelated)]:
        values = list(map(value, rows))
        if name in energies and start_kwh is not None:
            values = [round(start_kwh + sum(values[:at]), 3) for at in range(len(rows))]
        heading = next(unknown) if data.draw(st.booleans(), f"{name} renamed") else name
        columns[heading + " (kWh)" * (is_headed and name in energies)] = values
    order = data.draw(st.permutations(list(columns)))
    content = written(";".join(["time", *order]), lambda r: (r.at, *(columns[name][r.number] for name in order)), rows)
    with suppress(OpenQuestionError):
        assert totals(content, unit=None if is_headed else "kWh")[:2] == pytest.approx(expected)
