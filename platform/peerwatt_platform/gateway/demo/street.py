"""The demo's street: the shipped homes, moved to today's calendar, and everyone who sends the gateway something."""

import csv
import gzip
from contextlib import suppress
from datetime import date, datetime, time
from pathlib import Path

import numpy as np
import tomlkit
from sqlalchemy import Connection

from peerwatt.arrays import Floats, Ints
from peerwatt.community.assets import ASSETS
from peerwatt.community.parse import read_keys
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt.settlement.terms import to_wh
from peerwatt.timeline import Timeline
from peerwatt_platform import examples
from peerwatt_platform.gateway.billing import bill_views
from peerwatt_platform.gateway.billing.account_changes import add_payment
from peerwatt_platform.gateway.faults import fault_reports
from peerwatt_platform.gateway.members import changes
from peerwatt_platform.gateway.members.day_community import all_price_names
from peerwatt_platform.gateway.members.master_data import ONE_DAY, MasterData, days_from, month_of
from peerwatt_platform.gateway.metering import forecasts, readings, schedules
from peerwatt_platform.gateway.metering.meter_days import FILE, Sent
from peerwatt_platform.gateway.metering.prices import store_prices
from peerwatt_platform.gateway.models.bills import PaymentRequest
from peerwatt_platform.gateway.models.days import Forecast
from peerwatt_platform.gateway.models.faults import FaultReport
from peerwatt_platform.gateway.models.terms import MemberDetails, Settings

STEP_MINUTES = 60
LATE_METER = "house-05"
# Whole weeks, played over and over. Spring leaves the most solar power to share.
_SPRING, _SPRING_DAYS = date(2024, 4, 1), 56
_FEEDERS = ("east", "west")
# Readings before the first day, from which the first forecasts are made.
_HISTORY = 14 * ONE_DAY
_SETTINGS = Settings(
    vat_percent=19,
    issuer="The street's energy co-operative\nA demonstration: this is no real bill",
    payment_note="Please pay within 14 days, and quote the statement's number. Credit is paid out to your account.",
)


