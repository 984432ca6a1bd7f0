"""What members and the operator ask of the ledger: receipts, checks, keys and payments."""

from datetime import date

from eth_account import Account
from eth_account.messages import encode_defunct
from sqlalchemy import select, update

from peerwatt.community.spec import DNO, SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt_platform.gateway.billing.bill_views import find_statement
from peerwatt_platform.gateway.billing.closing import batches_behind, billing_row
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.day_views import trades_view
from peerwatt_platform.gateway.market.live import LiveMarket, copy_balances, money
from peerwatt_platform.gateway.members.member_views import key_message
from peerwatt_platform.gateway.members.register import Keys
from peerwatt_platform.gateway.models.bills import Check, LedgerView
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.ledger import Refused, check_receipt
from peerwatt_platform.ledger.relay import relay as relay_to


def _day_claim(market: LiveMarket, member: str, day: date) -> tuple[Keys, int]:
    """A receipt, and what the member was told."""
    with market.read() as (connection, register):
        totals = trades_view(connection, register, member, day).totals
        period = records.period_of(connection, register, day, totals.revision)
    return market.ledger.receipt(member, [period]), totals.earned_micro - totals.paid_micro


def _statement_claim(market: LiveMarket, member: str, number: int) -> tuple[Keys, int]:
    """A receipt for the month as it stood at a statement, and the sum of the statements up to that one."""
    statements = schema.statements.c
    with market.read() as (connection, register):
        row = find_statement(connection, member, number)
        so_far = (statements.member == member) & (statements.month == row.month) & (statements.number <= number)
        billed_micro = sum(connection.scalars(select(statements.total_micro).where(so_far)))
        billing = billing_row(connection, row.month, row.revision)
        assert billing is not None
        revisions = {date.fromisoformat(day): revision for day, revision in billing.basis["days"].items()}
        periods = (
            records.period_of(connection, register, day, revision)
            for day, revision in revisions.items()
            if register.tenures[member].covers(day)
        )
        return market.ledger.receipt(member, periods, batches_behind(market, connection, billing)[1]), billed_micro


def _claim(market: LiveMarket, member: str, subject: date | int) -> tuple[Keys, int]:
    return (
        _day_claim(market, member, subject) if isinstance(subject, date) else _statement_claim(market, member, subject)
    )


def receipt(market: LiveMarket, member: str, subject: date | int) -> Keys:
    """For a day, or for a statement by its number."""
    return _claim(market, member, subject)[0]


def check(market: LiveMarket, member: str, subject: date | int, challenge: bool) -> Check:
    block = market.ledger.head().number
    try:
        document, billed_micro = _claim(market, member, subject)
    except Refused as refusal:
        problems = [f"the gateway's records are not those on the ledger: {refusal}"]
        return Check(
            ok=False, problems=problems, challengeable=False, voided=[], billed_micro=0, ledger_micro=0, block=block
        )
    verdict = check_receipt(document, market.ledger)
    problems = list(verdict.problems)
    if verdict.amount_micro != billed_micro:
        problems.append(f"the bill says {billed_micro:,} millionths, and the ledger {verdict.amount_micro:,}")
    voided = market.ledger.challenge(document) if challenge and verdict.challengeable else []
    return Check(
        ok=not problems,
        problems=problems,
        challengeable=verdict.challengeable and not voided,
        voided=[batch.number for batch in voided],
        billed_micro=billed_micro,
        ledger_micro=verdict.amount_micro,
        block=block,
    )


def attach_key(market: LiveMarket, member: str, address: str, signature: str) -> None:
    with market.read() as (_, register):
        message = key_message(register, member)
    if member == SHARED_STORAGE:
        raise Conflict("the shared battery has no key of its own")
    try:
        signer = Account.recover_message(encode_defunct(text=message), signature=signature)
    except Exception:
        # The libraries beneath raise errors of many kinds for bytes that are no signature.
        signer = ""
    if signer.lower() != address.lower():
        raise InputError(f"signature: it is not this address's signature of '{message}'")
    market.enrol([member])
    market.ledger.set_key(member, signer)
    with market.write(beside_others=True) as (connection, _):
        connection.execute(update(schema.members).where(schema.members.c.id == member).values(key_address=signer))


def post_payment(market: LiveMarket, reference: str) -> StepResult:
    same = schema.payments.c.reference == reference
    with market.read() as (connection, register):
        row = connection.execute(select(schema.payments).where(same)).one()
    if row.on_ledger:
        return StepResult(step="pay", subject=reference, outcome="unchanged", summary="It is on the ledger already.")
    market.enrol({row.member} - {DNO})
    market.ledger.record_payment(reference, row.member, row.amount_micro)
    balances_micro = market.ledger.balances([row.member])
    with market.write(beside_others=True) as (connection, _):
        connection.execute(update(schema.payments).where(same).values(on_ledger=True))
        copy_balances(connection, balances_micro)
    summary = f"{money(row.amount_micro, register)} for '{row.member}' is on the ledger."
    return StepResult(step="pay", subject=reference, outcome="done", summary=summary)


def relay(market: LiveMarket, request: Keys) -> Keys:
    return relay_to(market.ledger, request)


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
