"""`peerwatt demo --serve`: a live market that has been running for some weeks.

Start reading at `serve_demo`, which plays the past weeks and then serves. street.py plays the meters and the people.
"""

import logging
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from peerwatt.errors import InputError
from peerwatt_platform.gateway.clock import Clock
from peerwatt_platform.gateway.demo.street import LATE_METER, STEP_MINUTES, Street
from peerwatt_platform.gateway.http.server import listen, serve, url_of
from peerwatt_platform.gateway.logs import log, log_as_json
from peerwatt_platform.gateway.members.master_data import ONE_DAY, changes_from, days_from
from peerwatt_platform.gateway.models.access import Role
from peerwatt_platform.gateway.service import Gateway
from peerwatt_platform.spreadsheet import write_csv
from peerwatt_platform.terminal import progress

_COMMUNITY_FILE = "demo-community.toml"
_CHALLENGE_HOURS = 48
# A month's last day is settled on the next, and two windows later its statements are issued. One more day is for
# the hour that a clock change takes from a window.
_BILLED_AFTER = 7 * ONE_DAY
_LEAST_HISTORY, _LEAST_BILLED = 21 * ONE_DAY, 7 * ONE_DAY
_FEED_EVERY_S = 60
_GUESTS: tuple[tuple[str, Role, str | None], ...] = (
    ("Operator", "operator", None),
    ("house-01 (solar, battery)", "member", "house-01"),
    ("house-02 (neither)", "member", "house-02"),
    ("Meter authority", "meter_authority", None),
    ("Network operator", "dno", None),
)


def first_day_for(today: date) -> date:
    """Return a day some weeks back, early enough that a month with a week of trading has been billed."""
    billed_until = (today - _BILLED_AFTER + ONE_DAY).replace(day=1) - ONE_DAY
    return min(today - _LEAST_HISTORY, billed_until - _LEAST_BILLED + ONE_DAY)


class _Replay:
    """A clock that shows `past_s` while the history is played, and otherwise the time."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.past_s: float | None = None

    def __call__(self) -> float:
        return self._clock() if self.past_s is None else self.past_s


def _feed(gateway: Gateway, street: Street, since: date | None) -> date:
    """Send what the street has due by now. Return the day from which the next feed must look."""
    with gateway.write() as (connection, master_data):
        street.send(connection, master_data, gateway.now_s(), since)
        return master_data.calendar.day_at(gateway.now_s()) - ONE_DAY


def _play_history(gateway: Gateway, street: Street, replay: _Replay, now_s: float) -> None:
    """Run the cycle at each gate closure that it has missed, so a demo that was stopped also catches up."""
    with gateway.write() as (connection, master_data):
        first = max(master_data.settings.first_day, changes_from(connection))
        if first == master_data.settings.first_day:
            street.furnish(connection, master_data)
    tomorrow = master_data.calendar.day_at(now_s) + ONE_DAY
    days = days_from(first, tomorrow)
    closures_s = [closure_s for day in days if (closure_s := master_data.gate_closure_s(day)) <= now_s]
    since = None
    with progress() as tell:
        for done, closure_s in enumerate(closures_s, 1):
            tell(f"day {done} of {len(closures_s)}")
            replay.past_s = closure_s - 1
            since = _feed(gateway, street, since)
            replay.past_s = closure_s
            gateway.catch_up()
    replay.past_s = None
    _feed(gateway, street, since)
    # Ahead of the gate, so that a visitor sees tomorrow's plan at any hour.
    with suppress(InputError):
        gateway.run("asked_step", "clear", str(tomorrow))
    gateway.catch_up()


@contextmanager
def open_demo(folder: Path, clock: Clock = time.time) -> Iterator[tuple[Gateway, Street]]:
    """Found the demo's market in `folder`, or take it up again, and bring it up to now."""
    file = folder / _COMMUNITY_FILE
    if folder.exists() and not file.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: it holds something other than this demo; give --out a new or empty folder")
    street = Street()
    zone = ZoneInfo(street.keys["timezone"])
    today = datetime.fromtimestamp(clock(), zone).date()
    street.late_from, replay, first_day = today - ONE_DAY, _Replay(clock), first_day_for(today)
    if not file.exists():
        folder.mkdir(parents=True, exist_ok=True)
        street.write_community(file)
    # The ledger's time never goes back, so it must not see the present before the past is played.
    replay.past_s = datetime.combine(first_day - 2 * ONE_DAY, datetime.min.time(), zone).timestamp()
    with Gateway.open(
        file,
        folder,
        clock=replay,
        first_day=first_day,
        challenge_hours=_CHALLENGE_HOURS,
        step_minutes=STEP_MINUTES,
        separate_process=False,
        watch_clock=False,
    ) as gateway:
        _play_history(gateway, street, replay, clock())
        yield gateway, street


def write_late_readings(gateway: Gateway, street: Street, folder: Path) -> Path:
    """Write the meter file that yesterday waits for, and return its path."""
    with gateway.read() as (connection, master_data):
        drawn_wh, _ = street.meter_wh(connection, master_data, LATE_METER, street.late_from)
    labels = master_data.calendar.timeline(street.late_from).labels
    path = folder / f"{LATE_METER}.csv"
    rows = [(label, LATE_METER, str(wh)) for label, wh in zip(labels, drawn_wh, strict=True)]
    write_csv(path, ("time", "meter", "import (Wh)"), rows)
    return path


def _keep_feeding(gateway: Gateway, street: Street) -> None:
    since = street.late_from
    while not gateway.stopping.wait(_FEED_EVERY_S):
        try:
            since = _feed(gateway, street, since)
        except Exception:
            log.exception("the demo's meters and prices failed, and are tried again")


def serve_demo(folder: Path | None, port: int) -> int:
    """Serve until Ctrl-C. Without a folder, nothing is kept."""
    log_as_json()
    log.setLevel(logging.WARNING)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        listener = stack.enter_context(listen(port=port))
        place = folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="peerwatt-demo-")))
        print("Starting a live market, and playing its past weeks on the ledger.", flush=True)
        gateway, street = stack.enter_context(open_demo(place))
        url = url_of(listener)
        lines = [
            f"\n{street.keys['name']} is at {url}. Each link signs you in once; one browser can hold them all.\n",
            *(f"  {who:26}{gateway.invite(role, member, base_url=url).link}" for who, role, member in _GUESTS),
            f"\nYesterday waits for {LATE_METER}'s meter. As the operator, settle it on an estimate, or upload",
            f"  {write_late_readings(gateway, street, place)}",
            f"\nThe readings and prices are those of spring 2024. {street.keys['credit']}",
            f"Ctrl-C stops the demo. Its data {f'stay in {folder}' if folder else 'are kept only with --out'}.",
        ]
        print("\n".join(lines), flush=True)
        threading.Thread(target=_keep_feeding, args=(gateway, street), daemon=True).start()
        serve(gateway, listener)
    return 0
