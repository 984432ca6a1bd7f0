"""A made-up report in the layouts of Austria's EDA: five members, nine metering points, shared pro rata."""

import io
import math
import os
from datetime import UTC, date, datetime, timedelta
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl

# Each member's usual demand and the peak of its roof, in kW.
MEMBERS = {
    "Bäckerei": (2.4, 0),
    "Haus Nord": (0.4, 1.5),
    "Hof am Bach": (0.9, 2.5),
    "Volksschule": (1.2, 3.0),
    "Werkstatt": (0.7, 1.0),
}
FIRST = date(2025, 6, 1)
CONSUMED = "Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung) [KWH]"
OFFERED = "Anteil gemeinschaftliche Erzeugung [KWH]"
COVERED = "Eigendeckung gemeinschaftliche Erzeugung [KWH]"
GENERATED = "Gesamte gemeinschaftliche Erzeugung [KWH]"
SURPLUS = "Gesamt/Überschusserzeugung, Gemeinschaftsüberschuss [KWH]"
CONSUMED_PART = "Verbrauch lt. Messung entsprechend dem Teilnahmefaktor je ZP und EC-ID [KWH]"
GENERATED_PART = "Erzeugung lt. Messung entsprechend dem Teilnahmefaktor und EC-ID [KWH]"
REST = "Restüberschuss bei EG und je ZP [KWH]"
_VIENNA = ZoneInfo("Europe/Vienna")


def point(name, side="import"):
    return f"AT00999900000000000000000000{1 if side == 'import' else 2}{list(MEMBERS).index(name) + 1:04}"


def _times(first, days):
    opens, closes = (
        datetime.combine(first + timedelta(later), datetime.min.time(), _VIENNA).astimezone(UTC) for later in (0, days)
    )
    quarter = timedelta(minutes=15)
    return [
        (opens + at * quarter).astimezone(_VIENNA).replace(tzinfo=None) for at in range((closes - opens) // quarter)
    ]


def _interval(time, factor, absent):
    """Each member's kWh by the workbook's columns. Around noon a roof's owner both draws and feeds."""
    hour = time.hour + time.minute / 60
    sun = max(0, math.sin((hour - 6) / 14 * math.pi)) * (1 - 0.1 * (time.day % 3)) if hour > 6 else 0
    own = {}
    for place, (name, (load_kw, roof_kw)) in enumerate(MEMBERS.items()):
        if name not in absent:
            load = load_kw * (1 + 0.5 * math.sin(hour + place)) * (1 - 0.8 * sun * bool(roof_kw))
            own[name] = {CONSUMED: round(load / 4, 3), GENERATED: round(roof_kw * sun / 4, 3)}
    wanted = sum(kwh[CONSUMED] for kwh in own.values())
    offered = factor * sum(kwh[GENERATED] for kwh in own.values())
    for kwh in own.values():
        kwh[CONSUMED_PART] = kwh[CONSUMED]
        kwh[OFFERED] = round(kwh[CONSUMED] * offered / wanted, 6)
        kwh[COVERED] = min(kwh[OFFERED], kwh[CONSUMED])
        kwh[GENERATED_PART] = round(factor * kwh[GENERATED], 6)
        kwh[REST] = kwh[SURPLUS] = round(kwh[GENERATED_PART] * max(0, 1 - wanted / offered), 6) if offered else 0
    return own


def _intervals(first, days, factor, joins):
    return [_interval(time, factor, {name for name, day in joins if time.date() < day}) for time in _times(first, days)]


def expected_kwh(first=FIRST, days=2, factor=1, joins=()):
    intervals = _intervals(first, days, factor, joins)

    def total(name, code):
        return sum(own[name][code] for own in intervals if name in own)

    return {
        name: {
            "import": total(name, CONSUMED),
            "export": total(name, GENERATED),
            "bought": total(name, COVERED),
            "sold": total(name, GENERATED_PART) - total(name, REST),
        }
        for name in MEMBERS
    }


@cache
def eda_workbook(first=FIRST, days=2, layout=2023, factor=1, joins=()):
    """Only the layout of 2024 knows a roof's participation `factor`, and `joins`: pairs of a name and its first day."""
    assert layout == 2024 or (factor == 1 and not joins)
    last = first + timedelta(days - 1)
    codes = {
        2023: {"import": (CONSUMED, OFFERED, COVERED), "export": (SURPLUS, GENERATED)},
        2024: {
            "import": (CONSUMED, CONSUMED_PART, OFFERED, COVERED),
            "export": (GENERATED, GENERATED_PART, REST, SURPLUS),
        },
    }[layout]
    period = ["Period start", "Period end"]
    if layout == 2024:
        period = ["Metering Point active start", "Metering Point active end"]
    labels = ["MeteringpointID", "Name", "Energy direction", *period, "Metercode", "Spaltensumme / minimale Qualität"]
    columns, intervals = [[*labels, *_times(first, days)]], _intervals(first, days, factor, joins)
    for side, direction in (("import", "CONSUMPTION"), ("export", "GENERATION")):
        for name in (name for name, (_, roof_kw) in MEMBERS.items() if roof_kw or side == "import"):
            for code in codes[side]:
                # Where the Restüberschuss is given, the older column is left empty.
                kept = layout == 2023 or code != SURPLUS
                values = [own[name][code] if kept and name in own else None for own in intervals]
                about = [point(name, side), name, direction, dict(joins).get(name, first), last, code]
                columns.append([*about, sum(filter(None, values)), *values])
                columns.append(["MM", *[None] * 5, "L1", *(None if value is None else "L1" for value in values)])
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Energiedaten")
    for row in zip(*columns, strict=True):
        sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def real_or_made():
    """A real report, if PEERWATT_EDA_WORKBOOK names one. It too has five members and nine points with readings."""
    path = os.environ.get("PEERWATT_EDA_WORKBOOK")
    return Path(path).read_bytes() if path else eda_workbook()
