"""aWATTar's JSON answers."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "awattar",
    layouts=(
        Layout(
            "awattar",
            headings=("start_timestamp", "marketprice"),
            kind="price",
            unit="EUR/MWh",
            values="marketprice",
        ),
    ),
)
