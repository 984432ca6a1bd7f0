import csv
import json
import re
from datetime import date

import pytest

from peerwatt.community.load import load_community
from peerwatt_platform.cli import main
from peerwatt_platform.onboarding.proposal import propose
from peerwatt_platform.onboarding.starter import CAR_EXAMPLE
from tests import eda
from tests.series.helpers import as_bytes, community_file, table
from tests.series.samples import EDA_ROWS, NEM12, lines, workbook


def peerwatt(*words):
    return main([str(word) for word in words])


def put(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(as_bytes(content))


def netz_noe(heading, kwh, day=2, skip=()):
    rows = (f"0{day}.06.2025 {12 + at // 4}:{15 * (at % 4):02};{kwh};" for at in range(1, 13) if at not in skip)
    return lines(f"Messzeitpunkt;{heading} (kWh);", *rows)


PRICES = lines(
    "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;Österreich [€/MWh] Originalauflösungen",
    *(f"02.06.2025 {hour}:00;02.06.2025 {hour + 1}:00;10,00;80,00" for hour in range(10, 18)),
)
DOWNLOADS = {
    "bakery.csv": netz_noe("Verbrauch", "1,000"),
    "house-01 Verbrauch.csv": netz_noe("Verbrauch", "0,000"),
    "house-01 Einspeisung.csv": netz_noe("Einspeisung", "0,750"),
    "house-02.csv": netz_noe("Verbrauch", "0,250"),
    "prices.csv": PRICES,
    "letter.pdf": b"%PDF-1.7",
}


def statements(folder):
    assert peerwatt("run", folder / "community.toml", "--out", folder / "results", "--no-ledger") == 0
    with (folder / "results" / "statements.csv").open(encoding="utf-8-sig") as file:
        return {row["member"]: row for row in csv.DictReader(file)}


def test_a_folder_of_downloads_reaches_statements_with_init_and_run(tmp_path):
    put(tmp_path, DOWNLOADS)
    assert peerwatt("init", tmp_path) == 0
    community = load_community(tmp_path / "community.toml")
    assert (community.spec.timezone, set(community.columns["price"])) == ("Europe/Vienna", {0.08})
    assert set(statements(tmp_path)) == {"bakery", "house-01", "house-02"}
    members = json.loads((tmp_path / "results" / "result.json").read_text())["members"]
    assert members["house-01"]["sold_kwh"] == pytest.approx(9)


def test_the_starter_runs(tmp_path):
    assert peerwatt("init", tmp_path / "new") == 0
    assert len(statements(tmp_path / "new")) == 3


@pytest.mark.parametrize("name", ["community.toml", "series.csv"])
def test_init_never_overwrites(tmp_path, capsys, name):
    put(tmp_path, {name: "mine"})
    assert peerwatt("init", tmp_path) == 2
    assert "never overwritten" in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_init_keeps_to_the_longest_whole_period_unless_asked_to_fill(tmp_path, capsys):
    put(tmp_path, DOWNLOADS | {"bakery.csv": netz_noe("Verbrauch", "1,000", skip=[4])})
    assert peerwatt("init", tmp_path) == 0
    assert "GAPS" in capsys.readouterr().out
    assert load_community(tmp_path / "community.toml").timeline.count == 8
    (tmp_path / "community.toml").unlink()
    assert peerwatt("init", tmp_path, "--fill-gaps", "linear") == 0
    marks = {
        member: [value for key, value in row.items() if "estimated" in key]
        for member, row in statements(tmp_path).items()
    }
    assert marks["bakery"] != marks["house-02"]


@pytest.mark.parametrize(
    ("files", "members"),
    [
        ({"eda.xlsx": workbook({"Energiedaten": EDA_ROWS})}, ("AT01", "AT02")),
        ({"a/data.csv": NEM12, "b/data.csv": NEM12.replace(",.5", ",.7")}, ("a", "b")),
        ({"x.csv": NEM12, "y.csv": NEM12.replace("20250601", "20250602"), "x (1).csv": NEM12}, ("x",)),
        ({"all.csv": table("spot,load_1,pv_1,Bakery (W)", ["0.1,1,2,3"] * 2)}, ("bakery", "member-1")),
        (
            {"a.csv": table("kWh", [1, 0]), "a export.csv": table("kWh", [0, 1]), "dno.csv": table("kW", [1, 1])},
            ("a", "dno-2"),
        ),
    ],
    ids=["a community workbook", "a folder each", "months of one meter", "a wide table", "named directions"],
)
def test_init_finds_the_members(tmp_path, files, members):
    put(tmp_path, files)
    assert peerwatt("init", tmp_path) == 0
    assert load_community(tmp_path / "community.toml").member_ids == members


def test_init_says_what_it_leaves_out(tmp_path, capsys):
    put(tmp_path, DOWNLOADS | {"prices.csv": PRICES.replace("2025", "2024"), "shop.csv": table("Verbrauch", [1, 2])})
    assert peerwatt("init", tmp_path) == 0
    left_out = [line for line in capsys.readouterr().out.splitlines() if line.startswith("LEFT OUT")]
    assert len(left_out) == 2
    assert "set --unit" in left_out[0]
    assert "no prices for the meters' period" in left_out[1]


def test_init_writes_nothing_when_the_meters_share_no_time(tmp_path, capsys):
    put(tmp_path, {"a.csv": netz_noe("Verbrauch", "1,0"), "b.csv": netz_noe("Verbrauch", "1,0", day=3)})
    assert peerwatt("init", tmp_path) == 2
    assert "share no period" in capsys.readouterr().err
    assert not (tmp_path / "community.toml").exists()


def test_read_prints_json_or_text(tmp_path, capsys):
    put(tmp_path, DOWNLOADS)
    assert peerwatt("read", tmp_path / "prices.csv", "--timezone", "Europe/Vienna", "--area", "AT", "--json") == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["format"], found["first_start_utc"], found["mean_price"]) == ("smard", "2025-06-02T08:00:00Z", 80)
    assert peerwatt("read", tmp_path / "bakery.csv") == 0
    assert "12.000 kWh import" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "cause"), [([], "set --date-order"), (["--unit", "hp"], "--unit:"), (["--timezone", "Mars"], "no IANA")]
)
def test_read_names_the_option_at_fault(tmp_path, capsys, options, cause):
    put(tmp_path, {"a.csv": lines("time,kWh", "01/02/2025 00:00,1", "01/02/2025 01:00,1")})
    assert peerwatt("read", tmp_path / "a.csv", *options) == 2
    assert cause in capsys.readouterr().err


