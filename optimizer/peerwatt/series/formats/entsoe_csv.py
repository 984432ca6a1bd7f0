"""The price tables of ENTSO-E's Transparency Platform."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "entsoe-csv",
    layouts=(
        Layout(
            "entsoe-csv",
            headings=(r"mtu\b.*", r"day.ahead price.*"),
            kind="price",
            timezone="Europe/Brussels",
            unit="/MWh",
            values=r"day.ahead price.*",
            ignore="intraday.*",
            point="area",
            # Some zones hold a second auction.
            only=(("sequence", r"(?!.*[2-9]$).*"),),
        ),
    ),
)
