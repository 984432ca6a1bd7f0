"""Read a list of members as an association keeps it, with headings in English, German or French."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from peerwatt.community.identifiers import plain_point
from peerwatt.messages import message_of
from peerwatt.series.source import fold, quoted
from peerwatt.series.tables.numbers import parse_numbers
from peerwatt_platform.bank.table_columns import bare_amount
from peerwatt_platform.gateway.members import eegfaktura
from peerwatt_platform.labels import message
from peerwatt_platform.typed_tables import (
    MAX_TITLE_ROWS,
    AmbiguousDayError,
    DayReader,
    find_columns,
    is_packed,
    read_sheets,
    refusal,
)

_NUMBER = "(nr|nummer|number|no|id)"
_CURRENCY = "((in|en)?(eur|chf|gbp))?"
_HEADINGS = {
    "id": ("(member|mitglieds?)?id|member|identifiant|kennung",),
    "member_number": ("(member|mitglieds?)(nr|nummer|number|no)|(numero|no|n)(de|d)?(membre|adherent)",),
    "name": ("(full|member)?name|nom(complet)?|mitglied|membre",),
    "company": ("company|firma|firmenname|societe|raisonsociale",),
    "first_name": ("(first|given)name|vorname|prenom",),
    "last_name": ("(last|family|sur)name|(nach|familien|zu)name|nomdefamille",),
    "address": ("address|adresse|anschrift|street|strasse(undhausnummer|hausnummer|nr)?|rue",),
    "house": (f"(house|haus){_NUMBER}",),
    "postcode": ("postcode|postalcode|zip(code)?|plz|postleitzahl|codepostal|cp",),
    "town": ("town|city|ort|wohnort|stadt|ville|commune|localite",),
    "email": ("e?mail(address|adresse)?|courriel|adressee?mail",),
    "language": ("language|sprache|langue",),
    "iban": ("iban",),
    "account_holder": ("accountholder|kontoinhaber(in)?|titulaire(ducompte)?",),
    "vat_id": (f"vat{_NUMBER}|uid{_NUMBER}?|ustid{_NUMBER}?|(numero|no|n)(de)?tva",),
    "tax_number": (f"tax{_NUMBER}|steuer{_NUMBER}|stnr|sire[nt]|(numero|no|n)fiscal",),
    "vat": ("vat|ust|umsatzsteuer|tva",),
    "mandate_id": (f"mandate?s?({_NUMBER}|referen(z|ce))?|rum|reference(du)?mandat",),
    "mandate_signed": ("mandate?s?(signed|date|datum|vom)|signed|date(du|de)?(mandat|signature)",),
    "metering_points": (
        rf"(meteringpoints?|zae?hlpunkte?{_NUMBER}?|points?decomptage|prm|pdl|ean)(bezug|einspeisung|\d)?",
    ),
    "meter_directions": ("(meter)?directions?|(energie)?richtung|sens",),
    "tariff": ("tariff?",),
    "first_day": ("firstday|joined|beitritt(sdatum)?|eintritt|erstertag|mitgliedseit|premierjour|dated?adhesion",),
    "opening_balance": (f"((opening)?balance|(anfangs|eroe?ffnungs)?saldo|solde(initial|douverture)?){_CURRENCY}",),
    "owes": (f"(owes|arrears|schuldet|rue?ckstand|offenerbetrag|doit|arrieres?){_CURRENCY}",),
    "credit": (f"(credit|guthaben|avoir){_CURRENCY}",),
}
# What turns each column of money into the member's favour.
_SIGNS = {"opening_balance": 1, "owes": -1, "credit": 1}
_MAX_BALANCE = 10**9
_TELLING_APART = {"id", "member_number", "name", "last_name", "company", "metering_points"}
_TOTAL = re.compile("(total|sum|summe|gesamt):?")
_WORDS = {
    "language": {"en": "en|english|englisch|anglais", "de": "de|deutsch|german|allemand", "fr": "fr|fran[cz].*|french"},
    "vat": {
        "none": "none|no|keine?|nein|aucune|non",
        "standard": "standard|yes|normal|ja|oui",
        "reverse-charge": "reverse.?charge|autoliquidation",
    },
    "meter_directions": {
        "import": "import|consumption|bezug|verbrauch|consommation|soutirage",
        "export": "export|generation|einspeisung|erzeugung|production|injection",
        "both": "both|beides?|les deux",
    },
}


@dataclass(frozen=True)
class MemberRow:
    line: int
    # By the keys of a member's details and terms. An empty cell gives none.
    keys: Mapping[str, Any]
    problem: str = ""
    # What the preview should say of the row.
    note: str = ""
    # Of a metering point that does not take part. Its row changes nothing.
    inactive_state: str = ""


@dataclass(frozen=True)
class MemberTable:
    """A list's rows. `doubtful_letters` says that the file was not Unicode."""

    rows: list[MemberRow]
    ignored_columns: list[str]
    doubtful_letters: bool = False
    # Whether each row's address is that of its metering point, so that a member's rows may differ in it.
    addresses_of_points: bool = False
    # Whether a column gives balances whose heading does not say who owes whom.
    signed_balances: bool = False


