"""Netz OÖ (Upper Austria), whose file states no direction."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "netz-ooe",
    layouts=(
        Layout(
            "netz-ooe",
            headings=("datum", "kwh", "kw", "status"),
            timezone="Europe/Vienna",
            values="kwh",
            estimated=r"^(?!valid$).",
            titled_direction=True,
        ),
    ),
)
