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

    unit: Annotated[Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] | None, BeforeValidator(_unit)] = Field(
        None, description="For columns that state none. By default kW in `series`; a meter must have one."
    )
    price_unit: Label | None = Field(
        None,
        description="Such as `EUR/MWh` or `ct/kWh`, for prices that state none. By default the format's, or per kWh.",
    )
    stamps: Literal["start", "end"] | None = Field(None, description="Which end of its interval a time marks.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="The order of day, month and year.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    direction: Literal["import", "export"] | None = Field(
        None, description="What a meter file with one direction holds."
    )
    columns: Annotated[dict[Label, Role], Field(max_length=1000)] | None = Field(
        None, description="Each column's role, by its heading."
    )
    timezone: Label | None = Field(None, description="For times without an offset: an IANA zone, or such as `UTC+1`.")
    step_minutes: StepMinutes | None = Field(None, description="An interval's length, where the file gives no ends.")
    sheet: Label | None = Field(
        None, description="The workbook's sheet. By default a publisher's, or the longest table."
    )
    encoding: Label | None = Field(
        None, description="Such as `cp1250` or `utf-16-le`. By default Unicode, or else Windows-1252."
    )
    area: Label | None = Field(None, description="The bidding zone, by label, code or EIC, in a file of several.")
    currency: Label | None = Field(None, description="The currency of the file's prices.")
    rate: Positive | None = Field(
        None, description="Units of the community's currency for one of the file's. Required if they differ."
    )
    confirmed: bool | None = Field(
        None, description="True if readings that seem absurd, or a running total's jumps, are right."
    )


class SeriesFile(FileSettings):
    """A path, or a table of these keys. They overrule what the file's content suggests."""

    file: str = Field(description="Its path, relative to the community file.")
    name: Label | None = Field(None, description="What to call a price or meter file's columns.")
    point: Label | None = Field(None, description="The metering point, in a file of several.")
    fill_gaps: FillMethod | None = Field(None, description="As in `[data]`, for this file alone.")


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

    start: Moment | None = Field(
        None, description="A local date or time. By default the period is the span that all series share."
    )
    end: Moment | None = Field(None, description="The period ends before this date or time.")
    step_minutes: StepMinutes | None = Field(
        None, description="The intervals' length. By default the longest that fits every file."
    )
    fill_gaps: FillMethod | None = Field(
        None, description="Fill gaps by a line (`linear`), from the `nearest-day` that has that time, or with `zero`."
    )
    max_gap_hours: Positive = Field(168, description="The longest gap that is filled.")


class SeriesKeys(Table):
    """Top-level keys."""

    series: Files = Field((), description="The files whose columns other keys name.")
    data: Joining = Joining()


class MemberSeriesKeys(Table):
    """Keys of a member."""

    meter: Files = Field((), description="Its meter files.")
    metering_points: tuple[Label, ...] = Field(
        (),
        max_length=100,
        description="The numbers by which a live market assigns uploads. By default its files' `point`.",
    )
    first_day: Day | None = Field(
        None, description="Its first day in the community. Its files need cover no earlier one."
    )
    last_day: Day | None = Field(None, description="Its last day in the community.")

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
