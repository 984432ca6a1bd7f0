"""Behind a shared meter, one party pays the supplier and the others repay it."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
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


def _at_cost(imported: Sequence[PricedEnergy], supplier_micro: Mapping[str, int]) -> list[PricedEnergy]:
    """Split a member's part of the supplier's bill by band, if it has any. The parts sum to it exactly."""
    owed_micro = sum(supplier_micro.values())
    if not any(part.band for part in imported):
        return [PricedEnergy(None, sum(part.energy_wh for part in imported), owed_micro)]
    per_kwh_micro = supplier_micro.get("energy", 0) + supplier_micro.get("network_fee", 0)
    first, *others = imported
    # The first takes what rounding each interval leaves over.
    first = first._replace(amount_micro=per_kwh_micro - sum(part.amount_micro for part in others))
    return [first, *others, PricedEnergy(None, 0, owed_micro - per_kwh_micro)]


def _with_standing(parts: list[PricedEnergy]) -> list[PricedEnergy]:
    """Beside bands, put what is charged for no energy on a line of its own."""
    if not any(part.band for part in parts):
        return parts
    return [part if part.band or part.energy_wh else part._replace(band="standing") for part in parts]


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
                at_cost[member] += _at_cost(own.energy.imported, supplier_micro)
            else:
                owed_micro = sum(part.amount_micro for part in own.energy.imported)
                resold[member] += own.energy.imported
            repaid_micro[payer] += owed_micro - earned_micro
    charges: dict[str, list[Charge]] = defaultdict(list)
    for member, parts in exported.items():
        charges[member] += energy_charges(GRID, -1, resold[member], _with_standing(at_cost[member]))
        charges[member] += energy_charges(GRID_EXPORT, 1, (), parts)
    repaid_micro.pop(COMMUNITY, None)
    for payer, amount_micro in repaid_micro.items():
        charges[payer].append(Charge(GRID_REPAID, amount_micro))
    costs_micro.pop(COMMUNITY, None)
    return OwnCosts(costs_micro, charges)
