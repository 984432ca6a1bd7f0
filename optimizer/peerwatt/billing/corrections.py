"""An issued document never changes. A correction holds the difference, and a small one rides on the next document."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from peerwatt.billing.documents import Document, DocumentLine, VatAmount, VatRate, format_of
from peerwatt.billing.lines import DocumentKind
from peerwatt.settlement.terms import to_micro

_KINDS: tuple[DocumentKind, ...] = ("invoice", "self_billed")


def _blank(line: DocumentLine) -> DocumentLine:
    """Return what lines must share to be added up, apart from their price."""
    quantity_milli = None if line.quantity_milli is None else 0
    return line.model_copy(update={"quantity_milli": quantity_milli, "net_micro": 0, "unit_price_micro": None})


def _line_differences(due: Sequence[DocumentLine], billed: Sequence[DocumentLine]) -> tuple[DocumentLine, ...]:
    """A changed price shows as the old line taken back and the new one billed."""
    alike: dict[DocumentLine, list[tuple[int, DocumentLine]]] = defaultdict(list)
    for sign, lines in ((-1, billed), (1, due)):
        for line in lines:
            alike[_blank(line)].append((sign, line))
    differences = []
    for blank, signed in alike.items():
        quantities_milli: Counter[int | None] = Counter()
        nets_micro: Counter[int | None] = Counter()
        for sign, line in signed:
            quantities_milli[line.unit_price_micro] += sign * (line.quantity_milli or 0)
            nets_micro[line.unit_price_micro] += sign * line.net_micro
        for price_micro, net_micro in nets_micro.items():
            if net_micro or quantities_milli[price_micro]:
                quantity_milli = None if blank.quantity_milli is None else quantities_milli[price_micro]
                changes = {"quantity_milli": quantity_milli, "net_micro": net_micro, "unit_price_micro": price_micro}
                differences.append(blank.model_copy(update=changes))
    return tuple(differences)


def _vat_differences(due: Sequence[VatAmount], billed: Sequence[VatAmount], period: str) -> dict[VatRate, VatAmount]:
    """Return the whole period's VAT less that billed, so that it is the same in however many steps a bill is mended."""
    bases_micro: Counter[VatRate] = Counter()
    taxes_micro: Counter[VatRate] = Counter()
    borne_micro: Counter[VatRate] = Counter()
    for sign, amounts in ((-1, billed), (1, due)):
        for amount in amounts:
            bases_micro[amount.rate] += sign * amount.base_micro
            taxes_micro[amount.rate] += sign * amount.vat_micro
            borne_micro[amount.rate] += sign * amount.borne_micro
    return {
        rate: VatAmount(
            period=period, rate=rate, base_micro=base_micro, vat_micro=taxes_micro[rate], borne_micro=borne_micro[rate]
        )
        for rate, base_micro in bases_micro.items()
    }


def _holding(document: Document, lines: tuple[DocumentLine, ...], amounts: tuple[VatAmount, ...]) -> Document:
    return document.model_copy(update={"format_version": format_of(lines), "lines": lines, "vat_amounts": amounts})


def corrections(period: str, due: Sequence[Document], issued: Sequence[Document], reason: str = "") -> list[Document]:
    """Draft what one member's `due` documents, for a whole period, add to those `issued` to it.

    `issued` may hold documents of other periods, on which corrections of this one have ridden.
    """
    drafts = []
    for kind in _KINDS:
        new, old = ([document for document in documents if document.kind == kind] for documents in (due, issued))
        own = [document for document in old if document.period == period]
        lines = _line_differences(
            [line for document in new for line in document.lines],
            [line for document in old for line in document.lines if line.period == period],
        )
        by_rate = _vat_differences(
            [amount for document in new for amount in document.vat_amounts],
            [amount for document in old for amount in document.vat_amounts if amount.period == period],
            period,
        )
        rates = {line.vat for line in lines}
        amounts = tuple(
            amount for rate, amount in by_rate.items() if rate in rates or amount.vat_micro or amount.borne_micro
        )
        if lines or amounts:
            changes = {"number": "", "period": period, "corrects": own[0].number if own else None, "reason": reason}
            drafts.append(_holding((new or own or old)[0].model_copy(update=changes), lines, amounts))
    return drafts


def moves_money(drafts: Sequence[Document]) -> bool:
    """Say whether corrections change a net amount, or anything that the tax office is told."""
    changed = (amount.base_micro or amount.vat_micro or amount.borne_micro for d in drafts for amount in d.vat_amounts)
    return any(draft.net_micro for draft in drafts) or any(changed)


def is_small(drafts: Sequence[Document], limit: float) -> bool:
    """Say whether a member's corrections come to less than `limit`, in currency, without being offset."""
    return sum(abs(draft.total_micro) for draft in drafts) < int(to_micro(limit))


def with_riders(drafts: Sequence[Document], waiting: Sequence[Document]) -> list[Document]:
    """Put the lines of `waiting` corrections on the draft of their kind. Without one, they stay a document."""
    by_kind = {draft.kind: draft for draft in drafts}
    for rider in waiting:
        if carrier := by_kind.get(rider.kind):
            amounts = carrier.vat_amounts + rider.vat_amounts
            by_kind[rider.kind] = _holding(carrier, carrier.lines + rider.lines, amounts)
        else:
            by_kind[rider.kind] = rider
    return [by_kind[kind] for kind in _KINDS if kind in by_kind]


def billed_micro(period: str, issued: Sequence[Document]) -> int:
    """Return what documents hold for one period, VAT included, in the member's favour."""
    return sum(
        document.sign * sum(line.net_micro for line in document.lines if line.period == period)
        + document.sign * sum(amount.vat_micro for amount in document.vat_amounts if amount.period == period)
        for document in issued
    )
