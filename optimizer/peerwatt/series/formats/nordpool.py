"""Nord Pool's former Elspot tables, its data portal's tables and its JSON answers."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "nordpool",
    layouts=(
        Layout(
            "nordpool",
            headings=("hours", r"sys|se[1-4]?|dk[12]|no[1-5]|fi|ee|lv|lt|oslo|bergen|tr.heim"),
            kind="price",
            timezone="Europe/Brussels",
            unit="EUR/MWh",
            values=".+",
        ),
        Layout(
            "nordpool",
            headings=(r"delivery ?start.*", r"delivery ?end.*"),
            kind="price",
            timezone="Europe/Brussels",
            unit="EUR/MWh",
            values=r"(?!.*(volume|currency|\(mwh?\))).+",
            point="deliveryarea",
        ),
    ),
)
