"""Translate a stored message for its reader, as static/messages.js does on the gateway's pages."""

from datetime import date
from decimal import Decimal
from typing import Any

from peerwatt_platform.documents.wording import period_name
from peerwatt_platform.labels import Translator


def worded(t: Translator, said: Any, name: str = "") -> str:
    """Return the text of a message's `data`, or of the value of its placeholder `name`."""
    match said:
        case str():
            return period_name(t, said) if name.startswith("period") else said
        case list():
            return ", ".join(worded(t, each, name) for each in said)
        case {"parts": parts, "separator": separator}:
            return str(separator).join(worded(t, part) for part in parts)
        case {"field": field}:
            return str(field)
        case {"day": day}:
            return t.day(date.fromisoformat(day))
        case {"time": time}:
            return f"{t.day(date.fromisoformat(time[:10]))}, {time[11:]}"
        case {"number": number}:
            return t.number(Decimal(number), len(number.partition(".")[2]))
    values = {
        own: int(each["number"]) if own == "count" else worded(t, each, own) for own, each in said["values"].items()
    }
    return t(said["key"], **values)
