"""SlimmeMeterPortal (Netherlands): two tariffs each way, in kWh that the file does not state."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "slimmemeterportal",
    layouts=(
        Layout(
            "slimmemeterportal",
            headings=("datum_tijd", r"levering_\w+"),
            timezone="Europe/Amsterdam",
            stamps="end",
            unit="kWh",
        ),
    ),
)
