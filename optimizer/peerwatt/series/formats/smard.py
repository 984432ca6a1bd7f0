"""The wholesale prices of the Bundesnetzagentur's SMARD."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "smard",
    layouts=(
        Layout(
            "smard",
            headings=(
                r"datum( von)?|(start )?date",
                r"datum bis|end date|anfang|start|uhrzeit|time of day",
                r".*/mwh\] .*(auflosungen|resolutions)|(deutschland|germany|de/at/lu).*/mwh\]",
            ),
            kind="price",
            timezone="Europe/Berlin",
            values=r".*/mwh.*",
            sparse_hours=True,
        ),
    ),
)
