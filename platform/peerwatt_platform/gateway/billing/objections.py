"""Members' objections, and the rulings on them.

An objection to a period holds up its bill: before that is proposed, so that prices or readings can be mended first, or
within its window, and then on the ledger too. Only the ledger's administrator can overrule one there.
"""

from sqlalchemy import Row, select

from peerwatt_platform.gateway.billing import objection_records as records
from peerwatt_platform.gateway.billing.bill_views import billing_row, takes_objections
from peerwatt_platform.gateway.billing.closing import ON_THE_LEDGER, change_billing
from peerwatt_platform.gateway.billing.ledger_requests import billed_batches
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put_meta
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import Batch, Refused


def object_to(market: LiveMarket, period_label: str, member: str, reason: str = "") -> None:
    """Hold a bill back until the operator has ruled."""
    ledger, drafts = market.ledger, schema.month_figures.c
    now_s = ledger.now_s()
    with market.write(beside_others=True) as (connection, _):
        billing = billing_row(connection, period_label)
        drafted = connection.scalar(select(drafts.member).where(drafts.month == period_label, drafts.member == member))
        if not (drafted if billing is None else member in billing.figures):
            raise Conflict(message("objection.no_bill", period=period_label, member=member))
        if not takes_objections(billing, now_s):
            raise Conflict(message("objection.too_late", period=period_label))
        records.add_objection(connection, period_label, member, reason.strip(), market.now_s())
    if billing is None:
        return
    change_billing(market, billing, objections=sorted({*billing.objections, member}))
    # A member with a key of its own speaks for itself on the ledger.
    if ledger.key_of(member) is None:
        for batch in map(ledger.batch, billing.batches.values()):
            if batch.state == "pending" and ledger.now_s() < batch.deadline_s:
                ledger.object_to(batch.number, member)


def approve(market: LiveMarket, period_label: str, seen: int | None = None, ruling: str = "") -> StepResult:
    """Rule on a period's objections, and let its bill go on. `seen` is how many the operator was shown."""
    with market.read() as (connection, _):
        billing, stored = billing_row(connection, period_label), records.objectors(connection, period_label)
    proposed = billing if billing is not None and billing.state == "proposed" else None
    if proposed is None and not stored:
        raise Conflict(message("objection.none_proposed", period=period_label))
    batches = map(market.ledger.batch, proposed.batches.values() if proposed else ())
    objected = [batch for batch in batches if batch.objected]
    listed = {*stored, *(proposed.objections if proposed else ())}
    if not objected and not listed:
        return StepResult(step="bill", subject=period_label, outcome="unchanged", summary=message("objection.none"))
    if (proposed and _list_further(market, proposed, objected)) or seen not in (None, len(listed)):
        raise Conflict(message("objection.further"))
    for batch in objected:
        _overrule(market, batch)
    if proposed:
        change_billing(market, proposed, objections=[])
    with market.write(beside_others=True) as (connection, _):
        records.add_ruling(connection, period_label, ruling.strip(), market.now_s())
    return StepResult(step="bill", subject=period_label, outcome="done", summary=message("objection.approved"))


def rule_on_batch(market: LiveMarket, number: int, seen: int, uphold: bool) -> None:
    """Let a batch outside the bills stand, or withdraw it. A carry that is withdrawn is proposed anew."""
    if (batch := next((one for one in _outside_bills(market) if one.number == number), None)) is None:
        follow_objections(market)
        raise NotFound(message("objection.none"))
    try:
        if batch.objections != seen:
            raise Conflict(message("objection.further"))
        if uphold:
            market.ledger.withdraw(number)
        else:
            _overrule(market, batch)
    finally:
        follow_objections(market)


def follow_objections(market: LiveMarket) -> None:
    """Copy the objections that stand on the ledger outside the bills, so that the operator's pages show them."""
    ledger, block = market.ledger, market.ledger.head().number
    with market.read() as (connection, _):
        known = get_meta(connection, records.OBJECTED_BATCHES) or {}
    if known.get("block") != block:
        batches = [
            {"batch": one.number, "kind": one.kind, "members": ledger.objectors(one), "objections": one.objections}
            for one in _outside_bills(market)
        ]
        with market.write(beside_others=True) as (connection, _):
            put_meta(connection, records.OBJECTED_BATCHES, {"block": block, "batches": batches})


def _outside_bills(market: LiveMarket) -> list[Batch]:
    with market.read() as (connection, _), market.ledger.remembering():
        billed = billed_batches(connection)
        return [batch for batch in market.ledger.objected() if batch.number not in billed]


def _list_further(market: LiveMarket, billing: Row, objected: list[Batch]) -> bool:
    """Add those who objected on the ledger unseen to the bill's list, and say whether there are any."""
    unnamed = {party for batch in objected for party in market.ledger.objectors(batch)} - set(billing.objections)
    # Where the list says only that there is an objection on the ledger, that stands for one.
    if further := bool(billing.objections) and len(unnamed) > (ON_THE_LEDGER in billing.objections):
        change_billing(market, billing, objections=sorted({*billing.objections, *unnamed} - {ON_THE_LEDGER}))
    return further


def _overrule(market: LiveMarket, batch: Batch) -> None:
    try:
        market.ledger.approve(batch.number, batch.objections)
    except Refused as refusal:
        if refusal.reason != "AccessControlUnauthorizedAccount":
            raise
        command = f"peerwatt overrule {batch.number} --contract {market.ledger.contract} --rpc URL --keystore FILE"
        raise Conflict(message("objection.other_administrator", command=command)) from None
