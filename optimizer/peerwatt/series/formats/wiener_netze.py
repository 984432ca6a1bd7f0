"""Wiener Netze (Vienna), in its own layout and in E-Control's."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "wiener-netze",
    layouts=(
        Layout(
            "wiener-netze",
            headings=("ende ablesezeitraum",),
            timezone="Europe/Vienna",
            stamps="end",
            values=r".*(verbrauch|einspeis|erzeug|\[kwh\]).*",
        ),
        Layout(
            "wiener-netze",
            headings=("datum", "zeit von", "zeit bis", r".*(verbrauch|einspeis\w*|erzeug\w*) \[k?wh\]"),
            timezone="Europe/Vienna",
            values=r".*(verbrauch|einspeis\w*|erzeug\w*) \[k?wh\]",
        ),
    ),
)
