"""Recognise a bank statement by its content, and read it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from peerwatt.series.archives import unzip
from peerwatt.series.text import decode, too_large
from peerwatt_platform.bank.camt import read_camt
from peerwatt_platform.bank.csv_statement import TableAnswers, read_table
from peerwatt_platform.bank.entries import BankStatement
from peerwatt_platform.bank.merging import merged
from peerwatt_platform.bank.table_columns import Layout, assign_roles, find_layout
from peerwatt_platform.labels import message
from peerwatt_platform.typed_tables import is_packed, read_sheets, refusal

MAX_BYTES = 64 * 2**20
MAX_ENTRIES = 50_000


@dataclass
class TableReading:
    """The answers to read a table with. After reading, also after a refusal, it holds the last table that was met."""

    given: TableAnswers = field(default_factory=TableAnswers)
    # Earlier answers, by the key of their layout.
    remembered: Mapping[str, TableAnswers] = field(default_factory=dict)
    encoding: str | None = None
    # Whether a file has shown itself to be camt or MT940.
    is_statement: bool = False
    layout: Layout | None = None
    key: str = ""
    used: TableAnswers = field(default_factory=TableAnswers)

    def read(self, content: bytes, name: str) -> BankStatement:
        """Read a table with the given answers, and with the remembered ones where none are given."""
        if (layout := find_layout(read_sheets(content, name, self.encoding))) is None:
            raise refusal(name, message("bank_file.no_statement"))
        self.layout, self.key = layout, layout.key
        if strangers := sorted(self.given.columns.keys() - set(layout.names)):
            raise refusal(name, message("bank_file.no_column", text=strangers[0], names=layout.names[:30]))
        earlier = self.remembered.get(self.key, TableAnswers())
        # Only text can come from several columns, so any other role moves to the column that it is given to now.
        moved = set(self.given.columns.values()) - {"text", "ignore"}
        columns = {column: role for column, role in earlier.columns.items() if role not in moved} | self.given.columns
        self.used = earlier.model_copy(update=self.given.model_dump(exclude_none=True) | {"columns": columns})
        assign_roles(layout, columns)
        return read_table(layout, self.used, name)


def _read_file(content: bytes, name: str, tables: TableReading) -> list[BankStatement]:
    if not is_packed(content) and not content.startswith(b"%PDF"):
        text = decode(content, name, tables.encoding)
        if text.lstrip().startswith("<") and not re.search(r"(?i)<table\b", text[:5000]):
            tables.is_statement |= "BkToCstmr" in text[:5000]
            return read_camt(text, name)
        if re.search(r"(?ms)(^|\{4:|@@|\x01):20:.*(\n|@@):25:", text[:5000]):
            # Imported here, so that a command that reads no MT940 starts sooner.
            from peerwatt_platform.bank.mt940_statement import read_mt940

            tables.is_statement = True
            return read_mt940(text, name)
    return [tables.read(content, name)]


def read_statement(content: bytes, name: str, tables: TableReading | None = None) -> BankStatement:
    """Read camt, MT940, a table, or a zip archive of them. Several statements of one account come as one."""
    if len(content) > MAX_BYTES:
        raise too_large(name, MAX_BYTES)
    packed = unzip(content, name, MAX_BYTES) if content.startswith(b"PK\x03\x04") else None
    # Banks pack each statement's PDF beside it.
    inner = {f"{name}/{path}": held for path, held in sorted((packed or {}).items()) if not held.startswith(b"%PDF")}
    if packed is not None and not inner:
        raise refusal(name, message("bank_file.empty_archive"))
    files = [_read_file(held, path, tables or TableReading()) for path, held in (inner or {name: content}).items()]
    parts = [part for file in files for part in file]
    if len(ibans := sorted({part.iban for part in parts} - {""})) > 1:
        raise refusal(name, message("bank_file.accounts", names=ibans[:5]))
    if len(currencies := sorted({part.currency for part in parts} - {""})) > 1:
        raise refusal(name, message("bank_file.currencies", names=currencies[:5]))
    if sum(len(part.entries) for part in parts) > MAX_ENTRIES:
        raise refusal(name, message("bank_file.too_many", most=MAX_ENTRIES))
    return merged(files)
