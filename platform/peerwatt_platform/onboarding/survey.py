"""Sort a folder's files into members, prices and the rest."""

import os
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any

from peerwatt.errors import InputError
from peerwatt.messages import at_key, joined, message_of
from peerwatt.series.channel import splice
from peerwatt.series.gather import Opener, in_folder
from peerwatt.series.plausible import METER_LIMIT_KW, absurdity
from peerwatt.series.reading import Meter, Reading, require_price_unit
from peerwatt.series.source import Source, UnrecognisedError, words
from peerwatt.series.spec import FileSettings, SeriesFile
from peerwatt.series.tables.vocabulary import sense_of, without_sides
from peerwatt.series.uses import ColumnUse, OpenQuestionError
from peerwatt_platform.labels import message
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


@dataclass(frozen=True)
class FileReplies:
    """A user's answers about single files, from the first-start guide."""

    settings: Mapping[str, FileSettings]
    # The files that have a column for each member.
    tables: Collection[str] = ()


class MemberOrTableError(OpenQuestionError):
    """A file's columns may be one member's, or a member each."""


class OpenFilesError(InputError):
    """Some files leave a question open."""

    def __init__(self, questions: dict[str, OpenQuestionError]) -> None:
        super().__init__(joined(map(message_of, questions.values()), "\n"))
        self.questions = questions


@dataclass
class Survey:
    """A folder's files, sorted into members' meters, prices and wide tables."""

    timezone: str
    settings: FileSettings
    opener: Opener
    # None where no one can be asked. A file that leaves a question open is then left out.
    replies: FileReplies | None = None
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
        """Return whether no member was found."""
        return not (self.meters or self.columns)

    def read(self, file: str) -> Reading:
        """Read a file with the settings for all files, and with its own."""
        if self.settings.columns and file not in self.named:
            # Of the columns that are named for all files, each file takes those that it has.
            reading = self.opener(SeriesFile(file=file, **self.settings.model_dump()), self.timezone, ())
            self.named[file] = reading.named_columns()
        return self.opener(SeriesFile(**self.entry(file, unused=())), self.timezone, ())

    def entry(self, file: str, unused: Collection[str] = ("area",)) -> dict[str, Any]:
        """Return a file's entry in the community file, without the `unused` settings."""
        entry = {"file": file, **self.settings.model_dump(exclude_none=True, exclude={"columns", *unused})}
        columns = {name: role for name, role in (self.settings.columns or {}).items() if name in self.named[file]}
        own = self.replies and self.replies.settings.get(file)
        return entry | ({"columns": columns} if columns else {}) | (own.model_dump(exclude_none=True) if own else {})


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
    """Survey the files of a folder and of two levels below it."""
    return survey_files(_files(folder), in_folder(folder), str(folder), timezone, settings)


def survey_files(
    files: Sequence[str],
    opener: Opener,
    place: str,
    timezone: str | None,
    settings: FileSettings,
    replies: FileReplies | None = None,
) -> Survey:
    """Sort the files into meters, prices and wide tables. `place` is what messages call them as a whole.

    With `replies`, a file that leaves a question open raises `OpenFilesError`. Without, it is left out.
    """
    survey = Survey(timezone or "UTC", settings, opener, replies)
    faults: dict[str, InputError] = {}
    readings = {}
    for file in files:
        try:
            if not _SUFFIXES.fullmatch(PurePosixPath(file).suffix) or not file.isprintable():
                raise UnrecognisedError
            readings[file] = survey.read(file)
        except UnrecognisedError:
            survey.remarks.append(message("survey.skipped", file=repr(file)))
        except InputError as error:
            faults[file] = error
    if readings and not timezone:
        survey.timezone = _publishers_timezone(list(readings.values()))
        survey.remarks.append(
            f"The time zone is taken to be {survey.timezone}; change it in the file if that is wrong."
        )
        if local := [file for file, reading in readings.items() if reading.needs_timezone()]:
            if survey.timezone == "UTC" and replies:
                raise InputError(at_key("timezone", message("survey.no_timezone")))
            if survey.timezone == "UTC":
                raise readings[local[0]].source.error("its times have no zone; name the community's with --timezone")
            readings |= {file: survey.read(file) for file in local}
    for name in set(settings.columns or ()).difference(*survey.named.values()):
        raise InputError(f"{place}: `columns` names {name!r}, which is a column of none of its files")
    survey.files = list(readings)
    for file in survey.files:
        try:
            _sort_in(file, readings.pop(file), survey)
        except InputError as error:
            faults[file] = error
    questions = {file: fault for file, fault in faults.items() if isinstance(fault, OpenQuestionError)}
    if questions and replies:
        raise OpenFilesError(questions)
    causes = list(map(message_of, faults.values()))
    if survey.is_empty and (faults or survey.prices or survey.tables):
        raise InputError(joined([message("survey.unreadable", place=place), *causes], "\n"))
    _join_holders(survey)
    survey.remarks += [message("survey.left_out", cause=cause) for cause in causes]
    return survey


