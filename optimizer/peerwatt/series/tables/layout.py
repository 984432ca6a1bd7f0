"""How a publisher's table is described, and the words by which any table is understood.

Every pattern is matched against `fold`ed text: lower case, without accents.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

TIME = (
    r"time|date|stamp|datum|zeit|tijd|fecha|hor[ao]|heure|hour|stunde|\b(dato|tid|data|day|tag|mtu|ts|epoch|period)\b"
)
START = r"start|begin|anfang|debut|inicio|\b(from|von|ab|van|fra|du|desde)\b"
END = (
    r"\b((delivery|interval|period)?end|ende|enddat\w*|endtime|enduhrzeit|endzeit|ending|einde"
    r"|to|until|bis|tot|til|fin|au|hasta|stop)\b"
)
EXPORT = (
    r"export|eksport|inje[ck]t|einspeis|feed.?in|fed in|produ[ck]|generat|generaci|erzeug|vertid|excedent|surplus"
    r"|teruglever|uberschuss|\b(pv|solar|as kwh|prod|2 8 0|2 9 0)\b"
)
IMPORT = r"import|consum|consom|verbrauch|bezug|forbruk|afname|verbruik|offtake|prelev|soutir|usage|demand|\bload\b"
PRICE = r"pri[csx]|preis|prijs|precio|spot|tarif|\brate\b"
# Columns and rows that hold something other than active energy in an interval.
NOT_ENERGY = (
    r"rea[ck]ti|blind|capaciti|inducti|kvar|zahlerstand|zaehlerstand|meterstand|\bindex\b|cumulat|meter reading"
    r"|\bgas\b|cost|kosten|autocons|\b(eri|erc|pri|prc|tension|pma)\b"
)
_ESTIMATED = (
    r"estim|schat|ersatz|substit|interpol|berechn|beregn|rechner|errechn|voorlopig|provis|midlertidig|stipul"
    r"|^(e|est|l2|l3)$"
)


@dataclass(frozen=True)
class Layout:
    """What is known of a table before it is read. Whatever is left out is worked out as for any table."""

    name: str
    # Each pattern matches a whole heading of one row.
    headings: tuple[str, ...] = ()
    kind: Literal["meter", "price", "table"] = "meter"
    # The zone of times without an offset, and where the publisher's customers live if that is another.
    timezone: str | None = None
    home: str | None = None
    stamps: Literal["start", "end", "counted"] = "start"
    date_order: str | None = "dmy"
    step_minutes: int | None = None
    # Missing values have empty rows, so a longer distance between stamps is a longer interval.
    lists_every_interval: bool = False
    # An hourly price may stand in the first of four quarter-hour rows.
    sparse_hours: bool = False
    # The unit where the file states none.
    unit: str | None = None

    # Headings, matched whole.
    values: str | None = None
    ignore: str | None = None
    point: str = (
        r"mprn|ean.?(code)?|code ean|cups|(identifiant )?prm|nmi|mpan|zahlpunkt\w*|malepunkt.?(id)?|member"
        r"|(meter|metering.?point|usage.point).?(id)?"
    )
    register: str = r"register|registre|read type|malena[vm]n|grandeur metier|direction|richtung|obis.?(code)?"
    units: str = r"units?|unite|einheit|eenheid|enhet|eining|unidad|abrechnungsmasseinheit"
    quality: str = (
        r".*(status|statut|quality|qualitat|kvalitet).*|nature|flag|.*obten\w*|.*real.?/.?estim.*|obtainmethod"
    )
    length: str = r"pas|interval.length"
    # Rows are read only where the column under the first pattern holds the second.
    only: tuple[tuple[str, str], ...] = ()

    # Words, found anywhere in a heading, a register's name or a flag.
    exports: str = EXPORT
    estimated: str = _ESTIMATED
    means_zero: str | None = None
    means_missing: str = r"^(missing|mangler|fehlt|fehlend|invalid)$"
    # Registers that hold the meter's running total.
    running_total: str | None = None
    # Whether a title, the sheet's name or the file's name may be all that tells export from import.
    titled_direction: bool = False

    def fits(self, headings: Sequence[str]) -> bool:
        return all(any(re.fullmatch(pattern, heading) for heading in headings) for pattern in self.headings)


ANY_TABLE = Layout("table", kind="table", date_order=None)
