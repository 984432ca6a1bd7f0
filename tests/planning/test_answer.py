"""The best size, from a list of names to the printed answer."""

import io
import json
from datetime import date

import openpyxl
import pytest
import tomlkit
from pytest import approx

from peerwatt import InputError, run_study
from peerwatt.studies.planning.answer import plan_investment
from peerwatt.studies.planning.result import PlanningResult
from peerwatt.studies.replay import replay_study
from peerwatt_platform.cli import main
from peerwatt_platform.documents.handout_content import Wording
from peerwatt_platform.onboarding.from_bills import YearlyUse, read_yearly_list
from tests.planning.helpers import FLAT, ROOF, SOLAR, house, keys_of

TERMS = {"years": 20, "discount_rate": 0, "equipment": {"solar": SOLAR}}
USES = [YearlyUse("Top 1", 2500), YearlyUse("Bäckerei", 30_000, "bakery")]


@pytest.mark.parametrize(
    "text",
    [
        "Name,kWh,Profile\n,kWh/a,\nTop 1,2500,\nBäckerei,30000,bakery\n",
        "Strom;;\n\nArt;Wohnung;Jahresverbrauch (kWh)\n;Top 1;2.500\nBäckerei;Bäckerei;30.000,0\n;Summe;32.500",
        "Nom;Consommation (MWh);Type\nTop 1;2,500;ménage\nBäckerei;30;boulangerie\n",
        'Name,kWh,Profile\nTop 1,"2,500 kWh",\nBäckerei,30 000,G5\n',
        "Top 1\t2500\nBäckerei\t30000\tbakery\n",
    ],
)
def test_a_list_is_read_however_it_was_typed(text):
    assert read_yearly_list(text.encode("cp1252"), "list.csv") == USES


def test_a_workbooks_numbers_are_taken_as_they_are():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["Name", "kWh"], [7, 2500], ["Top 2", 812.125]):
        book.active.append(row)
    book.save(saved)
    assert read_yearly_list(saved.getvalue(), "list.xlsx") == [YearlyUse("7", 2500), YearlyUse("Top 2", 812.125)]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Name;kWh\nA;2,5", "row 2: 2.5 kWh .* MWh"),
        ("Name;kWh\nA;2500\na;2500", "row 3: 'a' is listed twice"),
        ("Name;kWh\nA;2500\n;2500", "row 3: the name is missing"),
        ("Name;kWh\nA;2500\nB;", "row 3: '' is not a number"),
        ("Name;kWh;Type\nA;2500;castle", "row 2: 'castle' is no load profile"),
        ("Name;kWh 2024;kWh 2025\nA;2500;2600", "several columns"),
        ("Name;kWh\nA;2500\nB;0\nTotal;4000", "row 4: .* add up to 2,500 kWh"),
        ("Name;kWh\n", "no list was found"),
        ("", "no list was found"),
    ],
)
def test_a_faulty_list_is_refused_by_its_row(text, said):
    with pytest.raises(InputError, match=f"list.csv.*{said}"):
        read_yearly_list(text.encode(), "list.csv")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"investment": {}}, "nothing to plan"),
        ({"data": {"end": "2025-02-01"}}, "one whole year, and the data cover 31 days"),
        ({"tariffs": {"grid": {"import_price": 25}}}, "cost_per_kwp: 1000 is as much as 40 kWh .* in cents"),
        ({"tariffs": {"grid": {"import_price": 0.25, "export_price": 5}}}, "export_price: 5 per kWh .* in cents"),
    ],
)
def test_what_cannot_be_planned_is_refused_before_any_work(keys, said):
    with pytest.raises(InputError, match=said):
        plan_investment(house(ROOF, FLAT, **{"investment": TERMS} | keys), lambda *_: pytest.fail("work began"))


@pytest.mark.full
def test_the_best_size_is_worth_what_a_run_of_that_size_says():
    dear = TERMS | {"equipment": {"solar": SOLAR | {"cost_per_kwp": 2000}}}
    result = plan_investment(house(ROOF, FLAT, investment=dear), kwp=[1, 4, 10])
    sized = house(ROOF | {"generation": ROOF["generation"] | {"kwp": 4}}, FLAT, investment=dear)
    run = run_study(sized).result()["indicators"]
    assert ([size.outlay for size in result.sizes], result.best.kwp) == ([2000, 8000, 20_000], 4)
    assert result.best.npv == approx(run["npv"], abs=1) == result.together.npv
    owner, year = result.owners["roof"], result.year
    assert owner.npv == approx(20 * (0.15 * year.shared_kwh + 0.05 * year.export_kwh) - 8000, abs=1)
    assert (result.members["flat"].saving, year.shared_kwh) == approx(
        (run["traded_kwh"] / 10, run["traded_kwh"]), abs=0.1
    )
    assert (result.price_range.lowest, result.price_range.highest) == approx((owner.break_even_price, 0.25), abs=1e-4)
    assert sum(month.solar_kwh for month in result.months) == approx(4000)

    moved = {(one.cause, one.change): one.yearly_saving - result.best.yearly_saving for one in result.sensitivities}
    assert moved["import_price", 0.2] == approx(0.05 * year.shared_kwh, abs=0.1)
    assert moved["export_price", -0.5] == approx(-0.025 * year.export_kwh, abs=0.1)
    assert moved["yield", -0.1] < 0 < moved["yield", 0.1] and moved["rough_load", None] < 0
    stored = PlanningResult.model_validate_json(result.model_dump_json())
    assert stored == result and stored.remarks[-1].data == result.remarks[-1].data


