"""Statements as online banking exports them in a table. Columns are known by their headings."""

import math
import re
from collections.abc import Mapping, Sequence

from peerwatt.community.identifiers import compact
from peerwatt.series.source import Source, fold, quoted
from peerwatt.series.tables.numbers import CellError, is_number, parse_numbers
from peerwatt_platform.bank.entries import MAX_AMOUNT_MICRO, BankEntry, BankStatement, tidy
from peerwatt_platform.typed_tables import MAX_TITLE_ROWS, DayReader, Rows, find_columns

_MONEY = "(in|en)?(eur|euros?|chf|gbp)?"
_OTHER = "(counterparty|partner|zahlungsbeteiligter|gegenkonto|(dela)?contrepartie)"
_HEADINGS = {
    "day": (
        "buchungs(tag|datum)|buchung|(booking|posting|transaction|completed)date|booked",
        "date(de|d|del)?(comptable|comptabilisation|operation)|dateop",
        "dat(e|um)|day",
        "valuta(datum)?|wertstellung|valuedate|date(de)?valeur",
    ),
    "amount": (f"(betrag|umsatz|amount|montant){_MONEY}",),
    "credit": (f"(haben|gutschrift|eingang|credit|paidin|moneyin)(amount)?{_MONEY}",),
    "debit": (f"(soll|belastung|lastschrift|ausgang|debit|paidout|moneyout)(amount)?{_MONEY}",),
    "direction": ("sollhaben(kennzeichen)?|sh|debitcredit|creditdebit|dc|cd|sens",),
    "currency": ("wa?e?hrung|currency|devise|ccy",),
    "status": ("status|info|state|statut",),
    "name": (
        f"(name|nom)?{_OTHER}(name)?|begue?nstigterzahlungspflichtiger|auftraggeber(empfae?nger|begue?nstigter)",
        "name|nom|payee|payer|payerpayee|tiers",
    ),
    "payer": ("auftraggeber(name)?|zahlungspflichtiger?",),
    "payee": ("(zahlungs)?empfae?nger(in|name)?|beneficiaire",),
    "iban": (f"iban{_OTHER}|{_OTHER}(iban|account)|compte{_OTHER}|gegenkonto|kontonummeriban", "iban"),
    "text": (
        "(zahlungs|payment)?referen(z|ce)|verwendungszweck|remittance(information)?|purpose|communications?",
        "buchungs(text|details|info)|umsatztext|description|details|text|memo|libelle(operation)?|motif|mitteilung",
    ),
    "end_to_end_id": ("(kundenreferenz)?endtoend(id|reference|referenz)?|kundenreferenz",),
    "batch_id": ("sammlerreferenz|batch(id|reference)",),
}
# Raiffeisen's Austrian export has no headings: day, text, value date, amount, currency.
_UNHEADED = {"day": [0], "text": [1], "amount": [3], "currency": [4]}
_UNHEADED_ROW = re.compile(r"\d\d\.\d\d\.\d{4}\|.*\|\d\d\.\d\d\.\d{4}\|[-+]?[\d.]+,\d\d\|[A-Z]{3}")
_UNBOOKED = re.compile("vorgemerkt|pending|en attente|reverted|declined")
_SUMMARY = re.compile(r"(anfangs|end|schluss)?saldo|kontostand|summe|gesamt|total|(opening |closing )?balance|solde")
_DIRECTIONS = dict.fromkeys(("h", "haben", "c", "cr", "credit", "crdt"), 1)
_DIRECTIONS |= dict.fromkeys(("s", "soll", "d", "dr", "debit", "dbit"), -1)
_SYMBOLS = {"€": "EUR", "£": "GBP", "EURO": "EUR"}
_CURRENCY = re.compile(r"€|£|EUR|CHF|GBP")
_CENT_MICRO = 10_000

Columns = Mapping[str, Sequence[int]]


def _find_table(sheets: Sequence[Rows], source: Source) -> tuple[Rows, int, Columns]:
    """A sheet, its first row of data, and its columns."""
    for rows in sheets:
        for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
            columns = find_columns(row, _HEADINGS)
            if "day" in columns and ("amount" in columns or {"credit", "debit"} <= columns.keys()):
                return rows, at + 1, columns
            if _UNHEADED_ROW.fullmatch("|".join(row[:5])[:5000]):
                return rows, at, _UNHEADED
    raise source.error(
        "is no bank statement: it is neither camt.053 nor a table with columns for the date and the amount, "
        "headed for instance Date and Amount, Buchungstag and Betrag, or Date, Débit and Crédit"
    )


