"""Issue a bill's statements: for each member its documents, or their corrections, and one amount to pay."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import Connection, Row, delete, func, insert, select, update

from peerwatt.billing.corrections import corrections, is_small, moves_money, with_riders
from peerwatt.billing.documents import Document, DocumentSet
from peerwatt.billing.first_release import documents_of
from peerwatt.billing.numbering import Numbering
from peerwatt.billing.periods import BillingPeriod
from peerwatt.billing.rules import MemberRules, PeriodRules
from peerwatt_platform.gateway.billing.bill_views import billing_row
from peerwatt_platform.gateway.billing.headers import store_headers
from peerwatt_platform.gateway.billing.held import holding_gaps, put_held
from peerwatt_platform.gateway.billing.periods import Periods
from peerwatt_platform.gateway.billing.price_corrections import price_corrections
from peerwatt_platform.gateway.billing.stored import Basis, Figures, Taxes, statement_figures
from peerwatt_platform.gateway.market.live import LiveMarket, copy_balances
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.bills import Statement
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import Translator

_B, _S, _W = schema.billings.c, schema.statements.c, schema.waiting_corrections.c


@dataclass(frozen=True)
class _DueDocuments:
    """What a revision of a period's bill adds for one member."""

    member: str
    period: str
    revision: int
    drafts: Sequence[Document]


class Issued(NamedTuple):
    """How many of a bill's statements were issued, and whose are held."""

    statements: int
    held: list[str]


class _Bill:
    """A row of `billings`."""

    def __init__(self, connection: Connection, master_data: MasterData, row: Row) -> None:
        self.master_data, self.row, self.taxes = master_data, row, Taxes.model_validate(row.taxes)
        self.period, self.seller_vat = BillingPeriod.labelled(row.month), self.taxes.vat_by_member()
        self._corrections = price_corrections(connection, Basis.model_validate(row.basis).price_corrections)

    def rules(self, member: str) -> PeriodRules:
        taxes, own = self.taxes, {member: MemberRules(self.seller_vat.get(member, "none"))}
        currency = self.master_data.constants.currency, taxes.currency_decimals
        return PeriodRules(self.period, *currency, taxes.vat_percent, own, self._corrections, taxes.vat_exempt)

    def vat_percent(self, member: str) -> float:
        """Return the rate on what the community invoices to a member."""
        rules = self.rules(member).corrected_for(member)
        return 0 if rules.vat_exempt else rules.vat_percent

    def figures(self, member: str) -> Figures:
        return Figures.model_validate(self.row.figures[member])

    def as_documents(self, member: str, amounts_micro: dict[str, int], energy_wh: dict[str, int]) -> list[Document]:
        """Turn amounts that the first release worked out into documents."""
        days = self.figures(member).span or (self.period.first_day, self.period.last_day)
        return documents_of(member, amounts_micro, energy_wh, days, self.rules(member))

    def due(self, member: str) -> Sequence[Document]:
        own = self.figures(member)
        return self.as_documents(member, own.amounts_micro, own.energy_wh) if own.documents is None else own.documents

    def issued(self, member: str, statements: Sequence[Statement]) -> list[Document]:
        amounts_micro: Counter[str] = Counter()
        energy_wh: Counter[str] = Counter()
        old = [statement for statement in statements if statement.month == self.row.month and not statement.documents]
        for line in (line for statement in old for line in statement.lines):
            amounts_micro[line.kind] += line.amount_micro
            energy_wh[line.kind] += line.energy_wh or 0
        as_one = self.as_documents(member, dict(amounts_micro), dict(energy_wh)) if old else []
        numbered = [document.model_copy(update={"number": str(old[0].number)}) for document in as_one]
        return numbered + [document for statement in statements for document in statement.documents]


def member_rules(connection: Connection, master_data: MasterData, billing: Row, member: str) -> PeriodRules:
    """Return the currency and the VAT with which a revision of a bill was prepared for a member."""
    return _Bill(connection, master_data, billing).rules(member).corrected_for(member)


