"""What members and the operator ask of the ledger: receipts, payments and the relay."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row, select, update

from peerwatt.billing.documents import Document
from peerwatt.billing.stated import stated_money
from peerwatt.community.spec import DNO
from peerwatt.messages import joined
from peerwatt_platform.gateway.billing.bill_views import billing_row, find_statement
from peerwatt_platform.gateway.billing.closing import batches_behind
from peerwatt_platform.gateway.billing.stored import Basis
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.day_views import trades_view
from peerwatt_platform.gateway.market.live import LiveMarket, copy_balances
from peerwatt_platform.gateway.members.master_data import Keys, MasterData
from peerwatt_platform.gateway.models.bills import LedgerView, Statement
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import Period
from peerwatt_platform.ledger.document_check import period_part_of
from peerwatt_platform.ledger.relay import relay as relay_to

_S = schema.statements.c


def billed_batches(connection: Connection) -> list[int]:
    """List the transfers that some bill of this market accounts for."""
    return [number for batches in connection.scalars(select(schema.billings.c.batches)) for number in batches.values()]


def statements_up_to(connection: Connection, member: str, number: int) -> list[Statement]:
    """Load a member's statements, from the first to this one."""
    own = select(_S.document).where(_S.member == member, _S.number <= number).order_by(_S.number)
    return [Statement.model_validate_json(document) for document in connection.scalars(own)]


def billed_periods(connection: Connection, master_data: MasterData, billing: Row, member: str) -> dict[date, Period]:
    """Load the days that a revision of a bill adds up, where the ledger lists the member."""
    return {
        day: records.period_of(connection, master_data, day, revision)
        for day, revision in Basis.model_validate(billing.basis).days.items()
        if member in master_data.parties_on(day)
    }


def receipt_contents(
    market: LiveMarket, connection: Connection, billing: Row, statements: Sequence[Statement]
) -> dict[str, Any]:
    """Return what `Ledger.receipt` takes besides the days, for a bill's revision and a member's statements so far."""
    documents, last = _documents_of(billing.month, statements), statements[-1]
    return {
        "transfers": batches_behind(market, connection, billing)[1],
        "elsewhere": billed_batches(connection),
        "documents": documents,
        "issued": last.documents if documents and last.month == billing.month else [],
    }


def _documents_of(period_label: str, statements: Sequence[Statement]) -> list[Document]:
    """Return each document with that period's part alone. Statements of the first release have no documents."""
    if any(one.month == period_label and not one.documents for one in statements):
        return []
    parts = (period_part_of(document, period_label) for one in statements for document in one.documents)
    return [part for part in parts if part.lines or part.vat_amounts]


def receipt(market: LiveMarket, member: str, subject: date | int) -> Keys:
    """Make the receipt of a day, or of a statement by its number."""
    with market.read() as (connection, master_data), market.ledger.remembering():
        if isinstance(subject, date):
            revision = trades_view(connection, master_data, member, subject).totals.revision
            period = records.period_of(connection, master_data, subject, revision)
            return market.ledger.receipt(member, [period], elsewhere=billed_batches(connection))
        row = find_statement(connection, member, subject)
        billing = billing_row(connection, row.month, row.revision)
        assert billing is not None
        contents = receipt_contents(market, connection, billing, statements_up_to(connection, member, subject))
        periods = billed_periods(connection, master_data, billing, member)
        return market.ledger.receipt(member, periods.values(), **contents)


def post_payment(market: LiveMarket, reference: str) -> StepResult:
    """Record on the ledger every member's payment with this reference."""
    payments, summaries = schema.payments.c, []
    with market.read() as (connection, master_data):
        rows = connection.execute(
            select(schema.payments).where(payments.reference == reference, ~payments.on_ledger)
        ).all()
    currency = master_data.constants.currency
    for row in rows:
        market.enrol({row.member} - {DNO})
        # No reference holds a line break.
        identity = f"{reference}\n{row.member}" if row.shares_reference else reference
        market.ledger.record_payment(identity, row.member, row.amount_micro)
        balances_micro = market.final_balances([row.member])
        with market.write(beside_others=True) as (connection, _):
            same = update(schema.payments).where(payments.reference == reference, payments.member == row.member)
            connection.execute(same.values(on_ledger=True))
            copy_balances(connection, balances_micro)
        summaries.append(
            message("bill_check.payment_recorded", amount=stated_money(row.amount_micro, currency), member=row.member)
        )
    if not rows:
        return StepResult(
            step="pay", subject=reference, outcome="unchanged", summary=message("bill_check.recorded_before")
        )
    return StepResult(step="pay", subject=reference, outcome="done", summary=joined(summaries, " "))


def relay(market: LiveMarket, request: Keys, party: str | None) -> Keys:
    """Answer a JSON-RPC request. `party` is the member or the DNO who asks, or None for the operator."""
    with market.read() as (connection, master_data):
        enrolled = party == DNO or connection.scalar(
            select(schema.enrolled.c.party).where(schema.enrolled.c.party == party)
        )
    if party is None or not master_data.settings.private_rpc:
        return relay_to(market.ledger, request)
    return relay_to(market.ledger, request, private=True, account=market.ledger.account(party) if enrolled else None)


def ledger_view(market: LiveMarket) -> LedgerView:
    """Read the ledger's latest block, roles and balances."""
    ledger, head = market.ledger, market.ledger.head()
    return LedgerView(
        chain_id=ledger.chain_id,
        contract=ledger.contract,
        block=head.number,
        block_hash=head.hash,
        roles=ledger.roles(),
        balances_micro=ledger.balances(),
    )
