"""Fingrid's Datahub (Finland), whose file states no direction. BN01 is the meter's own reading."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "fingrid-datahub",
    layouts=(
        Layout(
            "fingrid-datahub",
            headings=("mittauspisteen tunnus", "alkuaika", "maara"),
            home="Europe/Helsinki",
            values="maara",
            rather=(("lukeman tyyppi", "bn01"),),
            units="yksikkotyyppi",
            estimated="^(?!ok$).",
            titled_direction=True,
        ),
    ),
)
