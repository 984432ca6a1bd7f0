"""Octopus Energy (Great Britain): the dashboard's table."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "octopus",
    layouts=(
        Layout(
            "octopus",
            headings=(r"(consumption|export) \(kwh\)|interval_start", "start|consumption", "(interval_)?end"),
            home="Europe/London",
            unit="kWh",
            values=r"(consumption|export)( \(kwh\))?",
            titled_direction=True,
        ),
    ),
)
