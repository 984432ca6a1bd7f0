"""How a file format declares itself."""

from collections.abc import Callable
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from peerwatt.series.reading import Reading
from peerwatt.series.source import Source
from peerwatt.series.tables.grid import Grid
from peerwatt.series.tables.layout import Layout


@dataclass(frozen=True)
class FileFormat:
    """A publisher's file format: its table layouts, or a reader for each other kind of content.

    A reader returns None if the content is not in its format.
    """

    name: str
    layouts: tuple[Layout, ...] = ()
    # Text that is neither a table, XML nor JSON.
    read_text: Callable[[str, Source], Reading | None] | None = None
    # Cells that are no table of a row for each time.
    read_grid: Callable[[Grid, Source], Reading | None] | None = None
    read_xml: Callable[[Element, Source], Reading | None] | None = None
    # Lays parsed JSON out as one of its tables.
    lay_out_json: Callable[[object, Source], Grid | None] | None = None
