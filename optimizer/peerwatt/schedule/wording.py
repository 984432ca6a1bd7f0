"""Amounts and times as values of the scheduler's messages."""

from decimal import Decimal

from peerwatt.messages import Message
from peerwatt.messages.keyed_text import json_of
from peerwatt.timeline import Timeline


def amount(value: float) -> Decimal:
    """Round to four places, and drop trailing zeros."""
    return Decimal(f"{value:.4f}").normalize()


def time_at(timeline: Timeline, interval: int) -> Message:
    """Name an interval's start: with its UTC offset in English, and by the local clock on a page."""
    start = timeline.local(interval)
    return Message(start.isoformat(), json_of(start))
