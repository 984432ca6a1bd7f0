"""What members and the operator ask of the ledger: receipts, checks, keys and payments."""

from collections.abc import Iterator
from datetime import date

from sqlalchemy import Connection, Row, select, update

from peerwatt.billing.corrections import billed_micro
from peerwatt.billing.documents import Document
from peerwatt.community.spec import DNO
from peerwatt_platform.gateway.billing.bill_views import billing_row, find_statement
from peerwatt_platform.gateway.billing.closing import batches_behind
from peerwatt_platform.gateway.billing.stored import Basis
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.day_views import trades_view
from peerwatt_platform.gateway.market.live import LiveMarket, copy_balances, money
from peerwatt_platform.gateway.members.master_data import Keys
from peerwatt_platform.gateway.models.bills import Check, LedgerView, Statement
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.ledger import Refused, check_receipt
from peerwatt_platform.ledger.relay import relay as relay_to

# JSON for the member to keep. The ledger's client makes and checks it.
Receipt = Keys


def _day_claim(market: LiveMarket, member: str, day: date) -> tuple[Receipt, int]:
    """A receipt, and what the member was told."""
    with market.read() as (connection, master_data):
        totals = trades_view(connection, master_data, member, day).totals
        period = records.period_of(connection, master_data, day, totals.revision)
        elsewhere = _billed_batches(connection)
    return market.ledger.receipt(member, [period], elsewhere=elsewhere), totals.earned_micro - totals.paid_micro


def _bill_claim(market: LiveMarket, member: str, number: int, period_label: str, revision: int) -> tuple[Receipt, int]:
    """A receipt for a revision of a period's bill, and what the statements up to `number` hold for that period."""
    rows = schema.statements.c
    with market.read() as (connection, master_data):
        own = select(rows.document).where(rows.member == member, rows.number <= number)
        stored = connection.scalars(own.order_by(rows.number))
        so_far = [Statement.model_validate_json(document) for document in stored]
        told_micro = sum(one.total_micro for one in so_far if one.month == period_label and not one.documents)
        told_micro += billed_micro(period_label, [document for one in so_far for document in one.documents])
        billing = billing_row(connection, period_label, revision)
        assert billing is not None
        periods = (
            records.period_of(connection, master_data, day, day_revision)
            for day, day_revision in Basis.model_validate(billing.basis).days.items()
            if master_data.roster_spans[member].covers(day)
        )
        transfers, documents = batches_behind(market, connection, billing)[1], _documents_of(period_label, so_far)
        elsewhere = _billed_batches(connection)
        return market.ledger.receipt(member, periods, transfers, elsewhere=elsewhere, documents=documents), told_micro


def _billed_batches(connection: Connection) -> list[int]:
    """The transfers that some bill of this market accounts for."""
    return [number for batches in connection.scalars(select(schema.billings.c.batches)) for number in batches.values()]


def _documents_of(period_label: str, statements: list[Statement]) -> list[Document]:
    """Each document with that period's part alone. Statements of the first release have no documents."""
    if any(one.month == period_label and not one.documents for one in statements):
        return []
    parts = (
        document.model_copy(
            update={
                "lines": tuple(line for line in document.lines if line.period == period_label),
                "vat_amounts": tuple(amount for amount in document.vat_amounts if amount.period == period_label),
            }
        )
        for one in statements
        for document in one.documents
    )
    return [part for part in parts if part.lines]


def _claims(market: LiveMarket, member: str, subject: date | int) -> Iterator[tuple[Receipt, int]]:
    """The day's or the statement's own, and then one for each period whose correction rides on the statement."""
    if isinstance(subject, date):
        yield _day_claim(market, member, subject)
        return
    with market.read() as (connection, _):
        row = find_statement(connection, member, subject)
    for period_label, revision in (
        {row.month: row.revision} | Statement.model_validate_json(row.document).carries
    ).items():
        yield _bill_claim(market, member, subject, period_label, revision)


