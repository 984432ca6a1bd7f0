from datetime import date, time

import pytest

from peerwatt.timeline import Timeline


@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 31), 23), (date(2024, 6, 1), 24), (date(2024, 10, 27), 25)])
def test_a_local_day_has_as_many_hours_as_its_clock(day, hours):
    timeline = Timeline.of_days(day, 1, 15, "Europe/Vienna")
    assert timeline.days == {day: slice(0, 4 * hours)}
    assert len(set(timeline.labels)) == 4 * hours


def test_a_month_ends_at_local_midnight():
    timeline = Timeline.of_days(date(2024, 1, 31), 2, 60, "Asia/Seoul")
    assert timeline.months == {date(2024, 1, 1): slice(0, 24), date(2024, 2, 1): slice(24, 48)}


def test_clocks_that_change_at_midnight_keep_days_whole():
    timeline = Timeline.of_days(date(2024, 4, 6), 2, 60, "America/Santiago")
    assert [span.stop - span.start for span in timeline.days.values()] == [25, 24]


def test_a_window_across_midnight_belongs_to_the_day_it_opens():
    friday_to_monday = Timeline.of_days(date(2024, 6, 7), 4, 60, "Europe/Vienna")
    inside = friday_to_monday.window(time(22), time(2), weekdays_only=True)
    assert inside.nonzero()[0].tolist() == [0, 1, 22, 23, 24, 25, 94, 95]


def test_a_cut_keeps_its_place_in_time():
    timeline = Timeline.of_days(date(2024, 10, 27), 1, 60, "Europe/Vienna")
    assert timeline.cut(slice(2, 4)).labels == ["2024-10-27T02:00:00+02:00", "2024-10-27T02:00:00+01:00"]
