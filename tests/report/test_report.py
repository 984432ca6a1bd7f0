import numpy as np
import pytest

from peerwatt.studies.study import run_study
from peerwatt_platform.report.flows import alone_flows, settled_flows
from peerwatt_platform.runs.write import write_run
from tests.helpers import make_community
from tests.report.helpers import BUYER, SELLER, TWO_HOURS, Page, report, report_of

LOSSLESS = {"capacity_kwh": 2, "power_kw": 2, "charge_efficiency": 1, "discharge_efficiency": 1}


def test_the_report_gives_the_saving_and_each_bill_beside_its_bill_alone(tmp_path):
    page = report(tmp_path)
    assert "the members save 0.40 EUR, or 26.7 % of their bills alone. Every member gains." in page.text
    assert page.rows_of("Trading") == [["1.10", "0.40", "26.7 %"]]
    assert page.rows_of("bakery") == [["0.40", "0.40"], ["1.80", "1.60", "0.20", "11.1 %"]]
    assert page.rows_of("farm") == [["0.40", "0.40"], ["−0.30", "−0.50", "0.20", "–"]]
    assert "A local kWh costs 0.200 EUR against 0.300 from the grid" in page.text
    assert "made without a ledger" in page.text


def test_a_bill_shows_its_lines_and_who_owes_whom(tmp_path):
    page = report(tmp_path, market={"local_fee": 0.05})
    assert ["4.0", "1.20"] in page.rows_of("Energy from the grid")
    assert ["0.10"] in page.rows_of("Local network fee")
    assert page.rows_of("Bought from neighbours") == [["2.0", "0.35"]]
    assert page.rows_of("Bill") == [["1.65"], ["−0.45"]]
    assert "bakery owes the community 0.35 EUR" in page.text
    assert "The community owes farm 0.35 EUR" in page.text


def test_the_report_asks_for_nothing_outside_and_is_the_same_every_time(tmp_path):
    page = report(tmp_path, credit="Homes: a public data set")
    links = [value for _, found in page.elements for key, value in found.items() if key in ("href", "src")]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert {link[1:] for link in links if link[0] == "#"} <= {section["id"] for section in page.all("section")}
    assert "url(" not in page.html
    assert "Data: Homes: a public data set" in page.text
    assert report(tmp_path, (BUYER, SELLER), credit="Homes: a public data set").html == page.html


def test_a_member_named_like_a_script_stays_text(tmp_path):
    members = [SELLER | {"id": "<script>", "position": [0, 0]}, BUYER | {"id": '"><b>{0}', "position": [9, 0]}]
    keys = {"name": "<script>", "currency": "<script>", "credit": "<script>", "market": {"pricing": "distance"}}
    page = report(tmp_path, members, **keys)
    assert not page.all("script")
    assert not page.all("b")
    assert page.rows_of("<script>")
    assert page.rows_of('"><b>{0}')


def test_a_community_with_nothing_to_trade_says_so(tmp_path):
    page = report(tmp_path, columns={"sun": [0, 0], "ovens": [0, 0]})
    assert "trading saves nothing" in page.text
    assert "Nothing was traded" in page.text


def test_sources_add_up_to_use_and_tell_the_shared_battery_from_neighbours():
    columns = {"sun": [7, 0], "ovens": [2, 4], "milking": [1, 1]}
    farm = SELLER | {"load": "milking", "battery": LOSSLESS | {"capacity_kwh": 1}}
    study = run_study(make_community([farm, BUYER], columns, market={"local_fee": 0.01}, shared_storage=LOSSLESS))

    def kwh(flows_kw):
        return {name: flow.round(3).tolist() for name, flow in flows_kw.items() if flow.sum() > 1e-3}

    together, alone = settled_flows(study), alone_flows(study)
    expected = {"own": [1, 0], "battery": [0, 1], "neighbours": [2, 0], "shared_battery": [0, 2], "grid": [0, 2]}
    assert kwh(together.sources_kw) == expected
    assert kwh(together.uses_kw) == {"own": [1, 0], "neighbours": [2, 0], "stored": [3, 0], "exported": [1, 0]}
    assert kwh(alone.sources_kw) == {"own": [1, 0], "battery": [0, 1], "grid": [2, 4]}


def test_energy_follows_the_meters_where_they_stray_from_the_plan(tmp_path):
    page = report(tmp_path, [SELLER, BUYER | {"metered": "read"}], TWO_HOURS | {"read": [1, 9]})
    assert "They drew 9.0 kWh from the grid and fed in 2.0; alone, they would have drawn 10.0" in page.text
    assert "As billed, the saving is 0.20 EUR. The table shows plans" in page.text


def test_batteries_show_their_work_and_the_shared_one_its_worth(tmp_path):
    page = report(tmp_path, columns={"sun": [4, 0], "ovens": [2, 4]}, shared_storage=LOSSLESS)
    assert ["2", "2", "2", "1"] in page.rows_of("Shared battery")
    assert "The shared battery lowers the community's cost by 0.40 EUR" in page.text


