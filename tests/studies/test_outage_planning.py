import csv
import json

import pytest

from peerwatt.studies.outage_trials import study_outages
from peerwatt.studies.representative_days import representative_days
from peerwatt.studies.sizing import size_batteries
from peerwatt_platform.cli import main
from peerwatt_platform.report.sizing import sizing_headline
from tests.helpers import write_community
from tests.outages.helpers import DAY_AND_NIGHT, LOSSLESS, ZONE, street

DAYS = {"start": "2024-06-03T00:00", "tariffs": DAY_AND_NIGHT, "market": ZONE}
IDEAL = {"efficiency": 1, "min_soc": 0, "max_soc": 1}
LIFETIME_DAYS = 365.25 * sum(1.035**-year for year in range(1, 6))
OWNER = {"load": 0.5, "battery": {"capacity_kwh": 15, "power_kw": 3} | LOSSLESS}


def test_the_correction_shrinks_a_battery_to_what_the_zone_takes():
    members = {"A": {"load": 0.2}, "far": {"load": 0.4, "outside": True}}
    (advice,) = size_batteries(street(members, 24, sizing=IDEAL, zone={"dno_share": 0.5}, **DAYS)).advice
    # Nine hours' charging at 3 kW, against 15 hours of both loads.
    assert (advice.first_capacity_kwh, advice.capacity_kwh) == pytest.approx((27, 9))
    joint = LIFETIME_DAYS * 6 * 0.21 - (9 * 114 + 800)
    assert (advice.npv, advice.dno_npv) == pytest.approx((LIFETIME_DAYS * 3 * 0.23 + joint / 2, joint / 2))


def test_the_transformer_cuts_the_size():
    members = {"A": {"load": 0.2}, "far": {"load": 0.6, "outside": True}}
    sizes = [
        size_batteries(street(members, 24, sizing=IDEAL, network={"transformer_kw": kw}, **DAYS)).advice[0].capacity_kwh
        for kw in (10, 0.55)
    ]
    assert sizes == pytest.approx([12, 3])


def test_members_drop_out_until_each_buyer_makes_the_minimum_profit():
    members = {f"m{number}": {"load": 0.1} for number in range(8)}
    result = size_batteries(street(members, 24, sizing=IDEAL, **DAYS)).result()
    assert (result["buyers_before_correction"], result["buyers"]) == (8, 3)
    assert all(figures["npv"] > 100 for figures in result["members"].values() if figures["buys"])


def test_a_shared_battery_is_valued_by_what_it_saves_the_community():
    members = {"A": {"generation": "pv"}, "B": {"load": 1}}
    keys = {"shared_storage": {"capacity_kwh": 4, "power_kw": 4, "price": 1000} | LOSSLESS, "start": DAYS["start"]}
    shared = size_batteries(street(members, columns={"pv": [0] * 12 + [7] + [0] * 11}, **keys)).shared
    assert [option.yearly_saving for option in shared] == pytest.approx([365.25 * 0.2 * kwh for kwh in (2, 4, 6)])
    assert shared[1].npv == pytest.approx(LIFETIME_DAYS * 0.8 - 1000)


def test_each_season_is_stood_for_by_its_most_typical_day():
    load = [kw for kw in (1, 2, 3, 9, 7, 8) for _ in range(24)]
    days = representative_days(street({"A": {"load": "a"}}, columns={"a": load}, **DAYS), 2)
    assert days == [(slice(24, 48), 0.5), (slice(120, 144), 0.5)]


def test_trading_helps_in_a_morning_fault_and_harms_once_it_has_emptied_the_battery():
    study = study_outages(street({"A": OWNER, "B": {"load": 0.5}}, 48, **DAYS), days=1, minutes=60)
    assert len(study.starts_s) == 48
    assert (study.gain_pct[16], study.gain_pct[44]) == (50, -50)
    assert study.compensation_saved[16] == pytest.approx(0.714 + 8.75 + 0.92)


@pytest.fixture
def file(tmp_path):
    members = [OWNER | {"id": "A"}, {"id": "=<b>", "load": "b"}]
    return write_community(tmp_path, members, {"b": [0.5] * 48}, **DAYS)


def test_size_prints_and_writes_its_advice(file, tmp_path, capsys):
    assert main(["size", str(file), "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr().out
    assert "of 1 member without one" in printed
    assert "in pounds, taken here as EUR" in printed
    (row,) = csv.DictReader((tmp_path / "out/sizing.csv").read_text().splitlines())
    advice = json.loads((tmp_path / "out/sizing.json").read_text())["members"]["=<b>"]
    assert (row["member"], float(row["npv"])) == ("'=<b>", advice["npv"])
    assert "=&lt;b&gt;" in (tmp_path / "out/sizing.html").read_text(encoding="utf-8")


def test_outages_prints_and_writes_every_fault(file, tmp_path, capsys):
    assert main(["outages", str(file), "--out", str(tmp_path / "out"), "--minutes", "90"]) == 0
    assert "Over 94 faults of 90 minutes" in capsys.readouterr().out
    rows = list(csv.DictReader((tmp_path / "out/outages.csv").read_text().splitlines()))
    result = json.loads((tmp_path / "out/outages.json").read_text())
    assert max(float(row["gain_pct"]) for row in rows) == result["gain_pct"]["highest"] == 50
    assert rows[1]["start"] == "2024-06-03T00:30:00+02:00"
    assert "Gain by time of day" in (tmp_path / "out/outages.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["outages", "--minutes", "0"], "1 to 10,080 minutes"),
        (["outages", "--minutes", "9000"], "less than a fault of 9,000"),
        (["size", "--days", "0"], "at least one representative day"),
    ],
)
def test_impossible_options_are_refused(file, capsys, words, message):
    assert main([*words, str(file)]) == 2
    assert message in capsys.readouterr().err


def test_the_headline_says_what_the_network_operator_loses():
    members = {"A": {"load": 1}}
    study = size_batteries(street(members, 24, sizing=IDEAL, zone={"dno_share": 0.5}, **DAYS))
    # It pays the other half of a battery that only serves its own home, and so earns nothing.
    (advice,) = study.buyers
    assert study.result()["dno_npv"] == pytest.approx(-advice.outlay, abs=0.001)
    assert f"pays 50 % of them, and loses {advice.outlay:,.2f}" in sizing_headline(study)
