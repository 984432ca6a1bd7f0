"""A message is English text that also carries its key and values, from which a page words it in another language."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from numbers import Integral
from typing import Any

# Numbers and dates are written as the reader's language writes them. Give a year, an id or a line number as text.
Value = str | int | float | Decimal | date | Sequence["Value"]


class Message(str):
    """Use it as any text. An f-string or a `+` gives plain English, so nest it in another message or use `joined`."""

    data: dict[str, Any]

    def __new__(cls, english: str, data: dict[str, Any]) -> "Message":
        made = super().__new__(cls, english)
        made.data = data
        return made

    def __getnewargs__(self) -> tuple[str, dict[str, Any]]:  # type: ignore[override]
        return str(self), self.data


def joined(parts: Iterable[str], separator: str = "; ") -> Message:
    """Put messages or plain texts in a row. Empty ones are left out."""
    kept = [part for part in parts if part]
    return Message(separator.join(kept), {"parts": [json_of(part) for part in kept], "separator": separator})


def key_name(path: str, value: float | None = None) -> Message:
    """Name a key, such as `battery.min_soc`, and its value. A page shows the label of the form's field instead."""
    return Message(path if value is None else f"{path} ({value:g})", {"field": path})


def at_key(path: str, cause: str) -> Message:
    """Say what is wrong with a key. A page moves to the form's field."""
    return joined([key_name(path), cause], ": ")


def message_of(error: BaseException) -> str:
    """Return what an error says, with its key if it was raised with a message."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


def in_english(value: Value) -> str:
    """Write a placeholder's value for the terminal and the API."""
    if isinstance(value, str):
        return value
    if isinstance(value, date):
        return f"{value:%Y-%m-%d %H:%M}" if isinstance(value, datetime) else value.isoformat()
    if isinstance(value, Sequence):
        return ", ".join(map(in_english, value))
    return (
        f"{value:,f}" if isinstance(value, Decimal) else f"{value:,}" if isinstance(value, Integral) else f"{value:g}"
    )


def json_of(value: Value) -> Any:
    """Write a placeholder's value for a page. A Decimal keeps its places, and a time is the local clock's."""
    if isinstance(value, str):
        return value.data if isinstance(value, Message) else value
    if isinstance(value, date):
        return {"time" if isinstance(value, datetime) else "day": in_english(value)}
    if isinstance(value, Sequence):
        return [json_of(one) for one in value]
    return {"number": in_english(value).replace(",", "")}