def test_check_shows_every_members_gaps_before_it_refuses(tmp_path, capsys):
    files = {"a.csv": table("kWh", [1, "", 3]), "b.csv": table("kWh", [1, "", "", 4])}
    file = community_file(tmp_path, files, members=['meter = "a.csv"', 'meter = "b.csv"'])
    assert peerwatt("check", file, "--json") == 2
    members = json.loads(capsys.readouterr().out)["members"]
    assert [(m["import"]["gap_minutes"], m["import"]["total_kwh"]) for m in members.values()] == [(60, 4), (120, 5)]


@pytest.mark.parametrize(
    ("values", "doubt"),
    [
        ([1, 2] * 20 + [900], "over 20 times the usual high, such as 900 kW at 2025-06-03T16:00"),
        ([1] + [0] * 30, "stays at 0 kW for 30 hours"),
        (range(100, 130), "running total"),
    ],
)
def test_check_points_at_implausible_values(tmp_path, capsys, values, doubt):
    assert peerwatt("check", community_file(tmp_path, {"a.csv": table("load", values)}, 'series = ["a.csv"]')) == 0
    assert doubt in capsys.readouterr().out


def test_init_on_an_eda_workbook_names_its_members_and_bills_the_official_allocation(tmp_path):
    put(tmp_path, {"report.xlsx": eda.real_or_made()})
    assert peerwatt("init", tmp_path) == 0
    spec = load_community(tmp_path / "community.toml").spec
    assert (spec.market.allocation, spec.market.pricing) == ("official", "fixed")
    assert sorted(len(member.metering_points) for member in spec.members) == [1, 2, 2, 2, 2]
    assert all(member.name and not member.id.upper().startswith("AT") for member in spec.members)