def _statements_since(connection: Connection, periods: set[str]) -> dict[str, list[Statement]]:
    """Load statements by member, from the first of these periods on: later ones may carry their corrections."""
    first = select(func.min(_S.number)).where(_S.month.in_(periods)).scalar_subquery()
    found = defaultdict(list)
    for document in connection.scalars(select(_S.document).where(_S.number >= first).order_by(_S.number)):
        statement = Statement.model_validate_json(document)
        found[statement.member].append(statement)
    return found


def _reasons(connection: Connection, billing: Row) -> list[tuple[tuple[str, ...] | None, str]]:
    """List whom each correction that is new in this revision names, and why it was made."""
    before = billing_row(connection, billing.month, billing.revision - 1)
    known = Basis.model_validate(before.basis).price_corrections if before else []
    new = [number for number in Basis.model_validate(billing.basis).price_corrections if number not in known]
    return [(correction.members, correction.reason) for correction in price_corrections(connection, new)]


def _corrects_membership(connection: Connection, billing: Row) -> bool:
    before = billing_row(connection, billing.month, billing.revision - 1)
    return before is not None and before.basis.get("memberships", {}) != billing.basis.get("memberships", {})


def _statement(
    bill: _Bill,
    due: _DueDocuments,
    riders: Sequence[_DueDocuments],
    numbering: Numbering,
    first: int | None,
    head: dict[str, object],
) -> Statement:
    """Make a statement. `first` is the number of the member's first one for the period, if it has one."""
    master_data, own = bill.master_data, bill.figures(due.member)
    drafts = with_riders(due.drafts, [draft for rider in riders for draft in rider.drafts])
    issued = numbering.issue(due.member, due.period, drafts)
    first_day, last_day = own.span or (bill.period.first_day, bill.period.last_day)
    fields = {
        "corrects": first,
        "community": master_data.constants.name,
        "issuer": master_data.settings.issuer,
        "payment_note": master_data.settings.payment_note,
        "currency": master_data.constants.currency,
        "currency_decimals": bill.taxes.currency_decimals,
        "first_day": first_day,
        "last_day": last_day,
        "vat_percent": bill.vat_percent(due.member),
        "month_total_micro": own.total_micro,
        "estimated_intervals": own.estimated_intervals,
        "comparison": own.comparison,
        "carries": {rider.period: rider.revision for rider in riders},
    }
    return Statement.model_validate(head | fields | statement_figures(issued, corrects=first is not None))


def _waiting(connection: Connection, apart_from: Collection[str]) -> dict[str, list[_DueDocuments]]:
    """Load, by member, the small corrections that wait for all periods but some."""
    waiting = defaultdict(list)
    others = select(schema.waiting_corrections).where(_W.month.not_in(apart_from))
    for row in connection.execute(others.order_by(_W.month)):
        drafts = [Document.model_validate(draft) for draft in row.documents]
        waiting[row.member].append(_DueDocuments(row.member, row.month, row.revision, drafts))
    return waiting


def corrections_to_issue(
    connection: Connection, master_data: MasterData, due: Mapping[str, Mapping[str, Sequence[Document]]], reason: str
) -> Iterator[DocumentSet]:
    """Draft what members would be sent if billed periods came to `due`, which is by period and member.

    That is all that differs from what they were issued, and the small corrections that wait to ride on it.
    """
    waiting, earlier = _waiting(connection, list(due)), _statements_since(connection, set(due))
    for label, by_member in due.items():
        row = billing_row(connection, label)
        assert row is not None
        bill = _Bill(connection, master_data, row)
        for member, documents in by_member.items():
            if moves_money(drafts := corrections(label, documents, bill.issued(member, earlier[member]), reason)):
                riders = [draft for rider in waiting.pop(member, []) for draft in rider.drafts]
                yield DocumentSet(member=member, period=label, documents=tuple(with_riders(drafts, riders)))


