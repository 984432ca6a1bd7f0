"""Live readings come in, and setpoints go out. `peerwatt.operation.site` does the steering.

Readings are held in memory only. After a restart, devices follow their instructions until they are heard again.
"""

import threading
from dataclasses import dataclass
from datetime import date
from math import inf
from typing import TYPE_CHECKING

import numpy as np
from sqlalchemy import Connection, select

from peerwatt.community.model import Community
from peerwatt.operation.carry_out import Instructions, Setpoints
from peerwatt.operation.instruction import STORE_FLOWS, HomeReading, StoreReading
from peerwatt.operation.site.peaks import highest_kw, metered_peaks_kw
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.logs import log
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.planning import metered_net_kw, outlook_of
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.metering.instructions import day_instructions
from peerwatt_platform.gateway.models.devices import LiveReading, LiveSetpoints, SiteReading, SiteSignal
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack
from peerwatt_platform.labels import message

if TYPE_CHECKING:
    from peerwatt.operation.site.steering import SiteSteering

# An older reading is late.
MAX_SITE_AGE_S, MAX_HOME_AGE_S = 120, 60
# Older setpoints are not handed out. This leaves time for `SETTLE_S` and a site's reading that is almost late.
MAX_SETPOINT_AGE_S = 180
# A device holds a setpoint for this long.
VALID_S = 60
# The stores' flows are taken off the site's, so both must be measured after the last setpoints have taken effect.
SETTLE_S = 45
# The record of a day's peaks as the live readings showed them. It serves until the day is settled.
_LIVE_PEAKS = "live_peaks"


@dataclass(frozen=True)
class _Signal:
    """The readings that are not late. `site_kw` is None if they do not tell the site's net flow."""

    site_kw: float | None
    by_meter: bool
    homes: dict[str, HomeReading]
    # When the oldest of them was measured.
    since_s: float


@dataclass(frozen=True)
class _Day:
    # The day, the master data's version and the instructions that `steering` was made from.
    basis: tuple[date, object, Instructions]
    steering: "SiteSteering | None"


