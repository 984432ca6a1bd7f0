"""Compare the figures that a member's pages and PDFs show with those that the ledger has proven."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, select

from peerwatt.billing.lines import BOUGHT, SOLD
from peerwatt.billing.rules import PeriodRules
from peerwatt.billing.stated import kind_name, stated_kwh, stated_money
from peerwatt.messages.keyed_text import Value
from peerwatt.settlement.clearing import clear
from peerwatt.settlement.transfers import VAT
from peerwatt_platform.bank.accounts import MemberAccount
from peerwatt_platform.bank.open_items import within
from peerwatt_platform.documents.header import read_header
from peerwatt_platform.documents.pdf_check import PdfCheck, check_pdf
from peerwatt_platform.gateway.billing.stored import Figures, sums_by_kind
from peerwatt_platform.gateway.models.bills import Statement
from peerwatt_platform.gateway.models.days import Trades
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import Period
from peerwatt_platform.ledger.receipt import PeriodPart, Receipt

_LINE_COLUMNS = ("bought_wh", "sold_wh", "paid_micro", "earned_micro")


def _stated(name: str, value: int, currency: str) -> Value:
    if name.endswith("_micro"):
        return stated_money(value, currency)
    return stated_kwh(value) if name.endswith("_wh") else value


def differences(where: Value, currency: str, figures: Mapping[str, tuple[int, int]]) -> Iterator[str]:
    """Yield a message for each figure that is shown as other than it is due. Its name ends in its unit."""
    for name, (shown, proven) in figures.items():
        if shown != proven:
            stated, due = _stated(name, shown, currency), _stated(name, proven, currency)
            figure = message(f"bill_check.figure.{name}")
            yield message("bill_check.shown", where=where, figure=figure, stated=stated, due=due)


def day_problems(shown: Trades, receipt: Receipt, part: PeriodPart, period: Period) -> Iterator[str]:
    """Compare a day's page with its proven lines. Of each column, the first interval that differs is named."""
    cleared, row = clear(period.terms, period.readings), part.position
    due = {name: np.array(part.column("lines", name)) for name in _LINE_COLUMNS}
    due |= {"metered_wh": cleared.metered_wh[row], "import_wh": cleared.drawn_wh[row], "export_wh": cleared.fed_wh[row]}
    due |= {"buy_price_micro": cleared.buy_price_micro[row], "sell_price_micro": cleared.sell_price_micro[row]}
    for name, values in due.items():
        for at in np.flatnonzero(np.array(getattr(shown, name)) != values)[:1].tolist():
            figures = {name: (getattr(shown, name)[at], int(values[at]))}
            yield from differences(receipt.local(part.start_of(at)), receipt.currency, figures)
    totals = {name: int(due[name].sum()) for name in _LINE_COLUMNS}
    totals["import_wh"] = int(cleared.readings.drawn_wh[row].sum())
    totals["export_wh"] = int(cleared.readings.fed_wh[row].sum())
    totals["estimated_intervals"] = sum(shown.estimated)
    figures = {name: (getattr(shown.totals, name), total) for name, total in totals.items()}
    yield from differences(shown.day, receipt.currency, figures)


def statement_problems(
    row: Row, statement: Statement, billing: Row, rules: PeriodRules, ledger_micro: int
) -> Iterator[str]:
    """Compare a statement's sums with its lines and documents, and with what the ledger holds for its period.

    `rules` are those of its bill, as corrected for its member.
    """
    where, currency = message("bill_check.statement", number=str(row.number)), statement.currency
    own = Figures.model_validate(billing.figures[row.member])
    lines = {line.kind: line for line in statement.lines}
    vat_micro = lines[VAT].amount_micro if VAT in lines else 0
    total_micro = sum(line.amount_micro for line in statement.lines)
    figures = {
        "total_micro": (statement.total_micro, total_micro),
        "net_micro": (statement.net_micro, total_micro - vat_micro),
        "vat_micro": (statement.vat_micro, vat_micro),
        "month_total_micro": (statement.month_total_micro, ledger_micro),
        "estimated_intervals": (statement.estimated_intervals, own.estimated_intervals),
    }
    yield from differences(where, currency, figures)
    # The ledger holds none of these, so they can only be held against the bill as it was prepared.
    prepared = {"number": row.number, "member": row.member, "month": row.month, "comparison": own.comparison}
    prepared |= {"currency": rules.currency, "currency_decimals": rules.currency_decimals}
    prepared["vat_percent"] = 0 if rules.vat_exempt else rules.vat_percent
    if any(getattr(statement, name) != value for name, value in prepared.items()):
        yield message("bill_check.changed", where=where)
    if statement.documents:
        yield from _document_sum_problems(where, json.loads(row.document), statement, own)


