"""What a receipt states, in kWh and currency, for a member to compare with its meter and its tariff."""

from collections import Counter
from collections.abc import Iterator

from peerwatt_platform.ledger.detail import PAGE_INTERVALS
from peerwatt_platform.ledger.receipt import PeriodPart, Receipt
from peerwatt_platform.spreadsheet import decimal

# By heading: the receipt's table and column, and its decimal places.
_COLUMNS = {
    "metered_kwh": ("readings", "metered_wh", 3),
    "planned_grid_kwh": ("terms", "planned_grid_wh", 3),
    "planned_pool_kwh": ("terms", "planned_pool_wh", 3),
    "buy_quote": ("terms", "buy_quote_micro", 6),
    "sell_quote": ("terms", "sell_quote_micro", 6),
    "bought_kwh": ("lines", "bought_wh", 3),
    "sold_kwh": ("lines", "sold_wh", 3),
    "paid": ("lines", "paid_micro", 6),
    "earned": ("lines", "earned_micro", 6),
}
LINE_HEADINGS = ("time", *_COLUMNS)


def _intervals(receipt: Receipt) -> Iterator[tuple[PeriodPart, int, tuple[int, ...]]]:
    """A page that lacks a table is passed over: the receipt's check reports it."""
    for part in receipt.periods:
        for number, page in enumerate(part.pages):
            columns = [page[table].columns[name] if table in page else [] for table, name, _ in _COLUMNS.values()]
            for row, numbers in enumerate(zip(*columns, strict=False)):
                yield part, number * PAGE_INTERVALS + row, numbers


def lines(receipt: Receipt) -> list[list[str]]:
    places = [column[2] for column in _COLUMNS.values()]
    return [[part.when(at), *map(decimal, numbers, places)] for part, at, numbers in _intervals(receipt)]


def totals(receipt: Receipt) -> list[str]:
    total: Counter[str] = Counter()
    for _, _, (metered_wh, *_, bought_wh, sold_wh, paid_micro, earned_micro) in _intervals(receipt):
        total["drawn" if metered_wh > 0 else "fed"] += abs(metered_wh)
        total.update(bought=bought_wh, sold=sold_wh, paid=paid_micro, earned=earned_micro)
    transfers_micro: Counter[str] = Counter()
    for transfer in receipt.transfers:
        transfers_micro[transfer.kind] += transfer.amount_micro

    def money(amount_micro: int) -> str:
        return f"{decimal(amount_micro, 6)} {receipt.currency}".rstrip()

    found = []
    if receipt.periods:
        first, last = (pick(receipt.periods, key=lambda part: part.start_s) for pick in (min, max))
        found = [
            f"from {first.when(0)} to {last.when(last.intervals)}",
            f"metered: {decimal(total['drawn'], 3)} kWh drawn, {decimal(total['fed'], 3)} kWh fed in",
            f"bought: {decimal(total['bought'], 3)} kWh for {money(total['paid'])}",
            f"sold: {decimal(total['sold'], 3)} kWh for {money(total['earned'])}",
        ]
    found += [f"{kind}: {money(amount_micro)}" for kind, amount_micro in transfers_micro.items()]
    owed_micro = sum(part.amount_micro for part in receipt.periods) + transfers_micro.total()
    return [*found, f"in all: {money(owed_micro)}, {'owed by' if owed_micro < 0 else 'owed to'} the member"]
