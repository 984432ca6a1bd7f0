"""The books as a table for the accountant: each row moves one positive amount from a credit to a debit account."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Literal

from peerwatt.billing.documents import Document, VatRate
from peerwatt_platform.bank.open_items import Item, ItemKind
from peerwatt_platform.documents import wording
from peerwatt_platform.labels import Translator
from peerwatt_platform.spreadsheet import text_cell

JournalAccount = Literal[
    "members",
    "bank",
    "sales",
    "purchases",
    "output_vat",
    "input_vat",
    "other",
    "bank_fees",
    "write_offs",
    "opening_balances",
]
# The debit and the credit account of each kind of item, where its amount is positive.
_ITEM_ACCOUNTS: dict[ItemKind, tuple[JournalAccount, JournalAccount]] = {
    "payment": ("members", "bank"),
    "return": ("members", "bank"),
    "fee": ("members", "bank_fees"),
    "write_off": ("members", "write_offs"),
    "opening": ("members", "opening_balances"),
    "bank_fee": ("bank_fees", "bank"),
}
COLUMNS = ("date", "document", "member", "name", "text", "debit", "credit", "amount", "currency", "vat", "vat_percent")


@dataclass(frozen=True)
class JournalEntry:
    """One row of the journal."""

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
    """Book a document's lines and VAT. What VAT an exempt community bears is part of its purchases."""
    sold = document.kind == "invoice"

    def entry(
        text: str, own: JournalAccount, amount_micro: int, rate: VatRate, other: JournalAccount = "members"
    ) -> JournalEntry:
        sides = (other, own) if sold else (own, other)
        head = (issued, document.number, document.member, name)
        return JournalEntry(*head, text, *sides, amount_micro, rate.treatment, rate.percent)

    for line in document.lines:
        account: JournalAccount = "other" if line.vat.treatment == "outside" else "sales" if sold else "purchases"
        yield entry(wording.line_text(t, document, line), account, line.net_micro, line.vat)
    for amount in document.vat_amounts:
        text, rate = t("document.vat"), amount.rate
        if rate.treatment == "reverse-charge":
            yield entry(text, "purchases", amount.borne_micro, rate, "output_vat")
        else:
            yield entry(text, "output_vat" if sold else "input_vat", amount.vat_micro - amount.borne_micro, rate)
            yield entry(text, "purchases", amount.borne_micro, rate)


def line_entry(
    day: date, number: str, member: str, name: str, text: str, kind: str, balance_micro: int
) -> JournalEntry:
    """Book a line of a first-release statement, which is in the member's favour and nets the VAT on both sides."""
    accounts: dict[str, JournalAccount] = {"bought": "sales", "sold": "purchases", "vat": "output_vat"}
    return JournalEntry(day, number, member, name, text, accounts.get(kind, "other"), "members", balance_micro)


def item_entry(t: Translator, item: Item, member: str, name: str) -> JournalEntry:
    """Return the row of an item that is no statement: a payment, a return, a fee, a write-off or an opening balance."""
    text = t(f"journal.item.{item.kind}")
    text = t("journal.cancelled", text=text) if item.cancels else text
    document, sides = next(iter(item.documents), item.payment or item.reference), _ITEM_ACCOUNTS[item.kind]
    return JournalEntry(
        item.day, document, member, name, text, *sides, item.amount_micro, "outside" * bool(item.documents)
    )


def journal_csv(
    entries: Iterable[JournalEntry], currency: str, decimals: int, language: str, headings: str = "en"
) -> bytes:
    """Write entries by date, with headings in a language. The English ones are the names that programs rely on.

    Spreadsheets in German and French expect semicolons and decimal commas, and all need the byte-order mark.
    """
    separator, mark = (",", ".") if language == "en" else (";", ",")
    rows: list[Iterable[str]] = [[Translator(headings)(f"journal.column.{column}") for column in COLUMNS]]
    for entry in sorted(entries, key=lambda entry: entry.day):
        if entry.amount_micro:
            amount = Decimal(abs(entry.amount_micro)).scaleb(-6).normalize()
            figure = f"{amount:.{max(decimals, -int(amount.as_tuple().exponent))}f}".replace(".", mark)
            percent = "" if entry.vat_percent is None else f"{entry.vat_percent:g}".replace(".", mark)
            texts = map(text_cell, (entry.document, entry.member, entry.name, entry.text))
            sides = (entry.debit, entry.credit) if entry.amount_micro > 0 else (entry.credit, entry.debit)
            rows.append((str(entry.day), *texts, *sides, figure, text_cell(currency), entry.vat_treatment, percent))
    return "".join(separator.join(row) + "\r\n" for row in rows).encode("utf-8-sig")
