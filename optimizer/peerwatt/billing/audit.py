"""Work a member's fees and VAT out again, and hold its documents against the ledger."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from peerwatt.billing.coins import coin_micro, priced_micro
from peerwatt.billing.documents import Document, VatAmount, VatRate
from peerwatt.billing.drafts import vat_amounts
from peerwatt.billing.lines import BOUGHT, GRID, GRID_EXPORT, GRID_REPAID, MEMBERSHIP, PRICE_CORRECTION, ROUNDING, SOLD
from peerwatt.settlement.transfers import FEE, VAT

TRADES = "trades"
# Kinds of line and of transfer that are compared as one.
_BOOKED_AS = dict.fromkeys((BOUGHT, SOLD, PRICE_CORRECTION, MEMBERSHIP), TRADES) | {
    GRID_EXPORT: GRID,
    GRID_REPAID: GRID,
}


def _by_rate(amounts: Sequence[VatAmount]) -> Counter[tuple[str, VatRate, str]]:
    """The base and the VAT of each period and rate."""
    sums_micro: Counter[tuple[str, VatRate, str]] = Counter()
    for amount in amounts:
        sums_micro[amount.period, amount.rate, "base"] += amount.base_micro
        sums_micro[amount.period, amount.rate, VAT] += amount.vat_micro
    return sums_micro


def _arithmetic_problems(document: Document, earlier: Sequence[Document]) -> Iterator[str]:
    name, decimals = document.number or document.kind, document.currency_decimals
    for line in document.lines:
        if line.kind == FEE:
            due_micro = priced_micro(line.quantity_milli or 0, line.unit_price_micro or 0, line.price_per, decimals)
            if line.net_micro != due_micro:
                yield f"{name}: the fee '{line.name}' is {line.net_micro:,} millionths, and should be {due_micro:,}"
    # A correction bears the VAT on the whole period less that billed before, which can be a coin off its own lines'.
    before = [line for other in earlier if other.kind == document.kind for line in other.lines]
    due = _by_rate(vat_amounts([*before, *document.lines], decimals))
    due.subtract(_by_rate(vat_amounts(before, decimals)))
    if due != _by_rate(document.vat_amounts):
        due_micro = sum(micro for (*_, figure), micro in due.items() if figure == VAT)
        yield f"{name}: its VAT of {document.vat_micro:,} millionths is not that of its lines, which give {due_micro:,}"


def document_problems(documents: Sequence[Document], booked_micro: Mapping[str, int]) -> list[str]:
    """What is wrong with one member's documents for whole periods, given in the order of their issue.

    `booked_micro` is what the ledger holds for the member in those periods: `TRADES`, and each transfer's kind. Fees
    and VAT must agree exactly, and the other kinds but for their rounding to coins.
    """
    problems = [problem for at, one in enumerate(documents) for problem in _arithmetic_problems(one, documents[:at])]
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
            problems.append(f"{kind}: the documents say {billed[kind]:,} millionths, and the ledger {booked[kind]:,}")
    if not problems and ROUNDING in booked and billed.total() != booked.total():
        problems.append(f"the documents come to {billed.total():,} millionths, and the ledger to {booked.total():,}")
    return problems
