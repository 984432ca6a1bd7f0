"""The tables that publishers export. A new one is an entry here; the first that fits is taken."""

from peerwatt.series.tables.layout import EXPORT, Layout

_CET = "Europe/Brussels"
_VIENNA = "Europe/Vienna"

METERS = (
    Layout(
        "fluvius",
        headings=(r"ean.?(code)?|code ean", r"regist(er|re)", r"volumen?"),
        timezone=_CET,
        values=r"volumen?",
        means_zero=r"geen verbruik|no consumption|(pas de|aucune) consommation|kein verbrauch",
    ),
    # The load curve. Older downloads state the unit and direction above the table, newer ones in every row.
    Layout(
        "enedis",
        headings=("horodate", "valeur"),
        timezone="Europe/Paris",
        stamps="end",
        lists_every_interval=True,
        unit="W",
        values="valeur",
        ignore=r"date de (debut|fin)",
        only=(("grandeur physique", r"pa|ea|.*\bactive.*"),),
        estimated=r"^[eh]$|estim|reconstit",
        titled_direction=True,
    ),
    Layout(
        "enedis",
        headings=("debut", "fin", r"valeur \(en k?wh?\)"),
        timezone="Europe/Paris",
        values="valeur.*",
        titled_direction=True,
    ),
    Layout(
        "esb-networks",
        headings=("mprn", "read value", "read type"),
        timezone="Europe/Dublin",
        stamps="end",
        step_minutes=30,
        values="read value",
        running_total="register",
    ),
    Layout(
        "elhub",
        headings=("fra", "til", r"volum|kwh \d+ .*"),
        timezone="Europe/Oslo",
        unit="kWh",
        values=r"volum|kwh \d+ .*",
        ignore="registrering.*",
    ),
    Layout(
        "octopus",
        headings=(r"(consumption|export) \(kwh\)|interval_start", "start|consumption", "(interval_)?end"),
        home="Europe/London",
        unit="kWh",
        values=r"(consumption|export)( \(kwh\))?",
        titled_direction=True,
    ),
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
    Layout(
        "netz-noe",
        headings=("messzeitpunkt",),
        timezone=_VIENNA,
        stamps="end",
        values=r"(gemessener? )?(verbrauch|menge|einspeisung|erzeugung) ?[(\[]kwh.",
        quality="qualitat|ersatzwert",
        exports=f"{EXPORT}|gemessene menge",
        estimated=r"^(?!(l1|g|nein|false|0)$).",
    ),
    Layout(
        "wiener-netze",
        headings=("ende ablesezeitraum",),
        timezone=_VIENNA,
        stamps="end",
        values=r".*(verbrauch|einspeis|erzeug|\[kwh\]).*",
    ),
    Layout(
        "wiener-netze",
        headings=("datum", "zeit von", "zeit bis", r".*(verbrauch|einspeis\w*|erzeug\w*) \[k?wh\]"),
        timezone=_VIENNA,
        values=r".*(verbrauch|einspeis\w*|erzeug\w*) \[k?wh\]",
    ),
    Layout(
        "netz-ooe",
        headings=("datum", "kwh", "kw", "status"),
        timezone=_VIENNA,
        values="kwh",
        estimated=r"^(?!valid$).",
        titled_direction=True,
    ),
    Layout(
        "green-button",
        headings=("type", "date", "start time", r"(usage|import).*"),
        date_order="mdy",
        values=r"(usage|import|export).*",
        quality="notes",
        only=(("type", "electric.*"),),
    ),
)

PRICES = (
    Layout(
        "entsoe-csv",
        headings=(r"mtu\b.*", r"day.ahead price.*"),
        kind="price",
        timezone=_CET,
        unit="/MWh",
        values=r"day.ahead price.*",
        ignore="intraday.*",
        point="area",
        # Some zones hold a second auction.
        only=(("sequence", r"(?!.*[2-9]$).*"),),
    ),
    Layout(
        "smard",
        headings=(
            r"datum( von)?|(start )?date",
            r"datum bis|end date|anfang|start|uhrzeit|time of day",
            r".*/mwh\] .*(auflosungen|resolutions)|(deutschland|germany|de/at/lu).*/mwh\]",
        ),
        kind="price",
        timezone="Europe/Berlin",
        values=r".*/mwh.*",
        sparse_hours=True,
    ),
    Layout(
        "nordpool",
        headings=("hours", r"sys|se[1-4]?|dk[12]|no[1-5]|fi|ee|lv|lt|oslo|bergen|tr.heim"),
        kind="price",
        timezone=_CET,
        unit="EUR/MWh",
        values=".+",
    ),
    Layout(
        "nordpool",
        headings=(r"delivery ?start.*", r"delivery ?end.*"),
        kind="price",
        timezone=_CET,
        unit="EUR/MWh",
        values=r"(?!.*(volume|currency|\(mwh?\))).+",
        point="deliveryarea",
    ),
    Layout(
        "awattar",
        headings=("start_timestamp", "marketprice"),
        kind="price",
        unit="EUR/MWh",
        values="marketprice",
    ),
)

LAYOUTS = METERS + PRICES
