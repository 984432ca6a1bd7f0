"""The books as a table for the accountant: each row moves one positive amount from a credit to a debit account."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Literal

from peerwatt.billing.documents import Document
from peerwatt_platform.documents import wording
from peerwatt_platform.labels import Translator
from peerwatt_platform.spreadsheet import text_cell

JournalAccount = Literal["members", "bank", "sales", "purchases", "output_vat", "input_vat", "other"]
COLUMNS = ("date", "document", "member", "name", "text", "debit", "credit", "amount", "currency", "vat", "vat_percent")


@dataclass(frozen=True)
class JournalEntry:
    day: date
    document: str
    member: str
    name: str
    text: str
    debit: JournalAccount
    credit: JournalAccount
    # A negative amount is written with its accounts swapped.
    amount_micro: int
    vat_treatment: str = ""
    vat_percent: float | None = None


def document_entries(t: Translator, document: Document, issued: date, name: str) -> Iterator[JournalEntry]:
    sold = document.kind == "invoice"
    head = (issued, document.number, document.member, name)
    rows = [(wording.line_text(t, document, line), False, line.net_micro, line.vat) for line in document.lines]
    rows += [(t("document.vat"), True, vat_micro, rate) for rate, _, vat_micro in document.vat_by_rate()]
    for text, is_vat, amount_micro, rate in rows:
        account: JournalAccount = (
            ("output_vat" if sold else "input_vat") if is_vat else "sales" if sold else "purchases"
        )
        account = "other" if rate.treatment == "outside" else account
        sides: tuple[JournalAccount, JournalAccount] = ("members", account) if sold else (account, "members")
        yield JournalEntry(*head, text, *sides, amount_micro, rate.treatment, rate.percent)


def line_entry(
    day: date, number: str, member: str, name: str, text: str, kind: str, balance_micro: int
) -> JournalEntry:
    """A line of a first-release statement, which is in the member's favour and nets the VAT on both sides."""
    accounts: dict[str, JournalAccount] = {"bought": "sales", "sold": "purchases", "vat": "output_vat"}
    return JournalEntry(day, number, member, name, text, accounts.get(kind, "other"), "members", balance_micro)


def payment_entry(t: Translator, day: date, reference: str, member: str, name: str, paid_in_micro: int) -> JournalEntry:
    return JournalEntry(day, reference, member, name, t("document.payment"), "bank", "members", paid_in_micro)


def journal_csv(entries: Iterable[JournalEntry], currency: str, decimals: int, language: str) -> bytes:
    """Spreadsheets in German and French expect semicolons and decimal commas, and all need the byte-order mark."""
    separator, mark = (",", ".") if language == "en" else (";", ",")
    rows: list[Iterable[str]] = [COLUMNS]
    for entry in sorted(entries, key=lambda entry: entry.day):
        if entry.amount_micro:
            amount = Decimal(abs(entry.amount_micro)).scaleb(-6).normalize()
            figure = f"{amount:.{max(decimals, -int(amount.as_tuple().exponent))}f}".replace(".", mark)
            percent = "" if entry.vat_percent is None else f"{entry.vat_percent:g}".replace(".", mark)
            texts = map(text_cell, (entry.document, entry.member, entry.name, entry.text))
            sides = (entry.debit, entry.credit) if entry.amount_micro > 0 else (entry.credit, entry.debit)
            rows.append((str(entry.day), *texts, *sides, figure, text_cell(currency), entry.vat_treatment, percent))
    return "".join(separator.join(row) + "\r\n" for row in rows).encode("utf-8-sig")
