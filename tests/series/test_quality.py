"""Measured, substitute and provisional values rank in that order."""

from itertools import permutations

import pytest

from peerwatt.errors import InputError
from peerwatt.series.align import align_with_quality
from peerwatt.series.quality import MEASURED, PROVISIONAL, SUBSTITUTE
from peerwatt.timeline import Timeline
from tests.series.helpers import load, read
from tests.series.market_samples import consumption_record
from tests.series.samples import zipped

KWH = {"L1": 1, "L2": 2, "L3": 3}


def record(flag, kwh=None):
    kwh = kwh or KWH[flag]
    return consumption_record({"1.9.0 G.01": kwh, "2.9.0 G.03": kwh / 2}).replace("L2", flag)


def in_zip(*texts):
    return zipped({f"{at}.xml": text for at, text in enumerate(texts)})


@pytest.mark.parametrize("flags", [*permutations(KWH, 2), ("L3", "L1", "L2")])
@pytest.mark.parametrize("packed", [in_zip, lambda *texts: f"<Messages>{''.join(texts)}</Messages>"])
def test_the_better_value_wins_in_a_zip_and_in_one_file(flags, packed):
    meter = read(packed(*map(record, flags))).meters()["AT01"]
    best = min(flags)
    assert (meter.imports.energy_kwh, meter.bought.energy_kwh) == (KWH[best], KWH[best] / 2)
    assert meter.imports.quality.tolist() == meter.bought.quality.tolist() == [KWH[best] - 1]


def test_two_values_of_one_quality_in_a_zip_are_refused():
    with pytest.raises(InputError, match="given twice"):
        read(in_zip(record("L2", 1), record("L2", 2))).meters()


def test_the_better_value_wins_among_a_members_files(tmp_path):
    community = load(tmp_path, {"a.xml": record("L3"), "b.xml": record("L2")}, members='meter = ["b.xml", "a.xml"]')
    assert community.members[0].load_kw.tolist() == [8]


def test_a_tables_flags_give_three_qualities_and_an_hour_takes_the_worst():
    rows = "".join(f"2025-06-02T00:{15 * at:02}Z,1,{flag}\n" for at, flag in enumerate(["L1", "L2", "L3", "L1"]))
    channel = read(f"time,import kWh,quality\n{rows}").meters()[""].imports
    assert channel.quality.tolist() == [MEASURED, SUBSTITUTE, PROVISIONAL, MEASURED]
    halves = Timeline(int(channel.starts_s[0]), 30, 2, "UTC")
    assert align_with_quality(channel, halves)[1].tolist() == [SUBSTITUTE, PROVISIONAL]


def test_what_an_eda_producer_sold_is_as_good_as_its_surplus():
    report = (
        "MeteringpointID;AT01;MM;AT01;MM\n"
        "Metercode;Gesamte gemeinschaftliche Erzeugung [KWH];;Gesamt/Überschusserzeugung [KWH];\n"
        "02.06.2025 12:00:00;1,0;L1;0,5;L3\n02.06.2025 12:15:00;1,0;L2;0,5;L1\n"
    )
    meter = read(report).meters()["AT01"]
    assert meter.exports.quality.tolist() == [MEASURED, SUBSTITUTE]
    assert meter.sold.quality.tolist() == [PROVISIONAL, SUBSTITUTE]
