"""Read statements that online banking exports as a table. table_columns.py says what each column holds."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

from pydantic import BaseModel, ConfigDict

from peerwatt.community.identifiers import compact
from peerwatt.errors import InputError
from peerwatt.messages import message_of
from peerwatt.series.source import fold, quoted
from peerwatt.series.tables.numbers import CellError, decimal_marks, is_number, parse_numbers
from peerwatt_platform.bank.entries import MAX_AMOUNT_MICRO, BankEntry, BankStatement, tidy
from peerwatt_platform.bank.entry_text import charges_of, completed, ibans_in, is_iban
from peerwatt_platform.bank.table_columns import CURRENCY, DIRECTIONS, Layout, Role, bare_amount
from peerwatt_platform.labels import message
from peerwatt_platform.typed_tables import AmbiguousDayError, DayReader, refusal

_UNBOOKED = re.compile(
    "vorgemerkt|pending|en attente|en cours|reverted|declined|failed|ausstehend|storniert|abgelehnt|geweigerd"
    "|refuse|renvoye|reserver|varaus|venter|^offen$"
)
_SUMMARY = re.compile(
    r"(anfangs|end|schluss|start|begin|eind)?saldo( ini[cz]iale?| finale?)?|(alter |neuer )?kontostand|summe|gesamt"
    r"|total|solde( initial| final)?|(opening |closing )?balance( (brought|carried) forward)?|umsatztotal"
)
# Only American exports put the month first. These words show that a table is European.
_EUROPEAN = re.compile(
    "betrag|umsatz|haben|gutschrift|montant|libelle|valeur|bedrag|belo[pb]|dato|datum|maara|summa|eur|€|gbp|£|chf"
    "|paid in|money in|sort code|subcategory|transferwise|iban|import[oe]|fecha"
)
_SYMBOLS = {"€": "EUR", "£": "GBP", "EURO": "EUR"}
_CENT_MICRO = 10_000
# How a payment reference of ours begins.
_REFERENCE = re.compile(r"RF\d\d ?[A-Z]\d{3}")


class TableAnswers(BaseModel):
    """What a user has said of a table that does not explain itself."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: dict[str, Role] = {}
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None


class TableQuestionError(InputError):
    """The table lacks the evidence for something that `setting`, a field of `TableAnswers`, can say."""

    def __init__(self, error: InputError, setting: str) -> None:
        super().__init__(*error.args)
        self.setting = setting


