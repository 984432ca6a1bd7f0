"""Close a billing period. A run and a live market both call `close_period`, and neither adds to it.

For each member, its documents' balance is exactly its trades, compensation, transfers and rounding together.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from peerwatt.billing.charges import Charge
from peerwatt.billing.documents import Document
from peerwatt.billing.drafts import draft_documents
from peerwatt.billing.equipment_share import EquipmentUse, equipment_share
from peerwatt.billing.fees import fee_charges
from peerwatt.billing.lines import GRID, PRICE_CORRECTION, ROUNDING
from peerwatt.billing.rules import PeriodRules
from peerwatt.billing.settled import SettledDays
from peerwatt.billing.shared_meter import pass_on_supplier_bill
from peerwatt.billing.trades import trade_charges
from peerwatt.community.spec import COMMUNITY, DNO, RESERVED_IDS, TAX
from peerwatt.settlement.model import Bill
from peerwatt.settlement.transfers import COMPENSATION, FEE, VAT, Transfer, by_kind, guarantee, storage_share


@dataclass(frozen=True)
class ClosedMember:
    # The whole period's, as drafts.
    documents: tuple[Document, ...]
    days: tuple[date, date]
    # Its costs outside the community's books, and its cost alone.
    bill: Bill
    # Those costs, less its lines before VAT and compensation.
    cost_micro: int
    # False without a supplier's tariff: its cost alone is then taken to be its cost before fees.
    alone_known: bool

    @property
    def saving_micro(self) -> int:
        return self.bill.alone_cost_micro - self.cost_micro


@dataclass(frozen=True)
class ClosedPeriod:
    members: dict[str, ClosedMember]
    # What the period's end moves on the ledger, one of each kind. Compensation is not among them: the contract pays it.
    transfers: tuple[Transfer, ...]
    # What rounding the lines to coins adds. Once that is booked too, paying the documents leaves nothing over.
    rounding: Transfer
    # What members lose against being alone, beyond all that the guarantee could move.
    uncovered_micro: int


def _against(account: str, kind: str, amounts_micro: Mapping[str, int]) -> Transfer:
    moving = {**amounts_micro, account: -sum(amounts_micro.values())}
    return Transfer(kind, {party: amount for party, amount in moving.items() if amount})


def _total_micro(charges: Iterable[Charge]) -> int:
    return sum(charge.amount_micro for charge in charges)


def _storage_shares(settled: Sequence[SettledDays]) -> list[Transfer]:
    """The shared battery's result goes to those who owned it on the day."""
    profits_micro: Counter[tuple[tuple[str, int], ...]] = Counter()
    for days in settled:
        if days.storage_owners:
            profits_micro[tuple(sorted(days.storage_owners.items()))] += days.storage_profit_micro
    return [storage_share(profit_micro, dict(owners)) for owners, profit_micro in profits_micro.items()]


def _days_of(member: str, settled: Sequence[SettledDays], rules: PeriodRules) -> tuple[date, date]:
    spans = [span for days in settled if (span := days.members[member].days)]
    return (spans[0][0], spans[-1][1]) if spans else (rules.period.first_day, rules.period.last_day)


def close_period(
    settled: Sequence[SettledDays],
    rules: PeriodRules,
    compensation: Sequence[Transfer] = (),
    equipment: Sequence[EquipmentUse] = (),
) -> ClosedPeriod:
    """Work out a period's documents and transfers from its `settled` days, which are in order of time.

    `compensation` is what the period's faults paid. It is for going dark, so like fees and VAT it lies outside the
    guarantee. `equipment` covers all of the days, or is empty where the owners get no share.
    """
    own_days: dict[str, list[SettledDays]] = defaultdict(list)
    for days in settled:
        for member in days.members:
            own_days[member].append(days)
    supplier = pass_on_supplier_bill(settled)
    members = sorted({*supplier.costs_micro, *(party for paid in compensation for party in paid.amounts_micro)} - {DNO})
    own_rules = {member: rules.corrected_for(member) for member in members}
    charges: dict[str, list[Charge]] = {}
    corrected_micro, grid_micro = {}, {}
    for member in members:
        corrections = own_rules[member].price_corrections
        charges[member], corrected_micro[member] = trade_charges(member, own_days[member], corrections)
        charges[member] += supplier.charges[member]
        grid_micro[member] = _total_micro(supplier.charges[member])

    def add(transfers: Iterable[Transfer]) -> tuple[Transfer, ...]:
        for transfer in (merged := by_kind(transfers)):
            for party, amount_micro in transfer.amounts_micro.items():
                if party not in RESERVED_IDS:
                    charges[party].append(Charge(transfer.kind, amount_micro))
        return merged

    def cost_micro(member: str) -> int:
        return sum(supplier.costs_micro[member].values()) - _total_micro(charges[member])

    shares = add([*(transfer for days in settled for transfer in days.transfers), *_storage_shares(settled)])
    alone_micro, known = {}, {}
    for member in members:
        own = [days.members[member] for days in own_days[member]]
        known[member] = all(part.has_tariff for part in own)
        alone_micro[member] = sum(part.bill.alone_cost_micro for part in own) if known[member] else cost_micro(member)
    guaranteed = any(days.rules.no_worse_off for days in settled)
    made_whole, uncovered_micro = guarantee({m: alone_micro[m] - cost_micro(m) for m in members} if guaranteed else {})
    add([made_whole])
    add([to_owners := equipment_share({m: alone_micro[m] - cost_micro(m) for m in members if known[m]}, equipment)])

    fees_micro, costs_micro = {}, {}
    for member in members:
        fees = fee_charges(member, own_days[member], own_rules[member])
        charges[member] += fees
        fees_micro[member], costs_micro[member] = _total_micro(fees), cost_micro(member)
    add(Transfer(COMPENSATION, paid.amounts_micro) for paid in compensation)

    closed, vat_micro, rounding_micro = {}, {COMMUNITY: 0}, {}
    for member in members:
        span = _days_of(member, own_days[member], rules)
        estimated = sum(days.members[member].bill.estimated_intervals for days in own_days[member])
        documents = draft_documents(member, charges[member], span, own_rules[member], estimated)
        vat_micro[COMMUNITY] -= sum(amount.borne_micro for document in documents for amount in document.vat_amounts)
        vat_micro[member] = sum(document.sign * document.vat_micro for document in documents)
        rounding_micro[member] = sum(d.sign * d.net_micro for d in documents) - _total_micro(charges[member])
        bill = Bill(dict(supplier.costs_micro[member]), alone_micro[member], estimated)
        closed[member] = ClosedMember(documents, span, bill, costs_micro[member], known[member])
    others = (
        _against(COMMUNITY, PRICE_CORRECTION, corrected_micro),
        _against(COMMUNITY, GRID, grid_micro),
        made_whole,
        to_owners,
        _against(COMMUNITY, FEE, fees_micro),
        _against(TAX, VAT, vat_micro),
    )
    transfers = (*shares, *(transfer for transfer in others if transfer.amounts_micro))
    return ClosedPeriod(closed, transfers, _against(TAX, ROUNDING, rounding_micro), uncovered_micro)
