"""The keys of a community file that say where series come from and how to read them."""

from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from peerwatt.keys import Positive, Table

FillMethod = Literal["linear", "nearest-day", "zero"]
StepMinutes = Annotated[int, Field(ge=1, le=60, strict=True)]
Label = Annotated[str, Field(min_length=1, max_length=200)]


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
    timezone: Label | None = None
    step_minutes: StepMinutes | None = None
    sheet: Label | None = None
    encoding: Label | None = None
    area: Label | None = None
    currency: Label | None = None
    # Units of the community's currency for one of the file's.
    rate: Positive | None = None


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