def _read_columns(name: str) -> dict[str, Floats]:
    """Read a shipped series file. Each column becomes a table of day of the year × hour of the clock."""
    with gzip.open(examples.examples_folder() / "data" / name, "rt", encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    times = [datetime.fromisoformat(row[0]) for row in rows]
    slots = [24 * (moment.timetuple().tm_yday - 1) + moment.hour for moment in times]
    # The hour that the clocks skip takes the next one's value.
    values = np.array([row[1:] for row in rows], dtype=float)[np.searchsorted(slots, np.arange(366 * 24))]
    return {column: values[:, at].reshape(366, 24) for at, column in enumerate(header[1:])}


class Street:
    """The demo's members, meters and suppliers.

    The readings of `LATE_METER` come a day late from `late_from` on, which leaves the operator something to do.
    """

    def __init__(self) -> None:
        self.late_from = date.max
        self.keys = read_keys(examples.example_file(examples.DEFAULT))
        self.homes = {member["id"]: member for member in self.keys["members"]}
        self.columns = _read_columns("homes.csv.gz") | _read_columns("prices.csv.gz")

    def write_community(self, path: Path) -> None:
        """Write the example's community file without its series, which a live market is sent day by day."""
        keys = {key: self.keys[key] for key in ("name", "currency", "timezone", "market", "tariffs", "shared_storage")}
        members = [
            home | {"feeder": _FEEDERS[2 * at // len(self.homes)]} for at, home in enumerate(self.homes.values())
        ]
        path.write_text(tomlkit.dumps(keys | {"members": members}), encoding="utf-8")

    def furnish(self, connection: Connection, master_data: MasterData) -> None:
        """Enter the names and settings, as an operator does before the first day."""
        for at, member in enumerate(self.homes, 1):
            details = MemberDetails(name=f"House {at}", address=f"{at} Example Street")
            changes.change_details(connection, master_data, member, details)
        changes.change_settings(connection, master_data, _SETTINGS)

    def _values(self, column: str | None, timeline: Timeline, days_back: int = 0) -> Floats:
        """Return a day's values from the same weekday of the shipped spring, whatever the season is now."""
        if column is None:
            return np.zeros(timeline.count)
        offset = ((next(iter(timeline.days)) - _SPRING).days - days_back) % _SPRING_DAYS
        return self.columns[column][_SPRING.timetuple().tm_yday - 1 + offset, timeline.minute_of_day // 60]

    def meter_wh(self, connection: Connection, master_data: MasterData, party: str, day: date) -> Ints:
        """Return a party's import and export.

        Use and generation are the measured ones, and batteries keep to the plan.
        """
        timeline = master_data.calendar.timeline(day)
        # A member whom a visitor has added lives like the late meter's home.
        home = {} if party == SHARED_STORAGE else self.homes.get(party, self.homes[LATE_METER])
        net_kw = self._values(home.get("load"), timeline) - self._values(home.get("generation"), timeline)
        if plan := schedules.find_schedule(connection, master_data, party, day):
            moved = [flow for asset in ASSETS if asset.key != "load_shift" for flow in asset.flows]
            net_kw += sum(flow.sign * np.array(getattr(plan, flow.name)) for flow in moved) - np.array(plan.shed_kw)
        flows_kw = np.array([net_kw, -net_kw * (master_data.directions(party, day) != "import")]).clip(0)
        return to_wh(flows_kw, timeline.step_hours)

    def send(self, connection: Connection, master_data: MasterData, now_s: int, since: date | None) -> None:
        """Send all that is due by now. Nothing is sent twice, and nothing that a visitor has entered is replaced."""
        today, first_day = master_data.calendar.day_at(now_s), master_data.settings.first_day
        since = first_day - _HISTORY if since is None else since
        for name in all_price_names(master_data):
            if name in self.columns:
                days = days_from(since, today + 2 * ONE_DAY)
                prices = {day: self._values(name, master_data.calendar.timeline(day)) for day in days}
                store_prices(connection, name, prices, fill_only=True)
        for party, tenure in master_data.tenures.items():
            late = party == LATE_METER and today > self.late_from
            days = [day for day in days_from(since, today - (1 + late) * ONE_DAY) if tenure.covers(day)]
            if sent := [self._measured(connection, master_data, party, day) for day in days]:
                readings.store(connection, master_data, party, sent, FILE, now_s)
        self._send_forecasts(connection, master_data, today + ONE_DAY, now_s)
        # A visitor may have changed what these rest on.
        with suppress(InputError):
            self._report_fault(connection, master_data, first_day + 2 * ONE_DAY, now_s)
        with suppress(InputError):
            self._pay(connection, master_data, now_s)

    def _measured(self, connection: Connection, master_data: MasterData, party: str, day: date) -> Sent:
        energy_wh = self.meter_wh(connection, master_data, party, day)
        given = np.ones(energy_wh.shape, dtype=bool)
        return Sent(day, energy_wh, given, ~given)

    def _send_forecasts(self, connection: Connection, master_data: MasterData, day: date, now_s: int) -> None:
        """Send the forecasts of the homes with solar panels: their usual use, and their true generation."""
        timeline = master_data.calendar.timeline(day)
        for member in master_data.members_on(day):
            if "generation" in (home := self.homes.get(member, {})):
                load_kw = np.mean([self._values(home["load"], timeline, back) for back in range(2, 9)], axis=0)
                generation_kw = self._values(home["generation"], timeline)
                body = Forecast(load_kw=load_kw.round(3).tolist(), generation_kw=generation_kw.tolist())
                if forecasts.forecast_view(connection, master_data, member, day, now_s).source != "member":
                    with suppress(InputError):
                        forecasts.put_forecast(connection, master_data, member, day, body, now_s)

    def _report_fault(self, connection: Connection, master_data: MasterData, day: date, now_s: int) -> None:
        if master_data.calendar.day_at(now_s) == day:
            start, end = datetime.combine(day, time(7, 10)), datetime.combine(day, time(7, 25))
            report = FaultReport(kind="feeder", feeders=_FEEDERS[:1], start=start, end=end)
            fault_reports.put_fault(connection, master_data, "cable-east", report, now_s)

    def _pay(self, connection: Connection, master_data: MasterData, now_s: int) -> None:
        """Pay two in three statements of the first month."""
        month = month_of(master_data.settings.first_day)
        for one in bill_views.statement_summaries(connection, master_data, period_label=month):
            if one.number % 3 and one.total_micro:
                reference = f"Statement {one.number}"
                payment = PaymentRequest(reference=reference, member=one.member, amount_micro=-one.total_micro)
                add_payment(connection, master_data, payment, now_s)