@pytest.mark.parametrize(
    ("guaranteed", "said"),
    [
        (True, "1 member would have paid more, and so receives 0.10 EUR"),
        (False, "Of the members, 1 pays more than alone"),
    ],
)
def test_a_member_who_loses_is_made_whole_or_else_counted_in_the_headline(tmp_path, guaranteed, said):
    market = {"pricing": "discount", "discount": 0.25, "no_worse_off": guaranteed}
    assert said in report(tmp_path, market=market).text


def test_estimates_and_warnings_are_shown(tmp_path):
    study = run_study(make_community([SELLER, BUYER], TWO_HOURS))
    result = study.result()
    result["members"]["bakery"]["estimated_intervals"] = 1
    result["warnings"] = [f"warning {number}." for number in range(9)]
    page = report_of(study, tmp_path, result)
    assert "bakery has the most: 1 of 2 intervals" in page.text
    assert page.rows_of("bakery *")
    assert all(warning in page.text for warning in result["warnings"])


def test_planning_day_by_day_is_set_against_foresight(tmp_path):
    # The sun of the first day is only of use on the fourth, which a day's look-ahead cannot see.
    columns = {"sun": np.eye(96)[12] * 2, "ovens": np.eye(96)[90] * 2}
    members = [SELLER | {"battery": LOSSLESS}, BUYER]
    study = run_study(make_community(members, columns, start="2024-06-03T00:00"), rolling=True)
    cost = study.total_costs["p2p"]
    assert [f"{cost:.2f}", "0.00", f"{cost:.2f}"] in report_of(study, tmp_path).rows_of("Trading")


def test_distance_prices_show_who_sold_to_whom(tmp_path):
    members = [SELLER | {"position": [0, 0]}, BUYER | {"position": [50, 0]}]
    page = report(tmp_path, members, market={"pricing": "distance"})
    assert "farm, bakery: 2 kWh" in page.text
    assert page.rows_of("farm")[-1][:2] == ["bakery", "2.0"]


def test_compensation_for_an_outage_is_not_called_a_saving_from_trade(tmp_path):
    faults = [{"kind": "transformer", "start": "2024-06-03T12:00", "minutes": 60}]
    study = run_study(make_community([SELLER, BUYER], TWO_HOURS, faults=faults))
    paid = study.result()["resilience"]["p2p"]["compensation"]
    assert paid > 1
    text = report_of(study, tmp_path).text
    assert "the members save 0.40 EUR" in text
    assert f"The network operator pays {paid:,.2f} EUR for outages" in text


def test_an_investment_judged_on_a_short_span_says_so(tmp_path):
    page = report(tmp_path, co2={"grid": 0.5}, investment={"years": 3, "equipment": {"meters": {"cost": 1e6}}})
    assert "does not pay for itself within 3 years" in page.text
    assert "scaled to a year from 1 day of data" in page.text
    assert "CO2 avoided 1.0 kg" in page.text


def test_a_long_span_also_shows_its_busiest_week_closely(tmp_path):
    hours = np.arange(24 * 30)
    columns = {"sun": 1.0 * ((hours >= 24 * 10) & (hours < 24 * 17)), "ovens": np.ones(len(hours))}
    page = report(tmp_path, columns=columns, start="2024-06-01T00:00")
    assert "The week with the most trade, 11 to 17 June 2024" in page.text


def test_a_large_community_gets_a_histogram_and_still_every_bill(tmp_path):
    members = [SELLER, *({"id": f"house-{number}", "load": number / 100} for number in range(200))]
    page = report(tmp_path, members)
    assert "How the saving is spread" in page.text
    assert all(page.rows_of(member["id"]) for member in members)
    assert sum(svg.get("class") == "pw-bar" for svg in page.all("svg")) < 30


def test_the_report_shows_the_receipts_of_the_ledger(tmp_path):
    result = write_run(run_study(make_community([SELLER, BUYER], TWO_HOURS)), tmp_path)
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert result["ledger"]["contract"] in page.text
    traded, moved, _, transaction, _ = page.rows[-1][1:]
    assert (traded, moved) == ("2.0", "0.40")
    assert transaction.startswith("0x")


def test_a_shared_meter_that_raises_the_bills_is_named_as_the_cause(tmp_path):
    tiers = [{"up_to_kwh": 7, "price": 0.1}, {"price": 0.2}]
    keys = {"tariffs": {"flat": {"tiers": tiers, "tier_mode": "whole"}}, "market": {"shared_meter": "flat"}}
    text = report(tmp_path, [BUYER, BUYER | {"id": "mill"}], **keys).text
    assert "the bills are 1.20 EUR higher, a rise of 100.0 %. Of the members, 2 pay more than alone." in text
    assert "behind one grid meter" in text
    assert "The guarantee falls short" in text
