"""Amounts and kinds of money, as the messages of a check state them."""

from decimal import Decimal

from peerwatt.billing.coins import to_coins
from peerwatt.messages import Message, message


def stated_money(amount_micro: int, currency: str, *, rounded: bool = False) -> Message:
    """State an amount to two places. Unless it is `rounded`, add as many more as it takes to be exact."""
    shown_micro = (rounded and to_coins(amount_micro, 2)) or amount_micro
    places = next(places for places in range(2, 7) if not shown_micro % 10 ** (6 - places))
    amount = Decimal(shown_micro // 10 ** (6 - places)).scaleb(-places)
    return message("bill_audit.money", amount=amount, currency=currency)


def stated_kwh(energy_wh: int) -> Message:
    """State energy to the Wh."""
    return message("bill_audit.kwh", amount=Decimal(energy_wh).scaleb(-3))


def kind_name(kind: str) -> str:
    """Name a kind of line or transfer. An operator can invent one, which keeps its own name."""
    try:
        return message(f"bill_audit.kind.{kind}")
    except KeyError:
        return kind
