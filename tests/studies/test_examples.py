import csv
import json

import pytest
from pytest import approx

from peerwatt import load_community
from peerwatt.community.parse import read_keys
from peerwatt.studies.sweep.figures import chosen, figures_of, objective
from peerwatt.studies.sweep.inputs import Inputs, fingerprint
from peerwatt.studies.sweep.spec import parse_sweep, scenarios_of
from peerwatt_platform.cli import main
from peerwatt_platform.examples import example_file, examples_folder
from tests.studies.helpers import sweep

SWEEPS = sorted(examples_folder().glob("*/sweep-*.toml"))


@pytest.mark.parametrize("file", SWEEPS, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_every_scenario_of_a_shipped_sweep_is_valid_and_changes_something(file):
    spec = parse_sweep(read_keys(file), file)
    inputs, figures = Inputs(file.parent / spec.community), figures_of(spec, "")
    assert all(chosen(figures, name, "show") for name in spec.show)
    assert all(objective(figures, name).better for name in spec.pareto or ())
    prints = [fingerprint(inputs.community(scenario)) for scenario in scenarios_of(spec)]
    # Alvarado's fifth scenario is the baseline again.
    assert len(set(prints)) == len(prints) - (file.parent.name == "tunis")


def test_the_village_lies_at_the_papers_distances():
    village = load_community(example_file("village"))
    solar = [row for row, member in enumerate(village.members) if member.generation_kw.any()]
    assert len(village.members) == 27
    assert village.distances_m[solar].mean(axis=1) == approx([225.5, 206, 168.4, 146.1, 179.3], abs=0.1)


def test_the_two_villages_differ_in_their_batteries_only():
    plain, other = (
        read_keys(example_file("village").with_name(name)) for name in ("community.toml", "with-batteries.toml")
    )
    assert all(member.pop("battery") for member in other["members"])
    assert other | {"name": plain["name"]} == plain


def test_the_industrial_site_has_the_papers_yearly_demand():
    site = load_community(example_file("industrial-site"))
    assert sorted(site.load_kw.sum(axis=1)) == approx([250e3, 360e3, 1170e3, 1400e3, 2800e3], rel=1e-3)


def demo(name, out):
    """The result of an example that was settled on chain and verifies."""
    assert main(["demo", name, "--out", str(out)]) == 0
    assert main(["verify", str(out)]) == 0
    return json.loads((out / "result.json").read_bytes())


@pytest.mark.full
def test_the_industrial_site_saves_most_on_peak_charges(tmp_path):
    found = demo("industrial-site", tmp_path)["indicators"]
    alone, p2p, battery = (design["cost_by_component"] for design in found["designs"].values())
    assert alone["peak_charge"] > p2p["peak_charge"] > battery["peak_charge"]
    assert alone["peak_charge"] - battery["peak_charge"] > found["saving"] / 2 > 0


@pytest.mark.full
def test_the_microgrids_meters_stray_a_little_from_the_plan(tmp_path):
    found = demo("microgrids", tmp_path)["indicators"]
    planned = found["designs"]["p2p"]
    assert planned["generator_kwh"] > 0
    assert 0.8 < found["traded_kwh"] / planned["traded_kwh"] < 0.999, "run scripts/make_example_series.py again"


@pytest.mark.full
def test_the_village_sells_most_to_near_neighbours_and_its_batteries_end_export(tmp_path):
    found = demo("village", tmp_path)["indicators"]
    assert main(["verify", str(tmp_path / "with-batteries")]) == 0
    stored = json.loads((tmp_path / "with-batteries" / "result.json").read_bytes())["indicators"]
    assert found["self_consumption_pct"] < 90 < stored["self_consumption_pct"]
    with (tmp_path / "pairs.csv").open(encoding="utf-8") as file:
        sent = {(seller, buyer): float(kwh) for seller, buyer, kwh, *_ in list(csv.reader(file))[1:]}
    # c20 lives 26 m from p1, and c10 546 m.
    assert sent["p1", "c20"] > 10 * sent.get(("p1", "c10"), 0)


@pytest.mark.full
def test_tunis_loses_behind_its_shared_meter_and_gains_without_it(tmp_path):
    result = demo("tunis", tmp_path)
    assert result["guarantee"]["uncovered"] == approx(-result["indicators"]["saving"], abs=0.01)
    file = tmp_path / "own-meters.toml"
    file.write_text(
        'community = "example/tunis/community.toml"\nscenarios = [{ name = "own", remove = ["market.shared_meter"] }]'
    )
    _, (own_meters,) = sweep(file, tmp_path / "sweep")
    assert result["indicators"]["saving"] < 0 < float(own_meters["saving"])


@pytest.mark.full
def test_a_shipped_sweep_runs_from_the_demos_copy(tmp_path):
    assert main(["demo", "resilient-street", "--no-ledger", "--out", str(tmp_path)]) == 0
    code, rows = sweep(tmp_path / "example/resilient-street/sweep-tariffs.toml", tmp_path / "sweep")
    assert (code, len(rows)) == (0, 18)
    assert all(row["Carbon saved"] for row in rows) and any(row["pareto"] == "true" for row in rows)
