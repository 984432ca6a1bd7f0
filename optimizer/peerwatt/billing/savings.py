"""What trades saved members on settled days, before the period's end adds fees, monthly charges and the guarantee."""

from peerwatt.billing.settled import SettledDays
from peerwatt.billing.shared_meter import pass_on_supplier_bill
from peerwatt.settlement.transfers import split_among


def savings_micro(days: SettledDays) -> dict[str, int | None]:
    """Return each member's saving with its part of the shared battery's result, or None if it has no tariff."""
    supplier = pass_on_supplier_bill([days])
    storage_micro = split_among(days.storage_profit_micro, days.storage_owners)
    savings: dict[str, int | None] = {}
    for member, own in days.members.items():
        moved_micro = storage_micro.get(member, 0) + sum(part.amount_micro for part in own.energy.sold)
        moved_micro -= sum(part.amount_micro for part in own.energy.bought)
        moved_micro += sum(transfer.amounts_micro.get(member, 0) for transfer in days.transfers)
        moved_micro += sum(charge.amount_micro for charge in supplier.charges[member])
        cost_micro = sum(supplier.costs_micro[member].values()) - moved_micro
        savings[member] = own.bill.alone_cost_micro - cost_micro if own.has_tariff else None
    return savings
