"""A running total's faults are never billed as energy."""

import pytest

from peerwatt.series.uses import OpenQuestionError
from tests.series.helpers import read, table


def counter(first=340, days=1):
    """A total that grows by 0.12 and 0.08 kWh in turn, which is 9.6 kWh a day."""
    return [round(first + 0.1 * at + 0.02 * (at % 2), 3) for at in range(96 * days + 1)]


def changed(values, first, stop, change):
    return [round(change(value), 3) if first <= at < stop else value for at, value in enumerate(values)]


def drawn(values, heading="Zählerstand Bezug (kWh)", **settings):
    """Return the kWh, the missing minutes and the number of estimates."""
    channel = read(table(heading, values, 15), **settings).meters()[""].imports
    missing_s = sum(closes - opens for opens, closes in channel.gaps_s())
    return round(channel.energy_kwh, 3), missing_s // 60, int(channel.estimated.sum())


FAULTS = {
    "zero for ten hours": (changed(counter(), 30, 70, lambda _: 0), (9.6, 0, 41)),
    "zero twice in three days": (
        changed(changed(counter(days=3), 9, 49, lambda _: 0), 150, 190, lambda _: 0),
        (28.8, 0, 82),
    ),
    "zero until the end": (changed(counter(), 81, 97, lambda _: 0), (8, 0, 0)),
    "zero at first": (changed(counter(), 0, 20, lambda _: 0), (7.6, 0, 0)),
    "one register missing for five hours": (changed(counter(), 30, 50, lambda kwh: kwh - 200), (9.6, 0, 21)),
    "one wild reading": (changed(counter(), 30, 31, lambda _: 99999), (9.6, 0, 2)),
    "a new meter that shows more": (changed(counter(), 49, 97, lambda kwh: kwh + 150), (9.48, 15, 0)),
    "a new meter that shows less": (changed(counter(), 49, 97, lambda kwh: kwh - 300), (9.48, 15, 0)),
    "a logger that repeats itself for a day": (changed(counter(days=3), 50, 146, lambda _: 345), (28.8, 0, 96)),
    "zero in a total that began lately": (changed(counter(first=0), 50, 70, lambda _: 0), (9.6, 0, 21)),
}


@pytest.mark.parametrize("heading", ["Zählerstand Bezug (kWh)", "import kWh"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_totals_fault_is_no_energy(fault, heading):
    values, expected = FAULTS[fault]
    assert drawn(values, heading) == expected


def test_a_jump_is_named_and_can_be_confirmed():
    values = FAULTS["a new meter that shows more"][0]
    reading = read(table("import kWh", values, 15))
    reading.meters()
    assert any("jumps after 2025-06-02T12:00" in note for note in reading.notes)
    assert drawn(values, confirmed=True) == (159.6, 0, 0)


def test_an_hour_of_fast_charging_is_no_jump():
    values = [kwh + 12 * min(max(at - 40, 0), 4) for at, kwh in enumerate(counter())]
    assert drawn(values) == (57.6, 0, 0)


def test_a_dropout_does_not_start_a_daily_total_anew():
    day = counter(first=0)
    assert drawn(changed([*day, *day[1:], *day[1:]], 150, 153, lambda _: 0), "import today kWh") == (28.8, 0, 4)


@pytest.mark.parametrize(
    ("values", "heading", "kwh"),
    [
        ([0.3, 0.32, 0.33, 0.33, 0.4, 0.5, 0.7], "import kWh", 0.4),
        ([41.25, 41.25, 41.3], "import kWh", 0.05),
        (changed([2000] * 40, 10, 20, lambda _: 0), "Zählerstand Bezug (kWh)", 0),
    ],
)
def test_what_may_be_a_total_is_asked_about(values, heading, kwh):
    with pytest.raises(OpenQuestionError, match="may be a running total"):
        drawn(values, heading)
    assert drawn(values, heading, columns={heading: "import-total"})[0] == kwh
