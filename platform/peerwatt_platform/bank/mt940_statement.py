"""Read SWIFT MT940 statements. The mt-940 library reads the tags; each country fills in :86: in its own way."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Any

from mt940.models import Transactions
from mt940.options import Options
from mt940.tags import StatementGLS

from peerwatt.series.source import quoted
from peerwatt.settlement.integers import MICRO
from peerwatt_platform.bank.entries import MAX_AMOUNT_MICRO, BankEntry, BankStatement, balance_gap, tidy
from peerwatt_platform.bank.entry_text import charges_of, completed, ibans_in
from peerwatt_platform.labels import message
from peerwatt_platform.typed_tables import refusal

# The library logs each line that it cannot read, with the names in it.
logging.getLogger("mt940").setLevel(logging.CRITICAL)
_LINE_LENGTH = 65
_GERMAN_RETURNS = ("108", "109", "159", "181", "184")
# The German banks' text keys in subfield 34.
_GERMAN_REASONS = {"901": "AC01", "902": "AC04", "903": "AC06", "904": "AG01", "905": "AG02", "906": "AM04"}
_GERMAN_REASONS |= {"907": "AM05", "909": "MD01", "910": "MD02", "912": "MD06", "913": "MD07", "914": "MS03"}
# Nothing here needs these tags, and banks bend their forms.
_UNUSED_TAGS = re.compile(r"(?m)^:(13D?|21|28C?|34F):.*\n")


def _with_subfields(entry: BankEntry, code: str, parts: list[str]) -> tuple[BankEntry, str]:
    """Read the numbered subfields of German, Austrian and Polish banks. Return the bank's own words too."""
    fields = dict(zip(parts[::2], parts[1::2], strict=True))
    # A text is cut into subfields of 27 letters, also in the middle of a word.
    lines = [text for key, text in zip(parts[::2], parts[1::2], strict=True) if key[0] in "26"]
    text = "".join(line if len(line) >= 27 else f"{line} " for line in lines)
    is_return = entry.is_return or code in _GERMAN_RETURNS
    filled = replace(
        entry,
        name=tidy(fields.get("32", "") + fields.get("33", "")),
        iban=next(iter(ibans_in(f"{fields.get('31', '')} {fields.get('38', '')}")), ""),
        text=tidy(text) or tidy(fields.get("00", "")),
        is_return=is_return,
        return_reason=_GERMAN_REASONS.get(fields.get("34", "").strip(), "") if is_return else "",
        transaction_code=f"{entry.transaction_code}+{code}".strip("+"),
    )
    return filled, fields.get("00", "")


def _entry(data: Mapping[str, Any], own_iban: str) -> BankEntry:
    value_day, day = (date(*data.get(key, data["date"]).timetuple()[:3]) for key in ("date", "entry_date"))
    amount_micro = data["amount"].amount * MICRO
    if not abs(amount_micro) < MAX_AMOUNT_MICRO or amount_micro % 1:
        raise ValueError(amount_micro)
    reference, extra = (tidy(data.get(key) or "") for key in ("customer_reference", "extra_details"))
    lines = (data.get("transaction_details") or data.get("non_swift_text") or "").split("\n")
    entry = BankEntry(
        day,
        int(amount_micro),
        bank_reference=tidy(data.get("bank_reference") or "").replace("NONREF", ""),
        value_day=value_day,
        is_return=data["status"].upper().startswith("R") or data["id"] == "NRTI",
        transaction_code=(data["id"] or "").strip(),
    )
    unwrapped, remarks = "".join(lines), ""
    if structured := re.match(r"(\d{3}|)\d{0,3}([?~>^<@])\d\d", unwrapped):
        subfields = re.split(rf"{re.escape(structured[2])}(\d\d)", unwrapped)[1:]
        entry, remarks = _with_subfields(entry, structured[1], subfields)
    else:
        # Dutch banks write /LABEL/value, and ING the other side as /CNTP/account/bank/name/.
        wrapped = (line if len(line) >= _LINE_LENGTH - 1 else f"{line} " for line in lines)
        text = unwrapped if unwrapped.startswith("/") else "".join(wrapped)
        own_reference = "" if reference in ("NONREF", "EREF", "MARF", "PREF") else reference
        party = re.search("/CNTP/[^/]*/[^/]*/([^/]*)", text)
        entry = replace(
            entry,
            name=tidy(party[1]) if party else "",
            iban=next((iban for iban in ibans_in(f"{reference} {extra}") if iban != own_iban), ""),
            text=tidy(f"{text} {own_reference} {extra}"),
            is_return=entry.is_return or "/RTRN/" in text,
        )
    if original := re.search(r"/OCMT/([A-Z]{3})(\d{1,9},\d{0,2})", reference + extra):
        original_micro = int(Decimal(original[2].replace(",", ".")) * MICRO) * (original[1] == data["currency"])
        entry = replace(entry, charges_micro=charges_of(entry.amount_micro, original_micro, 0))
    return completed(entry, remarks=remarks, own_iban=own_iban)


def _statement(block: str, name: str) -> BankStatement:
    number = quoted(block[4:].partition("\n")[0])

    def at_place(cause: str) -> str:
        return message("bank_file.in_statement", number=number, cause=cause)

    # What follows the closing balance belongs to no entry.
    if not (closed := re.match(r"(?s).*\n:62[FM]?:[^\n]*", block)):
        raise refusal(name, at_place(message("bank_file.cut_short")))
    parsed = Transactions({"post_transaction_details": []}, {61: StatementGLS()}, options=Options.all())
    try:
        # An account's first statement opens on the day 000000.
        parsed.parse(re.sub(r"(\n:60F:[CD])000000", r"\g<1>000101", _UNUSED_TAGS.sub("", closed[0])))
        iban = next(iter(ibans_in(parsed.data.get("account_identification", ""))), "")
        entries = [_entry(one.data, iban) for one in parsed]
    except (RuntimeError, ValueError, ArithmeticError, KeyError) as error:
        # The library's own errors end with the text that it could not read.
        cause = message("bank_file.bad_field", text=quoted(str(error.args[-1]) if error.args else ""))
        raise refusal(name, at_place(cause)) from None
    if len(entries) != closed[0].count("\n:61:"):
        raise refusal(name, at_place(message("bank_file.bad_field", text=":61:")))

    def balance_micro(*keys: str) -> int | None:
        return next((int(parsed.data[key].amount.amount * MICRO) for key in keys if key in parsed.data), None)

    opening_micro, closing_micro = (
        balance_micro(*(f"{kind}{end}_balance" for kind in ("final_", "intermediate_", "")))
        for end in ("opening", "closing")
    )
    moved = tuple(entry for entry in entries if entry.amount_micro)
    read = BankStatement("mt940", moved, iban, tidy(parsed.currency or ""), opening_micro, closing_micro)
    # Some banks' exports give a day's balances beside a selection of its entries.
    return replace(read, notes=(at_place(gap),)) if (gap := balance_gap(read)) else read


def read_mt940(text: str, name: str) -> list[BankStatement]:
    """Return the file's statements. Each starts at a :20: tag."""
    # Some banks frame a statement in control characters, and older German software ends its lines with "@@".
    text = re.sub("[\x01\x03]", "\n", text.replace("@@", "\n") if "@@:25:" in text else text)
    return [_statement(block, name) for block in re.split(r"(?m)(?:^|(?<=\{4:))(?=:20:)", text)[1:]]
