"""Elhub (Norway), in its present and its former layout."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "elhub",
    layouts=(
        Layout(
            "elhub",
            headings=("fra", "til", r"volum|kwh \d+ .*"),
            timezone="Europe/Oslo",
            unit="kWh",
            values=r"volum|kwh \d+ .*",
            ignore="registrering.*",
        ),
    ),
)
