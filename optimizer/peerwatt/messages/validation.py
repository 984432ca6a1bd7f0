"""Word the errors that pydantic finds."""

from pydantic_core import ErrorDetails

from peerwatt.messages import message, message_of

_BOUNDS = {"greater_than": "gt", "greater_than_equal": "ge", "less_than": "lt", "less_than_equal": "le"}
_LENGTHS = {"string_too_short": "min_length", "too_short": "min_length"}
_LENGTHS |= {"string_too_long": "max_length", "too_long": "max_length"}
# By the first word of the error's type, such as int_parsing.
_FORMS = {
    "missing": "missing",
    "tuple": "list",
    "list": "list",
    "model": "table",
    "dict": "table",
    "string": "text",
    "int": "whole_number",
    "float": "number",
    "decimal": "number",
    "finite": "number",
    "bool": "flag",
    "date": "day",
    "datetime": "time",
    "timezone": "time",
}


def cause_of(error: ErrorDetails) -> str:
    """Return what is wrong with a value, without its place."""
    kind, context = error["type"], error.get("ctx", {})
    if kind == "value_error":
        return message_of(context["error"])
    if kind in _BOUNDS:
        return message(f"invalid.{kind}", bound=context[_BOUNDS[kind]])
    if kind in _LENGTHS:
        return message(f"invalid.{kind}", count=context[_LENGTHS[kind]])
    if kind in ("literal_error", "enum"):
        return message("invalid.choice", choices=context["expected"].replace(" or ", ", "))
    if kind == "string_pattern_mismatch":
        return message("invalid.pattern", pattern=context["pattern"])
    if form := _FORMS.get(kind.partition("_")[0]):
        return message(f"invalid.{form}")
    return error["msg"].removeprefix("Input ")