def test_a_proposal_from_bytes_knows_who_joined_late():
    joins = (("Werkstatt", date(2025, 6, 2)),)
    proposal = propose({"report.xlsx": eda.eda_workbook(layout=2024, joins=joins)})
    assert (proposal.first_day, proposal.last_day) == (date(2025, 6, 1), date(2025, 6, 2))
    found = {member.name: (member.directions, member.first_day) for member in proposal.members}
    assert (found["Bäckerei"], found["Werkstatt"]) == (("import", None), ("both", date(2025, 6, 2)))


def test_the_starters_car_is_an_ordinary_charger(tmp_path):
    assert peerwatt("init", tmp_path) == 0
    file = tmp_path / "community.toml"
    file.write_text(file.read_text().replace(CAR_EXAMPLE, re.sub(r"\n# ", "\n", CAR_EXAMPLE)))
    spec = load_community(file).spec
    assert (spec.market.allocation, spec.members[-1].ev_fleet.discharge) == ("proportional", False)


def test_init_asks_about_a_column_and_each_command_shows_the_answer(tmp_path, capsys):
    put(
        tmp_path,
        {"a.csv": table("Foo (kWh),Bar (kWh),Temperatur", ["1,0,15.5", "0,2,16"]), "b.csv": table("kWh", [1, 1])},
    )
    assert peerwatt("init", tmp_path) == 0
    assert "set --column 'Foo (kWh)=import'" in capsys.readouterr().out
    (tmp_path / "community.toml").unlink()
    answers = ("--column", "Foo (kWh)=import", "--column", "Bar (kWh)=export")
    for words in (
        ("init", tmp_path, *answers),
        ("check", tmp_path / "community.toml"),
        ("read", tmp_path / "a.csv", *answers),
    ):
        assert peerwatt(*words) == 0
        shown = capsys.readouterr().out
        assert "'Bar (kWh)': export in kWh, as a setting says so" in shown
        assert "'Temperatur': left out, as it is no active electrical energy" in shown


def test_init_makes_no_member_of_the_weather_or_a_number(tmp_path):
    put(tmp_path, {"all.csv": table("load_1,load_2,outdoor_temperature,contract_id,gas_m3", ["1,2,15,4711,3"] * 2)})
    assert peerwatt("init", tmp_path) == 0
    assert load_community(tmp_path / "community.toml").member_ids == ("member-1", "member-2")


def test_check_does_not_call_absurd_readings_ready(tmp_path, capsys):
    file = community_file(
        tmp_path, {"a.csv": table("kWh", [99999901] * 2)}, members='meter = "a.csv"\nconnection_kw = 11'
    )
    assert peerwatt("check", file) == 2
    shown = capsys.readouterr()
    assert "Ready to run" not in shown.out
    assert "confirmed = true" in shown.err


@pytest.mark.parametrize(
    ("choice", "is_said"), [("", True), ("no_worse_off = false", False), ("no_worse_off = true", False)]
)
def test_check_says_that_fixed_prices_get_guarantee_lines(tmp_path, capsys, choice, is_said):
    market = f'[market]\npricing = "fixed"\nbuy_price = 0.4\nsell_price = 0.1\n{choice}'
    assert (
        peerwatt("check", community_file(tmp_path, {"a.csv": table("import kWh", [1, 2])}, market, 'meter = "a.csv"'))
        == 0
    )
    assert ("Guarantee lines" in capsys.readouterr().out) == is_said
