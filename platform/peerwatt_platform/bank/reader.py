"""Recognise a bank statement by its content, and read it."""

import re
from dataclasses import replace

from peerwatt.errors import InputError
from peerwatt.series.archives import unzip
from peerwatt.series.text import decode, too_large
from peerwatt_platform.bank.camt import read_camt
from peerwatt_platform.bank.csv_statement import read_table
from peerwatt_platform.bank.entries import BankStatement
from peerwatt_platform.typed_tables import is_packed, read_sheets, source_named

MAX_BYTES = 64 * 2**20
MAX_ENTRIES = 50_000


def _read_file(content: bytes, name: str) -> list[BankStatement]:
    if not is_packed(content) and not content.startswith(b"%PDF"):
        declared = re.match(rb"<\?xml[^>]{0,60}encoding=.(?i:(iso-8859-\d+|windows-125\d))", content)
        text = decode(content, name, declared[1].decode() if declared else None)
        if text.lstrip().startswith("<") and not re.search(r"(?i)<table\b", text[:5000]):
            return read_camt(text, source_named(name))
    return [read_table(read_sheets(content, name), source_named(name))]


def read_statement(content: bytes, name: str) -> BankStatement:
    """camt.053, a table, or a zip archive of them. Several statements of one account come as one."""
    if len(content) > MAX_BYTES:
        raise too_large(name, MAX_BYTES)
    packed = unzip(content, name, MAX_BYTES) if content.startswith(b"PK\x03\x04") else None
    files = {name: content} if packed is None else {f"{name}/{inner}": packed[inner] for inner in sorted(packed)}
    # An archive may hold the same statement twice.
    parts = list(dict.fromkeys(part for file, held in files.items() for part in _read_file(held, file)))
    if not parts:
        raise InputError(f"{name}: is an empty archive")
    for what, given in (("accounts", {p.iban for p in parts}), ("currencies", {p.currency for p in parts})):
        if len(found := sorted(given - {""})) > 1:
            raise InputError(f"{name}: holds several {what} ({', '.join(found[:5])}); export the community's alone")
    if len(parts) > 1 and any(part.format == "csv" for part in parts):
        raise InputError(f"{name}: holds several tables, which may overlap; upload them one at a time")
    entries = tuple(entry for part in parts for entry in part.entries)
    if len(entries) > MAX_ENTRIES:
        raise InputError(f"{name}: has more than {MAX_ENTRIES:,} entries; export a shorter time")
    return replace(parts[0], entries=entries, closing_micro=parts[-1].closing_micro)
