"""E-REDES (Portugal): mean power, at the end of each quarter-hour."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "e-redes",
    layouts=(
        # The registered values are those billed.
        Layout(
            "e-redes",
            headings=("data", "hora", r"(consumo|injecao) registad[oa].*"),
            home="Europe/Lisbon",
            stamps="end",
            values=r"(consumo|injecao) registad[oa](, ativa)? \(kwh?\)",
        ),
    ),
)
