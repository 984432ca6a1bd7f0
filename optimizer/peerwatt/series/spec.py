"""The keys of a community file that say where series come from and how to read them."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Annotated, Any, Literal, Protocol, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from peerwatt.arrays import Bools
from peerwatt.keys import Positive, Table
from peerwatt.messages import key_name, message
from peerwatt.timeline import Timeline

FillMethod = Literal["linear", "nearest-day", "zero"]
StepMinutes = Annotated[int, Field(ge=1, le=60, strict=True)]
Label = Annotated[str, Field(min_length=1, max_length=200)]
Role = Literal["import", "export", "net", "import-total", "export-total", "bought", "sold", "ignore"]
Day = Annotated[date, Field(ge=date(1971, 1, 2), le=date(2099, 12, 30))]


def _unit(given: Any) -> Any:
    spellings = {unit.lower(): unit for unit in ("W", "kW", "MW", "Wh", "kWh", "MWh")}
    return spellings.get(given.lower(), given) if isinstance(given, str) else given


class FileSettings(Table):
    """What a file's content may leave open. A setting overrules what would otherwise be assumed."""

    unit: Annotated[Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] | None, BeforeValidator(_unit)] = None
    price_unit: Label | None = None
    stamps: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    direction: Literal["import", "export"] | None = None
    # What columns hold, by their headings.
    columns: Annotated[dict[Label, Role], Field(max_length=1000)] | None = None
    timezone: Label | None = None
    step_minutes: StepMinutes | None = None
    sheet: Label | None = None
    encoding: Label | None = None
    area: Label | None = None
    currency: Label | None = None
    # Units of the community's currency for one of the file's.
    rate: Positive | None = None
    # Readings that seem absurd for a member are right.
    confirmed: bool | None = None


class SeriesFile(FileSettings):
    file: str
    name: Label | None = None
    point: Label | None = None
    fill_gaps: FillMethod | None = None


def _files(given: Any) -> Any:
    entries = given if isinstance(given, list | tuple) else [given]
    return [{"file": entry} if isinstance(entry, str) else entry for entry in entries]


def _moment(given: Any) -> Any:
    if isinstance(given, str):
        given = datetime.fromisoformat(given)
    if not isinstance(given, date) or not 1971 <= given.year < 2100:
        raise ValueError(f"{given} is not a date such as 2025-01-31")
    return given if isinstance(given, datetime) else datetime(given.year, given.month, given.day)


Files = Annotated[tuple[SeriesFile, ...], BeforeValidator(_files)]
Moment = Annotated[datetime, BeforeValidator(_moment)]


class Joining(Table):
    """How the files are brought onto one timeline."""

    start: Moment | None = None
    end: Moment | None = None
    step_minutes: StepMinutes | None = None
    fill_gaps: FillMethod | None = None
    max_gap_hours: Positive = 168


class SeriesKeys(Table):
    """Top-level keys."""

    series: Files = ()
    data: Joining = Joining()


class MemberSeriesKeys(Table):
    """Keys of a member."""

    meter: Files = ()
    # The network operator's numbers, by which a live market assigns uploads to it.
    metering_points: Annotated[tuple[Label, ...], Field(max_length=100)] = ()
    # The days on which it takes part, both included.
    first_day: Day | None = None
    last_day: Day | None = None

    @model_validator(mode="after")
    def _days_are_in_order(self) -> Self:
        if self.first_day and self.last_day and self.last_day < self.first_day:
            raise ValueError(message("invalid.before", last=key_name("last_day"), first=key_name("first_day")))
        return self

    def days(self, timeline: Timeline) -> Bools:
        """Mark the intervals in which the member takes part."""
        inside = np.ones(timeline.count, dtype=bool)
        for day, span in timeline.days.items() if self.first_day or self.last_day else ():
            inside[span] = (self.first_day or day) <= day <= (self.last_day or day)
        return inside


class MemberNeeds(Protocol):
    """What reading needs to know of a member."""

    @property
    def id(self) -> str: ...
    @property
    def meter(self) -> Sequence[SeriesFile]: ...
    @property
    def first_day(self) -> date | None: ...
    @property
    def last_day(self) -> date | None: ...
    @property
    def connection_kw(self) -> float | None: ...
    @property
    def power_columns(self) -> Sequence[str]: ...


class SeriesNeeds(Protocol):
    """What reading needs to know of a community, whose own keys lie in the layer above."""

    @property
    def timezone(self) -> str: ...
    @property
    def currency(self) -> str: ...
    @property
    def series(self) -> Sequence[SeriesFile]: ...
    @property
    def data(self) -> Joining: ...
    @property
    def members(self) -> Sequence[MemberNeeds]: ...
    @property
    def needs_official_allocation(self) -> bool: ...
