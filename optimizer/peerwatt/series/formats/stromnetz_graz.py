"""Stromnetz Graz: each tariff's running total and its growth, in kWh that the file does not state."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "stromnetz-graz",
    layouts=(
        Layout(
            "stromnetz-graz",
            headings=("ablesezeitpunkt", r"zaehlerstand .*", r"(verbrauch|einspeisung) .*"),
            home="Europe/Vienna",
            stamps="end",
            unit="kWh",
            # A valid row leaves a zero out.
            means_zero="^val$",
        ),
    ),
)
