"""Typeset a template as PDF/A-3. It uses none of the machine's fonts, unless it is given their folders."""

import json
import re
import threading
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path

import typst
from text_unidecode import unidecode

_BEYOND_LATIN = re.compile("[^\x00-\xff]")
_compiling = threading.Lock()

# What the template is given: texts and numbers, and lists and tables of them.
Content = str | float | list["Content"] | dict[str, "Content"]


@cache
def _compiler(fonts: tuple[Path, ...]) -> typst.Compiler:
    known = typst.Fonts(include_system_fonts=False, font_paths=list(fonts))
    return typst.Compiler(root=Path(__file__).parent, font_paths=known)


def _compile(source: bytes, inputs: dict[str, str], fonts: tuple[Path, ...] = ()) -> bytes:
    with _compiling:
        made = _compiler(fonts).compile(source, sys_inputs=inputs, pdf_standards=["a-3b"], pdf_tags=False)
    assert isinstance(made, bytes)
    return made


@lru_cache(maxsize=4096)
def _printed(letter: str) -> str:
    """Return the letter, or its Latin spelling where the fonts lack it: PDF/A allows no empty boxes."""
    try:
        _compile(b"#set document(date: datetime(year: 2025, month: 1, day: 1))\n#sys.inputs.a", {"a": letter})
    except typst.TypstError:
        return str(unidecode(letter)) or "?"
    return letter


def _each_text(content: Content, change: Callable[[str], str]) -> Content:
    if isinstance(content, dict):
        return {key: _each_text(part, change) for key, part in content.items()}
    if isinstance(content, list):
        return [_each_text(part, change) for part in content]
    return change(content) if isinstance(content, str) else content


def typeset(template: Path, content: Content, inputs: dict[str, str], fonts: tuple[Path, ...] = ()) -> bytes:
    """Return the PDF. The template finds `content` as JSON in `sys.inputs`, beside `inputs`.

    `fonts` are folders of fonts that it needs beside Typst's own.
    """

    def spelt(spell: Callable[[str], str]) -> bytes:
        printable = _each_text(content, lambda text: _BEYOND_LATIN.sub(lambda found: spell(found[0]), text))
        return _compile(template.read_bytes(), inputs | {"content": json.dumps(printable)}, fonts)

    try:
        return spelt(_printed)
    except typst.TypstError:
        # Letters that print alone may have no font in common, as a Greek letter with a Hebrew accent.
        return spelt(unidecode)
