"""e-distribuzione (Italy): a row for each day, in kWh that the file does not state."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "e-distribuzione",
    layouts=(
        Layout(
            "e-distribuzione",
            headings=("giorno", "00:00 ?- ?00:15"),
            timezone="Europe/Rome",
            unit="kWh",
        ),
    ),
)
