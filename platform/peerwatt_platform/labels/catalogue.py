"""Read the files in texts/. A text's key is its file's name and its own, such as `line.bought`."""

import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

LANGUAGES = ("en", "de", "fr")
FOLDER = Path(__file__).with_name("texts")

# One wording, or the forms "one" and "other", between which the value `count` chooses.
Text = str | Mapping[str, str]


def _entries(key: str, table: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Text]]]:
    if table.keys() & LANGUAGES:
        yield key, table
        return
    for name, inner in table.items():
        if not isinstance(inner, dict):
            raise ValueError(f"{key}.{name} names no language: write {name}.en, {name}.de and {name}.fr")
        yield from _entries(f"{key}.{name}", inner)


def entries_of(subject: str) -> Mapping[str, Mapping[str, Text]]:
    """One file's texts, by key and then by language. A command needs few of the files, and so starts sooner."""
    return _read(subject) if subject in _subjects() else {}


@cache
def _read(subject: str) -> Mapping[str, Mapping[str, Text]]:
    return dict(_entries(subject, tomllib.loads((FOLDER / f"{subject}.toml").read_text(encoding="utf-8"))))


@cache
def _subjects() -> list[str]:
    return [path.stem for path in sorted(FOLDER.glob("*.toml"))]


def entries() -> Mapping[str, Mapping[str, Text]]:
    """Every text, by key and then by language."""
    return {key: entry for subject in _subjects() for key, entry in entries_of(subject).items()}


@cache
def texts(language: str) -> Mapping[str, Text]:
    """Every text in one language, by key."""
    return {key: entry[language] for key, entry in entries().items()}
