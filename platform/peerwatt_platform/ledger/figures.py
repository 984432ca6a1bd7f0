"""What a receipt states, in kWh and currency, for a member to compare with its meter and its tariff."""

from collections import Counter
from collections.abc import Iterator

from peerwatt.billing.documents import Document
from peerwatt.settlement.clearing import LAST_RANK
from peerwatt.settlement.transfers import FEE
from peerwatt_platform.ledger.account_check import AccountSummary
from peerwatt_platform.ledger.layout import PAGE_INTERVALS
from peerwatt_platform.ledger.receipt import PeriodPart, Receipt
from peerwatt_platform.spreadsheet import decimal

_TABLES = ("readings", "terms", "lines")
# By heading: the receipt's column, and its decimal places.
_COLUMNS = {
    "metered_kwh": ("metered_wh", 3),
    "drawn_kwh": ("drawn_wh", 3),
    "fed_kwh": ("fed_wh", 3),
    "official_bought_kwh": ("official_bought_wh", 3),
    "official_sold_kwh": ("official_sold_wh", 3),
    "planned_grid_kwh": ("planned_grid_wh", 3),
    "planned_pool_kwh": ("planned_pool_wh", 3),
    "share": ("share_ppm", 6),
    "priority": ("rank", 0),
    "buy_quote": ("buy_quote_micro", 6),
    "sell_quote": ("sell_quote_micro", 6),
    "bought_kwh": ("bought_wh", 3),
    "sold_kwh": ("sold_wh", 3),
    "paid": ("paid_micro", 6),
    "earned": ("earned_micro", 6),
}


def _intervals(receipt: Receipt) -> Iterator[tuple[PeriodPart, int, dict[str, int]]]:
    """Yield each interval's figures. A page that lacks a table is skipped, since the receipt's check reports it."""
    for part in receipt.periods:
        for number, page in enumerate(part.pages):
            if not all(table in page for table in _TABLES):
                continue
            columns = {name: values for table in _TABLES for name, values in page[table].columns.items()}
            for row, numbers in enumerate(zip(*columns.values(), strict=False)):
                found = dict(zip(columns, numbers, strict=True))
                if part.allocation != "static":
                    found.pop("share_ppm", None)
                if "drawn_wh" in found:
                    found["metered_wh"] = found["drawn_wh"] - found["fed_wh"]
                yield part, number * PAGE_INTERVALS + row, found


def _cell(name: str, value: int | None, places: int) -> str:
    if value is None:
        return ""
    return ("none" if value == LAST_RANK else str(value)) if name == "rank" else decimal(value, places)


def lines(receipt: Receipt) -> tuple[list[str], list[list[str]]]:
    """Return headings and a row for each interval, with the columns that the periods' rules use."""
    intervals = list(_intervals(receipt))
    used = {name for _, _, found in intervals for name in found}
    columns = {heading: column for heading, column in _COLUMNS.items() if column[0] in used}
    rows = [
        [part.when(at), *(_cell(name, found.get(name), places) for name, places in columns.values())]
        for part, at, found in intervals
    ]
    return ["time", *columns], rows


def _money(amount_micro: int, currency: str) -> str:
    return f"{decimal(amount_micro, 6)} {currency}".rstrip()


def _owed(amount_micro: int, currency: str) -> str:
    return f"{_money(amount_micro, currency)}, {'owed by' if amount_micro < 0 else 'owed to'} the member"


def _rules(part: PeriodPart) -> str:
    """Describe a period's rules. The operator chooses them, so only the member can tell if they are as agreed."""
    netting = "netted" if part.netting else "apart"
    loss = decimal(part.loss_ppm, 4)
    allocation = "attested" if part.allocation == "official" else part.allocation
    return f"rules: {allocation} allocation, {part.formula} prices, loss {loss} %, import and export {netting}"


def _document(document: Document) -> Iterator[str]:
    currency = document.currency
    net, total = _money(document.net_micro, currency), _money(document.total_micro, currency)
    yield f"{document.title.replace('_', ' ')} {document.number or '(draft)'}: {net} net, {total} with VAT"
    yield from (
        f"  fee '{line.name}': {_money(line.net_micro, currency)}" for line in document.lines if line.kind == FEE
    )
    for rate, base_micro, vat_micro in document.vat_by_rate():
        if rate.percent:
            yield f"  VAT at {rate.percent:g} % on {_money(base_micro, currency)}: {_money(vat_micro, currency)}"


def totals(receipt: Receipt) -> list[str]:
    """Summarise a receipt as lines of text: its rules, energy, money and documents."""
    total: Counter[str] = Counter()
    for _, _, numbers in _intervals(receipt):
        total.update(numbers)
        if "drawn_wh" not in numbers:
            total["drawn_wh" if numbers["metered_wh"] > 0 else "fed_wh"] += abs(numbers["metered_wh"])
    transfers_micro: Counter[str] = Counter()
    for transfer in receipt.transfers:
        transfers_micro[transfer.kind] += transfer.amount_micro
    currency, found = receipt.currency, []
    if receipt.periods:
        first, last = (pick(receipt.periods, key=lambda part: part.start_s) for pick in (min, max))
        found = [
            f"from {first.when(0)} to {last.when(last.intervals)}",
            *dict.fromkeys(map(_rules, receipt.periods)),
            f"metered: {decimal(total['drawn_wh'], 3)} kWh drawn, {decimal(total['fed_wh'], 3)} kWh fed in",
            f"bought: {decimal(total['bought_wh'], 3)} kWh for {_money(total['paid_micro'], currency)}",
            f"sold: {decimal(total['sold_wh'], 3)} kWh for {_money(total['earned_micro'], currency)}",
        ]
    found += [f"{kind}: {_money(amount_micro, currency)}" for kind, amount_micro in transfers_micro.items()]
    found.append(
        f"in all: {_owed(sum(part.amount_micro for part in receipt.periods) + transfers_micro.total(), currency)}"
    )
    return found + [line for document in receipt.billed() for line in _document(document)]


def account(summary: AccountSummary, currency: str) -> list[str]:
    """Describe the balance by its parts, and what is about to change it, as lines of text."""
    parts = [
        ("trades", summary.trades_micro),
        *summary.transfers_micro.items(),
        ("bank payments", summary.payments_micro),
    ]
    found = [f"{name}: {_money(amount_micro, currency)}" for name, amount_micro in parts if amount_micro]
    found.append(f"balance: {_owed(summary.balance_micro, currency)}")
    pending_micro: Counter[str] = Counter()
    for batch, change_micro in summary.pending:
        pending_micro[batch.kind if batch.start_s is None else "trades"] += change_micro
    return found + [f"not yet final, {name}: {_money(change, currency)}" for name, change in pending_micro.items()]
