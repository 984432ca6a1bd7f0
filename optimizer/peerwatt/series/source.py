"""The file being read: its name for messages, its settings, and what was noticed on the way."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

from peerwatt.errors import InputError, suggest
from peerwatt.messages import Message, at_key, joined, message
from peerwatt.messages.keyed_text import json_of
from peerwatt.series.remedies import advised
from peerwatt.series.spec import FileSettings
from peerwatt.series.uses import OpenQuestionError

# Stamps outside these years are damage.
FIRST_S, LAST_S = 31_536_000, 4_102_444_800
_PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "đ": "d", "–": "-", "—": "-", "−": "-"})
_SPLIT_UNIT = re.compile(r"(?<![a-z])([km])[ _](?=wh(?![a-z])|w[)\]])")


class UnrecognisedError(InputError):
    """The content is no series at all, as opposed to a series with a fault."""


@dataclass(frozen=True, eq=False)
class Source:
    """A file that is being read. It builds the errors and notes that name the file."""

    name: str
    # The community's zone, in which messages give times.
    timezone: str
    settings: FileSettings
    notes: list[str] = field(default_factory=list)
    # The meters that the caller expects, which a table's columns may be named after.
    points: Collection[str] = ()

    def about(self, remark: str, line: int | None = None) -> Message:
        """Put the file's name, and the row if one is given, before a remark."""
        return joined([self.name if line is None else message("file.row", file=self.name, row=str(line)), remark], ": ")

    def error(self, cause: str, line: int | None = None, setting: str = "") -> InputError:
        """Return a refusal. It is a question if a `setting` can mend it."""
        said = self.about(cause, line)
        return OpenQuestionError(said, setting) if setting else InputError(said)

    def question(self, cause: str, setting: str, advice: str, line: int | None = None) -> InputError:
        """Return a refusal that `setting` can mend. `advice` tells a terminal's user how."""
        return self.error(advised(cause, advice, setting), line, setting)

    def note(self, remark: str, advice: str = "") -> None:
        """Keep a remark once. Only a terminal shows the `advice`."""
        if (note := self.about(advised(remark, advice))) not in self.notes:
            self.notes.append(note)

    def when(self, time_s: int) -> str:
        """Format a Unix time in the community's zone."""
        return local_label(time_s, self.timezone)


def local_label(time_s: int, zone: str) -> str:
    """Write a time with its offset. A page shows it as the reader's language does."""
    moment = datetime.fromtimestamp(int(time_s), zone_named(zone))
    return Message(moment.isoformat(timespec="minutes"), json_of(moment))


def days_s(first: date | None, last: date | None, zone: str) -> tuple[int, int]:
    """Return the Unix times at which the first day starts and the last one ends. None leaves that end open."""

    def midnight_s(day: date) -> int:
        return int(datetime(day.year, day.month, day.day, tzinfo=zone_named(zone)).timestamp())

    return midnight_s(first) if first else FIRST_S, midnight_s(last + timedelta(days=1)) if last else LAST_S


@lru_cache(maxsize=64)
def zone_named(name: str) -> tzinfo:
    """Return the time zone for an IANA name, or for a fixed offset such as `UTC+10`."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?", name):
        return timezone(int(f"{fixed[1]}1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0)))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        cause = message("file.unknown_zone", name=name, hint=suggest(name, available_timezones()))
        raise InputError(at_key("timezone", cause)) from None


def fold(text: str) -> str:
    """Return the text in lower case, without accents or spare white space. Labels are compared in this form."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.casefold().translate(_PLAIN_LETTERS))
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    text = " ".join(text.lower().split())
    # Tools that split names at capitals make `k Wh` of `kWh`.
    return _SPLIT_UNIT.sub(r"\1", text) if "w" in text else text


def words(text: str) -> str:
    """Keep only the words and numbers, so that `Load 1` and `load_1` are the same."""
    return " ".join(re.findall(r"\d+|[^\W\d_]+", fold(text)))


def quoted(cell: str) -> str:
    """Quote a cell for a message, cut to 80 characters."""
    return repr(cell.strip() if len(cell) <= 80 else f"{cell[:80]}…")
