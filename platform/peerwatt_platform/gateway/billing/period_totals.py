"""Add a month up: trades, the shared battery's result, the guarantee, compensation and VAT."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_HALF_UP, Decimal

from sqlalchemy import Connection, delete, select

from peerwatt.community.spec import DNO, SHARED_STORAGE
from peerwatt.settlement.transfers import (
    COMPENSATION,
    GUARANTEE,
    STORAGE_SHARE,
    guarantee,
    owner_weights,
    storage_share,
)
from peerwatt_platform.gateway.billing.bill_views import month_bases
from peerwatt_platform.gateway.billing.monthly_charges import COMPONENTS, monthly_charges
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.members.day_community import storage_on
from peerwatt_platform.gateway.members.register import Keys, Register
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import put
from peerwatt_platform.ledger import TAX

VAT, ROUNDING = "vat", "rounding"
_ADDED = ("bought_wh", "sold_wh", "paid_micro", "earned_micro", "estimated_intervals", "alone_cost_micro")


@dataclass(frozen=True)
class Tally:
    # By member, the whole month's. See `_figures`.
    figures: dict[str, Keys]
    # By kind, then party: what the month's end moves on the ledger.
    transfers: dict[str, dict[str, int]]


def taxes_of(connection: Connection, register: Register, month: str) -> Keys:
    """A month keeps the tax terms of its first bill."""
    billings = schema.billings.c
    if taxes := connection.scalar(select(billings.taxes).where(billings.month == month, billings.revision == 0)):
        return dict(taxes)
    details = connection.execute(select(*schema.members.c["id", "details"]))
    return {
        "vat_percent": register.settings.vat_percent,
        "currency_decimals": register.settings.currency_decimals,
        "registered": sorted(member for member, own in details if own["vat_registered"]),
    }


def _rounded_micro(amount_micro: Decimal | int, decimals: int) -> int:
    """To the currency's smallest coin, halves away from zero."""
    coin_micro = 10 ** (6 - decimals)
    return int((Decimal(amount_micro) / coin_micro).to_integral_value(ROUND_HALF_UP)) * coin_micro


class _Month:
    """Running sums over a month's settled days."""

    def __init__(self) -> None:
        self.sums: dict[str, Counter[str]] = defaultdict(Counter)
        self.costs: dict[str, Counter[str]] = defaultdict(Counter)
        self.days: dict[str, list[date]] = defaultdict(list)
        self.transfers: dict[str, Counter[str]] = defaultdict(Counter)
        # The shared battery's result, by those who owned it on the day.
        self._profits: Counter[tuple[tuple[str, int], ...]] = Counter()

    def add(self, connection: Connection, register: Register, day: date, revision: int) -> None:
        lines, settlements = schema.lines.c, schema.settlements.c
        for party, own in connection.execute(
            select(lines.member, lines.totals).where(lines.day == day, lines.revision == revision)
        ):
            if party == SHARED_STORAGE:
                storage = storage_on(register, day)
                assert storage is not None
                owners = owner_weights(storage, tuple(register.members_on(day)))
                self._profits[tuple(sorted(owners.items()))] += own["earned_micro"] - own["paid_micro"]
            else:
                self.sums[party].update({key: own[key] for key in _ADDED})
                self.costs[party].update(own["costs_micro"])
                self.days[party].append(day)
        moved = select(settlements.transfers).where(settlements.day == day, settlements.revision == revision)
        for kind, amounts_micro in connection.execute(moved).scalar_one().items():
            self.transfers[kind].update(amounts_micro)

    def share_storage(self) -> None:
        for owners, profit_micro in self._profits.items():
            self.transfers[STORAGE_SHARE].update(storage_share(profit_micro, dict(owners)).amounts_micro)

    def cost_micro(self, member: str) -> int:
        moved_micro = self.sums[member]["earned_micro"] - self.sums[member]["paid_micro"]
        moved_micro += sum(amounts[member] for amounts in self.transfers.values())
        return sum(self.costs[member].values()) - moved_micro


