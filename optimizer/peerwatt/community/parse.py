"""Check the keys of a community file, and say what is wrong in the user's terms."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from peerwatt.community.spec import CommunitySpec
from peerwatt.errors import InputError
from peerwatt.messages import joined, key_name, message
from peerwatt.messages.validation import cause_of
from peerwatt.series.text import read_text

MAX_FILE_BYTES = 32 * 2**20
_ERRORS_SHOWN = 8
# Python's TOML reader takes time and memory by the square of the parts of a dotted key. No real key has ten.
_MAX_KEY_PARTS = 32
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{_MAX_KEY_PARTS}}}", re.MULTILINE)


def read_keys(path: Path) -> dict[str, Any]:
    """Read a TOML file's keys, without checking what they mean."""
    if path.is_file() and path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path}: a community file may have at most {MAX_FILE_BYTES // 2**20} MiB")
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    _refuse_misread_alphabet(path, text)
    if found := _LONG_KEY.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{path}: line {line}: a key may have at most {_MAX_KEY_PARTS} parts")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: its brackets nest too deeply") from None
    except ValueError as error:
        hint = "; it holds curly quotes, where TOML needs straight ones" if set("“”„") & set(text) else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None


def _refuse_misread_alphabet(path: Path, text: str) -> None:
    """Refuse another code page read as Windows-1252. It shows in runs of letters that no Western word has."""
    if run := re.search(r"[^\x00-\x7f\xa0]{4}", text):
        content = path.read_bytes()
        # Unicode spends more than one byte on each of these.
        if b"\0" not in content and run[0].encode() not in content:
            line = text.count("\n", 0, run.start()) + 1
            raise InputError(f"{path}: line {line} is in a code page that cannot be told; save the file as UTF-8")


def parse_spec(keys: dict[str, Any], source: str = "community") -> CommunitySpec:
    """Check a community file's keys. `source` names the file in errors."""
    try:
        return CommunitySpec.model_validate(keys)
    except ValidationError as error:
        lines = [joined([source, line], ": ") for line in describe_errors(error, keys)]
        more = [f"… and {len(lines) - _ERRORS_SHOWN} more"] if len(lines) > _ERRORS_SHOWN else []
        raise InputError(joined(lines[:_ERRORS_SHOWN] + more, "\n")) from None


def describe_errors(error: ValidationError, keys: Any) -> list[str]:
    """Return a line for each mistake, with its place among `keys` and its cause."""
    causes: dict[str, ErrorDetails] = {}
    for found in error.errors():
        place = _place(found, keys)
        # A key that takes several forms fails once for each: keep the failure that says most.
        if place not in causes or causes[place]["type"].endswith("_type"):
            causes[place] = found
    # A list or table also fails as a whole when a part of it does.
    inner = {place[:cut] for place in causes for cut, letter in enumerate(place) if letter in ".[,"}
    if any(place.startswith("member '") for place in causes):
        inner.add("members")
    return [joined([_keyed(place), _cause(found)], ": ") for place, found in causes.items() if place not in inner]


def _place(error: ErrorDetails, keys: Any) -> str:
    place, value = "", keys
    for step in error["loc"]:
        if isinstance(step, int) and isinstance(value, list | tuple) and step < len(value):
            value = value[step]
            name = value.get("id") if place == "members" and isinstance(value, dict) else None
            place = (
                f"member '{name[:100]}'," if isinstance(name, str) and name.isprintable() else f"{place}[{step + 1}]"
            )
        elif isinstance(value, dict) and (step in value or (error["type"], step) == ("missing", error["loc"][-1])):
            value = value.get(step)
            place += f"{' ' if place.endswith(',') else '.' if place else ''}{step}"
    return place.rstrip(",")


def _keyed(place: str) -> str:
    found = re.fullmatch(r"member '(.*)', (.*)", place)
    return message("invalid.of_member", member=found[1], place=key_name(found[2])) if found else key_name(place)


def _cause(error: ErrorDetails) -> str:
    cause, given = cause_of(error), error["input"]
    if error["type"] == "value_error" or isinstance(given, dict | list | tuple):
        return cause
    return message("invalid.given", cause=cause, given=repr(given)[:80])
