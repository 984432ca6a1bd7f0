"""What the words of a heading say about its column, in the languages of Europe's network operators.

Patterns are matched against `words`: lower case, without accents, and with digits apart from letters. A word that is
not here stays in the heading's `stem`, and is never taken to mean anything.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from peerwatt.series.reading import Direction
from peerwatt.series.source import fold, words
from peerwatt.series.units import price_unit_in, quantity_in, without_unit

Subject = Literal["other-quantity", "price", "behind-meter", "identifier", "extreme"]

_GRID = r"(?:the )?(?:grid|network|netz|net|reseau|rete|red|rede|sieci|site|natet|nettet)\b"
_HOME = r"(?:home|house|load|battery)\b"
# What crosses the meter.
_FED = (
    rf"\b(?:(?:to|ins|in das|an das|naar(?: het)?|vers le|au|a la|na|do|till|til) {_GRID}|(?:sold|sell|sale)\b)"
    r"|export|eksport|inje[ck][tc]|injec|inyec|iniez|iniett|einspeis|eingespeist|\bfe(?:ed|d) ?in\b|\bfeed ?back"
    r"|\breturn|\bret\b|\breverse|terug|ruck ?(?:liefer|speis)|rueck(?:liefer|speis)|uberschuss|ueberschuss|surplus"
    r"|vertid|exceden|immess|immission|oddan|oddaj|dodavk|ylijaama|verkkoon|myynti|inmatn|innmat|overskud|overskot"
    r"|betaplal|visszataplal|refoul|\bvorku\b|nodot|\bas kwh\b|отдач|εγχυσ"
)
_DRAWN = (
    rf"\b(?:(?:from|vom|aus dem|van(?: het)?|du|dalla|de la|da|z|ze|fran|fra) {_GRID}|grid to {_HOME}|(?:bought|buy)\b)"
    r"|import|bezug|bezogen|afname|afgenomen|offtake|prelev|preliev|soutir|purchas|withdraw|\bforward|\blevering"
    r"|\bpobor|pobran|odber|odjem|prejet|\bosto|verkosta|\buttag|\buttak|vetelez|vorgust|sanemt|\bae kwh\b"
)
# What a house uses or makes. At a network operator's meter that is all there is to import and export.
_MADE = (
    r"produ[ck]ti|produc(?:ed|er|ao|cion|ida)|produz|produ[ck]c|produks|produite|produc\b|generat(?!or capa)|generac"
    r"|geracao|erzeug|(?<!v)ertrag|yield|opwek|opbrengst|tuotanto|vyrob|proizvod|termel|tootmine|toodang"
    r"|\b(?:pv|solar|prod|gen|tot out|photovoltai\w*|fotovolta\w*)\b|παραγωγ|генерац"
)
_USED = (
    r"consum|consom|\bconso?\b|verbrauch|forbruk|forbrug|verbruik|usage|\bused\b|demand|\bload\b(?! (?:curve|profile))"
    r"|kulutus|zuzyci|spotreb|\bporaba|potrosnj|fogyaszt|tarbimi|paterin|suvartot|καταναλωσ|потреблен"
)
# Either direction, depending on who speaks: a supplier delivers, and so does a roof.
_EITHER_WAY = r"liefer|geleverd|\bleveret|deliver|receiv|abgabe|\b(?:supplied|out|outgoing|incoming|output|input)\b"
_NET = rf"\b(?:netto\w*|nett|saldo|balance|{_GRID})"
_OTHER = (
    r"rea[ck]ti[vef]|reatt?iv|blind|capaciti[vef]|indu[ck]ti|indutiv|biern|jalov|\blois|apparent"
    r"|schein|\bgas(?:ver\w*)?\b"
    r"|\b(?:gaz|erdgas|kaasu|water|wasser\w*|eau|agua|acqua|steam|fernwarme|heat(?! ?pump)|warme|warmte)\b"
    r"|temperat|lampotila|teplot|\btemp\b|humid|feuchte|irradia|strahlung|weather|wind ?speed|\bco 2\b|carbon|emission"
    r"|volt|spannung|spanning|\btension|\bcurrent\b|ampere|stromstarke|frequen|power factor"
    r"|\bcos ?phi|\b(?:soc|pf|exr)\b|exchange rate"
    r"|\bcosts?\b|kosten|kostnad|\b(?:cout|costo|coste|custo|koszt|montant|betrag|bedrag|import[eo]|kustannu\w*)\b"
    r"|saving|revenue|vergutung|\b(?:vat|tax|fee|standing charge|eri|erc|pri|prc)\b|forecast|prognos|percent|prozent"
)
_BEHIND_METER = (
    r"self ?(?:consum|use|suffic)|auto ?cons|eigen ?verbr|direkt ?verbr|direct(?:ly)? (?:consum|use)|consumed directly"
    r"|batter|\bakku|powerwall|speicher|stored|discharg|divert|\bboost|wallbox|autark"
    rf"|\b(?:pv|solar) to {_HOME}"
)
# What is left after sharing or netting, and a community's part.
_REMAINDER = r"\brest ?(?:netz|verbr|bezug|ubersch|einsp)|zbilans|netted|netotettu|residu"
_SHARE = r"eigendeck|gemeinschaft|ideell|\b(?:eeg|community|shared|partage\w*|gedeeld\w*)\b"
_PRICE = r"\bpri[cs]e|pris\b|\bprix|preis|prijs|precio|\bpreco|prezz|\bcena\b|\bhinta|\bspot(?!reb)|day ahead"
_RATE = r"tarif|\brate\b"
_IDENTIFIER = (
    r"nummer|number|numero|serial|\b(?:id|nr|no|code|kod|tunnus|ean|gsrn|pod|cpe|ppe|anlage"
    r"|contador|contra[ct]+|account"
    r"|customer|kunde|postcode|zip|year|jahr|leto|month|monat|mesec|week|weekday|blok|block"
    r"|duration|row|type|typ|tyyppi"
    r"|version|sequence|position|count|capacity)\b"
)
_EXTREME = r"\b(?:max\w*|min|minimum|peak|spitze\w*|piek\w*|pma)\b"
_RUNNING = (
    r"za?e?hlerstand|meterstand|\bstand\b|\bindex\b|[ck]umul|a[ck]+umul|meter ?reading|\bregister\b|counter|lifetime"
    r"|matarstallning|malerstand|mittarilukema|stan licznika|lettura|odometer"
)
_DAILY = r"\b(?:daily|today|heute|vandaag)\b|\btages"
_WHOLE = r"\b(?:total\w*|totaal|tot|sum|summe|summa|suma|som|all|overall|24 hr|celkem|razem|yhteensa)\b|gesamt"
_REGISTER = (
    r"\w*tari[fe]\w*(?: \d\b)?|\b(?:t [1-4]|l [1-3]|ht|nt|vt|hp|hc|off ?peak)\b|\b(?:phase|fase|faza) (?:l )?[1-3abc]\b"
    rf"|\b(?:rate|zone|strefa|fascia|periodo) \w\b|\bgrid to {_HOME}|\b(?:pv|solar|battery) to grid"
)
# These name a register only where no other word is unknown: `High Street` is no tariff.
_LOOSE_REGISTER = (
    r"\b(?:day|night|peak|shoulder|high|low|normal|dag|nacht|tag|jour|nuit|normaal|laag|hoog|dal|piek|heures|pleines?"
    r"|creuses?|punta|llano|valle|ponta|cheias?|vazio|paiva|yo|natt|dzien\w*|noc\w*|controlled)\b"
)
_LETTERED_REGISTER = r"\b(?:[abc]|[fp] [1-6])\b"
_POWER = r"\bpower|leistung|puissance|poten[cz]|vermogen|\bmoc\b|\beffekt|\bvykon"
# Words for an amount of electricity, which say nothing of its direction.
_AMOUNT = (
    rf"{_POWER}|energ|ele[ck]tri|\b(?:strom|stroom|sahko|el|kwh|kw|wh)\b"
    r"|\bvalue|wert\b|\bvaleur|\bvalor|waarde|wartosc|hodnota|\bertek|\bvarde|\bverdi|volum|menge|maengde"
    r"|mangd|\bmaara\b|\bkogus|quantit|\bamount|lastgang|lastprofil|vorschub|\b(?:load"
    r"|courbe de) (?:curve|profile|charge)"
    r"|\b(?:reading|messung|state)\b"
)
_FILLER = (
    r"\b(?:a[ck]?t+i[vef]\w*|act|wirk\w*|czynn\w*|cinn\w*|delovn\w*|meter\w*|zahler|measured|gemessene?r?|medid[oa]"
    r"|regist\w*|billed|laskutettava|actual|real|mean|avg|average|mittel\w*|moyenne|interval\w*|hourly|half|hour|hh"
    r"|quarter|site|home|general|ms|in|en|of|the|per|de|di|der|des|la|le|um|uhr|and|und|from|to|with|analog|data|sensor)\b"
)
_FOREIGN_UNIT = re.compile(
    r"°|%|(?<![a-z])(?:m3|[km]? ?varh?|[km]vah?|hz|hpa|deg ?[cf]|therms?|ccf|[gm]j|kg|eur|gbp|usd"
    r"|chf|[nsd][oek]k|pln|czk)"
    r"(?![a-z])|[€£$]|[(\[](?:[vaclp]|ct|bar|m/s|s|min|h)[)\]]|(?<![a-z])[rq][+-](?![a-z\d])|(?<![a-z\d])[+-]r[ic]?\b"
)
_PER_AREA = re.compile(r"wh? ?/ ?(?:m2|m\^2|kwp)")
# OBIS: the medium, what is measured, how, and the tariff.
_OBIS = re.compile(r"(?<![\d.])(?:(\d)-\d+:)?(\d{1,2})\.(10|2?[4-9])\.(\d)(?![\d.])(?:\*\d+)?(?: ([gp])\.0(\d)\w?)?")
_SIGNED = re.compile(r"(?<![a-z\d])(?:([+-])[ap]|[ape]([+-]))(?![a-z\d])")
_OWN_TOTAL = re.compile(r"\(\s*[\d.,' ]+ ?(?=[km]?wh\))")


@dataclass(frozen=True)
class Sense:
    """What a heading's words say about its column."""

    # What the column holds instead of a meter's energy.
    subject: Subject | None = None
    side: Direction | None = None
    # Whether the word is the grid's, as `import` is, and not the house's, as `consumption` is.
    at_grid: bool = False
    # The word that may mean either direction.
    either_way: str = ""
    is_net: bool = False
    is_amount: bool = False
    names_power: bool = False
    is_share: bool = False
    is_remainder: bool = False
    is_running: bool = False
    is_daily: bool = False
    is_whole: bool = False
    # One tariff or phase of a meter.
    is_register: bool = False
    # The words that mean nothing here, which may be a meter's name.
    stem: str = ""

    @property
    def tells_of_energy(self) -> bool:
        return bool(self.side or self.either_way or self.is_net or self.is_amount or self.is_running)

    @property
    def has_unknown_words(self) -> bool:
        return bool(re.search(r"[^\W\d]{3}", self.stem))


