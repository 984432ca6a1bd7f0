import gzip

import pytest

from peerwatt.errors import InputError
from peerwatt.series.file_format import FileFormat
from peerwatt.series.formats import FORMATS
from peerwatt.series.reader import read_content
from peerwatt.series.summary import summarise
from peerwatt.series.tables.layout import Layout
from tests.series.helpers import read
from tests.series.market_samples import MARKET_SAMPLES, MSCONS, sdat
from tests.series.samples import ESB, NEM12, a44, lines, workbook, zipped
from tests.series.samples import SAMPLES as TABLE_SAMPLES

SAMPLES = TABLE_SAMPLES | MARKET_SAMPLES


def sample(opening):
    return next(content for name, (content, _) in SAMPLES.items() if name.startswith(opening))


@pytest.mark.parametrize("name", SAMPLES)
def test_an_export_is_recognised_and_read(name):
    content, expected = SAMPLES[name]
    found = summarise(read(content, "download"))
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_every_described_format_has_a_sample():
    assert {known.name for known in FORMATS} <= {expected["format"] for _, expected in SAMPLES.values()}


def test_a_publishers_clock_holds_whatever_the_communitys_zone():
    reading = read_content(sample("Netz NÖ feed-in").encode(), "download", "Asia/Tokyo")
    assert summarise(reading)["first_start_utc"] == "2025-06-01T10:00:00Z"


def test_the_interleaved_autumn_hour_keeps_each_value_in_its_own_hour():
    (meter,) = read(sample("Fluvius with")).meters().values()
    assert meter.imports.estimated.tolist() == [False] * 4 + [True] * 4
    assert meter.imports.flags == {"Gevalideerd": 4, "Geschat": 4}


def test_newest_first_keeps_each_value_in_its_own_hour():
    times = ("02:00", "01:30", "01:00", "01:30", "01:00", "00:30")
    rows = (f"1,9,{6 - at},Active Import Interval (kW),26-10-2025 {time}" for at, time in enumerate(times))
    assert read(lines(ESB, *rows)).meters()["1"].imports.values.tolist() == [1, 2, 3, 4, 5, 6]


def test_a_community_workbook_keeps_its_metering_points_apart():
    reading = read(sample("EDA"))
    assert {point: list(meter.channels) for point, meter in reading.meters().items()} == {
        "AT01": ["import"],
        "AT02": ["export"],
    }
    assert "no readings for AT03" in reading.notes[0]


@pytest.mark.parametrize("area", ["NO4", "no4", "Tromsø", "10YNO-4--------9"])
def test_a_zone_is_picked_by_its_label_or_code(area):
    assert read(sample("Nord Pool's old")).prices(area, "NOK").mean == pytest.approx(0.003)


def test_several_zones_need_an_area_and_an_unknown_one_is_refused():
    reading = read(sample("Nord Pool's old"))
    with pytest.raises(InputError, match=r"several zones \(NO4, SYS\); set `area`"):
        reading.prices(None, "NOK")
    with pytest.raises(InputError, match="no prices for the area 'NO3'"):
        reading.prices("NO3", "NOK")


def test_another_currency_needs_a_rate():
    reading = read(sample("Nord Pool's old"))
    with pytest.raises(InputError, match="in NOK, not EUR; set `rate`"):
        reading.prices("NO4", "EUR")
    assert reading.prices("NO4", "EUR", 0.1).mean == pytest.approx(0.0003)


def test_a_file_that_states_no_direction_takes_it_from_its_name_or_the_setting():
    content = lines("Datum;kWh;kW;Status", "01.06.2025 12:00;0,25;1;VALID", "01.06.2025 12:15;0,25;1;VALID")
    for reading in (read(content, "Einspeisung.csv"), read(content, direction="export")):
        assert list(reading.meters()[""].channels) == ["export"]
    assert list(read(content, "export.csv").meters()[""].channels) == ["import"]


def test_a_gas_meter_is_not_taken_for_electricity():
    rows = (f"01-06-2025;00:00:00;01-06-2025;01:00:00;54;Afname;1,5;{unit}" for unit in ("m³", "kWh"))
    with pytest.raises(InputError, match="no readings of active energy"):
        read(lines("Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Register;Volume;Eenheid", *rows)).meters()


def test_monthly_files_in_an_archive_continue_each_other():
    files = {"a.csv.gz": gzip.compress(NEM12.encode()), "b.csv": NEM12.replace("20250601", "20250602")}
    assert summarise(read(zipped(files)))["import_kwh"] == pytest.approx(67.2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (NEM12.replace(".5,V", "V"), "row 3: a day of 30-minute intervals needs 48 values"),
        (NEM12.replace("NEM12", "NEM13"), "is NEM13"),
        (a44((0, 1, 60, 1, {2: 10})), "position 2 .* outside its period"),
        (a44((0, 1, 60, 1, {1: 10}))[:-9], "not well-formed XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><feed>&b;</feed>', "document type or entities"),
        ("<html><body>Please log in</body></html>", "web page without a table"),
        ("[" * 100_000, "not well-formed JSON"),
        (b"%PDF-1.7", "document or picture"),
        (zipped({"a.zip": zipped({"b.zip": zipped({"c.csv": NEM12})})}), "archive within archives"),
        (zipped({"a.csv": NEM12})[:-30], "damaged archive"),
        (gzip.compress(NEM12.encode())[:-30], "damaged gzip|cut short"),
        ("a" + "," * 100_000 + "\nb" * 100_000, "mostly empty or more than is read"),
        ("", "is empty"),
        (MSCONS.replace("MSCONS", "UTILMD"), "type 'UTILMD', not MSCONS"),
        (MSCONS.partition("LIN+2")[0], "cut short"),
        (MSCONS.replace("1,5", "x"), "segment 7: QTY holds 'x'"),
        (sdat(("Consumption", 8716867000030, [1, 2, 3])), "outside its <Interval>"),
        (lines("MARGINALPDBC;", "2025;06;01;1;9.0;9.0;"), "1 prices are neither the hours nor"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(content, cause):
    with pytest.raises(InputError, match=rf"^data\.csv.*({cause})"):
        summarise(read(content))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda content: zipped({"a": content})])
def test_what_unpacks_to_more_than_the_limit_is_refused(pack):
    with pytest.raises(InputError, match="holds more than 1 MiB"):
        read_content(pack(b"0" * (2**20 + 1)), "big", "UTC", limit_bytes=2**20)


def test_a_workbook_with_a_cell_in_its_far_corner_is_refused():
    content = workbook({"Sheet": [{"A": 1}, *[{}] * 30_000, {"XFD": 1}]})
    with pytest.raises(InputError, match="cannot be opened as a workbook"):
        read(content)


def test_a_later_message_corrects_an_earlier_one():
    content = sdat(("Consumption", 8716867000030, [1, 2]), ("Consumption", 8716867000030, [5]))
    assert (read(content).meters()["CH01"].imports.values / 4).tolist() == [5, 2]


def test_a_format_is_one_declaration(monkeypatch):
    toy = FileFormat("toy", layouts=(Layout("toy", headings=("when", "qx"), unit="Wh", values="qx", stamps="end"),))
    monkeypatch.setattr("peerwatt.series.reader.FORMATS", [toy, *FORMATS])
    found = summarise(read(lines("when,qx", "2025-06-01 12:15,250", "2025-06-01 12:30,500")))
    assert (found["format"], found["import_kwh"], found["first_start_utc"]) == ("toy", 0.75, "2025-06-01T10:00:00Z")
