"""The page and its parts, other than charts."""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup, escape


class Section(NamedTuple):
    title: str
    body: Markup


def section(title: str, *parts: str) -> Section:
    """Group parts under a heading. A section without a title stays out of the contents."""
    return Section(title, Markup("\n").join(filter(None, parts)))


def paragraph(text: str) -> Markup:
    """Return text as a paragraph."""
    return Markup("<p>{}</p>").format(text)


def note(text: str) -> Markup:
    """Return a paragraph of small print."""
    return Markup('<p class="pw-note">{}</p>').format(text)


def bullets(items: Iterable[str]) -> Markup:
    """Return texts as a list with bullets."""
    return Markup('<ul class="pw-list">{}</ul>').format(Markup().join(Markup("<li>{}</li>").format(i) for i in items))


def details(summary: str, *parts: str) -> Markup:
    """Fold the parts away behind a summary line."""
    return Markup('<details class="pw-details"><summary>{}</summary>{}</details>').format(summary, Markup().join(parts))


def columns(*parts: str) -> Markup:
    """Set the parts side by side where there is room."""
    return Markup('<div class="pw-columns">{}</div>').format(Markup().join(parts))


def card(*parts: str) -> Markup:
    """Put parts together in a box."""
    return Markup('<div class="pw-card">{}</div>').format(Markup().join(parts))


def callout(lead: str, text: str) -> Markup:
    """Return a remark that stands out, opening with a few words in bold."""
    return Markup('<div class="pw-callout"><strong>{}</strong> {}</div>').format(lead, text)


def tiles(figures: Iterable[tuple[str, str, str]]) -> Markup:
    """Show large figures, each given as a label, its value and a remark."""
    tile = Markup('<div><dt>{}</dt><dd class="pw-value">{}</dd><dd>{}</dd></div>')
    shown = (tile.format(label, _with_small_unit(value), remark) for label, value, remark in figures)
    return Markup('<dl class="pw-tiles">{}</dl>').format(Markup().join(shown))


def _with_small_unit(value: str) -> str:
    quantity = None if isinstance(value, Markup) else re.fullmatch(r"([−\d.,]+)\s(\S+)", value)
    return Markup("{} <small>{}</small>").format(*quantity.groups()) if quantity else value


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    *,
    caption: str = "",
    totals: Iterable[Sequence[str]] = (),
    text_columns: int = 1,
) -> Markup:
    """Return a table. The first `text_columns` are aligned left, and the others, being numbers, right."""
    sides = [' class="pw-text"' * (column < text_columns) for column in range(len(header))]

    # Plain strings, since `Markup.format` is too slow for ten thousand rows.
    def line(row: Sequence[str]) -> str:
        cells = "".join(f"<td{side}>{escape(cell)}</td>" for side, cell in zip(sides[1:], row[1:], strict=True))
        return f'<tr><th scope="row">{escape(row[0])}</th>{cells}</tr>\n'

    head = "".join(f'<th scope="col"{side}>{escape(name)}</th>' for side, name in zip(sides, header, strict=True))
    foot = "".join(map(line, totals))
    return Markup(
        f'<div class="pw-table" tabindex="0"><table>{f"<caption>{escape(caption)}</caption>" if caption else ""}'
        f"<thead><tr>{head}</tr></thead><tbody>{''.join(map(line, rows))}</tbody>"
        f"{f'<tfoot>{foot}</tfoot>' if foot else ''}</table></div>"
    )


@cache
def stylesheet() -> str:
    """Return the CSS that the parts need. It touches only classes that start with `pw-`."""
    return files(__package__).joinpath("parts.css").read_text(encoding="utf-8")


@cache
def _template() -> Template:
    loader = PackageLoader(__package__, ".")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True).get_template(
        "page.html"
    )


def page(
    title: str,
    sections: Iterable[Section],
    *,
    subtitle: str = "",
    headline: str = "",
    footer: str = "",
    language: str = "en",
) -> str:
    """Return a whole document that needs no other file. Sections with nothing in them are left out."""
    return _template().render(
        title=title,
        language=language,
        subtitle=subtitle,
        headline=headline,
        sections=[part for part in sections if part.body],
        footer=footer,
        stylesheet=Markup(stylesheet()),
    )
