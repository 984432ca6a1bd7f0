"""Read texts from TOML files. A text's key is its file's name and its own, such as `line.bought`."""

import tomllib
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from peerwatt.messages.keyed_text import Message, Value, in_english, json_of

LANGUAGES = ("en", "de", "fr")

# One wording, or the forms "one" and "other", between which the value `count` chooses.
Text = str | Mapping[str, str]
# Texts by key, and then by language.
Entries = Mapping[str, Mapping[str, Text]]


def _entries(key: str, table: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Text]]]:
    if table.keys() & LANGUAGES:
        yield key, table
        return
    for name, inner in table.items():
        if not isinstance(inner, dict):
            raise ValueError(f"{key}.{name} names no language: write {name}.en, {name}.de and {name}.fr")
        yield from _entries(f"{key}.{name}", inner)


@cache
def _read(path: Path) -> Entries:
    return dict(_entries(path.stem, tomllib.loads(path.read_text(encoding="utf-8"))))


class Catalogue:
    """The texts in some folders. A file is read when it is first needed, so that a command starts sooner."""

    def __init__(self, *folders: Path) -> None:
        self.folders = folders

    @cached_property
    def _files(self) -> dict[str, Path]:
        return {path.stem: path for folder in self.folders for path in sorted(folder.glob("*.toml"))}

    def entries_of(self, subject: str) -> Entries:
        """Return one file's texts."""
        return _read(self._files[subject]) if subject in self._files else {}

    def entries(self) -> Entries:
        """Return every text."""
        return {key: entry for path in self._files.values() for key, entry in _read(path).items()}

    def message(self, key: str, /, **values: Value) -> Message:
        """Fill a text's placeholders in English, and keep its key and values for readers of other languages."""
        text = self.entries_of(key.partition(".")[0])[key]["en"]
        if not isinstance(text, str):
            text = text["one" if values["count"] == 1 else "other"]
        english = text.format_map({name: in_english(value) for name, value in values.items()})
        return Message(english, {"key": key, "values": {name: json_of(value) for name, value in values.items()}})
