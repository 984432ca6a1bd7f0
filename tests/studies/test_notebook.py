"""The library as a notebook uses it."""

import json
import subprocess
import sys
from html import unescape

import numpy as np
import pandas as pd
import pytest

import peerwatt
import peerwatt_platform
from peerwatt_platform.examples import examples_folder
from tests.helpers import community_keys

MEMBERS = [{"id": "roof", "generation": "pv"}, {"id": "home", "load": "use"}]
# The clocks go back within these hours.
TIMES = pd.date_range("2024-10-27T01:00+02:00", periods=4, freq="h").tz_convert("Europe/Vienna")
FRAME = pd.DataFrame({"pv": [5, 1, 0, 0], "use": [2.0, 3, 1, 1]}, TIMES)


def street(series=FRAME):
    return peerwatt.load_community(community_keys(MEMBERS), series=series)


def test_the_worked_notebook_runs_and_ends_in_the_report():
    cells, names = json.loads((examples_folder() / "notebook.ipynb").read_text(encoding="utf-8"))["cells"], {}
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), names)
    assert names["own"].members().loc["workshop", "cost"] < names["study"].members().loc["workshop", "cost"]
    assert "<h1>Three homes</h1>" in unescape(names["study"]._repr_html_())


def test_frames_come_back_with_the_rows_of_the_csv_files(tmp_path):
    study = peerwatt.run_study(street([FRAME[["pv"]], FRAME[["use"]].tz_convert("UTC")]))
    assert study.trades().xs("home", level="member")["amount"].to_dict() == {TIMES[0]: -0.4, TIMES[1]: -0.2}
    assert study.members().loc["home", ["bought_kwh", "cost"]].tolist() == [3, 1.8]
    peerwatt_platform.write_run(study, tmp_path, ledger=False)
    for name, frame in (("schedule", study.schedule()), ("trades", study.trades())):
        written = pd.read_csv(tmp_path / f"{name}.csv", index_col=["time", "member"])
        assert list(written.columns) == list(frame.columns)
        assert np.allclose(written, frame)


def test_what_pandas_and_numpy_hand_out_is_taken_as_it_is(tmp_path):
    FRAME.to_csv(tmp_path / "series.csv")
    members = [MEMBERS[0], MEMBERS[1] | {"priority": np.int64(1)}]
    keys = community_keys(members, tariffs={"flat": {"import_price": np.float64(0.3), "export_price": 0.1}})
    for community in (
        peerwatt.load_community(keys | {"series": tmp_path / "series.csv"}),
        street(FRAME.assign(day=TIMES.date, remark="a;b")),
        street([FRAME["pv"], FRAME["use"]]),
    ):
        assert peerwatt.run_study(community).members().loc["home", "cost"] == 1.8
    assert street(FRAME.assign(use=FRAME["use"] > 1)).members[0].load_kw.tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (FRAME.reset_index(), "DataFrame 1: give a DataFrame whose index"),
        (FRAME[["pv"]], "DataFrame 1: there is no column 'use'"),
        (FRAME.assign(use=[1, "two", 1, 1]), "DataFrame 1.*'two' is not a number"),
        (FRAME.assign(use=[1, np.nan, 1, 1]), "DataFrame 1: .*'use'"),
    ],
)
def test_a_bad_frame_is_named(frame, cause):
    with pytest.raises(peerwatt.InputError, match=cause):
        street(frame)


def test_a_function_sets_the_price():
    study = peerwatt.run_study(street(), pricing=lambda volumes: [0.25, 0.15, np.nan, np.nan])
    assert study.members().loc["roof", "balance"] == 2 * 0.25 + 0.15
    assert study.result()["pricing"] == "own"


@pytest.mark.parametrize(("price", "cause"), [([1, 2], "must return a number"), (None, "gives 'home' no price at")])
def test_a_function_that_gives_no_price_is_refused(price, cause):
    with pytest.raises(peerwatt.InputError, match=cause):
        peerwatt.run_study(street(), pricing=lambda volumes: price)


def test_completion_offers_the_public_names_and_pandas_is_not_needed():
    assert set(peerwatt.__all__) < set(dir(peerwatt))
    code = "import sys, peerwatt; peerwatt.run_study, peerwatt.load_community; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