def _join_holders(survey: Survey) -> None:
    """Make one member of the metering points that have the same holder's name."""
    members: dict[object, list[Download]] = {}
    for place, downloads in enumerate(survey.meters):
        members.setdefault(downloads[0].meter.name.casefold() or place, []).extend(downloads)
    if len(members) < len(survey.meters):
        survey.remarks.append(message("survey.same_name"))
    survey.meters = list(members.values())


def _publishers_timezone(readings: list[Reading]) -> str:
    """Return the time zone of the meters' publisher, or else that of the prices', or else UTC."""
    for kind in ("meter", "price"):
        if homes := Counter(r.home_timezone for r in readings if r.kind == kind and r.home_timezone):
            return homes.most_common(1)[0][0]
    return "UTC"


def _sort_in(file: str, reading: Reading, survey: Survey) -> None:
    """Add a file to the survey: as prices, as a wide table, or as the meters of new or known members."""
    kind = reading.evident_kind()
    if kind == "price" and survey.replies:
        survey.remarks.append(message("survey.prices_later", file=file))
        return
    if kind == "price":
        for quote in reading.quotes() or [reading.quote()]:
            require_price_unit(quote, reading.source)
        survey.prices[file], survey.uses[file] = reading, reading.uses()
        return
    meters = _meters_in(file, reading, survey)
    if not meters:
        _sort_columns(file, reading, survey)
        return
    meters = {point: meter for point, meter in meters.items() if meter.channels}
    for meter in meters.values():
        if max(channel.lengths_s.min() for channel in meter.channels.values()) > 3600:
            raise reading.source.error(message("survey.too_coarse"))
    if survey.replies:
        require_believable(reading, meters)
    survey.uses[file] = reading.uses()
    is_told = bool(survey.replies and any(use.reason == "setting" for use in survey.uses[file]))
    for point, meter in meters.items():
        download = Download(file, point, meter, survey.entry(file) | ({"point": point} if len(meters) > 1 else {}))
        if meter.exports is None and not is_told and _is_named_export(file, survey):
            survey.remarks.append(message("survey.export_by_name", file=file))
            download = Download(file, point, Meter(None, meter.imports), download.entry | {"direction": "export"})
        same = next((member for member in survey.meters if _continues(member, download)), None)
        if same is None:
            survey.meters.append([download])
        else:
            same.append(download)


def _meters_in(file: str, reading: Reading, survey: Survey) -> dict[str, Meter]:
    """Return a file's meters, or none if it is a community's own table with a column for each member."""
    if survey.replies and file in survey.replies.tables:
        return {}
    is_alone = len(survey.files) == 1
    # One column is most likely a meter, whose unit is then asked for.
    is_meter = reading.evident_kind() == "meter" or len(reading.column_names()) == 1
    try:
        meters = reading.meters() if is_meter else {}
    except OpenQuestionError as question:
        if survey.replies and reading.kind == "table" and len(reading.open_curves()) > 1:
            raise MemberOrTableError(message_of(question), question.setting) from None
        if survey.replies or not _is_table_of_loads(reading, survey.timezone, is_alone=is_alone):
            raise
        return {}
    if meters and not (reading.kind == "table" and len(meters) > 1 and "" not in meters and _is_wide(reading, meters)):
        return meters
    if survey.replies and not is_alone:
        raise MemberOrTableError(reading.source.about(message("survey.member_or_table")), "columns")
    return {}