def _whole(cell: str) -> str:
    """Drop the ".0" with which some programs write a postcode or a member's number."""
    return re.sub(r"^(\d+)\.0$", r"\1", cell)


def _postcode(cell: str) -> str:
    """Drop the thousands separator and the decimals of a postcode that was formatted as a number."""
    return re.sub(r"^(\d\d?)[.,'’\s]?(\d{3})([.,]0+)?$", r"\1\2", cell)


def column_name(key: str) -> str:
    """Return a column's name as the page lists it."""
    return message(f"member_import.column.{key}")


def _word(key: str, cell: str) -> str | float:
    if key == "vat" and (percent := re.fullmatch(r"(\d\d?(?:[.,]\d+)?)(?:e0)? ?(%?)", cell)):
        rate = float(percent[1].replace(",", "."))
        # A workbook holds 13 % as 0.13.
        return round(100 * rate, 6) if 0 < rate < 1 and not percent[2] else rate
    for meaning, pattern in _WORDS[key].items():
        if re.fullmatch(pattern, fold(cell)):
            return meaning
    raise ValueError(
        message("member_import.problem.word", column=column_name(key), text=quoted(cell), names=list(_WORDS[key]))
    )


def _balance_micro(cells: Mapping[str, Sequence[str]]) -> int | None:
    """Return a row's opening balance in the member's favour, if it gives one."""
    parts_micro = []
    for meaning, sign in _SIGNS.items():
        for cell in cells.get(meaning, ()):
            try:
                (amount,) = parse_numbers([bare_amount(cell)], None, lambda: None).tolist()
            except ValueError as error:
                raise ValueError(message("member_import.problem.amount", cause=message_of(error))) from None
            if abs(amount) > _MAX_BALANCE:
                raise ValueError(message("member_import.problem.huge", text=quoted(cell)))
            parts_micro += [] if math.isnan(amount) else [sign * round(amount * 10**6)]
    if sum(map(bool, parts_micro)) > 1:
        raise ValueError(message("member_import.problem.two_balances"))
    return sum(parts_micro) if parts_micro else None


def _keys(cells: Mapping[str, Sequence[str]], read_day: Callable[[str], date]) -> dict[str, Any]:
    def joined(*meanings: str) -> str:
        return " ".join(cell for meaning in meanings for cell in cells.get(meaning, ())[:1])

    keys: dict[str, Any] = {
        key: joined(key)
        for key in ("id", "member_number", "email", "iban", "account_holder", "vat_id", "tax_number", "tariff")
    }
    keys["name"] = " ".join(
        (joined("company") or joined("first_name", "last_name" if cells.get("last_name") else "name")).split()
    )
    town = f"{_postcode(joined('postcode'))} {joined('town')}".strip()
    keys["address"] = "\n".join(filter(None, (joined("address", "house"), town)))
    keys["metering_points"] = [
        p for cell in cells.get("metering_points", ()) for p in re.split(r"\s*[,;\n]\s*", cell) if p
    ]
    for name in (keys["id"], keys["member_number"], *keys["metering_points"]):
        if re.fullmatch(r"\d[.,]\d+[eE]\+?\d+", name):
            raise ValueError(message("member_import.problem.rounded", text=quoted(name)))
    keys["metering_points"] = list(map(plain_point, keys["metering_points"]))
    keys = {key: value for key, value in keys.items() if value}
    keys |= {key: _word(key, cell) for key in _WORDS if (cell := joined(key))}
    if day := joined("first_day"):
        keys["first_day"] = read_day(day)
    if (balance_micro := _balance_micro(cells)) is not None:
        keys["opening_balance"] = balance_micro
    mandate, signed = joined("mandate_id"), joined("mandate_signed")
    if bool(mandate) != bool(signed):
        raise ValueError(message("member_import.problem.half_mandate"))
    return keys | ({"mandate": {"id": mandate, "signed": read_day(signed)}} if mandate else {})