class _Heading:
    """A heading's words, and which of them a pattern has explained."""

    def __init__(self, text: str) -> None:
        self.text, self.spans = text, list[tuple[int, int]]()

    def find(self, pattern: str, *, fresh: bool = False) -> int:
        """Return where the last match ends, or 0. With `fresh`, words that are explained already do not count."""
        found = [match.span() for match in re.finditer(pattern, self.text)]
        found = [span for span in found if not (fresh and self._explains(span))]
        self.spans += found
        return found[-1][1] if found else 0

    def _explains(self, span: tuple[int, int]) -> bool:
        return any(first < span[1] and span[0] < stop for first, stop in self.spans)

    def rest(self) -> str:
        """Return the words that no pattern has explained."""
        return " ".join(word[0] for word in re.finditer(r"\S+", self.text) if not self._explains(word.span()))


def obis_sense(code: str) -> Sense | None:
    """Return what an OBIS code such as `1-1:2.8.1` says."""
    if not (found := _OBIS.search(fold(code))):
        return None
    medium, quantity, kind, tariff, group, number = found.groups()
    if medium not in (None, "1") or quantity not in ("1", "2", "16"):
        return Sense("other-quantity")
    if kind == "6":
        return Sense("extreme")
    sides: dict[str, Direction] = {"1": "import", "2": "export"}
    # In Austria, G.02 and G.03 are a community's parts.
    is_share = group == "g" and number != "1"
    marks = {"is_net": quantity == "16", "is_share": is_share, "is_whole": tariff == "0", "is_register": tariff != "0"}
    return Sense(None, sides.get(quantity), True, "", **marks, stem="")


