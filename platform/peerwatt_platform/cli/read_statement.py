"""The part of `peerwatt read` that shows a bank statement."""

import argparse
import json
from typing import Any

from pydantic import ValidationError

from peerwatt.errors import InputError
from peerwatt.series.text import read_bytes
from peerwatt_platform.bank.csv_statement import TableAnswers, TableQuestionError
from peerwatt_platform.bank.entries import BankEntry, in_currency
from peerwatt_platform.bank.entry_text import is_iban
from peerwatt_platform.bank.reader import TableReading, read_statement
from peerwatt_platform.bank.table_columns import ROLES, Layout

_MAX_LISTED = 40
_REMEDIES = {
    "columns": f"say so with --column NAME=ROLE, where a role is one of {', '.join(ROLES)}",
    "date_order": "--date-order says which",
    "decimal": "--decimal says which",
}


def _answers(args: argparse.Namespace) -> TableAnswers:
    pairs = [pair.rpartition("=") for pair in args.column or ()]
    columns = {name.strip(): role.strip() for name, _, role in pairs}
    try:
        return TableAnswers.model_validate({"columns": columns, "date_order": args.date_order, "decimal": args.decimal})
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"--{str(fault['loc'][0]).replace('_', '-').removesuffix('s')}: {fault['msg']}") from None


def is_asked_for(args: argparse.Namespace) -> bool:
    """Return whether the options say that the file is a bank statement."""
    roles = {pair.rpartition("=")[2].strip() for pair in args.column or ()}
    return bool(args.statement or roles & (set(ROLES) - {"ignore"}))


def _is_a_banks(layout: Layout, *, is_series: bool) -> bool:
    """Return whether a table shows that it is a statement. A date and a number alone are also a meter's."""
    named = {role for role, places in layout.roles.items() if layout.reasons[places[0]] == "heading"}
    has_amount = bool(named & {"amount", "credit", "debit"})
    if any(is_iban(cell) for row in layout.sample for cell in row):
        return True
    if any(cell.lower() in ("wh", "kwh", "mwh") for row in layout.sample for cell in row):
        return False
    if is_series or has_amount:
        return has_amount and (not is_series or bool(named & {"name", "payer", "payee", "text", "kind"}))
    has_prose = any(layout.holds(at, lambda cell: " " in cell) for at in layout.roles.get("text", ()))
    return "currency" in layout.roles or (has_prose and ("balance" in named or not layout.headings))


def _entry(entry: BankEntry) -> dict[str, Any]:
    details = entry.details()
    charges = f"{in_currency(details.pop('charges_micro'))}"
    return (
        {"day": entry.day.isoformat(), "amount": f"{in_currency(entry.amount_micro)}"} | details | {"charges": charges}
    )


def _columns(layout: Layout | None) -> list[dict[str, str]]:
    return [vars(use) for use in layout.uses()] if layout else []


def show_statement(args: argparse.Namespace, *, is_series: bool = False) -> bool:
    """Print the file as a bank statement. Return False, having printed nothing, if nothing shows it to be one."""
    is_asked = is_asked_for(args)
    if args.column and not is_asked:
        return False
    tables = TableReading(_answers(args), encoding=args.encoding)
    try:
        statement = read_statement(read_bytes(args.file), str(args.file), tables)
    except InputError as error:
        if not is_asked:
            is_recognised = _is_a_banks(tables.layout, is_series=is_series) if tables.layout else tables.is_statement
            if not is_recognised:
                return False
        if not isinstance(error, TableQuestionError):
            raise
        known = [f"{one['column']!r}: {one['use']}, such as {one['example']!r}" for one in _columns(tables.layout)]
        raise InputError("\n  ".join([f"{error}; {_REMEDIES[error.setting]}", *known[:_MAX_LISTED]])) from None
    if tables.layout and not is_asked and not _is_a_banks(tables.layout, is_series=is_series):
        return False
    figures: dict[str, Any] = {"kind": "statement", "format": statement.format, "iban": statement.iban}
    figures |= {"currency": statement.currency, "credits": f"{in_currency(statement.credits_micro)}"}
    figures |= {"debits": f"{in_currency(statement.debits_micro)}", "entries": list(map(_entry, statement.entries))}
    figures |= {"uses": _columns(tables.layout), "notes": list(statement.notes)}
    print(json.dumps(figures, indent=2) if args.json else _text(figures))
    return True


def _text(figures: dict[str, Any]) -> str:
    entries = figures["entries"]
    totals = f"{len(entries):,}: {figures['credits']} in and {figures['debits']} out {figures['currency']}"
    rows = [("Format", f"bank statement, {figures['format']} {figures['iban']}"), ("Entries", totals)]
    for entry in entries[:_MAX_LISTED]:
        returned = f"returned {entry['return_reason']}" * entry["is_return"]
        said = " | ".join(filter(None, (entry["name"], entry["iban"], entry["text"][:80], returned.strip())))
        rows.append((entry["day"], f"{entry['amount']:>10}  {said}"))
    rows += [("", f"and {len(entries) - _MAX_LISTED:,} more; --json lists them")] * (len(entries) > _MAX_LISTED)
    rows += [("Column", f"{one['column']!r}: {one['use']}") for one in figures["uses"] if one["use"] != "ignore"]
    rows += [("Note", note) for note in figures["notes"]]
    return "\n".join(f"{label:<11} {text}".rstrip() for label, text in rows)