class _Table:
    def __init__(self, rows: Rows, first: int, columns: Columns, source: Source) -> None:
        self.columns, self.source = columns, source
        self.headings = rows[first - 1] if first else ()
        self.rows = {line: row for line, row in enumerate(rows[first:], first + 1) if self._is_booking(row)}

    def cell(self, row: Sequence[str], meaning: str) -> str:
        return row[self.columns[meaning][0]] if meaning in self.columns else ""

    def _is_booking(self, row: Sequence[str]) -> bool:
        amounts = [self.cell(row, meaning) for meaning in ("amount", "credit", "debit")]
        if row == self.headings or _UNBOOKED.search(fold(self.cell(row, "status"))):
            return False
        if not re.search(r"\d", self.cell(row, "day")):
            return any(map(is_number, amounts)) and not any(_SUMMARY.match(fold(cell)) for cell in row)
        named = (self.cell(row, meaning) for meaning in ("name", "iban"))
        return any(named) or not any(_SUMMARY.fullmatch(fold(cell)) for cell in row)

    def cents(self, meaning: str) -> list[int | None]:
        cells = [
            re.sub(r"^([-+]) +", r"\1", _CURRENCY.sub("", self.cell(r, meaning)).strip()) for r in self.rows.values()
        ]
        try:
            values = parse_numbers(cells, None, lambda: None).tolist()
        except CellError as error:
            cause = re.sub("; set .*", "; export amounts with two decimals", str(error))
            raise self.source.error(cause, list(self.rows)[error.index]) from None
        for line, cell, value in zip(self.rows, cells, values, strict=True):
            if abs(value) * 10**6 >= MAX_AMOUNT_MICRO or (
                value == value and abs(100 * value - round(100 * value)) > 1e-3
            ):
                raise self.source.error(f"{quoted(cell)} is not an amount in whole cents", line)
        return [None if math.isnan(value) else round(100 * value) for value in values]

    def amounts_micro(self) -> list[int]:
        if "amount" in self.columns:
            cents = self.cents("amount")
        else:
            pairs = zip(self.cents("credit"), self.cents("debit"), strict=True)
            cents = [None if c is None and d is None else (c or 0) - abs(d or 0) for c, d in pairs]
        amounts = []
        for (line, row), amount in zip(self.rows.items(), cents, strict=True):
            if amount is None:
                raise self.source.error("has no amount", line)
            if "direction" in self.columns:
                if (sign := _DIRECTIONS.get(fold(mark := self.cell(row, "direction")))) is None:
                    raise self.source.error(f"{quoted(mark)} says neither credit nor debit", line)
                amount = sign * abs(amount)
            amounts.append(amount * _CENT_MICRO)
        return amounts

    def currency(self) -> str:
        named = {tidy(self.cell(row, "currency"), 12).upper() for row in self.rows.values()}
        marked = [self.cell(row, "amount") for row in (self.headings, *self.rows.values()) if row]
        named |= {mark for cell in marked for mark in _CURRENCY.findall(cell)}
        found = {_SYMBOLS.get(name, name) for name in named if name}
        if len(found) > 1:
            raise self.source.error(f"mixes the currencies {', '.join(sorted(found))}")
        return min(found, default="")


def read_table(sheets: Sequence[Rows], source: Source) -> BankStatement:
    table = _Table(*_find_table(sheets, source), source)
    # Only English exports may put the month first.
    continental = re.search("betrag|umsatz|haben|montant|libelle", fold(" ".join(table.headings)))
    days = [table.cell(row, "day") for row in table.rows.values()]
    read_day = DayReader.of(days, day_first=True if continental else None)
    entries = []
    for (line, row), amount_micro in zip(table.rows.items(), table.amounts_micro(), strict=True):
        try:
            day = read_day(table.cell(row, "day"))
        except ValueError as error:
            raise source.error(str(error), line) from None
        text = tidy(" ".join(row[at] for at in table.columns.get("text", ())))
        within = re.search(r"IBAN[^:]{0,20}: ?([A-Z]{2}\d\d[A-Z0-9]{11,30})\b", text)
        entry = BankEntry(
            day,
            amount_micro,
            name=tidy(table.cell(row, "name") or table.cell(row, "payer" if amount_micro > 0 else "payee")),
            iban=compact(tidy(table.cell(row, "iban"), 60)) or (within[1] if within else ""),
            text=text,
            end_to_end_id=tidy(table.cell(row, "end_to_end_id")).replace("NOTPROVIDED", ""),
            batch_id=tidy(table.cell(row, "batch_id")),
        )
        entries += [entry] if amount_micro else []
    return BankStatement("csv", tuple(entries), currency=table.currency())
