"""DSMR-reader, a logger for Dutch and Belgian meters: two tariffs each way, in kWh that the file does not state."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "dsmr-reader",
    layouts=(
        Layout(
            "dsmr-reader",
            headings=("hour start|date", r"electricity 1( \(.*)?", r"electricity 1 returned.*"),
            home="Europe/Amsterdam",
            unit="kWh",
            ignore=r".*(cost|reading|temperature).*",
        ),
    ),
)
