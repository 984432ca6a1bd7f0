"""Tables and progress for the terminal."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from peerwatt.pace import aged

# Where no one watches a terminal, quick work stays silent and long work logs a line now and then.
_LOG_EVERY_S = 5


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Align columns: the first to the left, the others to the right."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip() for line in lines
    )


def money(amount: float) -> str:
    """Format an amount with two decimals and thousands separators, and never as -0.00."""
    return f"{round(amount, 2) + 0.0:,.2f}"


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Show on stderr the step under way and the time so far. Call the yielded function as each step starts."""
    watched, began_s, done = sys.stderr.isatty(), time.monotonic(), threading.Event()
    step, told_s = "starting", began_s

    def tell(text: str) -> None:
        nonlocal step, told_s
        step, told_s = text, time.monotonic()

    def show() -> None:
        while not done.wait(0.25 if watched else _LOG_EVERY_S):
            line = f"[{time.monotonic() - began_s:3.0f} s] {aged(step, time.monotonic() - told_s)}"
            sys.stderr.write(f"\r{line[:78]:78}" if watched else f"{line}\n")
            sys.stderr.flush()

    ticker = threading.Thread(target=show, daemon=True)
    ticker.start()
    try:
        yield tell
    finally:
        done.set()
        ticker.join()
        if watched:
            sys.stderr.write(f"\r{'':78}\r")
