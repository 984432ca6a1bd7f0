"""Enedis (France): load curves as tables, and as the JSON of Data Connect and of the R63 flow."""

from collections.abc import Iterator

from peerwatt.series.file_format import FileFormat
from peerwatt.series.source import Source
from peerwatt.series.tables.grid import Grid, grid_of_rows
from peerwatt.series.tables.layout import Layout
from peerwatt.series.tables.records import cell_text, objects_in

_HEADINGS = ["Identifiant PRM", "Grandeur physique", "Grandeur métier", "Unité", "Horodate", "Valeur", "Nature", "Pas"]


def _rows(document: object) -> Iterator[list[object]]:
    for node in objects_in(document):
        kind = node.get("reading_type")
        if isinstance(kind, dict) and kind.get("measurement_kind", "power") == "power":
            # A production curve looks the same as a consumption curve.
            about = [node.get("usage_point_id"), "PA", None, kind.get("unit")]
            for own in objects_in(node.get("interval_reading")):
                yield [*about, *(own.get(key) for key in ("date", "value", "measure_type", "interval_length"))]
        for curve in objects_in(node.get("grandeur"), depth=1) if "grandeur" in node else ():
            about = [node.get("idPrm"), *(curve.get(key) for key in ("grandeurPhysique", "grandeurMetier", "unite"))]
            for own in objects_in(curve.get("points")):
                # A day's total has no time, and is no load curve.
                if len(str(own.get("d"))) > len("2025-01-31"):
                    yield [*about, *(own.get(key) for key in "dvnp")]


def _lay_out(document: object, source: Source) -> Grid | None:
    rows = [list(map(cell_text, row)) for row in _rows(document)]
    return grid_of_rows([_HEADINGS, *rows], source) if rows else None


FORMAT = FileFormat(
    "enedis",
    lay_out_json=_lay_out,
    layouts=(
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
    ),
)
