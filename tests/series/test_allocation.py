"""The network operator's own allocation, and members who take part for some days only."""

import tomllib
from datetime import date, datetime

import pytest

from peerwatt.community.load import wanted_columns
from peerwatt.community.parse import parse_spec
from peerwatt.errors import InputError
from peerwatt.series.gather import gather
from peerwatt.series.join import join, load_series
from tests import eda
from tests.series.helpers import community_file, read, table
from tests.series.samples import workbook


def spec_of(folder, files, members, top=""):
    return parse_spec(tomllib.loads(community_file(folder, files, top, members).read_text()), "community.toml")


def series(folder, files, members, top=""):
    spec = spec_of(folder, files, members, top)
    return load_series(spec, folder, wanted_columns(spec))


@pytest.mark.parametrize(("layout", "factor"), [(2023, 1), (2024, 0.6)])
def test_both_layouts_give_names_readings_and_allocation(layout, factor):
    meters = read(eda.eda_workbook(layout=layout, factor=factor)).meters()
    assert len(meters) == 9
    for name, expected in eda.expected_kwh(factor=factor).items():
        own = [meter for meter in meters.values() if meter.name == name]
        found = {side: c.energy_kwh for meter in own for side, c in (meter.channels | meter.allocation).items()}
        assert found == pytest.approx({side: kwh for side, kwh in expected.items() if kwh})


def test_a_producer_sells_its_participating_part_less_the_rest_from_the_day_that_it_has_one():
    rows = [
        ["MeteringpointID", *["AT02"] * 4],
        ["Metercode", eda.GENERATED, eda.GENERATED_PART, eda.REST, eda.SURPLUS],
        [datetime(2024, 4, 7, 23, 45), 10, None, None, 3],
        [datetime(2024, 4, 8, 0, 0), 10, 4, 1, None],
        [datetime(2024, 4, 8, 0, 15), 10, 4, 0.5, 9],
    ]
    meter = read(workbook({"Energiedaten": rows})).meters()["AT02"]
    assert (meter.sold.values / 4).tolist() == [7, 3, 3.5]
    assert meter.exports.energy_kwh == 30


def test_a_point_reads_zero_before_it_is_active():
    joins = (("Werkstatt", date(2025, 6, 2)),)
    meter = read(eda.eda_workbook(layout=2024, joins=joins)).meters()[eda.point("Werkstatt")]
    assert (meter.first_day, meter.last_day) == (date(2025, 6, 2), None)
    assert len(meter.imports) == 192
    assert not meter.imports.values[:96].any()


SHARED = (
    "time,import (kWh),export (kWh),von EG (kWh),an EG (kWh)\n"
    "2025-06-02T12:00,2,1,1.5,0.25\n2025-06-02T12:30,4,0,{},0\n"
)
NAMED = 'meter = { file = "m.csv", columns = { "von EG (kWh)" = "bought", "an EG (kWh)" = "sold" } }'


def test_any_table_can_name_allocation_columns(tmp_path):
    meter = series(tmp_path, {"m.csv": SHARED.format(3)}, NAMED).meters["m0"]
    found = [meter.import_kw, meter.export_kw, meter.bought_kw, meter.sold_kw]
    assert [values.tolist() for values in found] == [[4, 8], [2, 0], [3, 6], [0.5, 0]]


def test_a_gap_in_the_allocation_is_a_fault_only_where_it_is_billed(tmp_path):
    spec = spec_of(tmp_path, {"m.csv": SHARED.format("")}, NAMED, '[data]\nfill_gaps = "zero"')
    gathered = gather(spec, tmp_path, {})
    assert join(gathered, spec.data, spec.timezone).meters["m0"].bought_kw is None
    billed = type(gathered)(meters=gathered.meters, allocations=gathered.allocations, bills_allocations=True)
    with pytest.raises(InputError, match="what 'm0' bought, is missing from 2025-06-02T12:30"):
        join(billed, spec.data, spec.timezone)


def test_members_who_join_or_leave_do_not_shorten_the_period(tmp_path):
    files = {
        "all.csv": table("import (kWh)", [1] * 72),
        "late.csv": table("import (kWh)", [None] * 40 + [2] * 32),
        "left.csv": table("load", [3] * 24),
    }
    members = [
        'meter = "all.csv"',
        'meter = "late.csv"\nfirst_day = 2025-06-04',
        'load = "load"\nlast_day = 2025-06-02',
    ]
    found = series(tmp_path, files, members, 'series = "left.csv"')
    assert found.meters["m1"].import_kw.tolist() == [0] * 48 + [2] * 24
    assert found.columns["load"].tolist() == [3] * 24 + [0] * 48
    assert not found.notes


def test_a_joiner_must_cover_its_own_days(tmp_path):
    files = {"all.csv": table("import (kWh)", [1] * 48), "late.csv": table("import (kWh)", [None] * 30 + [2] * 18)}
    with pytest.raises(InputError, match=r"late.csv: the import of 'm1' has a gap of 360 minutes"):
        series(tmp_path, files, ['meter = "all.csv"', 'meter = "late.csv"\nfirst_day = 2025-06-03'])


def test_where_all_members_have_days_the_period_spans_them(tmp_path):
    files = {"a.csv": table("import (kWh)", [1] * 24), "b.csv": table("import (kWh)", [None] * 24 + [2] * 24)}
    members = ['meter = "a.csv"\nlast_day = 2025-06-02', 'meter = "b.csv"\nfirst_day = 2025-06-03']
    assert series(tmp_path, files, members).timeline.count == 48
