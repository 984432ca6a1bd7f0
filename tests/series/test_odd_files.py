"""Files that are easily taken for something else."""

import json
from datetime import date, datetime, timedelta

import pytest

from peerwatt.community.parse import parse_spec, read_keys
from peerwatt.errors import InputError
from peerwatt.series.join import load_series
from peerwatt.series.summary import summarise
from peerwatt.series.uses import OpenQuestionError
from tests.series.helpers import community_file, read, table
from tests.series.samples import lines, workbook

WEST_ROOF = [None] * 5 + [0, 0, 0.1, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 4, 4, 3.5, 3, 2, 0.5, None, None, None]
BY_DAY = [5000.4, 5001.2, 5002.4, 5004, 5006, 5007.6, 5008.8, 5009.6, 5010] + [None] * 15
EDC = "Datum;Cas od;Cas do;IN-8591-D;OUT-8591-D;IN-8592-O;OUT-8592-O"


def figures(content, *keys, name="data", **settings):
    found = summarise(read(content, name, **settings))
    return tuple(found[key] for key in keys)


@pytest.mark.parametrize(
    ("content", "kwh"),
    [
        (table("kWh", WEST_ROOF), 24.2),
        (table("kWh", [*BY_DAY, *(kwh and kwh + 10.1 for kwh in BY_DAY)], first_minute=540), 19.7),
    ],
)
def test_what_is_dark_at_night_is_not_taken_as_import(content, kwh):
    with pytest.raises(OpenQuestionError, match="set `direction`"):
        read(content).meters()
    assert figures(content, "export_kwh", direction="export") == (kwh,)


def prices(key, values, **fields):
    rows = [{"from": f"2025-06-02T0{hour}:00Z", key: value, **fields} for hour, value in enumerate(values)]
    return json.dumps({"data": {"prices": rows}})


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (prices("value", [0.04, 0.06]), "data"),
        (prices("price", [0.04, 0.06], unit="kWh", average=0.07), "data"),
        (prices("price", [40, 60], unit="MWh"), "data"),
        (table("Wert", [0.04, 0.06]), "Spotpreise 2025.csv"),
        (lines("time,value,currency", "2025-06-02T00:00Z,0.04,EUR", "2025-06-02T01:00Z,0.06,EUR"), "data"),
    ],
)
def test_prices_are_not_taken_for_a_meter(content, name):
    assert figures(content, "kind", "mean_price", name=name) == ("price", 50)
    with pytest.raises(InputError, match="holds prices"):
        read(content, name).meters()


@pytest.mark.parametrize("content", [prices("value", [40, 60]), table("value", [40, 60]), table("price", [40, 60])])
def test_the_question_about_what_may_be_prices_names_their_unit(content):
    with pytest.raises(OpenQuestionError, match="`price_unit`"):
        figures(content)
    assert figures(content, "mean_price", price_unit="EUR/MWh") == (50,)


@pytest.mark.parametrize(
    "inner",
    [
        [{"offtake": {"total": {"value": 0.25, "unit": "kWh"}}, "injection": {"total": {"value": 1, "unit": "kWh"}}}],
        [{"type": "import", "value": 0.25, "unit": "kWh"}, {"type": "export", "value": 1, "unit": "kWh"}],
    ],
)
def test_json_values_may_stand_in_a_list_within_each_interval(inner):
    rows = [{"start": f"2025-06-02T0{hour}:00Z", "measurements": inner} for hour in range(2)]
    assert figures(json.dumps({"type": "household", "intervals": rows}), "import_kwh", "export_kwh") == (0.5, 2)


def test_json_points_are_placed_by_their_position_in_the_period():
    points = [{"position": position, "quantity": 0.5} for position in (1, 2, 4)]
    period = {"start": "2025-06-02T00:00Z", "end": "2025-06-02T01:00Z", "resolution": "PT15M", "points": points}
    assert figures(json.dumps({"unit": "kWh", "periods": [period]}), "import_kwh", "gap_minutes") == (1.5, 15)


@pytest.mark.parametrize("margin", ["", ";;"])
def test_an_eda_producer_is_read_by_the_row_of_directions(margin):
    report = lines(
        "MeteringpointID;AT01;AT02;AT02",
        "Energy direction;CONSUMPTION;GENERATION;GENERATION",
        "Metercode;Gesamtverbrauch lt. Messung;Gesamtverbrauch lt. Messung;Gesamt/Überschusserzeugung",
        *(f"02.06.2025 12:{minute}:00;0,25;1,0;0,75" for minute in ("00", "15")),
    )
    report = "".join(margin + line for line in report.splitlines(keepends=True))
    *energies, notes = figures(report, "import_kwh", "export_kwh", "sold_kwh", "notes")
    assert energies == [0.5, 2, 0.5]
    assert "of AT02 is read as GENERATION" in notes[0]


@pytest.mark.parametrize(
    "head", [[["MeteringpointID", "AT01"], ["Metercode", "Gesamtverbrauch lt. Messung"]], [["time", "import kWh"]]]
)
def test_a_midnight_that_is_a_date_cell_is_no_days_total(head):
    times = [datetime(2025, 6, 2) + timedelta(hours=hour) for hour in range(96)]
    rows = [[time if time.date() < date(2025, 6, 4) else f"{time:%d.%m.%Y %H:%M}", 0.5] for time in times]
    assert figures(workbook({"Daten": [*head, *rows]}), "import_kwh", "intervals") == (48, 96)


def test_the_czech_export_holds_an_official_allocation(tmp_path):
    export = lines(EDC, "02.06.2025;23:30;23:45;1,0;0,7;-0,4;-0,1;", "02.06.2025;23:45;00:00;0,2;0,0;-0,5;-0,3;")
    assert figures(export, "import_kwh", "export_kwh", "bought_kwh", "sold_kwh") == (0.9, 1.2, 0.5, 0.5)
    members = [f'meter = {{ file = "edc.csv", point = "{point}" }}' for point in (8591, 8592)]
    market = '[market]\nallocation = "official"\npricing = "fixed"\nbuy_price = 0.1\nsell_price = 0.1'
    spec = parse_spec(read_keys(community_file(tmp_path, {"edc.csv": export}, market, members)), "community.toml")
    roof, house = load_series(spec, tmp_path, {}).meters.values()
    assert roof.sold_kw.tolist() == house.bought_kw.tolist() == pytest.approx([1.2, 0.8])


def test_the_czech_export_keeps_the_repeated_hour_and_names_what_is_unfinished():
    spans = ["01:45;02:00", *["02:00;02:15", "02:15;02:30", "02:30;02:45", "02:45;03:00"] * 2]
    export = lines(
        EDC, *(f"26.10.2025;{span};1,0;0,9;-0,1;0,0;" for span in spans), "26.10.2025;03:00;03:15;0,0;0,1;;;"
    )
    *found, notes = figures(export, "export_kwh", "sold_kwh", "intervals", "gap_minutes", "notes")
    assert found == [9, 0.9, 9, 0]
    assert "from row 11 on, 8591" in notes[0]
    with pytest.raises(InputError, match="8592 needs both an IN and an OUT column"):
        read(export.replace("OUT-8592-O", "Poznámka"))
