"""Sort a folder's files into members, prices and the rest."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any

from peerwatt.errors import InputError
from peerwatt.series.channel import splice
from peerwatt.series.gather import Opener, in_folder
from peerwatt.series.reading import Meter, Reading
from peerwatt.series.source import Source, UnrecognisedError, words
from peerwatt.series.spec import FileSettings, Role, SeriesFile
from peerwatt.series.tables.vocabulary import sense_of, without_sides
from peerwatt.series.uses import ColumnUse, OpenQuestionError
from peerwatt_platform.onboarding.options import with_options
from peerwatt_platform.onboarding.wide_table import column_uses, day_shape, member_of

MAX_FILES = 5000
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|xml|json|xls[xmb]?|ods|zip|gz|nem12|html?))?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Download:
    """One meter in one file."""

    file: str
    point: str
    meter: Meter
    # The file's entry in the community file.
    entry: dict[str, Any]


@dataclass
class Survey:
    timezone: str
    settings: FileSettings
    opener: Opener
    files: list[str] = field(default_factory=list)
    meters: list[list[Download]] = field(default_factory=list)
    prices: dict[str, Reading] = field(default_factory=dict)
    # Wide tables, and the members and price columns that their headings suggest.
    tables: list[str] = field(default_factory=list)
    columns: dict[str, dict[str, str]] = field(default_factory=dict)
    price_columns: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    # By file: what its columns were taken for, and the keys of `columns` that it has.
    uses: dict[str, list[ColumnUse]] = field(default_factory=dict)
    named: dict[str, set[str]] = field(default_factory=dict)

    @property
    def is_empty(self) -> bool:
        return not (self.meters or self.columns)

    def read(self, file: str) -> Reading:
        reading = self.opener(SeriesFile(file=file, **self.settings.model_dump()), self.timezone, ())
        if not self.settings.columns:
            return reading
        # The settings are given for all files, and each takes the columns that it has.
        self.named[file] = reading.named_columns()
        settings = self.settings.model_dump() | {"columns": self._columns(file) or None}
        return self.opener(SeriesFile(file=file, **settings), self.timezone, ())

    def _columns(self, file: str) -> dict[str, Role]:
        return {name: role for name, role in (self.settings.columns or {}).items() if name in self.named.get(file, ())}

    def entry(self, file: str, *, priced: bool = False) -> dict[str, Any]:
        unused = {"unit", "direction"} if priced else {"area"}
        entry = {"file": file, **self.settings.model_dump(exclude_none=True, exclude={"columns", *unused})}
        return entry | ({"columns": columns} if (columns := self._columns(file)) else {})


def _files(folder: Path) -> list[str]:
    found = []
    for place, folders, names in os.walk(folder):
        here = Path(place)
        # Neither a run's results nor a program's files are downloads.
        if {"result.json", "pyvenv.cfg"} & set(names) and here != folder:
            folders.clear()
            continue
        deep = len(here.relative_to(folder).parts) >= 2
        folders[:] = [name for name in folders if not deep and not name.startswith((".", "__"))]
        found += [(here / name).relative_to(folder).as_posix() for name in names if not name.startswith((".", "~$"))]
        if len(found) > MAX_FILES:
            raise InputError(
                f"{folder}: holds more than {MAX_FILES:,} files; put the downloads in a folder of their own"
            )
    return sorted(found)


def survey_folder(folder: Path, timezone: str | None, settings: FileSettings) -> Survey:
    return survey_files(_files(folder), in_folder(folder), str(folder), timezone, settings)


def survey_files(
    files: Sequence[str], opener: Opener, place: str, timezone: str | None, settings: FileSettings
) -> Survey:
    """`place` is what messages call the files as a whole."""
    survey = Survey(timezone or "UTC", settings, opener)
    faults: list[str] = []
    readings = {}
    for file in files:
        try:
            if not _SUFFIXES.fullmatch(PurePosixPath(file).suffix) or not file.isprintable():
                raise UnrecognisedError
            readings[file] = survey.read(file)
        except UnrecognisedError:
            survey.remarks.append(f"Skipped {file!r}: it holds no series.")
        except InputError as error:
            faults.append(str(error))
    if readings and not timezone:
        survey.timezone = _home(list(readings.values()))
        survey.remarks.append(
            f"The time zone is taken to be {survey.timezone}; change it in the file if that is wrong."
        )
        if local := [file for file, reading in readings.items() if reading.needs_timezone()]:
            if survey.timezone == "UTC":
                raise readings[local[0]].source.error("its times have no zone; name the community's with --timezone")
            readings |= {file: survey.read(file) for file in local}
    for name in set(settings.columns or ()).difference(*survey.named.values()):
        raise InputError(with_options(f"{place}: `columns` names {name!r}, which is a column of none of its files"))
    survey.files = list(readings)
    for file in survey.files:
        try:
            _sort_in(file, readings.pop(file), survey)
        except InputError as error:
            faults.append(str(error))
    if survey.is_empty and (faults or survey.prices or survey.tables):
        raise InputError(with_options("\n".join([f"{place}: holds no meter data that can be read", *faults])))
    _join_holders(survey)
    survey.remarks += [f"LEFT OUT: {fault}" for fault in faults]
    return survey


def _join_holders(survey: Survey) -> None:
    """Metering points under one name are one member's."""
    members: dict[object, list[Download]] = {}
    for place, downloads in enumerate(survey.meters):
        members.setdefault(downloads[0].meter.name.casefold() or place, []).extend(downloads)
    if len(members) < len(survey.meters):
        survey.remarks.append("Metering points under the same name are taken as one member's.")
    survey.meters = list(members.values())


