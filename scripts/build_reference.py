"""Write docs/keys.md and docs/commands.md from the declarations of the community file's keys and of the commands.

A key's meaning is its `Field(description=...)`, a table's is its class's docstring, and a flag's is its `help`.
"""

import argparse
import inspect
import json
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from datetime import time
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from peerwatt.community.spec import CommunitySpec
from peerwatt_platform import cli

DOCS = Path(__file__).resolve().parent.parent / "docs"
NOTICE = "<!-- scripts/build_reference.py writes this page. -->"
KEYS_INTRODUCTION = """\
Every key of [the community file](planning.md#the-community-file), with any default in brackets. Only those marked
required must be given. Power is in kW, and prices are per kWh. A *series* is a number, or the name of a column in a
series file."""
# A higher bound only guards against absurd input, and is not worth stating.
MOST_STATED_BOUND = 1000

Model = type[BaseModel]


class UndocumentedError(Exception):
    """Keys, tables or flags lack their meaning. Each argument says where to add one."""


def _parts(annotation: Any) -> list[Any]:
    """Return a type and all the types that it is made of."""
    return [annotation, *(part for inner in get_args(annotation) for part in _parts(inner))]


def _table_in(field: FieldInfo) -> Model | None:
    return next((part for part in _parts(field.annotation) if type(part) is type(BaseModel)), None)


def _fields(model: Model) -> list[tuple[str, FieldInfo]]:
    """Return a table's keys, with the required ones first and then its own before those that it inherits."""
    declared = [key for base in model.__mro__ for key in inspect.get_annotations(base)]
    return sorted(model.model_fields.items(), key=lambda item: (not item[1].is_required(), declared.index(item[0])))


def _table_headers(model: Model, path: str = "") -> Iterator[tuple[Model, str]]:
    """Yield each table below this one, with the header that opens it in TOML."""
    for key, field in _fields(model):
        if table := _table_in(field):
            containers = {get_origin(part) for part in _parts(field.annotation)}
            inner = f"{path}{key}.NAME" if dict in containers else path + key
            yield table, f"[[{inner}]]" if tuple in containers else f"[{inner}]"
            yield from _table_headers(table, f"{inner}.")


def _titles(root: Model) -> dict[Model, str]:
    """Title each table by its header, or by its class's name if several keys hold one."""
    headers = defaultdict(list)
    for table, header in _table_headers(root):
        headers[table].append(header)
    return {root: "Top level"} | {
        table: f"`{own[0]}`" if len(own) == 1 else re.sub("(?=[A-Z])", " ", table.__name__).strip().capitalize()
        for table, own in headers.items()
    }


def _link(title: str) -> str:
    anchor = re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
    return f"[{title}](#{anchor})"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return " (required)"
    default = field.get_default(call_default_factory=True)
    if default in (None, "", (), {}):
        return ""
    return f" ({', '.join(map(_written, default if isinstance(default, tuple) else [default]))})"


def _written(value: Any) -> str:
    if isinstance(value, time):
        return f"{value:%H:%M}"
    return json.dumps(value) if isinstance(value, bool) else f"{value:g}" if isinstance(value, float) else str(value)


def _meaning(field: FieldInfo, titles: dict[Model, str]) -> str:
    """Return a key's description, with what its type says: a series, its choices or bound, the table that it holds."""
    parts, meaning = _parts(field.annotation), field.description or ""
    choices = [f"`{choice}`" for part in parts if get_origin(part) is Literal for choice in get_args(part)]
    if float in parts and str in parts and dict not in map(get_origin, parts):
        meaning = f"Series. {meaning}"
    if not all(choice in meaning for choice in choices):
        meaning += f" One of {', '.join(choices)}."
    rules = [*field.metadata, *(rule for part in parts if isinstance(part, FieldInfo) for rule in part.metadata)]
    bounds = [bound for rule in rules if isinstance(bound := getattr(rule, "le", None), int | float)]
    if (most := min(bounds, default=1)) != 1 and most <= MOST_STATED_BOUND:
        meaning += f" At most {most:g}."
    return f"{meaning} See {_link(titles[table])}." if (table := _table_in(field)) else meaning


