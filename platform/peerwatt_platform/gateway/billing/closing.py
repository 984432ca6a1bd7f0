"""Bill a month: propose its transfers, wait out their window, and issue statements that agree with the ledger."""

from collections import Counter, defaultdict
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row, func, insert, select, update

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.gateway.billing.bill_views import latest_billings, month_bases, month_obstacle, statement_lines
from peerwatt_platform.gateway.billing.period_totals import VAT, tally, taxes_of
from peerwatt_platform.gateway.errors import Conflict, NotReady
from peerwatt_platform.gateway.market.live import LiveMarket, copy_balances
from peerwatt_platform.gateway.members.register import Keys, Register, ends_of
from peerwatt_platform.gateway.models.bills import Statement
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store import schema

_B, _S = schema.billings.c, schema.statements.c
ON_THE_LEDGER = "(a member, on the ledger)"


def _result(month: str, outcome: Any, summary: str, figures: dict[str, Keys] | None = None) -> StepResult:
    rows = [
        {
            "member": member,
            "saving_micro": own["comparison"]["saving_micro"],
            "guarantee_micro": own["amounts_micro"].get("guarantee", 0),
            "vat_micro": own["amounts_micro"].get(VAT, 0),
            "total_micro": sum(own["amounts_micro"].values()),
        }
        for member, own in (figures or {}).items()
    ]
    return StepResult(step="bill", subject=month, outcome=outcome, summary=summary, rows=rows)


def billing_row(connection: Connection, month: str, revision: int | None = None) -> Row | None:
    """The latest, unless a revision is named."""
    query = select(schema.billings).where(_B.month == month).order_by(_B.revision.desc()).limit(1)
    return connection.execute(query if revision is None else query.where(_B.revision == revision)).first()


def _change(market: LiveMarket, billing: Row, **values: Any) -> Row:
    with market.write(beside_others=True) as (connection, _):
        same = update(schema.billings).where(_B.month == billing.month, _B.revision == billing.revision)
        return connection.execute(same.values(**values).returning(schema.billings)).one()


def _propose(market: LiveMarket, billing: Row) -> Row:
    """Only transfers that differ from the last bill's are proposed anew."""
    with market.read() as (connection, _):
        before = billing_row(connection, billing.month, billing.revision - 1)
    old, batches, deadlines_s = before.transfers if before else {}, dict(before.batches if before else {}), []
    for kind in sorted({*old, *billing.transfers}):
        if (amounts := billing.transfers.get(kind, {})) != old.get(kind, {}):
            batch = market.ledger.propose_transfer(billing.month, Transfer(kind, amounts), billing.revision)
            batches[kind] = batch.number
            deadlines_s.append(batch.deadline_s)
    return _change(market, billing, state="proposed", batches=batches, deadline_s=max(deadlines_s, default=None))


def batches_behind(market: LiveMarket, connection: Connection, billing: Row) -> tuple[list[int], list[int]]:
    """The ledger's batches that a bill adds up: those of its days, and its transfers and compensation."""
    settlements = schema.settlements.c
    rows = connection.execute(
        select(*settlements["day", "revision", "batch"]).where(settlements.day.between(*ends_of(billing.month)))
    )
    days = [row.batch for row in rows if billing.basis["days"].get(str(row.day)) == row.revision]
    paid = (market.ledger.compensation(fault) for fault in billing.basis["faults"])
    return days, [*billing.batches.values(), *(batch.number for batch in paid if batch)]


def _require_agreement(market: LiveMarket, billing: Row) -> None:
    with market.read() as (connection, _):
        days, others = batches_behind(market, connection, billing)
    held_micro: Counter[str] = Counter()
    for number in days + others:
        held_micro.update({party: row.amount_micro for party, row in market.ledger.totals(number).items()})
    for member, own in billing.figures.items():
        if (total_micro := sum(own["amounts_micro"].values())) != held_micro[member]:
            raise Conflict(
                f"no statement of {billing.month} is issued: member '{member}' comes to {total_micro:,} millionths "
                f"here and {held_micro[member]:,} on the ledger"
            )


def _statement(
    register: Register, billing: Row, member: str, details: Keys, earlier: list[Statement], number: int, now_s: int
) -> Statement | None:
    """What the month's figures add to the member's earlier statements. None if that is no money at all."""
    own, settings = billing.figures[member], register.settings
    amounts, energy = Counter(own["amounts_micro"]), Counter(own["energy_wh"])
    for line in (line for statement in earlier for line in statement.lines):
        amounts[line.kind] -= line.amount_micro
        energy[line.kind] -= line.energy_wh or 0
    total_micro = sum(amounts.values())
    if earlier and not total_micro and not amounts[VAT]:
        return None
    first_day, last_day = map(date.fromisoformat, own["span"]) if own["span"] else ends_of(billing.month)
    return Statement(
        number=number,
        kind="statement" if not earlier else "credit_note" if total_micro > 0 else "further_invoice",
        member=member,
        month=billing.month,
        issued=register.calendar.local(now_s),
        total_micro=total_micro,
        corrects=earlier[0].number if earlier else None,
        community=register.constants.name,
        issuer=settings.issuer,
        payment_note=settings.payment_note,
        member_name=details["name"],
        member_address=details["address"],
        currency=register.constants.currency,
        currency_decimals=billing.taxes["currency_decimals"],
        first_day=first_day,
        last_day=last_day,
        lines=statement_lines(amounts, energy, keep_trades=not earlier),
        net_micro=total_micro - amounts[VAT],
        vat_percent=billing.taxes["vat_percent"],
        vat_base_micro=own["vat_base_micro"] - sum(statement.vat_base_micro for statement in earlier),
        vat_micro=amounts[VAT],
        month_total_micro=sum(own["amounts_micro"].values()),
        estimated_intervals=own["estimated_intervals"],
        comparison=own["comparison"],
    )


