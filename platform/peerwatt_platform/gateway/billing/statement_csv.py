"""Statements for a spreadsheet: a row for each line, and one for the total."""

from collections.abc import Iterable

from peerwatt_platform.gateway.models.bills import Statement
from peerwatt_platform.spreadsheet import decimal, text_cell

HEADER = "number,kind,corrects,issued,month,member,name,line,text,energy_kwh,amount,currency"


def statements_csv(statements: Iterable[Statement]) -> str:
    """Write statements as CSV, with amounts in the member's favour."""
    rows = [HEADER]
    for statement in statements:
        head = [str(statement.number), statement.kind, str(statement.corrects or ""), str(statement.issued.date())]
        head += [statement.month, text_cell(statement.member), text_cell(statement.member_name)]
        lines = [(line.kind, line.text, line.energy_wh, line.amount_micro) for line in statement.lines]
        for kind, text, energy_wh, amount_micro in [*lines, ("total", "Total", None, statement.total_micro)]:
            figures = ["" if energy_wh is None else decimal(energy_wh, 3), decimal(amount_micro, 6)]
            rows.append(",".join([*head, kind, text_cell(text), *figures, text_cell(statement.currency)]))
    return "\n".join(rows) + "\n"