def require_believable(reading: Reading, meters: Mapping[str, Meter]) -> None:
    """Ask about readings that seem absurd for a member, unless they have been confirmed."""
    for meter in () if reading.source.settings.confirmed else meters.values():
        for channel in meter.channels.values():
            if cause := absurdity(channel, reading.source.timezone, METER_LIMIT_KW):
                raise reading.source.error(cause, setting="confirmed")


def _is_named_export(file: str, survey: Survey) -> bool:
    """Return whether a file is named as export beside a twin that is not. Some publishers head both alike."""

    def says_export(name: str) -> bool:
        return sense_of(stem_of(name)).side == "export"

    twins = (other for other in survey.files if not says_export(other) and _owner_at(other) == _owner_at(file))
    return says_export(file) and any(twins)


@lru_cache(maxsize=MAX_FILES)
def _owner_at(file: str) -> tuple[PurePosixPath, str]:
    return PurePosixPath(file).parent, owner_in(file)


def _is_wide(reading: Reading, meters: dict[str, Meter]) -> bool:
    """Return whether every meter that was found is just one of the table's columns."""
    return all(reading.has_column(point, exact=False) for point in meters)


def _is_table_of_loads(reading: Reading, timezone: str, *, is_alone: bool) -> bool:
    """Return whether columns that name no direction are a community's members rather than one meter's registers."""
    uses = [use for use in reading.uses() if use.use in ("unknown", "import", "export")]
    if len(uses) < 2 or any(use.use == "unknown" and use.reason != "no-direction" for use in uses):
        return False
    if any(use.use != "unknown" and not sense_of(use.column).stem for use in uses):
        return False
    curves = reading.open_curves().values()
    is_power = not any(use.unit.endswith("h") for use in uses)
    # Beside other files, a few columns of energy are more likely one member's download.
    all_draw = is_alone and all(len(own) and day_shape(own, timezone).runs_at_night for own in curves)
    return is_power or len(uses) > 4 or all_draw


def _sort_columns(file: str, reading: Reading, survey: Survey) -> None:
    """Make members of a wide table's columns, pairing `load_1` with `pv_1`."""
    faults: list[str] = []
    uses = list(column_uses(reading, survey.timezone, faults))
    if faults and all(use.use == "ignore" for use in uses):
        raise InputError(faults[0])
    survey.tables.append(file)
    survey.uses[file] = uses
    survey.remarks += [message("survey.left_out", cause=fault) for fault in faults]
    survey.price_columns += [use.column for use in uses if use.use == "price"]
    for use in (use for use in uses if use.use in ("import", "export")):
        role, member = "load" if use.use == "import" else "generation", member_of(use.column)
        if survey.columns.get(member, {}).get(role, use.column) != use.column:
            member = "-".join(words(use.column).split())
        survey.columns.setdefault(member, {})[role] = use.column


def stem_of(file: str) -> str:
    """Return a file's name without its endings, or the number that a browser gives a second download."""
    return re.sub(r"( ?\(\d+\))?(\.[A-Za-z]\w{1,4}){0,2}$", "", PurePosixPath(file).name)


def owner_in(file: str) -> str:
    """Return the part of a file's name that is neither a direction nor a month."""
    name = re.sub(r"(19|20)\d\d([-_. ]?\d\d){0,2}", " ", stem_of(file))
    return without_sides(name)


def _continues(member: list[Download], new: Download) -> bool:
    """Return whether a file holds more of a member: its other direction, or other months."""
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
