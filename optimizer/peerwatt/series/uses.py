"""What each column of a file was taken for, and why."""

from dataclasses import asdict, dataclass
from typing import Literal

from peerwatt.errors import InputError
from peerwatt.messages import Message, message
from peerwatt.series.spec import Role

# Beside the roles that a setting can give: `series` is a column that the community file can name, and `unknown` one
# that the user is asked about.
Use = Role | Literal["time", "label", "price", "series", "unknown"]

REASONS = {
    "setting": "a setting says so",
    "format": "the format says so",
    "heading": "its name says so",
    "title": "the file's title says so; `direction` overrules that",
    "file-name": "the file's name says so; `direction` overrules that",
    "only-series": "it is the only series, and does not look like solar output; `direction` overrules that",
    "night": "it runs through the night, as demand does; `columns` overrules that",
    "sun": "it follows the sun; `columns` overrules that",
    "opposite": "it stands beside the other direction; `columns` overrules that",
    "named-meter": "it is named as a meter, and does not follow the sun; `columns` overrules that",
    "signed": "it is the grid's balance, positive when drawing; `columns` overrules that",
    "register": "it is one tariff or phase of the meter, and is added to the others",
    "other-quantity": "it is no active electrical energy",
    "price": "it is a price",
    "behind-meter": "it flows inside the house, not through the meter",
    "identifier": "it numbers something",
    "extreme": "it is a peak, not a mean",
    "share": "it is a community's part of a reading; `columns` can name it as bought or sold",
    "repeats": "another column holds the same energy",
    "part": "it is a part of another column",
    "no-unit": "it states no unit, while other columns do",
    "empty": "it holds no values but zero",
    "text": "it holds no numbers",
    "not-named": "`columns` names another column instead",
    "not-in-format": "the format keeps its readings elsewhere",
    "no-direction": "nothing tells its direction",
    "may-be-total": "it may be a running total",
    "contradiction": "the file's title and its daily curve disagree on the direction",
    "rival": "another column claims the same direction",
    "point": "it names each row's metering point or zone",
    "row-kind": "it says what each row holds",
    "row-unit": "it names each row's unit",
    "quality": "it flags estimates",
    "starts": 'times are taken as the start of each interval; `stamps = "end"` overrules that',
    "ends": 'times mark the end of each interval; `stamps = "start"` overrules that',
    "spans": "it gives the start or the end of each interval",
    "spare-time": "another column gives the time",
    "no-price": "it is no price",
    "community-file": "the community file names it",
    "by-name": "the community file can use it by its name",
}


def why(reason: str) -> Message:
    """Give the reason for a question or an assumption as a message."""
    return Message(REASONS[reason], message(f"file.why.{reason}").data)


@dataclass(frozen=True)
class ColumnUse:
    """One column; or, where a column says what each row holds, one kind of row."""

    # What `columns` calls it.
    column: str
    use: Use
    # A key of REASONS.
    reason: str
    unit: str = ""

    def as_json(self) -> dict[str, str]:
        return asdict(self) | {"why": REASONS[self.reason]}

    def __str__(self) -> str:
        taken = {"ignore": "left out", "unknown": "NOT KNOWN"}.get(self.use, self.use.replace("-total", " total"))
        running = "running " * self.use.endswith("-total")
        return f"{self.column!r}: {running}{taken}{f' in {self.unit}' * bool(self.unit)}, as {REASONS[self.reason]}"


class OpenQuestionError(InputError):
    """The file lacks the evidence for something that `setting` can say."""

    def __init__(self, message: str, setting: str = "") -> None:
        super().__init__(message)
        self.setting = setting
