from types import SimpleNamespace

import pytest

from peerwatt import pace


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr(pace, "time", clock)
    return clock


@pytest.mark.parametrize(
    ("spent_s", "done", "text"),
    [
        (1, 0.5, ""),
        (10, 0, ""),
        (10, 1, ""),
        (10, 0.99, ", about 5 s left"),
        (10, 0.2, ", about 40 s left"),
        (60, 0.25, ", about 3 min left"),
        (600, 0.1, ", about 1.5 h left"),
    ],
)
def test_the_time_left_follows_the_pace_so_far(clock, spent_s, done, text):
    timed = pace.Pace()
    clock.now_s = spent_s
    assert timed.line("", done) == text


def test_parts_count_by_their_weight(clock):
    told = []
    parts = pace.Parts({"small": 1, "large": 3}, pace.in_percent(told.append, "solving"))
    clock.now_s = 10
    parts.of("small")(1)
    parts.of("large")(1 / 3)
    assert told == ["solving", "solving: 25 %, about 30 s left", "solving: 50 %, about 10 s left"]


def test_each_item_is_announced_before_it_is_worked_on(clock):
    told = []
    for _ in pace.paced("abc", told.append, "{} {}".format):
        clock.now_s += 10
    assert told == ["1 a", "2 b, about 20 s left", "3 c, about 10 s left"]


def test_a_step_moves_the_whole_between_two_shares():
    told = []
    pace.between(told.append, 0.5, 0.75)(0.5)
    assert told == [0.625]


def test_a_time_left_that_has_run_out_is_not_repeated(monkeypatch):
    monkeypatch.setattr(pace.time, "monotonic", iter([0, 10]).__next__)
    line = pace.Pace().line("solving: 50 %", 0.5)
    monkeypatch.undo()
    assert pace.aged(line, 9) == "solving: 50 %, about 10 s left"
    assert pace.aged(line, 11) == "solving: 50 %"
    assert pace.aged("settling", 100) == "settling"
