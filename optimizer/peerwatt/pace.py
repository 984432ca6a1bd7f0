"""Progress reports for long work: the share that is done, and an estimate of the time left."""

import itertools
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TypeVar

_Item = TypeVar("_Item")
# Told the share of some work that is done, from 0 to 1.
Advance = Callable[[float], None]
# Before that, the pace says more about starting up than about the work.
_FIRST_ESTIMATE_S = 2


def unwatched(_: object) -> None:
    """Ignore a progress report."""


class Pace:
    """Times work from now on."""

    def __init__(self) -> None:
        self._began_s = time.monotonic()

    def line(self, step: str, done: float) -> str:
        """Add the time left to a step's text, given the share that is `done`. Too early, return the text as it is."""
        spent_s = time.monotonic() - self._began_s
        if spent_s < _FIRST_ESTIMATE_S or not 0 < done < 1:
            return step
        left_s = spent_s * (1 - done) / done
        if left_s < 90:
            left = f"{max(5 * round(left_s / 5), 5)} s"
        else:
            left = f"{left_s / 60:.0f} min" if left_s < 5400 else f"{left_s / 3600:.1f} h"
        line = _Estimate(f"{step}, about {left} left")
        line.step, line.left_s = step, max(left_s, 5)
        return line


class _Estimate(str):
    """A line of progress that ends in the time left."""

    step: str
    left_s: float


def aged(line: str, age_s: float) -> str:
    """Return a line of progress, without its time left once that has run out."""
    return line.step if isinstance(line, _Estimate) and age_s > line.left_s else line


def between(advance: Advance, first: float, last: float) -> Advance:
    """Return a callback that maps one step's progress onto the range `first` to `last` of the whole."""
    return lambda done: advance(first + (last - first) * done)


def paced(items: Sequence[_Item], tell: Callable[[str], None], step: Callable[[int, _Item], str]) -> Iterator[_Item]:
    """Yield the items. Before each, call `tell` with the text `step(number, item)` and the time left."""
    pace = Pace()
    for done, item in enumerate(items):
        tell(pace.line(step(done + 1, item), done / len(items)))
        yield item


def in_percent(tell: Callable[[str], None], step: str) -> Advance:
    """Report that a step starts, and return a callback that reports its progress in percent."""
    pace = Pace()
    tell(step)
    return lambda done: tell(pace.line(f"{step}: {int(100 * done)} %", done))


def counter(count: int, advance: Advance) -> Callable[[], None]:
    """Return a function to call, from any thread, each time one of `count` equal jobs ends."""
    lock, done = threading.Lock(), itertools.count(1)

    def one_more() -> None:
        with lock:
            advance(next(done) / count)

    return one_more


class Parts:
    """Work whose parts may run side by side, each with its weight in the whole."""

    def __init__(self, weights: Mapping[Hashable, float], advance: Advance) -> None:
        self._weights, self._advance = weights, advance
        self._done = dict.fromkeys(weights, 0.0)
        self._lock = threading.Lock()

    def of(self, part: Hashable) -> Advance:
        """Return the progress callback of one part."""

        def advance(done: float) -> None:
            with self._lock:
                self._done[part] = done
                weighed = sum(weight * self._done[each] for each, weight in self._weights.items())
                self._advance(weighed / sum(self._weights.values()))

        return advance
