"""Settle a day on its readings, correct it when better ones come, and make it final."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any, Final

import numpy as np
from sqlalchemy import Connection, Row, bindparam, insert, update

from peerwatt.community.allocations import AllocationName
from peerwatt.messages import joined
from peerwatt.settlement.month_peaks import weighs_peaks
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
from peerwatt_platform.gateway.metering.readings import has_readings, reopened_days, waiting_since_s
from peerwatt_platform.gateway.metering.wording import kwh
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack, pack_rows
from peerwatt_platform.labels import message

_S = schema.settlements.c


def _result(day: date, outcome: Any, summary: str, step: Any = "settle") -> StepResult:
    return StepResult(step=step, subject=str(day), outcome=outcome, summary=summary)


def _mark_seen(connection: Connection, day: date, seen: dict[str, int]) -> None:
    """Mark readings as settled. One that came meanwhile has another revision, and stays pending."""
    rows = schema.readings.c
    same = update(schema.readings).where(
        rows.day == day, rows.member == bindparam("party"), rows.revision == bindparam("seen")
    )
    if seen:
        connection.execute(
            same.values(pending=False, reopened=False), [{"party": p, "seen": seen[p]} for p in sorted(seen)]
        )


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
    """Commit a day's terms if that is still to do, attest its readings and propose its totals."""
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
    """Bring the ledger into step with the latest settlement. Return what that took, if anything."""
    if last.state == "prepared":
        _propose(market, day, last.revision)
        return message("settling.resumed")
    if last.state != "proposed":
        return None
    batch = market.ledger.batch(last.batch)
    if batch.state == "pending" and batch.open_demands:
        with market.read() as (connection, master_data):
            period = records.period_of(connection, master_data, day, last.revision)
        if (batch := market.ledger.answer(period)).state == "pending":
            return message("settling.answered")
    if batch.state == "voided":
        _propose(market, day, last.revision)
        return message("settling.voided", number=str(batch.number), cause=batch.fault or "")
    if batch.state in ("applying", "final"):
        # Anyone may finalise, and a correction must know what it corrects.
        finalise_day(market, day)
    return None


def estimate_due(connection: Connection, master_data: MasterData, day: date, now_s: int) -> bool:
    """Say whether a day has waited long enough. One without any reading waits on: its trades would be made up."""
    hours = master_data.settings.estimate_after_hours
    if hours is None or now_s < waiting_since_s(connection, master_data, day) + 3600 * hours:
        return False
    return has_readings(connection, master_data, day)


def day_allocation(connection: Connection, master_data: MasterData, day: date) -> AllocationName:
    """Return how a day is shared. One that needed a plan and has none is shared by its readings."""
    row, ruled = records.day_row(connection, day), master_data.allocation(day)
    return (row and row.allocation) or (ruled if ruled in SHARING else "proportional")


def previewed_days(
    market: LiveMarket, connection: Connection, master_data: MasterData, days: Iterable[date]
) -> dict[date, DayRecord]:
    """Return what settling days in this order would store, for those that have ended and lack nothing."""
    now_s, found, reopened = market.now_s(), {}, reopened_days(connection)
    remainders: dict[date, records.Arrays] = {}
    for day in (day for day in days if now_s >= master_data.calendar.timeline(day).end_s):
        with suppress(NotReady):
            last, prices = (
                records.latest_settlement(connection, day),
                records.required_prices(connection, master_data, day),
            )
            earlier = records.load(connection, day, records.readings_name(last.revision)) if last else {}
            readings = gather(
                connection,
                master_data,
                day,
                earlier,
                estimate=False,
                now_s=now_s,
                unsaved=remainders,
                reopened=reopened.get(day, ()),
            )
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


