"""Settle a day on its readings, correct it when better ones come, and make it final."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from typing import Any, Final

import numpy as np
from sqlalchemy import Connection, Row, bindparam, insert, select, update

from peerwatt.community.sharing_keys import AllocationName
from peerwatt_platform.gateway.errors import NotReady
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.day_planning import MISSED, commit, require_market_day
from peerwatt_platform.gateway.market.day_readings import REMAINDERS, DayReadings, gather
from peerwatt_platform.gateway.market.day_record import DayRecord
from peerwatt_platform.gateway.market.day_settlement import DaySettlement, work_out_day
from peerwatt_platform.gateway.market.day_views import LINE_ROWS
from peerwatt_platform.gateway.market.live import LiveMarket, copy_balances, money
from peerwatt_platform.gateway.members.day_community import day_spec
from peerwatt_platform.gateway.members.master_data import SHARING, MasterData
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack, pack_rows

_S = schema.settlements.c


def _result(day: date, outcome: Any, summary: str, step: Any = "settle") -> StepResult:
    return StepResult(step=step, subject=str(day), outcome=outcome, summary=summary)


def _mark_seen(connection: Connection, day: date, seen: dict[str, int]) -> None:
    """A reading that came meanwhile has another revision, and stays pending."""
    rows = schema.readings.c
    same = update(schema.readings).where(
        rows.day == day, rows.member == bindparam("party"), rows.revision == bindparam("seen")
    )
    if seen:
        connection.execute(same.values(pending=False), [{"party": p, "seen": seen[p]} for p in sorted(seen)])


def _store(
    connection: Connection, day: date, revision: int, settled: DaySettlement, readings: DayReadings, record: DayRecord
) -> None:
    cleared = settled.cleared
    records.save(connection, day, records.readings_name(revision), pack(record.arrays()))
    if remainders := readings.remainders(settled.terms.parties):
        records.save(connection, day, REMAINDERS, pack(remainders))
    if revision == 0:
        records.save(connection, day, "terms", records.packed(settled.terms))
    connection.execute(
        insert(schema.settlements),
        {
            "day": day,
            "revision": revision,
            "state": "prepared",
            "estimated_members": int(readings.estimated.any(axis=1).sum()),
            "totals": record.community_totals(),
            "transfers": record.transfers,
        },
    )
    table = np.stack([readings.estimated if n == "estimated" else getattr(cleared, n) for n in LINE_ROWS], axis=1)
    lines = [
        {"member": party, "day": day, "revision": revision, "totals": own, "content": pack_rows(rows, "<i8")}
        for (party, own), rows in zip(record.totals.items(), table, strict=True)
    ]
    connection.execute(insert(schema.lines), lines)
    _mark_seen(connection, day, readings.seen)


def _propose(market: LiveMarket, day: date, revision: int) -> None:
    with market.read() as (connection, master_data):
        period, row = records.period_of(connection, master_data, day, revision), records.day_row(connection, day)
    assert row is not None
    if not row.committed:
        commit(market, day)
    market.ledger.attest(period)
    batch = market.ledger.propose(period)
    with market.write(beside_others=True) as (connection, _):
        same_day = update(schema.settlements).where(_S.day == day)
        connection.execute(same_day.where(_S.revision < revision, _S.state != "final").values(state="superseded"))
        connection.execute(
            same_day.where(_S.revision == revision).values(
                state="proposed", batch=batch.number, deadline_s=batch.deadline_s
            )
        )


def _resume(market: LiveMarket, day: date, last: Row) -> str | None:
    """Bring the ledger into step with the latest settlement. Returns what that took, if anything."""
    if last.state == "prepared":
        _propose(market, day, last.revision)
        return "Its settlement, which had been cut short, is on the ledger."
    if last.state != "proposed":
        return None
    batch = market.ledger.batch(last.batch)
    if batch.state == "pending" and batch.open_demands:
        with market.read() as (connection, master_data):
            period = records.period_of(connection, master_data, day, last.revision)
        if (batch := market.ledger.answer(period)).state == "pending":
            return "The proofs that were demanded are on the ledger."
    if batch.state == "voided":
        _propose(market, day, last.revision)
        return f"Batch {batch.number} was voided ({batch.fault}), so the day is proposed again."
    if batch.state in ("applying", "final"):
        # Anyone may finalise, and a correction must know what it corrects.
        finalise_day(market, day)
    return None


def estimate_due(connection: Connection, master_data: MasterData, day: date, now_s: int) -> bool:
    """Never for a day without any reading: its trades would be made up from first to last."""
    hours = master_data.settings.estimate_after_hours
    if hours is None or now_s < master_data.calendar.timeline(day).end_s + 3600 * hours:
        return False
    return connection.scalar(select(schema.readings.c.day).where(schema.readings.c.day == day).limit(1)) is not None


def day_allocation(connection: Connection, master_data: MasterData, day: date) -> AllocationName:
    """A day that needed a plan and has none is shared by its readings."""
    row, ruled = records.day_row(connection, day), master_data.allocation(day)
    return (row and row.allocation) or (ruled if ruled in SHARING else "proportional")


def previewed_days(
    market: LiveMarket, connection: Connection, master_data: MasterData, days: Iterable[date]
) -> dict[date, DayRecord]:
    """What settling days in this order would store. Those that have not ended, or lack anything, are left out."""
    now_s, found = market.now_s(), {}
    remainders: dict[date, records.Arrays] = {}
    for day in (day for day in days if now_s >= master_data.calendar.timeline(day).end_s):
        with suppress(NotReady):
            last, prices = (
                records.latest_settlement(connection, day),
                records.required_prices(connection, master_data, day),
            )
            earlier = records.load(connection, day, records.readings_name(last.revision)) if last else {}
            readings = gather(connection, master_data, day, earlier, estimate=False, now_s=now_s, unsaved=remainders)
            allocation = day_allocation(connection, master_data, day)
            settled = work_out_day(
                connection,
                master_data,
                day,
                allocation,
                prices,
                readings,
                netted=market.on_first_contract(master_data, day),
            )
            found[day], remainders[day] = DayRecord.of(settled, readings), readings.remainders(settled.terms.parties)
    return found


def settle_day(market: LiveMarket, day: date, preview: bool = False, estimate: bool = False) -> StepResult:
    now_s = market.now_s()
    with market.read() as (connection, master_data):
        require_market_day(master_data, day)
        row, last = records.day_row(connection, day), records.latest_settlement(connection, day)
    if now_s < master_data.calendar.timeline(day).end_s:
        raise NotReady(f"{day} has not ended")
    resumed = None if preview or last is None else _resume(market, day, last)
    if last is None and row is not None and row.allocation not in (None, *SHARING) and not row.committed:
        if preview:
            raise NotReady(f"the plan of {day} may not have reached the ledger; settle the day to find out")
        commit(market, day)

    with market.read() as (connection, master_data):
        allocation, ruled = day_allocation(connection, master_data, day), master_data.allocation(day)
        spec, prices = day_spec(master_data, day), records.required_prices(connection, master_data, day)
        earlier = records.load(connection, day, records.readings_name(last.revision)) if last else {}
        estimate = estimate or estimate_due(connection, master_data, day, now_s)
        readings = gather(connection, master_data, day, earlier, estimate=estimate, now_s=now_s)
        same = bool(earlier) and all(np.array_equal(earlier[name], now) for name, now in readings.arrays.items())
        settled = (
            None
            if same
            else work_out_day(
                connection,
                master_data,
                day,
                allocation,
                prices,
                readings,
                netted=market.on_first_contract(master_data, day),
            )
        )
    if settled is None:
        if not preview:
            with market.write() as (connection, _):
                _mark_seen(connection, day, readings.seen)
        return _result(day, "done" if resumed else "unchanged", resumed or "It is settled on the latest readings.")

    revision, record = last.revision + 1 if last else 0, DayRecord.of(settled, readings)
    if not preview:
        with market.write() as (connection, master_data):
            records.require_unchanged(connection, master_data, day, spec, prices)
            records.put_day(connection, day, allocation=allocation)
            if allocation != ruled or allocation == "official":
                records.put_day(connection, day, notes=settled.notes if allocation == ruled else [MISSED])
            _store(connection, day, revision, settled, readings, record)
        _propose(market, day, revision)
    whole, estimated = record.community_totals(), int(readings.estimated.any(axis=1).sum())
    summary = f"{whole['traded_wh'] / 1000:,.1f} kWh changed hands for {money(whole['traded_micro'], master_data)}."
    summary += f" This is correction {revision}." * (revision > 0)
    summary += f" Meters with estimates: {estimated}." * (estimated > 0)
    summary = " ".join([summary, *settled.notes[:1]])
    shown: Final = ("import_wh", "export_wh", "bought_wh", "sold_wh", "estimated_intervals")
    rows = [
        {"member": party, **{key: own[key] for key in shown}, "amount_micro": own["earned_micro"] - own["paid_micro"]}
        for party, own in record.totals.items()
    ]
    return _result(day, "previewed" if preview else "done", summary).model_copy(update={"rows": rows})


def finalise_day(market: LiveMarket, day: date, preview: bool = False) -> StepResult:
    with market.read() as (connection, master_data):
        last = records.latest_settlement(connection, day)
    if last is None or last.state == "prepared":
        raise NotReady(f"{day} is not settled")
    if last.state == "final":
        return _result(day, "unchanged", "It is final already.", "finalise")
    batch = market.ledger.batch(last.batch)
    if batch.state == "voided" or (batch.state == "pending" and batch.open_demands):
        raise NotReady(f"{day} is in dispute; settle it again")
    if batch.state != "final" and not batch.ready(market.ledger.now_s()):
        raise NotReady(f"{day} can be challenged until {master_data.calendar.local(batch.deadline_s):%Y-%m-%d %H:%M}")
    if preview:
        rows = [{"member": p, "amount_micro": amount} for p, amount in market.ledger.differences(last.batch).items()]
        return _result(day, "previewed", "Balances would move so.", "finalise").model_copy(update={"rows": rows})
    market.ledger.finalise(last.batch)
    balances_micro = market.final_balances()
    with market.write(beside_others=True) as (connection, _):
        connection.execute(
            update(schema.settlements).where(_S.day == day, _S.revision == last.revision).values(state="final")
        )
        copy_balances(connection, balances_micro)
    return _result(day, "done", "It is final, and in the balances.", "finalise")
