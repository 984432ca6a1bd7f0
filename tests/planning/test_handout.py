"""What the handout says, and what it keeps to itself."""

import io
import json
import lzma
from datetime import date
from pathlib import Path
from zipfile import ZipFile

import pytest
from pypdf import PdfReader

from peerwatt.messages import message
from peerwatt.studies.planning.result import PlanningResult, PriceRange
from peerwatt_platform.documents.handout import handout_pdf, member_pages_zip
from peerwatt_platform.documents.handout_content import Wording, totals_are_safe

STORED = Path(__file__).parents[1] / "gateway/stored/planning-format-1.json.xz"
# Four flats and a bakery share 8,636 of a roof's 12,000 kWh. The roof costs 12,000 and 100 a year.
RESULT = PlanningResult.model_validate(json.loads(lzma.decompress(STORED.read_bytes()))["result"])
DAY = date(2026, 3, 1)


def pages_of(pdf):
    return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(pdf)).pages]


def changed(model, **keys):
    return model.model_copy(update=keys)


def with_uses(*uses_kwh):
    flat = RESULT.members["top-1"]
    flats = {str(at): changed(flat, use_kwh=kwh) for at, kwh in enumerate(uses_kwh)}
    return changed(RESULT, members=flats | {"roof": RESULT.members["roof"]})


def said_to_all(result):
    return json.dumps(Wording(result, "en").for_all(), ensure_ascii=False).replace("\N{NO-BREAK SPACE}", " ")


@pytest.mark.parametrize(
    ("language", "figures"),
    [
        ("en", ["12,000 EUR", "Paid back after 5.4", "22,800 EUR", "from 0.09 EUR to 0.25 EUR", "typical year"]),
        ("de", ["12.000 EUR", "Amortisiert nach 5,4", "22.800 EUR", "von 0,09 EUR bis 0,25 EUR", "typischen Jahr"]),
        ("fr", ["12 kWc", "12 000 EUR", "Amorti après 5,4", "22 800 EUR", "entre 0,09 EUR et 0,25 EUR", "année type"]),
    ],
)
def test_the_handout_gives_the_answer_on_two_pages(language, figures):
    # 8,636 × 0.25 + 3,364 × 0.05 − 100 = 2,227 a year. That is 12,000 in 5.4 years, and 15.622 × 2,227 in 25 at 4 %.
    pages = pages_of(handout_pdf(RESULT, language, DAY))
    assert len(pages) <= 2 and [figure for figure in figures if figure not in " ".join(pages)] == []


def test_the_handout_stays_the_same_whatever_the_members_own_figures_are():
    other = {"name": "Other", "bought_kwh": 1, "sold_kwh": 2, "cost_before": 3, "saving": 4}
    members = {f"x{id_}": changed(one, use_kwh=1000, **other) for id_, one in RESULT.members.items()}
    months = tuple(changed(month, use_kwh=1, shared_kwh=2, import_kwh=3) for month in RESULT.months)
    remarks = (*RESULT.remarks, message("modelled.roof_on_top", member="top-1"), "huber.csv has a gap")
    year = changed(RESULT.year, shared_kwh=5)
    result = changed(RESULT, members=members, owners={}, months=months, year=year, remarks=remarks)
    assert said_to_all(result) == said_to_all(RESULT)
    assert "huber.csv has a gap" in str(Wording(result, "en").for_planner())


@pytest.mark.parametrize(
    ("uses_kwh", "safe"),
    [
        ((3000,), False),
        ((3000, 3000), False),
        ((3000, 3000, 3000), True),
        ((30_000, *[2500] * 6), False),
        ((30_000, *[2500] * 7), True),
    ],
)
def test_totals_are_left_out_where_they_would_give_a_member_away(uses_kwh, safe):
    result = with_uses(*uses_kwh)
    said = said_to_all(result)
    assert totals_are_safe(result) == safe
    totals = ("22,800", "2,330", "Paid back", "0.09 EUR", "72 %", "Used here", "Balance")
    assert {total in said for total in totals} == {safe}
    assert "12 kWp" in said and ("could work out" in said) != safe


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        (PriceRange(lowest=0.07, highest=0.2899), "from 0.07 EUR to 0.28 EUR"),
        (PriceRange(lowest=-0.3, highest=None), "from 0.00 EUR up"),
        (PriceRange(lowest=0.123, highest=0.127), "between 0.12 EUR and 0.13 EUR"),
        (None, "no price at which everyone gains"),
    ],
)
def test_the_price_range_is_rounded_so_that_it_stays_true(prices, words):
    assert words in said_to_all(changed(RESULT, price_range=prices))


def test_the_handout_names_the_buyers_price_where_it_differs():
    assert "buyers pay" not in said_to_all(RESULT)
    assert "sellers earn 0.15 EUR and buyers pay 0.17 EUR" in said_to_all(changed(RESULT, buy_price=0.17))


def test_bad_news_comes_first():
    together = changed(RESULT.together, npv=-1, simple_payback_years=31)
    assert "No, not on" in (said := said_to_all(changed(RESULT, together=together))) and "not within 25 years" in said
    unfair = changed(RESULT, remarks=(message("investment.price_outside", price=0.05),))
    assert "someone loses" in Wording(unfair, "en").for_all()[0]["text"]


def test_each_member_gets_one_page_with_its_own_figures_whatever_its_name():
    names = {"top-1": "Müller", "top-2": "Muller", "top-3": '../#panic("x") 山田', "top-4": "W" * 100}
    members = {id_: changed(one, name=names.get(id_, one.name)) for id_, one in RESULT.members.items()}
    with ZipFile(io.BytesIO(member_pages_zip(changed(RESULT, members=members), "en", DAY))) as archive:
        files = archive.namelist()
        (bakery,), (roof,), (first,), _, (odd,), (_,) = (pages_of(archive.read(name)) for name in files)
    assert files[1:5] == ["2-Solar-roof.pdf", "3-Muller.pdf", "4-Muller.pdf", "5-panic-x-Shan-Tian.pdf"]
    # 2,345 kWh at 0.25, of which 977 are 0.10 cheaper.
    assert all(figure in first for figure in ("2,345 kWh", "586 EUR", "488 EUR", "98 EUR"))
    assert "6,789" in bakery and "9,302 EUR" in roof and "0.0811 EUR" in roof and '#panic("x")' in odd
    assert not any(other in first for other in ("6,789", "Bäckerei", "9,302", "22,800"))