class LiveSite:
    """The latest live readings of one market, and the setpoints that follow from them."""

    def __init__(self, context: Context) -> None:
        self._context, self._renewing = context, threading.Lock()
        # The latest readings, each with the time of its measurement.
        self._site: tuple[float, float] = 0, -inf
        self._homes: dict[str, tuple[HomeReading, float]] = {}
        self._day: _Day | None = None
        self._setpoints: Setpoints = {}
        self._renewed_s = -inf
        self._saved: tuple[date, dict[str, float]] | None = None

    def hear_site(self, reading: SiteReading) -> None:
        """Take a reading of the site's meter, unless a later one has overtaken it."""
        now_s = self._context.now_s()
        self._parties(now_s)
        measured_s, (_, latest_s) = now_s - reading.age_s, self._site
        # The clock may have been set back.
        if measured_s >= latest_s or latest_s > now_s:
            self._site = reading.net_kw, measured_s

    def hear_home(self, member: str, reading: LiveReading) -> None:
        """Take a member's reading, or the shared battery's."""
        now_s = self._context.now_s()
        if member not in self._parties(now_s):
            raise Conflict(message("site.not_a_member", member=member))
        stores = {kind: StoreReading(own.kw, own.level_kwh) for kind in STORE_FLOWS if (own := getattr(reading, kind))}
        self._homes[member] = HomeReading(reading.home_kw, stores), now_s

    def setpoints(self, member: str) -> LiveSetpoints:
        """Return a member's setpoints. They are renewed first, if the readings have had time to show the last."""
        now_s = self._context.now_s()
        signal = self._signal(self._parties(now_s), now_s)
        if signal.site_kw is None:
            if self._setpoints:
                log.warning("the site's live readings are late, so devices follow their instructions")
            self._setpoints = {}
        # While one request solves, the others get the last setpoints at once.
        elif self._renewing.acquire(blocking=False):
            try:
                # The clock may have been set back.
                if signal.since_s >= self._renewed_s + SETTLE_S or self._context.now_s() < self._renewed_s:
                    self._renew(now_s, signal.site_kw, signal.homes)
            finally:
                self._renewing.release()
        valid = self._valid_setpoints(signal, now_s)
        return LiveSetpoints(
            battery_kw=valid.get((member, "battery")), ev_kw=valid.get((member, "ev")), valid_s=VALID_S
        )

    def signal(self) -> SiteSignal:
        """Say what is heard, and who is steered."""
        now_s = self._context.now_s()
        try:
            signal = self._signal(parties := self._parties(now_s), now_s)
        except NotFound:
            return SiteSignal(source="off", net_kw=None, silent=[], steered=[])
        silent = sorted({*parties} - {*signal.homes})
        if signal.site_kw is None:
            return SiteSignal(source="none", net_kw=None, silent=silent, steered=[])
        return SiteSignal(
            source="site_meter" if signal.by_meter else "members",
            net_kw=signal.site_kw,
            silent=silent,
            steered=sorted({party for party, _ in self._valid_setpoints(signal, now_s)}),
        )

    def _valid_setpoints(self, signal: _Signal, now_s: int) -> Setpoints:
        """Return the setpoints of the parties that are heard, unless their renewal is overdue."""
        if now_s > self._renewed_s + MAX_SETPOINT_AGE_S:
            return {}
        return {(party, kind): kw for (party, kind), kw in self._setpoints.items() if party in signal.homes}

    def _parties(self, now_s: int) -> list[str]:
        """Return today's parties. Raises `NotFound` unless today's rules have a site meter."""
        with self._context.read() as (_, master_data):
            today = master_data.calendar.day_at(now_s)
            if not master_data.rules(today).market.site_meter:
                raise NotFound(message("site.off"))
            return master_data.parties_on(today)

    def _signal(self, parties: list[str], now_s: int) -> _Signal:
        heard = {p: own for p in parties if (own := self._homes.get(p)) and 0 <= now_s - own[1] <= MAX_HOME_AGE_S}
        homes = {party: home for party, (home, _) in heard.items()}
        since_s, (site_kw, site_s) = min((at_s for _, at_s in heard.values()), default=now_s), self._site
        if 0 <= now_s - site_s <= MAX_SITE_AGE_S:
            return _Signal(site_kw, True, homes, min(since_s, site_s))
        summed_kw = sum(home.meter_kw for home in homes.values()) if len(homes) == len(parties) else None
        return _Signal(summed_kw, False, homes, since_s)

    def _renew(self, now_s: int, site_kw: float, homes: dict[str, HomeReading]) -> None:
        """Replace the setpoints. If that fails, there are none."""
        found: Setpoints = {}
        try:
            found = self._solve(now_s, site_kw, homes)
        finally:
            # Solving takes time, and the readings must show what came of it.
            self._setpoints, self._renewed_s = found, self._context.now_s()

    def _solve(self, now_s: int, site_kw: float, homes: dict[str, HomeReading]) -> Setpoints:
        with self._context.read() as (connection, master_data):
            today = master_data.calendar.day_at(now_s)
            basis = today, master_data.version, day_instructions(connection, today)
            if self._day is None or self._day.basis != basis:
                self._day = _Day(basis, _steering_on(connection, master_data, today, basis[2]))
        if (steering := self._day.steering) is None:
            return {}
        found = steering.setpoints(now_s, site_kw, homes)
        if (peaks_kw := steering.peaks_kw()) and (today, peaks_kw) != self._saved:
            with self._context.write(beside_others=True) as (connection, _):
                highest = highest_kw(peaks_kw, _live_peaks_kw(connection, today))
                record = {"names": np.array(list(highest)), "kw": np.array(list(highest.values()))}
                records.save(connection, today, _LIVE_PEAKS, pack(record))
            self._saved = today, peaks_kw
        return found


def _steering_on(
    connection: Connection, master_data: MasterData, day: date, instructions: Instructions
) -> "SiteSteering | None":
    """Return None for a day that was not planned, or not for its present members."""
    # Importing the solver takes longer than most commands run.
    from peerwatt.operation.site.steering import SiteSteering

    plan = records.load_plan(connection, day)
    if not instructions or plan is None or list(plan.parties) != master_data.parties_on(day):
        return None
    prices = records.required_prices(connection, master_data, day)
    outlook, _ = outlook_of(connection, master_data, day, prices, int(master_data.gate_closure_s(day)))
    return SiteSteering(outlook, plan, instructions, _month_peaks_kw(connection, outlook.ahead, day))


def _month_peaks_kw(connection: Connection, community: Community, day: date) -> dict[str, float]:
    """Return the month's peaks so far: by the readings, and on days that are not settled also by the live ones."""
    step_minutes, timezone = community.timeline.step_minutes, community.timeline.timezone
    month = Timeline.of_days(day.replace(day=1), day.day, step_minutes, timezone)
    days = schema.settlements.c.day
    settled = set(connection.scalars(select(days).where(days.between(day.replace(day=1), day))))
    return highest_kw(
        metered_peaks_kw(community, month, metered_net_kw(connection, community.parties, month)),
        *(_live_peaks_kw(connection, other) for other in month.days if other not in settled),
    )


def _live_peaks_kw(connection: Connection, day: date) -> dict[str, float]:
    record = records.load(connection, day, _LIVE_PEAKS)
    return dict(zip(record["names"].tolist(), record["kw"].tolist(), strict=True)) if record else {}
