"""Fluvius (Flanders): a row for each register and interval, in Dutch, English or French."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "fluvius",
    layouts=(
        Layout(
            "fluvius",
            headings=(r"ean.?(code)?|code ean", r"regist(er|re)", r"volumen?"),
            timezone="Europe/Brussels",
            values=r"volumen?",
            means_zero=r"geen verbruik|no consumption|(pas de|aucune) consommation|kein verbrauch",
        ),
    ),
)
