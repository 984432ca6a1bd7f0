"""Round a member's charges into an invoice and a self-billed credit note, and work out the VAT on each."""

from collections import Counter
from collections.abc import Sequence
from datetime import date

from peerwatt.billing.charges import Charge
from peerwatt.billing.coins import MILLI, coin_micro, to_coins, vat_micro
from peerwatt.billing.documents import Document, DocumentLine, VatAmount, VatRate, format_of
from peerwatt.billing.lines import BOUGHT, LINE_KINDS, SOLD, DocumentKind, line_kind
from peerwatt.billing.rules import PeriodRules
from peerwatt.community.tax_keys import SellerVat
from peerwatt.settlement.transfers import FEE

_OUTSIDE, _NO_VAT = VatRate(treatment="outside"), VatRate(treatment="none")
_ORDER = {kind: at for at, kind in enumerate(LINE_KINDS)}


def vat_rate(vat: SellerVat, standard_percent: float) -> VatRate:
    """Return the rate that a seller's supplies bear."""
    if vat == "reverse-charge":
        return VatRate(treatment="reverse-charge")
    if vat == "standard":
        return VatRate(treatment="standard", percent=standard_percent) if standard_percent else _NO_VAT
    return _NO_VAT if vat == "none" or not vat else VatRate(treatment="flat-rate", percent=vat)


def _agreed_price_micro(charge: Charge, amount_micro: int, currency_decimals: int) -> int | None:
    """Return its price, unless losses or a share of the surplus keep quantity × price from giving the amount."""
    if charge.unit_price_micro is None or charge.quantity_milli is None or charge.kind == FEE:
        return charge.unit_price_micro
    off = abs(charge.quantity_milli * charge.unit_price_micro - MILLI * amount_micro)
    # Each interval is rounded to a millionth, which a currency of many decimals can show.
    return charge.unit_price_micro if 2 * off <= MILLI * max(coin_micro(currency_decimals), 10_000) else None


def _with_vat_borne(amount: VatAmount, rules: PeriodRules) -> VatAmount:
    """Add what an exempt community bears: it gets no VAT back, and owes the standard rate under a reverse charge."""
    if not rules.vat_exempt:
        return amount
    percent = rules.vat_percent if amount.rate.treatment == "reverse-charge" else amount.rate.percent
    return amount.model_copy(update={"borne_micro": vat_micro(amount.base_micro, percent, rules.currency_decimals)})


def draft_documents(
    member: str, charges: Sequence[Charge], days: tuple[date, date], rules: PeriodRules, estimated_intervals: int = 0
) -> tuple[Document, ...]:
    """Draft those that have a line. Raises `ValueError` for a charge whose kind is not declared."""
    decimals, label, own = rules.currency_decimals, rules.period.label, rules.of(member)
    sellers: dict[DocumentKind, SellerVat] = {
        "invoice": "none" if rules.vat_exempt else "standard",
        "self_billed": own.vat,
    }
    mainly_sells = sum(charge.amount_micro for charge in charges if charge.kind in (BOUGHT, SOLD)) > 0
    lines: dict[DocumentKind, list[DocumentLine]] = {"invoice": [], "self_billed": []}
    for charge in sorted(charges, key=lambda charge: _ORDER[line_kind(charge.kind).name]):
        place = line_kind(charge.kind).document
        kind: DocumentKind = place or ("self_billed" if mainly_sells else "invoice")
        amount_micro = -charge.amount_micro if kind == "invoice" else charge.amount_micro
        if (net_micro := to_coins(amount_micro, decimals)) or charge.quantity_milli:
            line = DocumentLine(
                kind=charge.kind,
                name=charge.name,
                period=label,
                quantity_milli=charge.quantity_milli,
                unit=charge.unit,
                unit_price_micro=_agreed_price_micro(charge, amount_micro, decimals),
                price_per=charge.price_per,
                net_micro=net_micro,
                vat=vat_rate(sellers[kind], rules.vat_percent) if place else _OUTSIDE,
                band=charge.band,
            )
            lines[kind].append(line)
    return tuple(
        Document(
            format_version=format_of(own_lines),
            kind=kind,
            member=member,
            metering_points=own.metering_points,
            period=label,
            first_day=days[0],
            last_day=days[1],
            currency=rules.currency,
            currency_decimals=decimals,
            lines=tuple(own_lines),
            vat_amounts=tuple(_with_vat_borne(amount, rules) for amount in vat_amounts(own_lines, decimals)),
            estimated_intervals=estimated_intervals,
        )
        for kind, own_lines in lines.items()
        if own_lines
    )


def vat_amounts(lines: Sequence[DocumentLine], currency_decimals: int) -> tuple[VatAmount, ...]:
    """Work out the VAT on the sum of each rate's lines."""
    bases_micro: Counter[tuple[str, VatRate]] = Counter()
    for line in lines:
        bases_micro[line.period, line.vat] += line.net_micro
    return tuple(
        VatAmount(period=period, rate=rate, base_micro=base, vat_micro=vat_micro(base, rate.percent, currency_decimals))
        for (period, rate), base in bases_micro.items()
    )