def settle_day(
    market: LiveMarket,
    day: date,
    preview: bool = False,
    estimate: bool = False,
    peak_limits_wh: Mapping[str, int] | None = None,
) -> StepResult:
    """Settle a day on its readings, or correct it if they or its peak limits have changed, and propose the result."""
    now_s = market.now_s()
    with market.read() as (connection, master_data):
        require_market_day(master_data, day)
        row, last = records.day_row(connection, day), records.latest_settlement(connection, day)
    if now_s < master_data.calendar.timeline(day).end_s:
        raise NotReady(message("settling.not_ended", day=day))
    resumed = None if preview or last is None else _resume(market, day, last)
    if last is None and row is not None and row.allocation not in (None, *SHARING) and not row.committed:
        if preview:
            raise NotReady(message("settling.plan_unsure", day=day))
        commit(market, day)

    with market.read() as (connection, master_data):
        allocation, ruled = day_allocation(connection, master_data, day), master_data.allocation(day)
        spec, prices = day_spec(master_data, day), records.required_prices(connection, master_data, day)
        earlier = records.load(connection, day, records.readings_name(last.revision)) if last else {}
        estimate = estimate or estimate_due(connection, master_data, day, now_s)
        reopened = reopened_days(connection).get(day, ())
        readings = gather(connection, master_data, day, earlier, estimate=estimate, now_s=now_s, reopened=reopened)
        readings = replace(readings, peak_limits_wh=peak_limits_wh or readings.peak_limits_wh)
        same = all(name in earlier and np.array_equal(earlier[name], now) for name, now in readings.arrays.items())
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
        return _result(day, "done" if resumed else "unchanged", resumed or message("settling.settled"))

    revision, record = last.revision + 1 if last else 0, DayRecord.of(settled, readings)
    if not preview:
        with market.write() as (connection, master_data):
            records.require_unchanged(connection, master_data, day, spec, prices)
            records.put_day(connection, day, allocation=allocation)
            if allocation != ruled or master_data.allocation_rule(day).from_network_operator:
                records.put_day(connection, day, notes=settled.notes if allocation == ruled else [MISSED])
            _store(connection, day, revision, settled, readings, record)
        _propose(market, day, revision)
    whole, estimated = record.community_totals(), int(readings.estimated.any(axis=1).sum())
    sentences = [
        message("settling.traded", kwh=kwh(whole["traded_wh"]), amount=money(whole["traded_micro"], master_data)),
        message("settling.correction", n=revision) if revision else "",
        message("attested.provisional") if weighs_peaks(settled.terms) and not readings.peak_limits_wh else "",
        message("settling.estimates", n=estimated) if estimated else "",
    ]
    summary = joined([*sentences, *settled.notes[:1]], " ")
    shown: Final = ("import_wh", "export_wh", "bought_wh", "sold_wh", "estimated_intervals")
    rows = [
        {"member": party, **{key: own[key] for key in shown}, "amount_micro": own["earned_micro"] - own["paid_micro"]}
        for party, own in record.totals.items()
    ]
    return _result(day, "previewed" if preview else "done", summary).model_copy(update={"rows": rows})


def finalise_day(market: LiveMarket, day: date, preview: bool = False) -> StepResult:
    """Move a day into the balances, once no one can challenge it any more."""
    with market.read() as (connection, master_data):
        last = records.latest_settlement(connection, day)
    if last is None or last.state == "prepared":
        raise NotReady(message("settling.unsettled", day=day))
    if last.state == "final":
        return _result(day, "unchanged", message("settling.final_already"), "finalise")
    batch = market.ledger.batch(last.batch)
    if batch.state == "voided" or (batch.state == "pending" and batch.open_demands):
        raise NotReady(message("settling.dispute", day=day))
    if batch.state != "final" and not batch.ready(market.ledger.now_s()):
        raise NotReady(message("settling.challengeable", day=day, until=master_data.calendar.local(batch.deadline_s)))
    if preview:
        rows = [{"member": p, "amount_micro": amount} for p, amount in market.ledger.differences(last.batch).items()]
        return _result(day, "previewed", message("settling.would_move"), "finalise").model_copy(update={"rows": rows})
    market.ledger.finalise(last.batch)
    balances_micro = market.final_balances()
    with market.write(beside_others=True) as (connection, _):
        connection.execute(
            update(schema.settlements).where(_S.day == day, _S.revision == last.revision).values(state="final")
        )
        copy_balances(connection, balances_micro)
    return _result(day, "done", message("settling.final"), "finalise")
