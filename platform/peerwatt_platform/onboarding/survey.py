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
from peerwatt.series.spec import FileSettings, SeriesFile
from peerwatt.series.tables.layout import EXPORT, IMPORT, PRICE
from peerwatt.series.units import price_unit_in, without_unit
from peerwatt_platform.onboarding.options import with_options

MAX_FILES = 5000
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|xml|json|xls[xmb]?|ods|zip|gz|nem12|html?))?", re.IGNORECASE)
_SIDE_WORDS = rf"\w*(?:{IMPORT}|{EXPORT})\w*"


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

    @property
    def is_empty(self) -> bool:
        return not (self.meters or self.columns)

    def read(self, file: str) -> Reading:
        return self.opener(SeriesFile(file=file, **self.settings.model_dump()), self.timezone)

    def entry(self, file: str, *, priced: bool = False) -> dict[str, Any]:
        unused = {"unit", "direction"} if priced else {"area"}
        return {"file": file, **self.settings.model_dump(exclude_none=True, exclude=unused)}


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
        survey.prices[file] = reading
        return
    if kind == "table" and len(reading.column_names()) == 1:
        # Raises the question of its unit, since one column is most likely a meter.
        reading.meters()
    meters = reading.meters() if kind == "meter" else {}
    if not meters or (
        reading.kind == "table" and len(meters) > 1 and set(meters).isdisjoint(("",)) and _is_wide(reading, meters)
    ):
        _sort_columns(file, reading, survey)
        return
    meters = {point: meter for point, meter in meters.items() if meter.channels}
    for meter in meters.values():
        if max(channel.lengths_s.min() for channel in meter.channels.values()) > 3600:
            raise reading.source.error("its intervals are longer than 60 minutes; download finer data")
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
        return bool(re.search(EXPORT, words(stem_of(name))))

    twins = (other for other in survey.files if not says_export(other) and _owner_at(other) == _owner_at(file))
    return says_export(file) and any(twins)


@lru_cache(maxsize=MAX_FILES)
def _owner_at(file: str) -> tuple[PurePosixPath, str]:
    return PurePosixPath(file).parent, owner_in(file)


def _is_wide(reading: Reading, meters: dict[str, Meter]) -> bool:
    return all(reading.has_column(point, exact=False) for point in meters)


def _sort_columns(file: str, reading: Reading, survey: Survey) -> None:
    """Pair `load_1` with `pv_1`."""
    survey.tables.append(file)
    for column in reading.column_names():
        try:
            values = reading.column(column, "other").values
        except InputError as error:
            survey.remarks.append(f"LEFT OUT: {error}")
            continue
        name = words(without_unit(column))
        if price_unit_in(column) or re.search(PRICE, name):
            survey.price_columns.append(column)
        elif not len(values) or values.min() < 0 or re.search(r"\b(co 2|carbon|temp\w*|total)\b", name):
            survey.remarks.append(f"Skipped the column {column!r} of {file}: it is no load or generation.")
        else:
            role = "generation" if re.search(rf"{EXPORT}|\b(wind|chp)\b", name) else "load"
            stem = "-".join(re.sub(_SIDE_WORDS, "", name).split())
            member = f"member-{stem}".strip("-") if not stem or stem.isdigit() else stem
            if survey.columns.get(member, {}).get(role, column) != column:
                member = "-".join(words(column).split())
            survey.columns.setdefault(member, {})[role] = column


def stem_of(file: str) -> str:
    """A file's name without its endings, or the number that a browser gives a second download."""
    return re.sub(r"( ?\(\d+\))?(\.[A-Za-z]\w{1,4}){0,2}$", "", PurePosixPath(file).name)


def owner_in(file: str) -> str:
    """The part of a file's name that is neither a direction nor a month."""
    name = re.sub(r"(19|20)\d\d([-_. ]?\d\d){0,2}", " ", stem_of(file))
    return re.sub(_SIDE_WORDS, "", words(name)).strip()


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
