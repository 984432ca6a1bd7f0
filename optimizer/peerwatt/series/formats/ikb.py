"""Innsbrucker Kommunalbetriebe: one column headed by its metering point, in kWh that the file does not state."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "ikb",
    layouts=(
        Layout(
            "ikb",
            headings=("datum", r"at005100\w+ ab .*"),
            timezone="Europe/Vienna",
            stamps="end",
            unit="kWh",
        ),
    ),
)