def _home(readings: list[Reading]) -> str:
    """Where the meters are; failing that, where the prices are."""
    for kind in ("meter", "price"):
        if homes := Counter(r.home_timezone for r in readings if r.kind == kind and r.home_timezone):
            return homes.most_common(1)[0][0]
    return "UTC"


def _sort_in(file: str, reading: Reading, survey: Survey) -> None:
    kind = reading.evident_kind()
    if kind == "price":
        if not reading.quotes():
            raise reading.source.error("holds no prices")
        survey.prices[file], survey.uses[file] = reading, reading.uses()
        return
    if kind == "table" and len(reading.column_names()) == 1:
        # Raises the question of its unit, since one column is most likely a meter.
        reading.meters()
    try:
        meters = reading.meters() if kind == "meter" else {}
    except OpenQuestionError:
        if not _is_table_of_loads(reading, survey.timezone):
            raise
        meters = {}
    if not meters or (
        reading.kind == "table" and len(meters) > 1 and set(meters).isdisjoint(("",)) and _is_wide(reading, meters)
    ):
        _sort_columns(file, reading, survey)
        return
    meters = {point: meter for point, meter in meters.items() if meter.channels}
    for meter in meters.values():
        if max(channel.lengths_s.min() for channel in meter.channels.values()) > 3600:
            raise reading.source.error("its intervals are longer than 60 minutes; download finer data")
    survey.uses[file] = reading.uses()
    for point, meter in meters.items():
        download = Download(file, point, meter, survey.entry(file) | ({"point": point} if len(meters) > 1 else {}))
        if meter.exports is None and _is_named_export(file, survey):
            survey.remarks.append(f"{file} is taken as export because of its name.")
            download = Download(file, point, Meter(None, meter.imports), download.entry | {"direction": "export"})
        same = next((member for member in survey.meters if _continues(member, download)), None)
        if same is None:
            survey.meters.append([download])
        else:
            same.append(download)


def _is_named_export(file: str, survey: Survey) -> bool:
    """Some publishers head both directions alike. `Export` in a name tells only beside a file that lacks it."""

    def says_export(name: str) -> bool:
        return sense_of(stem_of(name)).side == "export"

    twins = (other for other in survey.files if not says_export(other) and _owner_at(other) == _owner_at(file))
    return says_export(file) and any(twins)


@lru_cache(maxsize=MAX_FILES)
def _owner_at(file: str) -> tuple[PurePosixPath, str]:
    return PurePosixPath(file).parent, owner_in(file)


def _is_wide(reading: Reading, meters: dict[str, Meter]) -> bool:
    return all(reading.has_column(point, exact=False) for point in meters)


def _is_table_of_loads(reading: Reading, timezone: str) -> bool:
    """Whether columns that name no direction are a community's members rather than one meter's registers."""
    uses = [use for use in reading.uses() if use.use in ("unknown", "import", "export")]
    if len(uses) < 2 or any(use.use == "unknown" and use.reason != "no-direction" for use in uses):
        return False
    if any(use.use != "unknown" and not sense_of(use.column).stem for use in uses):
        return False
    curves = reading.open_curves().values()
    is_power = not any(use.unit.endswith("h") for use in uses)
    return is_power or len(uses) > 4 or all(len(own) and day_shape(own, timezone).runs_at_night for own in curves)


def _sort_columns(file: str, reading: Reading, survey: Survey) -> None:
    """Pair `load_1` with `pv_1`."""
    faults: list[str] = []
    uses = list(column_uses(reading, survey.timezone, faults))
    if faults and all(use.use == "ignore" for use in uses):
        raise InputError(faults[0])
    survey.tables.append(file)
    survey.uses[file] = uses
    survey.remarks += [f"LEFT OUT: {fault}" for fault in faults]
    survey.price_columns += [use.column for use in uses if use.use == "price"]
    for use in (use for use in uses if use.use in ("import", "export")):
        role, member = "load" if use.use == "import" else "generation", member_of(use.column)
        if survey.columns.get(member, {}).get(role, use.column) != use.column:
            member = "-".join(words(use.column).split())
        survey.columns.setdefault(member, {})[role] = use.column


def stem_of(file: str) -> str:
    """A file's name without its endings, or the number that a browser gives a second download."""
    return re.sub(r"( ?\(\d+\))?(\.[A-Za-z]\w{1,4}){0,2}$", "", PurePosixPath(file).name)


def owner_in(file: str) -> str:
    """The part of a file's name that is neither a direction nor a month."""
    name = re.sub(r"(19|20)\d\d([-_. ]?\d\d){0,2}", " ", stem_of(file))
    return without_sides(name)


def _continues(member: list[Download], new: Download) -> bool:
    """Whether a file holds more of a member: its other direction, or other months."""
    first = member[0]
    if any(other.file == new.file for other in member):
        return False
    named_alike = _owner_at(first.file) == _owner_at(new.file)
    same_point = bool(first.point) and first.point == new.point
    if not (same_point or (named_alike and not new.meter.name)):
        return False
    for side, channel in new.meter.channels.items():
        others = [other for other in member if side in other.meter.channels]
        if others and not same_point and (first.point or new.point):
            return False
        if any(
            o.meter.channels[side].span_s == channel.span_s and stem_of(o.file) != stem_of(new.file) for o in others
        ):
            return False
        try:
            splice([channel, *(other.meter.channels[side] for other in others)], Source("", "UTC", FileSettings()), "")
        except InputError:
            return False
    return True
