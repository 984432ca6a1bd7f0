"""What all bodies share. Money is in millionths, and positive in the member's favour."""

import re
from datetime import date
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from peerwatt.keys import Table
from peerwatt.messages.keyed_text import Message, json_of
from peerwatt_platform.labels import message

EARLIEST, LATEST = date(2000, 1, 1), date(2099, 12, 31)
# One-minute steps on a day of 25 hours, with room for a clock change of two.
MAX_INTERVALS = 1560
_MAX_DEPTH = 12
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: str) -> str:
    """Return a text, or raise `ValueError` if it has a control character other than a line break."""
    if _UNPRINTABLE.search(text):
        raise ValueError(message("invalid.control_character"))
    return text


def _usable_name(name: str) -> str:
    # Browsers fold "." and ".." out of a path.
    if printable(name) != name.strip() or "\n" in name or name in (".", ".."):
        raise ValueError(message("invalid.name"))
    return name


def _iso_day(given: Any) -> Any:
    if isinstance(given, date) or (isinstance(given, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", given)):
        return given
    raise ValueError(message("invalid.day"))


def _this_century(day: date) -> date:
    if not EARLIEST <= day <= LATEST:
        raise ValueError(message("invalid.between", first=EARLIEST, last=LATEST))
    return day


Day = Annotated[date, BeforeValidator(_iso_day), AfterValidator(_this_century)]
# A billing period, which may also be a quarter or a year.
Month = Annotated[
    str, Field(pattern=r"^20[0-9]{2}(-(0[1-9]|1[0-2]|Q[1-4]))?$", examples=["2025-06", "2025-Q2", "2025"])
]
Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_usable_name)]
Line = Annotated[str, Field(max_length=200)]
Paragraph = Annotated[str, Field(max_length=1000)]


def _check_text(given: Any, depth: int = 0) -> None:
    if depth > _MAX_DEPTH:
        raise ValueError("the body nests too deeply")
    if isinstance(given, str):
        printable(given)
    elif isinstance(given, dict | list):
        for part in [*given, *given.values()] if isinstance(given, dict) else given:
            if isinstance(part, str | dict | list):
                _check_text(part, depth + 1)


class Body(Table):
    """A request. Unknown keys are refused."""

    @model_validator(mode="before")
    @classmethod
    def _text_is_printable(cls, given: Any) -> Any:
        _check_text(given)
        return given


class Patch(BaseModel):
    """The keys that change, as a JSON merge patch: tables are merged, lists are replaced, and null brings a default.

    Changes that are scheduled for later days stay, and take these keys over unless they change them themselves.
    """

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _text_is_printable(cls, given: Any) -> Any:
        _check_text(given)
        return given


def keys_of(model: BaseModel, **options: Any) -> dict[str, Any]:
    """Return a model as JSON with every default written out, so that later defaults cannot change a stored day."""
    return model.model_dump(mode="json", warnings=False, **options)


class View(BaseModel):
    """A response. Later releases may add keys."""

    model_config = ConfigDict(json_schema_serialization_defaults_required=True)


class MessageView(View):
    """A response with fields that hold messages, or lists of them."""

    messages: dict[str, Any] = Field(
        {}, description="By field: the key and values of its English text, for wording it in another language."
    )

    @model_validator(mode="before")
    @classmethod
    def _note_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        keyed = {name: json_of(said) for name, said in given.items() if _holds_messages(said)}
        return given | {"messages": given.get("messages", {}) | keyed}

    @model_validator(mode="after")
    def _keep_keys(self) -> Self:
        """Pydantic makes plain text of a message, and so does storing it. Give each field its key back."""
        for name in self.messages.keys() & self.__dict__.keys():
            english, data = self.__dict__[name], self.messages[name]
            self.__dict__[name] = (
                _keyed(english, data) if isinstance(english, str) else list(map(_keyed, english, data))
            )
        return self


def _holds_messages(said: Any) -> bool:
    return any(isinstance(one, Message) for one in (said if isinstance(said, list | tuple) else [said]))


def _keyed(english: str, data: Any) -> str:
    return Message(english, data) if isinstance(data, dict) else english


class ErrorResponse(MessageView):
    """Why a request was refused."""

    code: str
    detail: str
