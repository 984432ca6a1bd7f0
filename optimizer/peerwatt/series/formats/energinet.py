"""The day-ahead prices of Energinet's Energi Data Service (Denmark)."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "energinet",
    layouts=(
        Layout(
            "energinet",
            headings=("(hour|time)utc", "pricearea", "(spot|dayahead)priceeur"),
            kind="price",
            timezone="UTC",
            home="Europe/Copenhagen",
            unit="EUR/MWh",
            values="(spot|dayahead)priceeur",
            ignore="(hour|time)dk",
        ),
    ),
)