def _numbering(connection: Connection, master_data: MasterData, earlier: Mapping[str, list[Statement]]) -> Numbering:
    issued = (document for own in earlier.values() for statement in own for document in statement.documents)
    settings, items = master_data.settings, schema.account_items.c
    if not (settings.last_invoice_number or settings.last_self_billed_number):
        return Numbering(issued)
    # Such a series runs across all periods.
    taken = (n for own in connection.scalars(select(items.documents).where(items.kind == "statement")) for n in own)
    return Numbering(
        issued, {"invoice": settings.last_invoice_number, "self_billed": settings.last_self_billed_number}, taken
    )


def _issue(connection: Connection, master_data: MasterData, billing: Row, small_below: float, now_s: int) -> Issued:
    label, bill, reasons = billing.month, _Bill(connection, master_data, billing), _reasons(connection, billing)
    waiting, held = _waiting(connection, [label]), []
    earlier = _statements_since(connection, {label, *(due.period for own in waiting.values() for due in own)})
    billed_until = max(period.last_day for period in Periods(connection, master_data).billed)

    def first_of(member: str, period: str) -> int | None:
        return next((statement.number for statement in earlier[member] if statement.month == period), None)

    def gets_another(member: str) -> bool:
        last_day = master_data.tenures[member].last_day
        return last_day is None or last_day > billed_until

    details = {row.id: row.details for row in connection.execute(select(schema.members))}
    membership = _corrects_membership(connection, billing)
    now: list[tuple[_DueDocuments, list[_DueDocuments]]] = []
    for member in sorted(billing.figures):
        t = Translator(details[member].get("language") or master_data.settings.language)
        why = [text for members, text in reasons if members is None or member in members]
        reason = " ".join(why + [t("terms.correction_reason")] * membership)
        drafts = corrections(label, bill.due(member), bill.issued(member, earlier[member]), reason)
        due, corrects = _DueDocuments(member, label, billing.revision, drafts), first_of(member, label) is not None
        if corrects and not moves_money(drafts):
            continue
        if not corrects and holding_gaps(master_data, member, details[member], bill.figures(member).documents or ()):
            held.append(member)
        elif corrects and not reason and is_small(drafts, small_below) and gets_another(member):
            waiting[member].append(due)
        else:
            now.append((due, waiting.pop(member, [])))
    for member in [member for member in sorted(waiting) if not gets_another(member)]:
        now += [(due, []) for due in waiting.pop(member)]

    numbering = _numbering(connection, master_data, earlier)
    last, rows, issued = connection.scalar(select(func.max(_S.number))) or 0, [], []
    for number, (due, riders) in enumerate(now, start=last + 1):
        other = None if due.period == label else billing_row(connection, due.period, due.revision)
        head = {"number": number, "issued": master_data.calendar.local(now_s)}
        head |= {"member_name": details[due.member]["name"], "member_address": details[due.member]["address"]}
        first = first_of(due.member, due.period)
        new = _statement(_Bill(connection, master_data, other) if other else bill, due, riders, numbering, first, head)
        issued.append(new)
        columns = new.model_dump(include={"number", "member", "month", "kind", "total_micro"})
        rows.append(columns | {"revision": due.revision, "issued_s": now_s, "document": new.model_dump_json()})
    if rows:
        connection.execute(insert(schema.statements), rows)
        store_headers(connection, master_data, issued)
    connection.execute(delete(schema.waiting_corrections))
    for due in (due for own in waiting.values() for due in own):
        kept = {"member": due.member, "month": due.period, "revision": due.revision}
        documents = [draft.model_dump(mode="json") for draft in due.drafts]
        connection.execute(insert(schema.waiting_corrections), kept | {"documents": documents})
    put_held(connection, label, held)
    return Issued(len(rows), held)


def issue(market: LiveMarket, billing: Row) -> Issued:
    """Issue the statements that a bill still owes, in one transaction, so that their numbers have no gaps."""
    balances_micro, now_s, contract = market.final_balances(), market.now_s(), market.ledger.contracts.current
    with market.write() as (connection, master_data):
        small_below = 0 if contract.predates_documents else master_data.settings.small_correction
        issued = _issue(connection, master_data, billing, small_below, now_s)
        same = update(schema.billings).where(_B.month == billing.month, _B.revision == billing.revision)
        connection.execute(same.values(state="issued"))
        copy_balances(connection, balances_micro)
    return issued