def _issue(market: LiveMarket, billing: Row) -> int:
    """All of a bill's statements in one transaction, so that their numbers have no gaps."""
    balances_micro, now_s = market.ledger.balances(), market.now_s()
    with market.write() as (connection, register):
        details = {row.id: row.details for row in connection.execute(select(schema.members))}
        earlier = defaultdict(list)
        for document in connection.scalars(select(_S.document).where(_S.month == billing.month).order_by(_S.number)):
            statement = Statement.model_validate_json(document)
            earlier[statement.member].append(statement)
        last = connection.scalar(select(func.max(_S.number))) or 0
        rows: list[Keys] = []
        for member in sorted(billing.figures):
            number = last + len(rows) + 1
            if new := _statement(register, billing, member, details[member], earlier[member], number, now_s):
                row = new.model_dump(include={"number", "member", "month", "kind", "total_micro"})
                rows.append(row | {"revision": billing.revision, "issued_s": now_s, "document": new.model_dump_json()})
        if rows:
            connection.execute(insert(schema.statements), rows)
        same = update(schema.billings).where(_B.month == billing.month, _B.revision == billing.revision)
        connection.execute(same.values(state="issued"))
        copy_balances(connection, balances_micro)
    return len(rows)


def _complete(market: LiveMarket, register: Register, billing: Row) -> StepResult:
    batches = [market.ledger.batch(number) for number in billing.batches.values()]
    if billing.state == "prepared" or any(batch.state == "voided" for batch in batches):
        billing = _propose(market, billing)
        if billing.deadline_s is not None and market.ledger.now_s() < billing.deadline_s:
            until = f"{register.calendar.local(billing.deadline_s):%Y-%m-%d %H:%M}"
            summary = f"Its transfers are proposed. Members may object until {until}; statements follow then."
            return _result(billing.month, "done", summary, billing.figures)
        batches = [market.ledger.batch(number) for number in billing.batches.values()]
    if not billing.objections and any(batch.objected for batch in batches):
        billing = _change(market, billing, objections=[ON_THE_LEDGER])
    if billing.objections:
        raise NotReady(f"a member has objected to the bill of {billing.month}; approve it once that is cleared up")
    if any(batch.state != "final" and not batch.ready(market.ledger.now_s()) for batch in batches):
        until = f"{register.calendar.local(billing.deadline_s):%Y-%m-%d %H:%M}"
        raise NotReady(f"members may object to the bill of {billing.month} until {until}")
    for batch in batches:
        market.ledger.finalise(batch.number)
    _require_agreement(market, billing)
    return _result(billing.month, "done", f"Statements issued: {_issue(market, billing)}.", billing.figures)


def bill_month(market: LiveMarket, month: str, preview: bool = False) -> StepResult:
    with market.read() as (connection, register):
        last, basis = billing_row(connection, month), month_bases(connection).get(month)
        if last is None or last.state == "issued":
            if basis is None:
                raise NotReady(f"no day of {month} is settled")
            if last is not None and last.basis == basis:
                return _result(month, "unchanged", "It is billed, and nothing has changed since.", last.figures)
            obstacle = month_obstacle(connection, register, month, market.now_s())
            if obstacle and not preview:
                raise NotReady(obstacle)
            taxes = taxes_of(connection, register, month)
            added = tally(connection, register, month, basis, taxes)
            if preview:
                summary = f"The month so far. It cannot be billed yet: {obstacle}." if obstacle else "It can be billed."
                return _result(month, "previewed", summary, added.figures)
    if last is None or last.state == "issued":
        row = {"month": month, "revision": last.revision + 1 if last else 0, "state": "prepared", "basis": basis}
        row |= {"taxes": taxes, "transfers": added.transfers, "figures": added.figures, "batches": {}, "objections": []}
        with market.write(beside_others=True) as (connection, _):
            last = connection.execute(insert(schema.billings).values(row).returning(schema.billings)).one()
    if preview:
        return _result(month, "previewed", "These figures are proposed, and will be issued.", last.figures)
    return _complete(market, register, last)


def object_to(market: LiveMarket, month: str, member: str) -> None:
    """Hold a bill back until the operator has looked into it."""
    with market.read() as (connection, _):
        billing = billing_row(connection, month)
    if billing is None or member not in billing.figures:
        raise Conflict(f"no bill of {month} is proposed for '{member}'")
    if billing.state != "proposed" or market.ledger.now_s() >= (billing.deadline_s or 0):
        raise Conflict(f"the time to object to the bill of {month} is over")
    _change(market, billing, objections=sorted({*billing.objections, member}))
    # A member with a key of its own speaks for itself on the ledger.
    if market.ledger.key_of(member) is None:
        for batch in map(market.ledger.batch, billing.batches.values()):
            if batch.state == "pending" and market.ledger.now_s() < batch.deadline_s:
                market.ledger.object_to(batch.number, member)


def approve(market: LiveMarket, month: str) -> StepResult:
    with market.read() as (connection, _):
        billing = latest_billings(connection).get(month)
    if billing is None or billing.state != "proposed":
        raise Conflict(f"no bill of {month} is proposed")
    objected = [batch for batch in map(market.ledger.batch, billing.batches.values()) if batch.objected]
    if not objected and not billing.objections:
        return _result(month, "unchanged", "No one has objected.")
    for batch in objected:
        market.ledger.approve(batch.number)
    _change(market, billing, objections=[])
    return _result(month, "done", "The bill stands. Statements follow when the time to object is over.")
