"""The community's fees. Each is worked out once for a period, and is whole coins."""

from collections import Counter
from collections.abc import Sequence

from peerwatt.billing.charges import Charge
from peerwatt.billing.coins import MILLI, priced_micro
from peerwatt.billing.documents import Unit
from peerwatt.billing.periods import periods_between
from peerwatt.billing.rules import PeriodRules
from peerwatt.billing.settled import SettledDays
from peerwatt.community.billing_keys import Fee
from peerwatt.settlement.terms import to_micro
from peerwatt.settlement.transfers import FEE

MONTHS_PER_YEAR = 12


def _fees_due(member: str, days: SettledDays, rules: PeriodRules) -> list[Fee]:
    """Return the fees that a member owes for some days, after any corrections."""
    by_name = {fee.name: fee for fee in days.rules.fees}
    for correction in (one for one in rules.price_corrections if one.covers(days.members[member].days)):
        # A fee that is due once, and that the correction adds, falls in the period in which the correction begins.
        begins_here = correction.first_day >= rules.period.first_day
        by_name |= {f.name: f for f in correction.fees if f.every != "once" or begins_here or f.name in by_name}
    return [fee for fee in by_name.values() if fee.members is None or member in fee.members]


def fee_charges(member: str, settled: Sequence[SettledDays], rules: PeriodRules) -> list[Charge]:
    """Charge a member's fees. A month that is touched counts in full, at the fees of the member's last day in it."""
    own_rules = rules.of(member)
    # By name, unit, price and the number of units that the price is for.
    quantities_milli: Counter[tuple[str, Unit, int, int]] = Counter()
    by_month: dict[str, list[Fee]] = {}
    once: dict[str, Fee] = {}
    for days in settled:
        own = days.members[member]
        due = _fees_due(member, days, rules)
        if own.days is None or not (due or by_month):
            continue
        for fee in due:
            if fee.per in ("kwh_bought", "kwh_sold"):
                parts = own.energy.bought if fee.per == "kwh_bought" else own.energy.sold
                quantities_milli[fee.name, "kWh", int(to_micro(fee.amount)), 1] += sum(p.energy_wh for p in parts)
            elif fee.every == "once" and fee.name not in own_rules.paid_once:
                once.setdefault(fee.name, fee)
        recurring = [fee for fee in due if fee.per in ("member", "metering_point") and fee.every != "once"]
        by_month |= {month.label: recurring for month in periods_between(*own.days, "month")}
    for fee in [*(fee for fees in by_month.values() for fee in fees), *once.values()]:
        unit: Unit = "item" if fee.every == "once" else "month"
        count = max(len(own_rules.metering_points), 1) if fee.per == "metering_point" else 1
        price_per = MONTHS_PER_YEAR if fee.every == "year" else 1
        quantities_milli[fee.name, unit, int(to_micro(fee.amount)), price_per] += MILLI * count
    return [
        Charge(FEE, -priced_micro(quantity, price, per, rules.currency_decimals), quantity, unit, price, per, name)
        for (name, unit, price, per), quantity in sorted(quantities_milli.items())
        if quantity and price
    ]
