"""One day's steering: from live readings to a setpoint for each battery and car."""

from collections.abc import Mapping
from datetime import UTC, datetime

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.operation.carry_out import Instructions, Setpoints
from peerwatt.operation.day_ahead import Outlook
from peerwatt.operation.instruction import HomeReading, StoreKind, setpoint, whole_watts
from peerwatt.operation.site.outline import outline
from peerwatt.operation.site.program import SiteProgram, Situation
from peerwatt.schedule.plan import Plan

# This share of the present error of the forecast is expected to last for another hour.
_ERROR_KEPT_PER_HOUR = 0.75
# In the heavy scenario, an error upward stays, and the load rises by this many of its usual errors, for so many hours.
_HEAVY_SPREADS, _HEAVY_HOURS = 1.0, 14
# With no newer ones, setpoints are taken to hold until their interval ends, and at least this long.
_HELD_S = 180


class SiteSteering:
    """Of the present it knows only the live readings: the site's net flow, and those of the homes that send theirs."""

    def __init__(self, outlook: Outlook, plan: Plan, instructions: Instructions, peaks_kw: Mapping[str, float]) -> None:
        """`plan` and `instructions` are the day's, and `peaks_kw` the month's so far, as `peaks.py` names them."""
        self._timeline, self._instructions = outlook.community.timeline, instructions
        self._row_of = {party: row for row, party in enumerate(plan.parties)}
        self._outline = found = outline(outlook, plan, instructions)
        self._program = SiteProgram(found.site) if found else None
        stores = zip(found.site.stores, found.kinds, strict=True) if found else ()
        self._stores = {(plan.parties[store.row], kind): store for store, kind in stores}
        # Those whose stores are steered.
        self.parties = {party for party, _ in self._stores}
        self._names = [peak.name for peak in found.peaks] if found else []
        self._earlier_kw = np.array([peaks_kw.get(name, 0) for name in self._names])
        # Peak × interval: the import under the setpoints. Then the hours of each interval in which setpoints held.
        self._imported_kwh = np.zeros((len(self._names), self._timeline.count))
        self._counted_hours = np.zeros(self._timeline.count)
        # When the latest setpoints were made, and each peak's import under them.
        self._latest: tuple[float, Floats] | None = None

    def setpoints(self, now_s: float, site_kw: float, homes: Mapping[str, HomeReading]) -> Setpoints:
        """Plan anew at a moment of the day. A store that gets no setpoint is to follow its instruction.

        `site_kw` is the sum of all meters' flows, measured together with `homes`.
        """
        if self._outline is None or self._program is None:
            return {}
        step_s = 60 * self._timeline.step_minutes
        at, passed_s = divmod(int(now_s) - self._timeline.start_s, step_s)
        self._count_imports(now_s)
        homes = {party: home for party, home in homes.items() if party in self._row_of}
        levels_kwh = {
            (party, kind): reading.level_kwh
            for (party, kind), store in self._stores.items()
            if party in homes and (reading := homes[party].stores.get(kind)) and store.present[at]
        }
        # A car that has come early charges by its instruction, and is a part of the load.
        home_kw = {
            party: home.home_kw + sum(s.kw for kind, s in home.stores.items() if (party, kind) not in levels_kwh)
            for party, home in homes.items()
        }
        rest_kw = site_kw - sum(home.meter_kw for home in homes.values())
        if SHARED_STORAGE in home_kw:
            # It has no supplier, so a load of its own could not always be met.
            rest_kw, home_kw[SHARED_STORAGE] = rest_kw + home_kw[SHARED_STORAGE], 0
        peak_kw = np.maximum(self._earlier_kw, self._highest_kw(at))
        # While no setpoints held, the import is unknown. It is taken to have been the most that costs no peak charge,
        # so that the rest of the interval does not draw more to use that up.
        free_kw = np.maximum(peak_kw, self._outline.site.likely_kw[:, -1])
        unseen_kwh = free_kw * max(passed_s / 3600 - self._counted_hours[at], 0)
        solved = self._program.solve(
            Situation(
                interval=at,
                hours_left=(step_s - passed_s) / 3600,
                load_kw=self._load_kw(at, home_kw, rest_kw),
                level_kwh=np.array([levels_kwh.get(key, np.nan) for key in self._stores]),
                peak_kw=peak_kw,
                imported_kwh=self._imported_kwh[:, at] + unseen_kwh,
            )
        )
        if solved is None:
            return {}
        power_kw, import_kw = solved
        self._latest = now_s, import_kw
        planned_kw = {key: kw for key, kw in zip(self._stores, power_kw.tolist(), strict=True) if key in levels_kwh}
        return self._as_carried_out(now_s, planned_kw, levels_kwh, home_kw, rest_kw)

    def peaks_kw(self) -> dict[str, float]:
        """Return the day's peaks so far, as far as the live readings tell."""
        return dict(zip(self._names, self._highest_kw(self._timeline.count).tolist(), strict=True))

    def _highest_kw(self, before: int) -> Floats:
        assert self._outline is not None
        counted_kwh = self._imported_kwh[:, :before] * self._outline.site.peak_counts[:, :before]
        return counted_kwh.max(axis=1, initial=0) / self._timeline.step_hours

    def _count_imports(self, now_s: float) -> None:
        """Add the imports under the latest setpoints, to each interval in which those held."""
        if self._latest is None:
            return
        (since_s, import_kw), self._latest = self._latest, None
        starts_s = self._timeline.starts_s
        ends_s = starts_s + 60 * self._timeline.step_minutes
        until_s = min(now_s, max(since_s + _HELD_S, ends_s[ends_s > since_s][0]))
        held_hours = (np.minimum(ends_s, until_s) - np.maximum(starts_s, since_s)).clip(0) / 3600
        self._imported_kwh += np.outer(import_kw, held_hours)
        self._counted_hours += held_hours

    def _load_kw(self, at: int, home_kw: Mapping[str, float], rest_kw: float) -> Floats:
        """Return the forecast as scenario × node × interval, corrected by the present error.

        `rest_kw` is the flow of all that send no reading. Its error is laid on those whose load usually strays most.
        """
        assert self._outline is not None
        expected_kw, rows = self._outline.expected_kw, [self._row_of[party] for party in home_kw]
        unseen = np.ones(len(expected_kw), dtype=bool)
        unseen[rows] = False
        bearing = unseen * (self._outline.spread_kw[:, at] + 1e-6)
        error_kw = np.zeros(len(unseen))
        error_kw[rows] = list(home_kw.values()) - expected_kw[rows, at]
        members = len(bearing) - (SHARED_STORAGE in self._row_of)
        bearing[members:] = 0
        if not bearing.any():
            bearing[:members] = 1
        error_kw += (rest_kw - expected_kw[unseen, at].sum()) * bearing / bearing.sum()
        hours_ahead = self._timeline.step_hours * (np.arange(expected_kw.shape[1]) - at).clip(0)
        lasting = _ERROR_KEPT_PER_HOUR**hours_ahead
        usual_kw = expected_kw + np.outer(error_kw, lasting)
        extra_kw = _HEAVY_SPREADS * self._outline.spread_kw + error_kw[:, None] * (error_kw.sum() > 0)
        heavy_kw = usual_kw + (1 - lasting) * (hours_ahead < _HEAVY_HOURS) * extra_kw
        load_kw = np.array([usual_kw, heavy_kw])[: len(self._outline.site.chances)]
        # What the members of one node trade among themselves also bears the loss.
        nodes, kept = self._outline.nodes, 1 - self._outline.site.loss
        short_kw = nodes @ np.where(load_kw > 0, load_kw, kept * load_kw)
        return np.where(short_kw > 0, short_kw, short_kw / kept)

    def _as_carried_out(
        self,
        now_s: float,
        planned_kw: Setpoints,
        levels_kwh: Mapping[tuple[str, StoreKind], float],
        home_kw: Mapping[str, float],
        rest_kw: float,
    ) -> Setpoints:
        """Return the powers that the devices will hold. The shared battery keeps to what the pool surely has."""
        assert self._outline is not None
        site, now, meter_kw, found = self._outline.site, datetime.fromtimestamp(now_s, UTC), dict(home_kw), {}
        for (party, kind), kw in planned_kw.items():
            if party == SHARED_STORAGE and not site.passes_imports_on:
                flows_kw = np.array([rest_kw, *(own_kw for other, own_kw in meter_kw.items() if other != party)])
                kw = min(kw, whole_watts((1 - site.loss) * (-flows_kw).clip(0).sum()))
                kw = max(kw, -whole_watts(flows_kw.clip(0).sum() / (1 - site.loss)))
            measured = {"home_kw": meter_kw[party], "level_kwh": levels_kwh[party, kind]}
            limits, instruction = self._stores[party, kind].limits, self._instructions.get(party)
            found[party, kind] = setpoint(instruction, now, **measured, store=kind, limits=limits, steered_kw=kw).kw
            meter_kw[party] += found[party, kind]
        return found
