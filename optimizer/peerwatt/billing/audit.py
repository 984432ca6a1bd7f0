"""Work a member's prices, fees and VAT out again, and hold its documents against the ledger."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from peerwatt.billing.coins import coin_micro, priced_micro
from peerwatt.billing.documents import Document, DocumentLine, VatAmount, VatRate
from peerwatt.billing.drafts import vat_amounts
from peerwatt.billing.lines import BOUGHT, GRID, GRID_EXPORT, GRID_REPAID, MEMBERSHIP, PRICE_CORRECTION, ROUNDING, SOLD
from peerwatt.billing.stated import kind_name, stated_kwh, stated_money
from peerwatt.messages import message
from peerwatt.settlement.transfers import FEE, VAT

TRADES = "trades"
# Kinds of line and of transfer that are compared as one.
_BOOKED_AS = dict.fromkeys((BOUGHT, SOLD, PRICE_CORRECTION, MEMBERSHIP), TRADES) | {
    GRID_EXPORT: GRID,
    GRID_REPAID: GRID,
}


def _by_rate(amounts: Sequence[VatAmount]) -> Counter[tuple[str, VatRate, str]]:
    """Sum the base and the VAT of each period and rate."""
    sums_micro: Counter[tuple[str, VatRate, str]] = Counter()
    for amount in amounts:
        sums_micro[amount.period, amount.rate, "base"] += amount.base_micro
        sums_micro[amount.period, amount.rate, VAT] += amount.vat_micro
    return sums_micro


def _without_amounts(line: DocumentLine) -> DocumentLine:
    return line.model_copy(update={"quantity_milli": 0, "net_micro": 0})


def _arithmetic_problems(document: Document, earlier: Sequence[Document]) -> Iterator[str]:
    name, decimals = document.number or document.kind, document.currency_decimals
    money = partial(stated_money, currency=document.currency)
    # A correction bears the whole period's fee and VAT less those billed, which can be a coin off its own lines'.
    before = [line for other in earlier if other.kind == document.kind for line in other.lines]
    for line in document.lines:
        if line.kind == FEE:
            billed = [one for one in before if _without_amounts(one) == _without_amounts(line)]
            quantity_milli = sum(one.quantity_milli or 0 for one in (*billed, line))
            due_micro = priced_micro(quantity_milli, line.unit_price_micro or 0, line.price_per, decimals)
            due_micro -= sum(one.net_micro for one in billed)
            if line.net_micro != due_micro:
                yield message(
                    "bill_audit.fee", number=name, name=line.name, stated=money(line.net_micro), due=money(due_micro)
                )
    due = _by_rate(vat_amounts([*before, *document.lines], decimals))
    due.subtract(_by_rate(vat_amounts(before, decimals)))
    if due != _by_rate(document.vat_amounts):
        due_micro = sum(micro for (*_, figure), micro in due.items() if figure == VAT)
        yield message("bill_audit.vat", number=name, stated=money(document.vat_micro), due=money(due_micro))


def _price_problems(documents: Sequence[Document]) -> Iterator[str]:
    """Hold the lines at each agreed price against their quantity. Corrections count together with what they correct."""
    at_price: dict[tuple[str, int, int], list[DocumentLine]] = defaultdict(list)
    for line in (line for document in documents for line in document.lines):
        if line.kind != FEE and line.unit_price_micro is not None and line.quantity_milli is not None:
            at_price[line.kind, line.unit_price_micro, line.price_per].append(line)
    for (kind, price_micro, price_per), lines in at_price.items():
        money, decimals = partial(stated_money, currency=documents[0].currency), documents[0].currency_decimals
        quantity_milli, net_micro = sum(one.quantity_milli or 0 for one in lines), sum(one.net_micro for one in lines)
        due_micro = priced_micro(quantity_milli, price_micro, price_per, decimals)
        # A line is rounded to a coin, and states its price if that is within half a coin or half a cent.
        if abs(net_micro - due_micro) > len(lines) * max(coin_micro(decimals), 10_000):
            figures = {"energy": stated_kwh(quantity_milli), "price": money(price_micro), "due": money(due_micro)}
            yield message("bill_audit.price", kind=kind_name(kind), stated=money(net_micro), **figures)


def trade_problems(documents: Sequence[Document], kind: str, energy_wh: int, amount_micro: int | None) -> Iterator[str]:
    """Hold the documents' lines of `BOUGHT` or `SOLD` against the ledger's energy and, if it is given, its amount."""
    lines = [line for document in documents for line in document.lines if line.kind == kind]
    if (stated_wh := sum(line.quantity_milli or 0 for line in lines)) != energy_wh:
        stated, booked = stated_kwh(stated_wh), stated_kwh(energy_wh)
        yield message("bill_audit.differs", kind=kind_name(kind), stated=stated, booked=booked)
    stated_micro, first = sum(line.net_micro for line in lines), documents[0]
    slack_micro = max(len(lines), len({one.period for one in documents})) * coin_micro(first.currency_decimals) // 2
    if amount_micro is not None and abs(stated_micro - amount_micro) > slack_micro:
        stated, booked = (stated_money(micro, first.currency) for micro in (stated_micro, amount_micro))
        yield message("bill_audit.differs", kind=kind_name(kind), stated=stated, booked=booked)


def document_problems(documents: Sequence[Document], booked_micro: Mapping[str, int]) -> list[str]:
    """List what is wrong with one member's documents for whole periods, given in the order of their issue.

    `booked_micro` is what the ledger holds for the member in those periods: `TRADES`, and each transfer's kind. Fees
    and VAT must agree exactly, and the other kinds but for their rounding to coins.
    """
    problems = [problem for at, one in enumerate(documents) for problem in _arithmetic_problems(one, documents[:at])]
    problems += _price_problems(documents)
    money = partial(stated_money, currency=documents[0].currency if documents else "")
    billed: Counter[str] = Counter()
    lines: Counter[str] = Counter()
    for document in documents:
        billed[VAT] += document.sign * document.vat_micro
        for line in document.lines:
            billed[kind := _BOOKED_AS.get(line.kind, line.kind)] += document.sign * line.net_micro
            lines[kind] += 1
    booked: Counter[str] = Counter()
    for kind, amount_micro in booked_micro.items():
        booked[_BOOKED_AS.get(kind, kind)] += amount_micro
    # Less than half a coin makes no line, and so perhaps no document that could tell the coin.
    coin = coin_micro(documents[0].currency_decimals if documents else 0)
    periods = max(len({document.period for document in documents}), 1)
    for kind in sorted((billed.keys() | booked.keys()) - {ROUNDING}):
        slack_micro = 0 if kind in (FEE, VAT) else max(lines[kind], periods) * coin // 2
        if abs(billed[kind] - booked[kind]) > slack_micro:
            stated, held = money(billed[kind]), money(booked[kind])
            problems.append(message("bill_audit.differs", kind=kind_name(kind), stated=stated, booked=held))
    if not problems and ROUNDING in booked and billed.total() != booked.total():
        problems.append(message("bill_audit.total", stated=money(billed.total()), booked=money(booked.total())))
    return problems