@dataclass(frozen=True)
class _Table:
    layout: Layout
    answers: TableAnswers
    name: str

    def cell(self, row: Sequence[str], role: str) -> str:
        return row[self.layout.roles[role][0]] if role in self.layout.roles else ""

    def text(self, row: Sequence[str], role: str) -> str:
        return tidy(" ".join(row[at] for at in self.layout.roles.get(role, ())))

    def has_amount(self, row: Sequence[str]) -> bool:
        return any(is_number(bare_amount(self.cell(row, role))) for role in ("amount", "credit", "debit"))

    def is_pending(self, row: Sequence[str]) -> bool:
        """Return whether the bank says so, or gives the row no booking date beside the date of the order."""
        ordered = not self.cell(row, "day") and any(row[at] for at in self.layout.roles["day"])
        return ordered or any(_UNBOOKED.search(fold(self.cell(row, role))) for role in ("status", "day"))

    def is_booking(self, row: Sequence[str]) -> bool:
        """Return whether a row is a booked payment, and not a heading, a sum, a balance or a pending one."""
        if row == self.layout.headings or self.is_pending(row):
            return False
        if not re.search(r"\d", self.cell(row, "day")):
            return self.has_amount(row) and not any(_SUMMARY.match(fold(cell)) for cell in row)
        if not any(self.cell(row, role) for role in ("amount", "credit", "debit")):
            # A balance, an item of a batch, a notice, or a title.
            known = any(self.cell(row, role) for role in ("balance", "part")) or sum(map(bool, row)) == 1
            return not known and not any(_SUMMARY.match(fold(cell)) for cell in row)
        named = self.cell(row, "iban") or not _SUMMARY.fullmatch(fold(self.cell(row, "name") or "total"))
        return bool(named) or not any(_SUMMARY.fullmatch(fold(cell)) for cell in row if len(cell) < 40)

    def amounts_micro(self, rows: dict[int, Sequence[str]], role: str) -> dict[int, int | None]:
        """Return a column's amounts by line, with None for an empty cell."""
        if role not in self.layout.roles:
            return dict.fromkeys(rows)
        cells = [bare_amount(self.cell(row, role)) for row in rows.values()]
        marks = self.layout.decimal_marks
        try:
            values = parse_numbers(cells, self.answers.decimal, lambda: min(marks) if len(marks) == 1 else None)
        except CellError as error:
            text, line = quoted(cells[error.index]), list(rows)[error.index]
            if is_number(cells[error.index]) and not self.answers.decimal and not marks:
                question = refusal(self.name, message("bank_file.two_numbers", text=text), line)
                raise TableQuestionError(question, "decimal") from None
            raise refusal(self.name, message("bank_file.no_amount", text=text), line) from None
        for line, cell, value in zip(rows, cells, values.tolist(), strict=True):
            if abs(value) * 10**6 >= MAX_AMOUNT_MICRO or abs(100 * value - round(100 * value, 0)) > 1e-3:
                raise refusal(self.name, message("bank_file.not_cents", text=quoted(cell)), line)
        amounts = (None if math.isnan(value) else round(100 * value) * _CENT_MICRO for value in values.tolist())
        return dict(zip(rows, amounts, strict=True))

    def signed_micro(self, rows: dict[int, Sequence[str]]) -> dict[int, int]:
        """Return each line's amount, positive when money came in."""
        if "amount" in self.layout.roles:
            amounts = self.amounts_micro(rows, "amount")
        else:
            credits, debits = self.amounts_micro(rows, "credit"), self.amounts_micro(rows, "debit")
            pairs = ((line, credits[line], debits[line]) for line in rows)
            amounts = {line: None if c is None and d is None else (c or 0) - abs(d or 0) for line, c, d in pairs}
        signed = {}
        for line, amount_micro in amounts.items():
            if amount_micro is None:
                raise refusal(self.name, message("bank_file.lacks_amount"), line)
            if "direction" in self.layout.roles and "amount" in self.layout.roles:
                if (sign := DIRECTIONS.get(fold(mark := self.cell(rows[line], "direction")))) is None:
                    raise refusal(self.name, message("bank_file.no_direction", text=quoted(mark)), line)
                amount_micro = sign * abs(amount_micro)
            signed[line] = amount_micro
        return signed

    def days(self, rows: dict[int, Sequence[str]]) -> dict[int, tuple[date, date | None]]:
        """Return the booking and value dates by line."""
        amounts = [self.cell(row, role) for row in self.layout.sample for role in ("amount", "credit", "debit")]
        currencies = [self.cell(row, "currency") for row in self.layout.sample]
        evidence = " ".join([*self.layout.headings, *amounts, *currencies])
        is_european = _EUROPEAN.search(fold(evidence)) or decimal_marks(map(bare_amount, amounts)) == {","}
        cells = [self.cell(row, role) for row in rows.values() for role in ("day", "value_day")]
        reader, days = DayReader(cells, self.answers.date_order, usual="dmy" if is_european else None), {}
        for line, row in rows.items():
            try:
                days[line] = reader(self.cell(row, "day")), reader.get(self.cell(row, "value_day"))
            except ValueError as error:
                failure = refusal(self.name, message_of(error), line)
                raise (
                    TableQuestionError(failure, "date_order") if isinstance(error, AmbiguousDayError) else failure
                ) from None
        return days

    def currency(self, rows: dict[int, Sequence[str]]) -> str:
        """Return the one currency that the table names, or nothing. Refuse several."""
        named = {tidy(self.cell(row, "currency"), 12).upper() for row in rows.values()}
        places = [self.layout.roles[role][0] for role in ("amount", "credit", "debit") if role in self.layout.roles]
        marked = [row[at] for row in (self.layout.headings, *rows.values()) if row for at in places]
        named |= {mark for cell in marked for mark in CURRENCY.findall(cell)}
        found = {_SYMBOLS.get(name, name) for name in named if name}
        if len(found) > 1:
            raise refusal(self.name, message("bank_file.currencies", names=sorted(found)))
        return min(found, default="")

    def described(self, entry: BankEntry, row: Sequence[str]) -> BankEntry:
        """Add what a row says besides its dates and amounts."""
        side = "payer" if entry.amount_micro > 0 else "payee"
        account = self.cell(row, "iban") or self.cell(row, f"{side}_iban")
        # A table with no column for the payer names the other side as the payee, whichever way the money went.
        named = side if "payer" in self.layout.roles else "payee"
        accounts = f"{self.text(row, 'iban')} {self.text(row, f'{side}_iban')}"
        reason = self.cell(row, "return_reason")
        # A reference counts under any heading.
        unread = (cell for at, cell in enumerate(row) if at not in self.layout.reasons and _REFERENCE.search(cell))
        filled = replace(
            entry,
            name=tidy(self.cell(row, "name") or self.cell(row, named)) or entry.name,
            # Finnish banks add the BIC, and Austrian ones a column for the account's number.
            iban=next(iter(ibans_in(accounts)), compact(tidy(account, 60))),
            text=tidy(" ".join([self.text(row, "text"), *unread])),
            end_to_end_id=tidy(self.cell(row, "end_to_end_id")).replace("NOTPROVIDED", ""),
            batch_id=tidy(self.cell(row, "batch_id")),
            mandate_id=tidy(self.cell(row, "mandate_id")),
            is_return=entry.is_return or bool(reason),
        )
        remarks = f"{self.text(row, 'kind')} {reason}"
        return completed(filled, remarks=remarks, own_iban=compact(self.cell(row, "own_account")))

    def itemised(self, entry: BankEntry, row: Sequence[str], below: dict[int, Sequence[str]]) -> list[BankEntry]:
        """Return a booking's entries. Swiss banks list a batch, or go on with the text, in the rows below."""
        if items := {line: one for line, one in below.items() if self.cell(one, "part")}:
            parts_micro = {line: abs(part or 0) for line, part in self.amounts_micro(items, "part").items()}
            if sum(parts_micro.values()) == abs(entry.amount_micro):
                sign = 1 if entry.amount_micro > 0 else -1
                return [self.described(replace(entry, amount_micro=sign * parts_micro[n]), items[n]) for n in items]
        more, texts = list(row), self.layout.roles.get("text", ())
        for one in below.values():
            if not any(one) or any(cell for at, cell in enumerate(one) if at not in texts):
                break
            more = [f"{cell} {added}".strip() for cell, added in zip(more, one, strict=True)]
        return [self.described(entry, more)]


