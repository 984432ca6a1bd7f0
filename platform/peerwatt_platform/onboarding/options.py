"""The settings of a meter or price file, as command-line options."""

import argparse
import re
import shlex
from typing import get_args

from pydantic import ValidationError

from peerwatt.errors import InputError
from peerwatt.series.spec import FileSettings, Role

_HELP = {
    "area": ("NAME", "the bidding zone, by the file's label or its usual code, such as DE-LU or NO3"),
    "unit": ("UNIT", "W, kW, MW, Wh, kWh or MWh, for columns that state none"),
    "price_unit": ("UNIT", "such as EUR/MWh or ct/kWh, for prices that state none"),
    "stamps": ("start|end", "which end of its interval a time marks"),
    "date_order": ("dmy|mdy|ymd", "how to read a date such as 01/02/2025"),
    "decimal": ("MARK", "the decimal mark: . or ,"),
    "direction": ("import|export", "what a file with one direction holds"),
    "step_minutes": ("N", "the length of an interval, where the times do not tell"),
    "sheet": ("NAME", "the workbook's sheet"),
    "encoding": ("NAME", "the code page, such as cp1250, if the file is neither Unicode nor Windows-1252"),
}


def add_settings(parser: argparse.ArgumentParser, title: str) -> None:
    """Declare an option for each file setting, in a group of this title."""
    group = parser.add_argument_group(title)
    for key, (metavar, purpose) in _HELP.items():
        kind = int if key == "step_minutes" else str
        group.add_argument(f"--{key.replace('_', '-')}", metavar=metavar, type=kind, help=purpose)
    roles = ", ".join(get_args(Role))
    group.add_argument(
        "--column", action="append", metavar="NAME=ROLE", help=f"what a column holds: {roles}; repeatable"
    )
    group.add_argument("--confirmed", action="store_true", help="readings that seem absurd for a member are right")


def settings_of(args: argparse.Namespace, timezone: str | None = None) -> FileSettings:
    """Return the file settings that the options give. Raise `InputError` naming a bad option."""
    given = {key: getattr(args, key) for key in _HELP} | {"timezone": timezone, "confirmed": args.confirmed or None}
    columns = {}
    for pair in args.column or ():
        name, _, role = pair.rpartition("=")
        if not name or role.strip() not in get_args(Role):
            raise InputError(f"--column: {pair!r} is not NAME=ROLE, with one of {', '.join(get_args(Role))}")
        columns[name.strip()] = role.strip()
    try:
        return FileSettings.model_validate(given | {"columns": columns or None})
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"--{str(fault['loc'][0]).replace('_', '-')}: {fault['msg']}") from None


def with_options(message: str) -> str:
    """Rewrite a reader's message so that it names command-line options instead of settings."""
    for key in _HELP:
        message = message.replace(f"`{key}`", f"--{key.replace('_', '-')}")
    message = re.sub(r'`(stamps|direction) = "(\w+)"`', r"--\1 \2", message)
    message = re.sub(
        r'`columns = \{ "(.*?)" = "([\w-]+)" \}`', lambda m: f"--column {shlex.quote(f'{m[1]}={m[2]}')}", message
    )
    return message.replace("`columns`", "--column").replace("`confirmed = true`", "--confirmed")
