"""Netz NÖ (Lower Austria)."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "netz-noe",
    layouts=(
        Layout(
            "netz-noe",
            headings=("messzeitpunkt",),
            timezone="Europe/Vienna",
            stamps="end",
            values=r"(gemessener? )?(verbrauch|menge|einspeisung|erzeugung) ?[(\[]kwh.",
            quality="qualitat|ersatzwert",
            exports="gemessene menge",
            estimated=r"^(?!(l1|g|nein|false|0)$).",
        ),
    ),
)