def _row(line: int, cells: Mapping[str, Sequence[str]], read_day: Callable[[str], date], is_eeg: bool) -> MemberRow:
    if state := eegfaktura.inactive_state(cells):
        if _balance_micro(cells):
            raise ValueError(message("member_import.problem.inactive_balance"))
        points = list(map(plain_point, cells.get("metering_points", ())))
        return MemberRow(line, {"metering_points": points}, inactive_state=state)
    cells, note = eegfaktura.without_unusable_mandate(cells) if is_eeg else (cells, "")
    return MemberRow(line, _keys(cells, read_day), note=note)


def _table(rows: Sequence[Sequence[str]], at: int, columns: Mapping[str, Sequence[int]], is_eeg: bool) -> MemberTable:
    dated = [place for meaning in ("first_day", "mandate_signed") for place in columns.get(meaning, ())]
    read_day, members = DayReader([row[place] for row in rows[at + 1 :] for place in dated]), []
    for line, row in enumerate(rows[at + 1 :], at + 2):
        cells = {meaning: [_whole(row[p]) for p in places if row[p]] for meaning, places in columns.items()}
        said = [cell for own in cells.values() for cell in own if re.search(r"\w", cell)]
        is_total = said and any(_TOTAL.fullmatch(fold(cell)) for cell in (said[0], next(filter(None, row))))
        if said and row != rows[at] and eegfaktura.MARKER not in row and not is_total:
            try:
                members.append(_row(line, cells, read_day, is_eeg))
            except AmbiguousDayError as error:
                members.append(MemberRow(line, {}, message("member_import.problem.date", cause=message_of(error))))
            except ValueError as error:
                members.append(MemberRow(line, {}, message_of(error)))
    used = {place for places in columns.values() for place in places}
    ignored = [heading[:100] for place, heading in enumerate(rows[at]) if heading and place not in used]
    return MemberTable(members, ignored, addresses_of_points=is_eeg, signed_balances="opening_balance" in columns)


def _is_unicode(content: bytes) -> bool:
    return is_packed(content) or b"\0" in content[:200] or content.decode(errors="ignore").encode() == content


def read_members(content: bytes, name: str) -> MemberTable:
    """Read eegfaktura's sheet, or else the first that has a column by which members can be told apart."""
    sheets = read_sheets(content, name)
    of_eeg = list(filter(eegfaktura.is_sheet, sheets))
    headings = eegfaktura.headings(_HEADINGS) if of_eeg else _HEADINGS
    for rows in of_eeg or sheets:
        # A title such as "Name: …" may look like headings, so the row that knows most wins.
        found = [find_columns(row, headings) for row in rows[:MAX_TITLE_ROWS]]
        at = max(range(len(found)), key=lambda at: len(found[at]), default=None)
        if at is not None and found[at].keys() & _TELLING_APART:
            table = _table(rows, at, found[at], bool(of_eeg))
            # A network operator's report has a row headed Name too, with the intervals' times below it.
            if 2 * sum(bool(re.search(r"\d:\d\d", row.keys.get("name", ""))) for row in table.rows) > len(table.rows):
                raise refusal(name, message("member_import.problem.times"))
            return replace(table, doubtful_letters=not _is_unicode(content))
    raise refusal(name, message("member_import.problem.no_members"))
