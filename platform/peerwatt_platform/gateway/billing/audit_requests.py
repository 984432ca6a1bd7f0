"""Answer the community's auditor. It gets everyone's figures by account number, and no names."""

from dataclasses import replace
from typing import Any

from sqlalchemy import select

from peerwatt.community.spec import SHARED_STORAGE
from peerwatt_platform.gateway.billing.bill_views import billing_row
from peerwatt_platform.gateway.billing.closing import batches_behind
from peerwatt_platform.gateway.billing.head_signatures import is_signed, sign
from peerwatt_platform.gateway.billing.stored import Figures
from peerwatt_platform.gateway.errors import Conflict, NotFound, Refusal
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.models.audit import (
    COSIGNATURE,
    MAX_BLOCKS_AT_ONCE,
    AuditedChain,
    BillContents,
    ChainBlock,
    Cosignature,
    ListedBill,
    ListedBills,
    PeriodInputs,
    SignedHead,
)
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import put_meta
from peerwatt_platform.ledger import Period
from peerwatt_platform.ledger.detail import tree_keys
from peerwatt_platform.ledger.model import NO_ADDRESS, to_hex
from peerwatt_platform.ledger.node import EmbeddedNode
from peerwatt_platform.ledger.period_parts import PeriodParts
from peerwatt_platform.runs.stored_detail import detail_bytes

_B, _S = schema.billings.c, schema.settlements.c


def audited_chain(market: LiveMarket) -> AuditedChain:
    """Return the community's name and the ledger's head, signed as the operator."""
    ledger, first = market.ledger, market.ledger.predecessor or market.ledger
    head = ledger.node.settled_head([*ledger.addresses, *first.addresses])._asdict()
    unsigned = SignedHead(
        chain_id=ledger.chain_id, contract=ledger.contract, signer=NO_ADDRESS, signature=to_hex(bytes(65)), **head
    )
    with market.read() as (_, master_data):
        return AuditedChain(
            community=master_data.constants.name,
            timezone=master_data.constants.timezone,
            currency_decimals=master_data.settings.currency_decimals,
            embedded=isinstance(ledger.node, EmbeddedNode),
            first_block=first.first_block,
            shared_account=ledger.parts.accounts.look_up([SHARED_STORAGE]).get(SHARED_STORAGE),
            head=sign(unsigned, "operator", ledger.signer("operator")),
        )


def chain_blocks(market: LiveMarket, first: int) -> list[ChainBlock]:
    """Return some blocks from `first` on."""
    if not isinstance(node := market.ledger.node, EmbeddedNode):
        raise Conflict("this ledger is on a node; read its blocks from a node of your own")
    return [ChainBlock(**block) for block in node.provider.export(first, MAX_BLOCKS_AT_ONCE)]


def _period(market: LiveMarket, start_s: int, revision: int) -> Period:
    with market.read() as (connection, master_data):
        day = master_data.calendar.day_at(start_s)
        settled = connection.scalar(select(_S.day).where(_S.day == day, _S.revision == revision))
        if not settled or master_data.calendar.timeline(day).start_s != start_s:
            raise NotFound(f"no settled day starts at {start_s} and has revision {revision}")
        return records.period_of(connection, master_data, day, revision)


def period_inputs(market: LiveMarket, start_s: int, revision: int) -> PeriodInputs:
    """Return a day's terms and readings, and the keys of its trees. Those keys open no other day."""
    period = _period(market, start_s, revision)
    keys = tree_keys(market.ledger.secret, period)
    accounts = tuple(map(str, market.ledger.accounts(period.terms.parties)))
    detail = detail_bytes(replace(period, terms=replace(period.terms, parties=accounts)))
    return PeriodInputs(detail=detail, tree_keys={name: to_hex(key) for name, key in keys._asdict().items()})


def period_pages(market: LiveMarket, start_s: int, revision: int, positions: list[int]) -> list[dict[str, Any]]:
    """Return the parts of a day's receipts for the parties at these positions."""
    period = _period(market, start_s, revision)
    if not all(0 <= position < len(period.terms.parties) for position in positions):
        raise NotFound(f"the day has {len(period.terms.parties):,} parties, counted from 0")
    return list(map(PeriodParts(*market.ledger.proposal(period)).of, positions))


def listed_bills(market: LiveMarket) -> ListedBills:
    """Return each billing period's latest bill that has reached the ledger."""
    with market.read() as (connection, _):
        rows = connection.execute(select(*_B["month", "revision", "state", "batches"]).order_by(_B.revision)).all()
    latest = {
        row.month: ListedBill(period=row.month, revision=row.revision, transfers=sorted(row.batches.values()))
        for row in rows
        if row.state != "prepared"
    }
    return ListedBills(bills=list(latest.values()), proposing=any(row.state == "prepared" for row in rows))


def bill_contents(market: LiveMarket, period_label: str, revision: int) -> BillContents:
    """Return a bill's batches, and its documents without ids or metering points."""
    with market.read() as (connection, _):
        if (billing := billing_row(connection, period_label, revision)) is None:
            raise NotFound(f"there is no revision {revision} of a bill of {period_label}")
        days, others = batches_behind(market, connection, billing)
    drafts = {member: Figures.model_validate(own).documents for member, own in billing.figures.items()}
    if None in drafts.values():
        return BillContents(batches=days + others, documents=None)
    documents = {
        account: [one.model_copy(update={"member": str(account), "metering_points": ()}) for one in own or ()]
        for account, own in zip(market.ledger.accounts(list(drafts)), drafts.values(), strict=True)
    }
    return BillContents(batches=days + others, documents=documents)


def keep_cosignature(market: LiveMarket, head: SignedHead) -> Cosignature:
    """Keep an auditor's signature of a block of this ledger, in place of the last one."""
    if not is_signed(head, "auditor"):
        raise Refusal("the signature does not match")
    ledger = market.ledger
    if (head.chain_id, head.contract, head.hash) != (
        ledger.chain_id,
        ledger.contract,
        ledger.node.block_hash(head.number),
    ):
        raise Conflict(f"that is not block {head.number:,} of this ledger")
    with market.write(beside_others=True) as (connection, master_data):
        kept = Cosignature(head=head, received=master_data.calendar.local(market.now_s()))
        put_meta(connection, COSIGNATURE, kept.model_dump(mode="json"))
    return kept


JOBS = (audited_chain, chain_blocks, period_inputs, period_pages, listed_bills, bill_contents, keep_cosignature)
