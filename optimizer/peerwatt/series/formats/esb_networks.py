"""ESB Networks (Ireland): the harmonised download file."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "esb-networks",
    layouts=(
        Layout(
            "esb-networks",
            headings=("mprn", "read value", "read type"),
            timezone="Europe/Dublin",
            stamps="end",
            step_minutes=30,
            values="read value",
            running_total="register",
        ),
    ),
)
