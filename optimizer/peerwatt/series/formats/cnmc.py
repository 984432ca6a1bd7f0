"""Spain's hourly files, as the regulator CNMC defines them and as i-DE varies them."""

from peerwatt.series.file_format import FileFormat
from peerwatt.series.tables.layout import Layout

FORMAT = FileFormat(
    "cnmc",
    layouts=(
        # The Canaries keep another clock than Madrid, so the community's zone applies.
        Layout(
            "cnmc",
            headings=("cups", "fecha|data|date", "hora|time"),
            home="Europe/Madrid",
            stamps="counted",
            unit="kWh",
            values=r"consum\w*( .*)?|a[es]_k?wh|.*(vertid|excedent|surplus).*",
        ),
        Layout(
            "cnmc",
            headings=("cups", "fecha.hora"),
            home="Europe/Madrid",
            stamps="end",
            values=r"(consumo|generacion) k?wh",
        ),
    ),
)
