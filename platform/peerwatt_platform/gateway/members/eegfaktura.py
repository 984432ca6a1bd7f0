"""What is particular to eegfaktura's lists: its sheets "EEG Stammdaten" and "Mitglieder" have a row for each point."""

import re
from collections.abc import Mapping, Sequence

from peerwatt.series.source import fold, quoted
from peerwatt_platform.labels import message
from peerwatt_platform.typed_tables import MAX_TITLE_ROWS, Rows, find_columns

MARKER = "[### Leerzeile für Importer ###]"
_HEADINGS = {
    "member_number": ("mitgliedsnr|mitnr|participantnr",),
    "first_name": ("name1",),
    "last_name": ("name2",),
    "house": ("hausnummer|hausnr|streetnumber",),
    "account_holder": ("kontoinhaber|accountname",),
    "vat_id": ("umsatzsteuernr|ust|vatnumber",),
    "mandate_id": ("mandate?ref",),
    "mandate_signed": ("mandate?dat",),
    "debit_type": ("einzugsart|debittype",),
    "metering_points": ("zae?hlpunkt|meteringpointid",),
    "meter_directions": ("energierichtung|bezugsrichtung|energydirection",),
    "point_state": ("zae?hlpunktstatus|zpstatus|meteringpointstate",),
    "first_day": ("registriert(seit)?|regist(e?red|riert)since", "mitgliedseit|membersince"),
}
_ACTIVE = ("active", "activated", "registered")

Cells = Mapping[str, Sequence[str]]


def is_sheet(rows: Rows) -> bool:
    """Tell whether a sheet has eegfaktura's headings."""
    found = (find_columns(row, _HEADINGS).keys() for row in rows[:MAX_TITLE_ROWS])
    return any("metering_points" in own and own & {"first_name", "last_name"} for own in found)


def headings(usual: Mapping[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    """Put eegfaktura's headings before the usual ones. Its "Ust." is a VAT number, and no rate."""
    meanings = (meaning for meaning in {**usual, **_HEADINGS} if meaning != "vat")
    return {meaning: _HEADINGS.get(meaning, ()) + usual.get(meaning, ()) for meaning in meanings}


def inactive_state(cells: Cells) -> str:
    """Return the state of a row's metering point if it does not take part, and else nothing."""
    return next((state for state in cells.get("point_state", ()) if fold(state) not in _ACTIVE), "")


def without_unusable_mandate(cells: Cells) -> tuple[Cells, str]:
    """Drop a mandate under which nothing can be collected, and say why. eegfaktura keeps those without a date."""
    given = [bool(cells.get(meaning)) for meaning in ("mandate_id", "mandate_signed")]
    debit_type = next(iter(cells.get("debit_type", ())), "CORE")
    is_core = re.fullmatch("core", fold(debit_type))
    if not any(given) or (all(given) and is_core):
        return cells, ""
    cause = (
        message("member_import.problem.half_mandate")
        if is_core
        else message("member_import.debit_type", text=quoted(debit_type))
    )
    return {**cells, "mandate_id": [], "mandate_signed": []}, message("member_import.no_mandate", cause=cause)