def receipt(market: LiveMarket, member: str, subject: date | int) -> Receipt:
    """For a day, or for a statement by its number."""
    return next(_claims(market, member, subject))[0]


def check(market: LiveMarket, member: str, subject: date | int, challenge: bool) -> Check:
    """The amounts are those of the day, or of the statement's own period."""
    block, payments_before = market.ledger.head().number, _payments(market, member)
    try:
        claims = list(_claims(market, member, subject))
    except Refused as refusal:
        problems = [f"the gateway's records are not those on the ledger: {refusal}"]
        return Check(
            ok=False, problems=problems, challengeable=False, voided=[], billed_micro=0, ledger_micro=0, block=block
        )
    verdicts, problems = [check_receipt(document, market.ledger) for document, _ in claims], []
    for verdict, (_, told_micro) in zip(verdicts, claims, strict=True):
        problems += verdict.problems
        if verdict.amount_micro != told_micro:
            problems.append(f"the bill says {told_micro:,} millionths, and the ledger {verdict.amount_micro:,}")
    (document, told_micro), verdict = claims[0], verdicts[0]
    if account := verdict.account:
        problems += _payment_problems(payments_before, _payments(market, member), account.payments_micro)
    voided = market.ledger.challenge(document) if challenge and verdict.challengeable else []
    return Check(
        ok=not problems,
        problems=list(dict.fromkeys(problems)),
        challengeable=verdict.challengeable and not voided,
        voided=[batch.number for batch in voided],
        billed_micro=told_micro,
        ledger_micro=verdict.amount_micro,
        block=block,
        balance_micro=account.balance_micro if account else None,
        pending_micro=account.pending_micro if account else None,
        notes=verdict.notes,
    )


def _payments(market: LiveMarket, member: str) -> list[Row]:
    with market.read() as (connection, _):
        return list(connection.execute(select(schema.payments).where(schema.payments.c.member == member)))


def _payment_problems(before: list[Row], after: list[Row], ledger_micro: int) -> Iterator[str]:
    """The ledger must hold the payments that the member is shown. One that was still on its way may count or not."""
    posted = {row.reference: row.amount_micro for row in before if row.on_ledger}
    waiting_micro = [row.amount_micro for row in after if row.reference not in posted]
    beyond_micro = ledger_micro - (shown_micro := sum(posted.values()))
    if not sum(min(0, each) for each in waiting_micro) <= beyond_micro <= sum(max(0, each) for each in waiting_micro):
        yield f"your payments come to {shown_micro:,} millionths, and those on the ledger to {ledger_micro:,}"


def post_payment(market: LiveMarket, reference: str) -> StepResult:
    """Every member's payment with this reference."""
    payments, summaries = schema.payments.c, []
    with market.read() as (connection, master_data):
        rows = connection.execute(
            select(schema.payments).where(payments.reference == reference, ~payments.on_ledger)
        ).all()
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
        summaries.append(f"{money(row.amount_micro, master_data)} for '{row.member}' is on the ledger.")
    if not rows:
        return StepResult(step="pay", subject=reference, outcome="unchanged", summary="It is on the ledger already.")
    return StepResult(step="pay", subject=reference, outcome="done", summary=" ".join(summaries))


def relay(market: LiveMarket, request: Keys, party: str | None) -> Keys:
    """`party` is who asks: a member or the DNO. None for the operator."""
    with market.read() as (connection, master_data):
        enrolled = party == DNO or connection.scalar(
            select(schema.enrolled.c.party).where(schema.enrolled.c.party == party)
        )
    if party is None or not master_data.settings.private_rpc:
        return relay_to(market.ledger, request)
    return relay_to(market.ledger, request, private=True, account=market.ledger.account(party) if enrolled else None)


def ledger_view(market: LiveMarket) -> LedgerView:
    ledger, head = market.ledger, market.ledger.head()
    return LedgerView(
        chain_id=ledger.chain_id,
        contract=ledger.contract,
        block=head.number,
        block_hash=head.hash,
        roles=ledger.roles(),
        balances_micro=ledger.balances(),
    )