@pytest.mark.full
def test_a_roof_that_is_there_already_is_not_credited_to_the_new_one():
    older = ROOF | {"id": "older"}
    result = plan_investment(house(ROOF, older, investment=TERMS | {"degradation": 0.005}), kwp=[10])
    assert any("fall by 0.5 % a year" in remark for remark in result.remarks)
    assert {member: own.saving for member, own in result.members.items()} == approx({"roof": 500, "older": 0}, abs=0.1)
    assert any("'older' has no cost per kWp" in remark for remark in result.remarks)


@pytest.mark.full
def test_a_batterys_saving_is_the_replayed_one():
    def with_battery(kwh):
        equipment = {"solar": SOLAR, "battery": {"owner": "roof", "cost_per_kwh": 100}}
        battery = {"capacity_kwh": kwh, "power_kw": kwh / 2, "owners": {"roof": 1}}
        return house(ROOF, FLAT, shared_storage=battery, investment=TERMS | {"equipment": equipment})

    shares = []
    result = plan_investment(
        with_battery(16), lambda done, of: shares.append(done / of), kwp=[10], battery_kwh=[0, 1, 8]
    )
    assert shares == sorted(set(shares)) and len(shares) > 365 and shares[-1] <= 1
    none, small, best = result.sizes
    assert (best, best.outlay, best.estimated, small.estimated) == (result.best, 10_800, False, True)
    replay = replay_study(with_battery(8), date(2025, 1, 1)).replay
    assert best.yearly_saving == approx(2000 - replay.replayed_cost, abs=0.5)
    assert none.yearly_saving < small.yearly_saving < best.yearly_saving < 2000 - replay.perfect_foresight_cost - 10
    year = result.year
    # A battery loses a tenth of what passes it, and that is at most 8 kWh a day.
    assert 0 < year.solar_kwh + year.import_kwh - year.use_kwh - year.export_kwh < 0.11 * 8 * 365


@pytest.mark.full
def test_init_and_plan_go_from_a_list_to_an_answer(tmp_path, capsys):
    (tmp_path / "list.csv").write_text("Name;kWh\nroof;4.000\nTop 2;2.000\n")
    assert main(["init", str(tmp_path), "--bills", str(tmp_path / "list.csv"), "--timezone", "Europe/Vienna"]) == 0
    file = str(tmp_path / "community.toml")
    assert main(["check", file]) == main(["plan", file, "--out", str(tmp_path / "out")]) == 0
    found = json.loads((tmp_path / "out/plan.json").read_bytes())
    assert [size["kwp"] for size in found["sizes"]] == [1, 2, 3, 4, 5, 6]
    assert (tmp_path / "out/handout.pdf").read_bytes().startswith(b"%PDF") and (tmp_path / "out/members.zip").is_file()
    assert found["members"]["roof-2"]["use_kwh"] == approx(4000)
    assert f"the best size is {found['best']['kwp']:g} kWp with no battery" in capsys.readouterr().out
    assert main(["plan", file, "--battery-kwh", "5"]) == main(["plan", file, "--kwp", "nan"]) == 2


@pytest.mark.full
def test_buying_nothing_is_best_where_an_older_roof_covers_the_need(tmp_path, capsys):
    dear = TERMS | {"equipment": {"solar": SOLAR | {"cost_per_kwp": 3000}}}
    keys = keys_of(ROOF, ROOF | {"id": "older"}, FLAT, investment=dear)
    (tmp_path / "community.toml").write_text(tomlkit.dumps(keys))
    assert main(["plan", str(tmp_path / "community.toml"), "--out", str(tmp_path / "out")]) == 0
    found = json.loads((tmp_path / "out/plan.json").read_bytes())
    assert (found["best"]["kwp"], found["best"]["outlay"], found["owners"]) == (0, 0, {})
    assert "no new equipment pays" in capsys.readouterr().out


@pytest.mark.full
def test_where_nothing_pays_that_is_said_first_and_no_table_of_zeros_follows(tmp_path, capsys):
    dear = TERMS | {"equipment": {"solar": SOLAR | {"cost_per_kwp": 9000}}}
    empty = {"id": "empty", "load": {"yearly_kwh": 0}}
    keys = keys_of(ROOF, empty, *(FLAT | {"id": name} for name in "abc"), investment=dear)
    (file := tmp_path / "community.toml").write_text(tomlkit.dumps(keys))
    assert main(["plan", str(file), "--kwp", "1"]) == 0
    assert capsys.readouterr().out.startswith("House: no size pays. The one that loses least is 1 kWp")
    assert main(["plan", str(file), "--kwp", "0", "1", "--out", str(tmp_path / "out")]) == 0
    assert "no new equipment pays" in (said := capsys.readouterr().out) and "If instead" not in said
    result = PlanningResult.model_validate_json((tmp_path / "out/plan.json").read_bytes())
    assert (result.members["empty"].cost_before, result.members["a"].cost_before) == approx((0, 2000))
    parts = Wording(result, "en").for_all()
    assert parts[0]["text"] == "No new equipment pays on these assumptions."
    assert [part["text"] for part in parts if part["kind"] == "heading"] == ["Other sizes", "What this rests on"]
