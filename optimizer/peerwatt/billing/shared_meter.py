"""Behind a shared meter, one party pays the supplier and the others repay it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from peerwatt.billing.charges import Charge, energy_charges
from peerwatt.billing.lines import GRID, GRID_EXPORT, GRID_REPAID
from peerwatt.billing.settled import PricedEnergy, SettledDays
from peerwatt.community.spec import COMMUNITY
from peerwatt.schedule.grid_costs import GRID_COMPONENTS

# The local fee is on what is shared, which never passes the meter.
_ON_THE_METER = frozenset(GRID_COMPONENTS) - {"local_fee"}


@dataclass(frozen=True)
class OwnCosts:
    # By member and component: what it pays outside the community's books.
    costs_micro: dict[str, Counter[str]]
    # By member: what it owes the payer, or is owed as the payer.
    charges: dict[str, list[Charge]]


def pass_on_supplier_bill(settled: Sequence[SettledDays]) -> OwnCosts:
    """Move each member's part of the supplier's bill to the payer. Whoever fed in keeps what that earned."""
    costs_micro: dict[str, Counter[str]] = defaultdict(Counter)
    resold: dict[str, list[PricedEnergy]] = defaultdict(list)
    at_cost: dict[str, list[PricedEnergy]] = defaultdict(list)
    exported: dict[str, list[PricedEnergy]] = defaultdict(list)
    repaid_micro: Counter[str] = Counter()
    for days in settled:
        payer = days.rules.grid_payer
        for member, own in days.members.items():
            if payer is None or payer == member:
                costs_micro[member].update(own.bill.costs_micro)
                continue
            supplier_micro = {name: cost for name, cost in own.bill.costs_micro.items() if name in _ON_THE_METER}
            costs_micro[payer].update(supplier_micro)
            costs_micro[member].update(own.bill.costs_micro | dict.fromkeys(supplier_micro, 0))
            earned_micro = -supplier_micro.pop("export", 0)
            exported[member].append(PricedEnergy(None, own.energy.exported_wh, earned_micro))
            if days.rules.grid_at_cost:
                owed_micro = sum(supplier_micro.values())
                at_cost[member].append(PricedEnergy(None, sum(p.energy_wh for p in own.energy.imported), owed_micro))
            else:
                owed_micro = sum(part.amount_micro for part in own.energy.imported)
                resold[member] += own.energy.imported
            repaid_micro[payer] += owed_micro - earned_micro
    charges: dict[str, list[Charge]] = defaultdict(list)
    for member, parts in exported.items():
        charges[member] += energy_charges(GRID, -1, resold[member], at_cost[member])
        charges[member] += energy_charges(GRID_EXPORT, 1, (), parts)
    repaid_micro.pop(COMMUNITY, None)
    for payer, amount_micro in repaid_micro.items():
        charges[payer].append(Charge(GRID_REPAID, amount_micro))
    costs_micro.pop(COMMUNITY, None)
    return OwnCosts(costs_micro, charges)