def read_table(layout: Layout, answers: TableAnswers, name: str) -> BankStatement:
    """Read the rows of a table whose columns have their roles."""
    if not layout.is_complete:
        lacking = "direction" if layout.doubtful else "day" if "day" not in layout.roles else "amount"
        raise TableQuestionError(refusal(name, message(f"bank_file.which.{lacking}")), "columns")
    table, lines = _Table(layout, answers, name), dict(enumerate(layout.rows, layout.first_line))
    rows = {line: row for line, row in lines.items() if table.is_booking(row)}
    amounts_micro, days = table.signed_micro(rows), table.days(rows)
    originals, charges, fees = (table.amounts_micro(rows, role) for role in ("original", "charges", "fee"))
    entries: list[BankEntry] = []
    # An amount that the balance follows, or that the user has named, is what the account moved by.
    fee_apart = "status" in layout.roles and {layout.reasons[at] for at in layout.roles.get("amount", ())} <= {
        "heading"
    }
    for (line, row), end in zip(rows.items(), [*list(rows)[1:], layout.first_line + len(lines)], strict=False):
        fee_micro = abs(fees[line] or 0) * fee_apart
        entry = BankEntry(
            days[line][0], amounts_micro[line] - fee_micro, value_day=days[line][1], charges_micro=fee_micro
        )
        if originals[line] or charges[line]:
            charges_micro = charges_of(entry.amount_micro, abs(originals[line] or 0), abs(charges[line] or 0))
            entry = replace(entry, is_return=True, charges_micro=charges_micro)
        if entry.amount_micro:
            entries += table.itemised(entry, row, {below: lines[below] for below in range(line + 1, end)})
    pending = sum(table.has_amount(row) and table.is_pending(row) for row in layout.rows)
    own = {compact(iban) for iban in {table.cell(row, "own_account") for row in rows.values()} if is_iban(iban)}
    if len(own) > 1:
        raise refusal(name, message("bank_file.accounts", names=sorted(own)[:5]))
    notes = (message("bank_file.pending", count=pending),) * bool(pending)
    return BankStatement("csv", tuple(entries), min(own, default=""), table.currency(rows), notes=notes)
