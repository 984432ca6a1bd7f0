"""Play measured days one after another, as a live market and its members' devices would."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.assets import NO_ASSETS
from peerwatt.community.build import build_community
from peerwatt.community.model import Community
from peerwatt.operation.carry_out import Instructions, Steering, carry_out
from peerwatt.operation.day_ahead import GATE_CLOSURE, Outlook, looking_ahead, plan_ahead, series_ahead
from peerwatt.operation.forecasting import WINDOW_DAYS, forecast, net_profile, sample_days
from peerwatt.operation.instruct import instruct
from peerwatt.operation.instruction import STORE_FLOWS
from peerwatt.operation.real_state import has_peak_charge, with_real_levels, with_real_peaks
from peerwatt.operation.site.peaks import metered_peaks_kw
from peerwatt.pace import paced
from peerwatt.schedule.plan import Plan
from peerwatt.schedule.state import State
from peerwatt.series.table import SeriesTable
from peerwatt.settlement.clearing import Terms
from peerwatt.timeline import Timeline

_DAY = timedelta(days=1)


@dataclass(frozen=True, eq=False)
class PlayedDay:
    plan: Plan
    terms: Terms
    instructions: Instructions
    # With each meter's whole flow as import or export. It ends with the data.
    happened: Plan


class _Playback:
    def __init__(self, community: Community, first_day: date) -> None:
        self.community, self.first_day = community, first_day
        self.played: dict[date, PlayedDay] = {}
        # As the plans leave them, and as the assets really stand.
        self.together, self.alone, self.real = State(), State(), State()
        self.profiles_kw = np.stack([community.load_kw, community.generation_kw], axis=1)
        # Prices and temperatures are published a day ahead. A demand for heat is not.
        self.demands = {
            given
            for member in community.members
            for asset, key, given in member.spec.asset_series
            if asset.series[key].is_power and isinstance(given, str)
        }

    def timeline(self, day: date, days: int = 1) -> Timeline:
        return Timeline.of_days(day, days, self.community.timeline.step_minutes, self.community.timeline.timezone)

    def play(self, day: date) -> None:
        span, outlook = self.community.timeline.days[day], self.outlook(day)
        outlook, planned = plan_ahead(outlook)
        instructions = instruct(outlook, planned.plan)
        self.together, self.alone = planned.together, planned.alone or State()

        real = self.community.cut(span)
        members = (replace(m, spec=known.spec) for m, known in zip(real.members, outlook.ahead.members, strict=True))
        kept = slice(real.timeline.count)
        steering = self.steering(outlook, planned.plan, instructions) if real.market.site_meter else None
        happened, self.real = carry_out(
            replace(real, members=tuple(members)), planned.plan.cut(kept), instructions, self.real, steering
        )
        self.played[day] = PlayedDay(planned.plan, planned.terms.cut(kept), instructions, happened)
        # From now on the market knows this day as a meter and the devices' reports show it.
        own_kw = happened.net_kw - happened.assets_kw - planned.plan.curtail_kw[:, kept]
        self.profiles_kw[:, :, span] = net_profile(own_kw[: len(real.members)]).swapaxes(0, 1)

    def steering(self, outlook: Outlook, plan: Plan, instructions: Instructions) -> Steering:
        """Return the day's steering, which knows the peaks of the month's earlier days."""
        # Importing the solver takes longer than most commands run.
        from peerwatt.operation.site.steering import SiteSteering

        peaks_kw = {}
        if month := [past for past in self.played if past.replace(day=1) == outlook.day.replace(day=1)]:
            net_kw = np.hstack([self.played[past].happened.net_kw for past in month])
            peaks_kw = metered_peaks_kw(outlook.ahead, self.timeline(month[0], len(month)), net_kw)
        return SiteSteering(outlook, plan, instructions, peaks_kw)

    def outlook(self, day: date) -> Outlook:
        """As it stands at gate closure on the day before: the last whole day of readings is the one before that."""
        community, timeline, following = self.community, self.timeline(day), self.timeline(day + _DAY)
        spans = {
            past: span
            for back in range(2, WINDOW_DAYS + 1)
            if (span := community.timeline.days.get(past := day - back * _DAY))
            and span.stop - span.start == self.timeline(past).count
        }
        known = [
            {past: own_kw[:, span] for past, span in spans.items() if m.present is None or m.present[span.start]}
            for m, own_kw in zip(community.members, self.profiles_kw, strict=True)
        ]
        span = community.timeline.days[day]
        # Where the data end within the day, its other prices are those of the day before.
        at = np.arange(span.start, span.start + timeline.count)
        at = np.where(at < span.stop, at, (at - 1440 // timeline.step_minutes).clip(0))
        series = {name: values[at] for name, values in community.columns.items()}
        for name in self.demands:
            past_kw = {past: np.tile(community.columns[name][span], (2, 1)) for past, span in spans.items()}
            series[name] = forecast(past_kw, timeline)[0] if past_kw else np.zeros(timeline.count)
        columns = series_ahead(series, {}, day, following)
        built = build_community(community.spec, SeriesTable(self.timeline(day, 2), columns), community.source)

        members = []
        for row, (real, member) in enumerate(zip(community.members, built.members, strict=True)):
            spec = real.spec
            if real.present is not None and not real.present[span.start]:
                known[row], spec = {}, spec.model_copy(update=NO_ASSETS)
            profile_kw = forecast(known[row], timeline) if known[row] else np.zeros((2, timeline.count))
            load_kw, generation_kw = looking_ahead(profile_kw, day, following)
            members.append(replace(member, spec=spec, load_kw=load_kw, generation_kw=generation_kw, metered_kw=None))
        ahead = replace(
            community, timeline=built.timeline, tariffs=built.tariffs, members=tuple(members), columns=columns
        )
        samples = sample_days(known, [None] * len(known), timeline)

        month = [past for past in self.played if past.replace(day=1) == day.replace(day=1) and past < day - _DAY]
        together, drawn_kwh = self.state_at_gate_closure(day - _DAY), None
        if month:
            net_kw = np.hstack([self.played[past].happened.net_kw[: len(members)] for past in month])
            drawn_kwh = timeline.step_hours * net_kw.clip(0).sum(axis=1)
            if has_peak_charge(ahead):
                together = with_real_peaks(together, ahead, self.timeline(month[0], len(month)), net_kw)
        return Outlook(ahead, samples, together, self.alone, drawn_kwh)

    def state_at_gate_closure(self, today: date) -> State:
        if (played := self.played.get(today)) is None:
            return self.together
        timeline = self.timeline(today)
        ended = timeline.minute_of_day + timeline.step_minutes <= 60 * GATE_CLOSURE.hour + GATE_CLOSURE.minute
        reported: dict[str, dict[str, Floats]] = {}
        for row, party in enumerate(played.plan.parties):
            for kind, names in STORE_FLOWS.items():
                if rules := getattr(played.instructions.get(party), kind, None):
                    seen = ended & ~np.isnan(np.array(rules.floor_kwh, dtype=float))
                    levels_kwh = np.where(seen, played.happened.flows[names.level][row], np.nan)
                    reported.setdefault(party, {})[names.level] = np.r_[np.nan, levels_kwh]
        return with_real_levels(self.together, reported, played.plan, played.instructions)


def play_days(community: Community, first_day: date, progress: Callable[[str], None]) -> list[PlayedDay]:
    """From `first_day` to the end of the data. The days before it are history."""
    playback, days = _Playback(community, first_day), [day for day in community.timeline.days if day >= first_day]
    for day in paced(days, progress, lambda number, day: f"playing {day}, day {number} of {len(days)}"):
        playback.play(day)
    return list(playback.played.values())