@lru_cache(maxsize=4096)
def sense_of(label: str) -> Sense:
    """Work out what a heading or a row's label means."""
    # `energyConsumption` and `TotWhOut` are several words.
    text = _OWN_TOTAL.sub("(", fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label[:300])))
    unit, coded, signed = quantity_in(label), obis_sense(text), _SIGNED.search(text)
    coded_as = coded or Sense()
    spanish = re.search(r"\ba[es].kwh", text)
    heading = _Heading(words(text if spanish else _SIGNED.sub(" ", without_unit(_OBIS.sub(" ", text)))))
    is_other = heading.find(_OTHER) or _PER_AREA.search(text)
    is_priced = heading.find(_PRICE) or price_unit_in(label)
    is_register, is_behind = heading.find(_REGISTER), heading.find(_BEHIND_METER, fresh=True)
    directions = _Heading(heading.text)
    fed, drawn = directions.find(_FED), directions.find(_DRAWN, fresh=True)
    made, used = directions.find(_MADE, fresh=True), directions.find(_USED, fresh=True)
    either_way = "" if fed or drawn else next(iter(re.findall(_EITHER_WAY, heading.text)), "")
    directions.find(_EITHER_WAY)
    is_net = bool(directions.find(_NET, fresh=True)) and not (fed or drawn)
    heading.spans += directions.spans
    # The last word tells, since a meter's own name may stand before it.
    side: Direction | None = "export" if (fed or made * (not drawn)) > (drawn or used * (not fed)) else None
    side = side or ("import" if drawn or used else None)
    if signed:
        side = "export" if "-" in signed[0] else "import"
    at_grid = bool(fed or drawn or signed or coded or (is_net and side and re.search("grid|netz", heading.text)))
    is_amount, is_running = bool(heading.find(_AMOUNT)), bool(heading.find(_RUNNING))
    is_share, is_remainder = bool(heading.find(_SHARE)), bool(heading.find(_REMAINDER))
    is_daily, is_whole = bool(heading.find(_DAILY)), bool(heading.find(_WHOLE))
    heading.find(_FILLER)
    for pattern in (_LOOSE_REGISTER, *[_LETTERED_REGISTER] * bool(side or is_amount)):
        if not re.search(r"[^\W\d]{2}", re.sub(pattern, "", heading.rest())):
            is_register |= heading.find(pattern, fresh=True)
    stem = heading.rest()

    subject = coded_as.subject
    if is_other or (not unit and not is_priced and _FOREIGN_UNIT.search(text) and not (is_register and side)):
        subject = "other-quantity"
    if (is_priced and not unit and not re.search(r"\bco 2|carbon", heading.text)) or (
        not (unit or is_amount or used or made or is_running)
        and re.search(_RATE, heading.text)
        and not re.search(rf"\d|{_LOOSE_REGISTER}|\wtarif", heading.text)
    ):
        subject = "price"
    elif is_behind:
        subject = subject or "behind-meter"
    elif re.search(_EXTREME, heading.text) and not (unit.is_energy if unit else is_register):
        subject = subject or "extreme"
    elif not unit and re.search(_IDENTIFIER, heading.text) and not coded:
        subject = subject or "identifier"
    is_register = bool(is_register or coded_as.is_register)
    return Sense(
        subject,
        coded_as.side or side,
        at_grid,
        either_way,
        (is_net and not at_grid) or coded_as.is_net,
        is_amount,
        bool(re.search(_POWER, heading.text)),
        is_share or coded_as.is_share,
        is_remainder,
        is_running,
        is_daily,
        (is_whole or coded_as.is_whole) and not is_register,
        is_register,
        "" if is_register and stem.isdigit() and len(stem) == 1 else stem,
    )


def titled_side(text: str) -> Direction | None:
    """Return the one direction that a title or a file's name states. `Export` is no sign there: every download is
    one.
    """
    codes = {sense.side for code in _OBIS.finditer(fold(text)) if code[1] and (sense := obis_sense(code[0]))}
    plain = re.sub(r"\w*(?:export|eksport|import|generated|erzeugt|return)\w*|\b(?:pv|solar|gen)\b", "", words(text))
    patterns: dict[Direction, str] = {"export": f"{_FED}|{_MADE}", "import": f"{_DRAWN}|{_USED}"}
    sides = codes - {None} or {side for side, pattern in patterns.items() if re.search(pattern, plain)}
    return sides.pop() if len(sides) == 1 else None


def without_sides(name: str) -> str:
    """Return the words of a name that tell no direction: `house 1` of `pv_house_1`."""
    return " ".join(re.sub(rf"\w*(?:{_FED}|{_DRAWN}|{_MADE}|{_USED})\w*", "", words(name)).split())


def is_total_label(cell: str) -> bool:
    """Return whether a cell marks its row as a sum."""
    return len(cell) < 60 and bool(
        re.match(rf"(?:sub|grand |daily |day |tages|zwischen)?(?:{_WHOLE[2:]})", words(cell))
    )