def _table_lines(model: Model, titles: dict[Model, str]) -> Iterator[str]:
    """Yield a table's section. A key that only holds another table is left out, since that has its own section."""
    base = next((base for base in model.__mro__[1:] if base in titles), None)
    inherited = {key: field.description for key, field in base.model_fields.items()} if base else {}
    rows = [
        f"- `{key}`{_default(field)}: {_meaning(field, titles)}"
        for key, field in _fields(model)
        if field.description not in (None, inherited.get(key))
    ]
    introduction = inspect.cleandoc(model.__doc__ or "")
    if base:
        introduction += f" It also has the keys of {_link(titles[base])}."
    yield from (f"## {titles[model]}", "", introduction, "", *rows, "")


def keys_page(root: Model = CommunitySpec) -> str:
    """Return docs/keys.md. Raise `UndocumentedError` if a key or a table lacks its meaning."""
    titles, missing = _titles(root), []
    for model, title in titles.items():
        if not model.__doc__:
            missing.append(f"{model.__module__}.{model.__name__}: the table {title} needs a docstring")
        for key, field in _fields(model):
            holds_only_a_table = _table_in(field) and float not in _parts(field.annotation)
            if not field.description and not holds_only_a_table:
                owner = next(base for base in model.__mro__ if key in inspect.get_annotations(base))
                missing.append(f'{owner.__module__}.{owner.__name__}: `{key}` needs Field(description="...")')
    if missing:
        raise UndocumentedError(*dict.fromkeys(missing))
    sections = (line for model in titles for line in _table_lines(model, titles))
    return "\n".join(["# Keys", "", NOTICE, "", KEYS_INTRODUCTION, "", *sections])


def _spelling(action: argparse.Action) -> str:
    """Return an argument as it is typed, such as `--out DIR`."""
    value = action.metavar or "|".join(action.choices or ()) or action.dest.upper()
    values = [] if action.nargs == 0 else [value] if isinstance(value, str) else value
    return " ".join([*action.option_strings[-1:], *values])


def _argument_line(action: argparse.Action) -> str:
    required = " (required)" if action.required and action.option_strings else ""
    return f"- `{_spelling(action)}`{required}: {(action.help or '') % vars(action)}"


def _command_lines(name: str, purpose: str, shared: dict[tuple[str, ...], str]) -> Iterator[str]:
    """Yield a command's section. `shared` collects groups of flags, so that each is listed only once."""
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"{cli.__name__}.{name}").configure(parser)
    if missing := [_spelling(action) for action in parser._actions if not action.help]:
        raise UndocumentedError(*(f'peerwatt {name}: {argument} needs help="..."' for argument in missing))
    title = f"`peerwatt {name}`"
    yield from (f"## {title}", "", f"{purpose[0].upper()}{purpose[1:]}. {parser.epilog or ''}".strip(), "")
    for number, group in enumerate(parser._action_groups):
        actions = [action for action in group._group_actions if action.help != argparse.SUPPRESS]
        lines = tuple(map(_argument_line, actions))
        # The first two groups are argparse's own: the positional arguments and the options.
        if number > 1 and (first := shared.setdefault(lines, title)) != title:
            yield f"- `{actions[0].option_strings[-1]}` to `{actions[-1].option_strings[-1]}`: as for {_link(first)}"
        else:
            yield from lines
    yield ""


def commands_page() -> str:
    """Return docs/commands.md. Raise `UndocumentedError` if an argument lacks its help."""
    shared: dict[tuple[str, ...], str] = {}
    sections = (line for name, purpose in cli.COMMANDS.items() for line in _command_lines(name, purpose, shared))
    introduction = f"`peerwatt COMMAND --help` prints the same. Bad input ends a command with status {cli.BAD_INPUT}."
    return "\n".join(["# Commands", "", NOTICE, "", introduction, "", *sections])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing, and fail if a page is out of date")
    check = parser.parse_args().check
    try:
        pages = {DOCS / "keys.md": keys_page(), DOCS / "commands.md": commands_page()}
    except UndocumentedError as error:
        print(*error.args, sep="\n", file=sys.stderr)
        return 1
    stale = [path for path, text in pages.items() if not path.exists() or path.read_text(encoding="utf-8") != text]
    for path in stale:
        if check:
            print(f"docs/{path.name} is out of date; run scripts/build_reference.py", file=sys.stderr)
        else:
            path.write_text(pages[path], encoding="utf-8", newline="\n")
    return int(check and bool(stale))


if __name__ == "__main__":
    sys.exit(main())
