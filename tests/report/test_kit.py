from datetime import date

import numpy as np
import pytest

from peerwatt.timeline import Timeline
from peerwatt_platform.report import kit
from peerwatt_platform.report.kit.axes import Scale
from peerwatt_platform.report.words import period_text
from tests.report.helpers import Page

HOSTILE = '"><script>alert(1)</script>'


def days(count, first=date(2024, 1, 1), step_minutes=60):
    return Timeline.of_days(first, count, step_minutes, "Europe/Berlin")


def every_part(text, values):
    timeline, series = Timeline(0, 60, len(values), "UTC"), [kit.Series(text, values)]
    names = [text] * len(values)
    return [
        kit.time_chart(text, timeline, text, stacked=series, below=series, lines=series),
        kit.day_chart(text, timeline, text, lines=[kit.Series(text, values, level=True)]),
        kit.bars(text, names, series * 2, text),
        kit.bars(text, names, series * 2, text, stacked=True),
        kit.histogram(text, values, text, text),
        kit.line_chart(text, values, series * 2, text, text),
        kit.scatter(text, values, values, text, text, labels=names, front=[0], front_label=text),
        kit.heat_map(text, [text], names, [values], text),
        kit.table([text, text], [[text, text]], caption=text, totals=[[text, text]]),
        kit.tiles([(text, text, text), (text, f"1 {text}", text)]),
        kit.details(text, text),
        kit.columns(kit.card(text), kit.callout(text, text), kit.bullets([text]), kit.note(text), kit.paragraph(text)),
    ]


def test_text_stays_text_in_every_part():
    sections = [kit.section(HOSTILE, *every_part(HOSTILE, [1, 2]), HOSTILE)] * 4
    page = Page(kit.page(HOSTILE, sections, subtitle=HOSTILE, headline=HOSTILE, footer=HOSTILE))
    assert not page.all("script")
    assert HOSTILE in page.text


def test_the_parts_need_no_inline_style_and_describe_their_plots():
    page = Page("".join(every_part("load", [1, 2])))
    assert not [tag for tag, attributes in page.elements if "style" in attributes or tag == "style"]
    plots = [svg for svg in page.all("svg") if svg.get("role") == "img"]
    assert len(plots) == 6
    assert all("load: from 1 to 2" in svg["aria-label"] for svg in plots)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "values", [[0], [0, 0], [5, 5], [-3, -1], [np.nan, np.nan], [1, np.nan, np.inf], [1e-12, 0], [-1e13, 1e13]]
)
def test_awkward_values_still_give_real_coordinates(values):
    page = Page("".join(every_part("load", values)))
    drawn = " ".join(value for _, attributes in page.elements for value in attributes.values()).lower()
    assert "nan" not in drawn
    assert "inf" not in drawn


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([0.34], ["0", "0.1", "0.2", "0.3", "0.4"]),
        ([-14, 27], ["−20", "−10", "0", "10", "20", "30"]),
        ([-1, 810], ["0", "200", "400", "600", "800"]),
        ([45_000], ["0", "10k", "20k", "30k", "40k", "50k"]),
    ],
)
def test_a_scale_holds_its_values_between_round_numbers(values, labels):
    scale = Scale.around([values])
    assert [label for _, label in scale.ticks()] == labels
    assert ((scale.share(values) >= 0) & (scale.share(values) <= 1)).all()


def test_areas_stack_and_a_gap_breaks_a_line():
    layers = [kit.Series("a", [1, 2, 2, 0], "blue"), kit.Series("b", [3, 0, 0, 0], "grey")]
    line = kit.Series("c", [4, np.nan, 2, 2], "ink")
    chart = kit.time_chart("t", Timeline(0, 60, 4, "UTC"), "kW", stacked=layers, lines=[line])
    assert [path["d"] for path in Page(chart).all("path")][1:] == [
        "M0 2000V0H500V1000H1500V2000H2000V2000Z",
        "M0 2000V1500H500V1000H1500V2000H2000V2000Z",
        "M0 0H500M1000 1000H2000",
    ]


def test_a_year_of_quarter_hours_is_drawn_small_as_daily_means():
    year = days(366, step_minutes=15)
    noise = np.random.default_rng(1).random(year.count)
    chart = kit.time_chart(
        "t", year, "kW", stacked=[kit.Series("flat", np.full(year.count, 7)), kit.Series("x", noise)]
    )
    assert "daily means" in chart
    assert "flat: from 7 to 7" in chart  # on the days of 23 and 25 hours too
    assert "Jan Feb Mar" in Page(chart).text
    assert len(chart) < 10_000


def test_the_average_day_follows_the_local_clock_across_its_change():
    week = days(7, date(2024, 3, 28))
    chart = kit.day_chart("t", week, "kW", lines=[kit.Series("noon", week.minute_of_day == 720)])
    assert Page(chart).all("path")[-1]["d"] == "M0 2000H1000V0H1083V2000H2000"


def test_a_histogram_counts_every_value_once():
    chart = kit.histogram("t", np.linspace(-3, 10, 57), "x")
    assert sum(int(part.rsplit(": ", 1)[1]) for part in str(chart).split("</title>")[:-1]) == 57


def test_numbers_have_a_true_minus_and_no_negative_zero():
    assert [kit.money(amount) for amount in (-1234.5, -0.001, None)] == ["−1,234.50", "0.00", "–"]
    assert [kit.number(value) for value in (1200, 12.34, 0.5, 0)] == ["1,200", "12.3", "0.5", "0"]


@pytest.mark.parametrize(
    ("timeline", "text"),
    [
        (days(1), "1 January 2024"),
        (days(7), "1 to 7 January 2024"),
        (days(91), "1 January to 31 March 2024"),
        (days(367), "1 January 2024 to 1 January 2025"),
        (days(1).cut(slice(11, 14)), "1 January 2024, 11:00 to 14:00"),
        (days(2).cut(slice(11, 30)), "1 January 2024, 11:00 to 2 January 2024, 06:00"),
    ],
)
def test_a_period_is_named_by_its_first_and_last_day(timeline, text):
    assert period_text(timeline) == text