def _figures(month: _Month, member: str, compensation_micro: int, taxes: Keys, uncovered_micro: int) -> Keys:
    sums, days, decimals = month.sums[member], month.days[member], taxes["currency_decimals"]
    amounts = {"bought": -sums["paid_micro"], "sold": sums["earned_micro"]}
    amounts |= {kind: moved[member] for kind, moved in month.transfers.items()} | {COMPENSATION: compensation_micro}
    coins = {kind: _rounded_micro(amount, decimals) for kind, amount in amounts.items()}
    rounding_micro = sum(coins.values()) - sum(amounts.values())
    base_micro = coins["bought"] + coins["sold"] * (member in taxes["registered"])
    coins[VAT] = _rounded_micro(base_micro * Decimal(str(taxes["vat_percent"])) / 100, decimals)
    cost_micro = month.cost_micro(member)
    return {
        # Lines are whole coins. The ledger books the remainder, so that paying a statement leaves nothing over.
        "amounts_micro": {kind: amount for kind, amount in coins.items() if amount},
        "rounding_micro": rounding_micro,
        "energy_wh": {"bought": sums["bought_wh"], "sold": sums["sold_wh"]},
        "vat_base_micro": base_micro,
        "estimated_intervals": sums["estimated_intervals"],
        "days": len(days),
        "span": [str(days[0]), str(days[-1])] if days else None,
        "comparison": {
            "costs_micro": dict(month.costs[member]),
            "cost_micro": cost_micro,
            "alone_cost_micro": sums["alone_cost_micro"],
            "saving_micro": sums["alone_cost_micro"] - cost_micro,
            "uncovered_micro": uncovered_micro,
        },
    }


def tally(connection: Connection, register: Register, name: str, basis: Keys, taxes: Keys) -> Tally:
    """`basis` names the days' revisions and the faults that count."""
    revisions = {date.fromisoformat(day): revision for day, revision in sorted(basis["days"].items())}
    month = _Month()
    for day, revision in revisions.items():
        month.add(connection, register, day, revision)
    members = sorted(month.sums)
    settled_micro, alone_micro = monthly_charges(connection, register, name, revisions, members)
    for row, member in enumerate(members):
        month.costs[member].update(dict(zip(COMPONENTS, settled_micro[:, row].tolist(), strict=True)))
        month.sums[member]["alone_cost_micro"] += int(alone_micro[:, row].sum())
    month.share_storage()
    uncovered_micro = 0
    if any(register.rules(day).market.no_worse_off for day in revisions):
        made_whole, uncovered_micro = guarantee(
            {m: month.sums[m]["alone_cost_micro"] - month.cost_micro(m) for m in members}
        )
        month.transfers[GUARANTEE].update(made_whole.amounts_micro)
    # Compensation is for a loss of supply, so the guarantee takes none of it.
    compensation: Counter[str] = Counter()
    for paid in connection.scalars(select(schema.faults.c.paid).where(schema.faults.c.id.in_(basis["faults"]))):
        compensation.update(paid)
    everyone = sorted({*members, *compensation} - {DNO})
    figures = {member: _figures(month, member, compensation[member], taxes, uncovered_micro) for member in everyone}
    transfers = {kind: dict(amounts) for kind, amounts in month.transfers.items()}
    for kind, amounts in (
        (VAT, {member: own["amounts_micro"].get(VAT, 0) for member, own in figures.items()}),
        (ROUNDING, {member: own["rounding_micro"] for member, own in figures.items()}),
    ):
        transfers[kind] = amounts | {TAX: -sum(amounts.values())}
    moving = {
        kind: {p: amount for p, amount in sorted(amounts.items()) if amount} for kind, amounts in transfers.items()
    }
    return Tally(figures, {kind: amounts for kind, amounts in moving.items() if amounts})


def refresh_months(market: LiveMarket) -> None:
    """Keep each month's running figures up to date, so that reading them costs nothing."""
    with market.read() as (connection, register):
        known = {row.month: row.basis for row in connection.execute(select(schema.months))}
        billed = set(connection.scalars(select(schema.billings.c.month)))
        stale = {}
        for month, basis in month_bases(connection).items():
            if month in billed and {key: known.get(month, {}).get(key) for key in basis} == basis:
                continue
            if known.get(month) != (whole := basis | {"taxes": taxes_of(connection, register, month)}):
                stale[month] = whole, tally(connection, register, month, basis, whole["taxes"]).figures
    for month, (whole, figures) in stale.items():
        saving_micro = sum(own["comparison"]["saving_micro"] for own in figures.values())
        with market.write(beside_others=True) as (connection, _):
            connection.execute(delete(schema.month_figures).where(schema.month_figures.c.month == month))
            put(
                connection,
                schema.month_figures,
                [{"member": m, "month": month, "figures": f} for m, f in figures.items()],
            )
            put(connection, schema.months, [{"month": month, "basis": whole, "saving_micro": saving_micro}])
