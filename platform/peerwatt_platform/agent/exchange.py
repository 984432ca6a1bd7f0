"""Fetch instructions from the gateway, and send it what the home has measured."""

import logging
from collections.abc import Callable
from datetime import date, timedelta
from functools import partial

from peerwatt_platform.agent.journal import KEPT_DAYS, Journal
from peerwatt_platform.client import Client, Forecast, GatewayError

log = logging.getLogger("peerwatt.device")
_DAY = timedelta(days=1)
# Sending the same again would not help.
_FINAL_STATUSES = (403, 409, 422)


def exchange(client: Client, journal: Journal, *, send_readings: bool) -> None:
    """Fetch today's and tomorrow's instructions, and send the intervals that have ended.

    Raise `GatewayError` on failure. Whatever was not sent stays in the journal.
    """
    today = client.today()
    frame = client.forecast(today)
    journal.grid_s = int(frame.start.timestamp()), 60 * frame.step_minutes
    fetched = [instruction for day in (today, today + _DAY) if (instruction := client.instruction(day))]
    journal.instructions = fetched or journal.instructions[-1:]
    for _ in range(KEPT_DAYS + 1):
        _send_day(client, journal, frame, send_readings)
        if not any(start_s < frame.start.timestamp() for start_s in journal.ended()):
            break
        frame = client.forecast(frame.day - _DAY)


def _send_day(client: Client, journal: Journal, frame: Forecast, send_readings: bool) -> None:
    """Send one day's device report and readings, and drop them from the journal."""
    ended, step_s = journal.ended(), 60 * frame.step_minutes
    starts_s = [int(frame.start.timestamp()) + at * step_s for at in range(frame.intervals)]
    names = {name for start_s in starts_s for name in ended.get(start_s, ())}
    series = {name: [ended.get(start_s, {}).get(name) for start_s in starts_s] for name in sorted(names)}
    meter_wh = [
        [kw and kw * step_s / 3.6 for kw in series.pop(name)] for name in ("import_kw", "export_kw") if name in series
    ]
    # The report goes first, since the day's last reading may set its settlement off.
    if series:
        _send(partial(client.send_device_report, frame.day, **series), frame.day)
    if meter_wh and send_readings:
        # They are summed from sampled power, and give way to the official meter's.
        _send(partial(client.send_readings, frame.day, *meter_wh, estimated=True), frame.day)
    journal.forget([start_s for start_s in starts_s if start_s in ended])


def _send(request: Callable[[], object], day: date) -> None:
    try:
        request()
    except GatewayError as error:
        if error.status not in _FINAL_STATUSES:
            raise
        log.warning("the gateway refused measurements of %s: %s", day, error)
