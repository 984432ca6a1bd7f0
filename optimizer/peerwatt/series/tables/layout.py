"""How a publisher's table is described.

Every pattern is matched against `fold`ed text: lower case, without accents.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

TIME = (
    r"time|date|stamp|datum|zeit|tijd|fecha|hor[ao]|heure|hour|stunde|\b(dato|tid|data|day|tag|mtu|ts|epoch|period)\b"
    r"|ajankohta|aika|\b(giorno|czas|cas|casovna|periood|idobelyeg|dzien|last changed)\b"
)
START = r"start|begin|anfang|debut|inicio|\b(from|von|ab|van|fra|du|desde)\b"
END = (
    r"\b((delivery|interval|period)?end|ende|enddat\w*|endtime|enduhrzeit|endzeit|ending|einde"
    r"|to|until|bis|tot|til|fin|au|hasta|stop|fim|slut|sluttid|loppuaika|lopp|fine|konec)\b|\bdo$"
)
_ESTIMATED = r"estim|schat|ersatz|substit|interpol|berechn|beregn|rechner|errechn|stipul|^(e|est|l2)$"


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
        r"|(meter|metering.?point|usage.point).?(id)?|zaehlpunkt|mittauspisteen tunnus|pod|cpe|ppe|esiid|price.?area"
    )
    register: str = r"register|registre|read type|malena[vm]n|grandeur metier|direction|richtung|obis.?(code)?"
    units: str = r"units?|unite|einheit|eenheid|(male)?enhe[td]|eining|unidad|abrechnungsmasseinheit"
    quality: str = (
        r".*(status|statut|quality|qualitat|kvalitet).*|nature|flag|estado|laatu|ersatzwert"
        r"|messwert: .*|estimated.actual|"
        r".*obten\w*|.*real.?/.?estim.*|obtainmethod"
    )
    length: str = r"pas|interval.length|resoluutio|resolution"
    # Rows are read only where the column under the first pattern holds the second.
    only: tuple[tuple[str, str], ...] = ()
    # As `only`, unless no row holds it.
    rather: tuple[tuple[str, str], ...] = ()

    # Words, found anywhere in a heading, a register's name or a flag.
    exports: str | None = None
    estimated: str = _ESTIMATED
    provisional: str = r"voorlopig|provis|midlertidig|vorlaufig|prelim|temporar|\bl3\b"
    means_zero: str | None = None
    means_missing: str = r"^(missing|mangler|fehlt|fehlend|invalid)$"
    # Registers that hold the meter's running total.
    running_total: str | None = None
    # Whether it heads both directions alike, so that a title or the file's name counts for more than a heading.
    titled_direction: bool = False

    def fits(self, headings: Sequence[str]) -> bool:
        """Return whether each of the layout's heading patterns matches one of these folded headings."""
        return all(any(re.fullmatch(pattern, heading) for heading in headings) for pattern in self.headings)


ANY_TABLE = Layout("table", kind="table", date_order=None)
