"""The platform's texts in texts/, together with the library's messages."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from peerwatt import messages
from peerwatt.messages.catalogue import Text

_CATALOGUE = messages.Catalogue(messages.FOLDER, Path(__file__).with_name("texts"))
entries, entries_of, message = _CATALOGUE.entries, _CATALOGUE.entries_of, _CATALOGUE.message


@cache
def texts(language: str) -> Mapping[str, Text]:
    """Return every text in one language, by key."""
    return {key: entry[language] for key, entry in entries().items()}