def _document_sum_problems(where: str, stored: dict[str, Any], statement: Statement, own: Figures) -> Iterator[str]:
    documents, currency = statement.documents, statement.currency
    amounts_micro, energy_wh = sums_by_kind(documents)
    lines = {line.kind: line for line in statement.lines}
    for kind in sorted({*lines, *amounts_micro, *energy_wh}):
        amount_micro, shown_wh = (lines[kind].amount_micro, lines[kind].energy_wh or 0) if kind in lines else (0, 0)
        figures = {"line_micro": (amount_micro, amounts_micro.get(kind, 0))}
        figures["line_wh"] = shown_wh, energy_wh.get(kind, 0)
        yield from differences(message("bill_check.line", where=where, kind=kind_name(kind)), currency, figures)
    # A stored statement may also count sales at a rate of zero.
    bases_micro = statement.document_set.vat_base_micro, sum(one.sign * one.supplies_micro for one in documents)
    if statement.vat_base_micro not in bases_micro:
        yield from differences(where, currency, {"vat_base_micro": (statement.vat_base_micro, bases_micro[0])})
    # The API hands out the stored sums, whereas a loaded document works them out.
    for document, kept in zip(documents, stored["documents"], strict=True):
        figures = {name: (kept[name], getattr(document, name)) for name in ("net_micro", "vat_micro", "total_micro")}
        yield from differences(document.number, currency, figures)
        more_estimates = document.period == statement.month and document.estimated_intervals > own.estimated_intervals
        if more_estimates or document.currency_decimals != statement.currency_decimals:
            yield message("bill_check.changed", where=document.number)


def first_release_problems(statements: Sequence[Statement], receipt: Receipt, period_label: str) -> Iterator[str]:
    """Compare the energy on a period's statements with the ledger, where no documents state it."""
    shown_wh: Counter[str] = Counter()
    for statement in statements:
        if statement.month == period_label:
            shown_wh.update({line.kind: line.energy_wh or 0 for line in statement.lines})
    figures = {
        name: (shown_wh[kind], sum(getattr(part, name) for part in receipt.periods))
        for kind, name in ((BOUGHT, "bought_wh"), (SOLD, "sold_wh"))
    }
    where = message("bill_check.statement", number=str(statements[-1].number))
    return differences(where, receipt.currency, figures)


def open_item_problems(account: MemberAccount) -> Iterator[str]:
    """Require that no item is open by more than its amount, and that no debt is asked for beside an unused credit."""
    free_micro = account.free_micro().values()
    beyond = (
        account.open_micro(name) != within(account.open_micro(name), item.amount_micro)
        for name, item in account.items.items()
    )
    if any(beyond) or min(free_micro, default=0) < 0 < max(free_micro, default=0):
        yield message("bill_check.open_items")


def check_pdfs(connection: Connection, statement: Statement, account: MemberAccount) -> tuple[int, PdfCheck]:
    """Check a statement's header and its stored PDFs, and say how many there are. The rest are yet to be made."""
    found, covers, pdfs = PdfCheck(), schema.covers.c, schema.pdfs.c
    if (stored := connection.scalar(select(covers.cover).where(covers.statement == statement.number))) is None:
        return 0, found
    header, currency = read_header(stored), statement.currency
    items, total_micro = account.items.values(), statement.total_micro
    opposite_micro = sum(abs(item.amount_micro) for item in items if item.amount_micro * total_micro > 0)
    debts_micro = sum(max(0, item.amount_micro) for item in items if item.statement is None)
    can_offset = 0 <= header.offset_micro <= min(abs(total_micro), opposite_micro)
    if not can_offset or not 0 <= header.arrears_micro <= debts_micro:
        where = message("bill_check.statement", number=str(statement.number))
        found.problems.append(message("bill_check.changed", where=where))
    if header.offset_micro:
        found.notes.append(message("bill_check.offset", amount=stated_money(header.offset_micro, currency)))
    if header.arrears_micro:
        found.notes.append(message("bill_check.arrears", amount=stated_money(header.arrears_micro, currency)))
    rows = connection.execute(select(pdfs.number, pdfs.content).where(pdfs.statement == statement.number)).all()
    for number, content in rows:
        one = check_pdf(content, statement.documents, header, number, statement.payment_reference)
        found.problems += one.problems
        found.notes += one.notes
    return len(rows), found
