"""Plan a day: close its gate, make the plan, and commit it before delivery."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, delete, func, select

from peerwatt.messages import joined
from peerwatt.operation.day_ahead import Outlook, Planned
from peerwatt.operation.instruct import instruct
from peerwatt.settlement.clearing import clear
from peerwatt.settlement.terms import expected_readings
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.market.planning import Sources, outlook_of, plan_ahead, schedule_contents
from peerwatt_platform.gateway.market.shortfalls import save_net_flow
from peerwatt_platform.gateway.members.day_community import day_spec
from peerwatt_platform.gateway.members.master_data import ONE_DAY, SHARING, Keys, MasterData
from peerwatt_platform.gateway.metering.instructions import instruction_rows
from peerwatt_platform.gateway.metering.wording import kwh
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack
from peerwatt_platform.gateway.store.database import put
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import Refused

MISSED = message("settling.missed_plan")
_NOTES_KEPT = 50


def require_market_day(master_data: MasterData, day: date) -> None:
    """Refuse a day on which the market does not run."""
    if day < master_data.settings.first_day:
        raise Conflict(message("settling.before_first", day=day, first=master_data.settings.first_day))
    if not master_data.members_on(day):
        raise Conflict(message("settling.no_members", day=day))


def _result(outlook: Outlook, sources: Sources, planned: Planned, *, preview: bool) -> StepResult:
    terms = planned.terms
    expected = clear(terms, expected_readings(terms))
    rows = [
        {
            "member": party,
            "forecast": sources.get(party, "none"),
            "bought_wh": int(expected.bought_wh[row].sum()),
            "sold_wh": int(expected.sold_wh[row].sum()),
            "amount_micro": int((expected.earned_micro[row] - expected.paid_micro[row]).sum()),
        }
        for row, party in enumerate(terms.parties)
    ]
    sent = sum(source == "member" for source in sources.values())
    summary = message("settling.planned", kwh=kwh(int(expected.bought_wh.sum())), sent=sent, all=len(sources))
    return StepResult(
        step="clear",
        subject=str(outlook.day),
        outcome="previewed" if preview else "done",
        summary=joined([summary, *(*outlook.community.notes, *planned.plan.warnings)[:5]], " "),
        rows=rows,
    )


def _plan_and_freeze(market: LiveMarket, day: date, *, preview: bool) -> StepResult:
    with market.read() as (connection, master_data):
        spec, prices = day_spec(master_data, day), records.required_prices(connection, master_data, day)
        outlook, sources = outlook_of(connection, master_data, day, prices, market.now_s())
    outlook, planned = plan_ahead(outlook)
    if market.on_first_contract(master_data, day):
        planned = replace(planned, terms=replace(planned.terms, netting=True))
    if not preview:
        allocation, instructions = master_data.allocation(day), instruction_rows(day, instruct(outlook, planned.plan))
        packed = _packed(outlook, sources, planned, allocation)
        with market.write() as (connection, master_data):
            records.require_unchanged(connection, master_data, day, spec, prices)
            _store(connection, day, packed, revision=0)
            save_net_flow(connection, day, outlook.community, planned.plan)
            put(connection, schema.instructions, instructions)
    return _result(outlook, sources, planned, preview=preview)


class _Packed(NamedTuple):
    """A plan as the tables `arrays`, `schedules` and `days` hold it."""

    arrays: dict[str, bytes]
    schedules: list[Keys]
    day: Keys


def _packed(outlook: Outlook, sources: Sources, planned: Planned, allocation: str | None) -> _Packed:
    community, plan = outlook.community, planned.plan
    arrays = {
        "plan": records.packed(plan),
        "forecasts": pack({"profile_kw": np.array([community.load_kw, community.generation_kw])}),
        # Under a sharing rule, prices follow the readings: these are only what members may expect.
        "expected" if allocation in SHARING else "terms": records.packed(planned.terms),
    }
    schedules: list[Keys] = [
        {"member": party, "source": sources.get(party, "none"), "faults": [], "content": content}
        for party, content in zip(plan.parties, schedule_contents(community, plan, planned.terms), strict=True)
    ]
    notes = [*community.notes, *plan.warnings][:_NOTES_KEPT]
    carried = records.Carried(planned.together, planned.alone)
    return _Packed(arrays, schedules, {"allocation": allocation, "notes": notes, "carried": carried})


def _store(connection: Connection, day: date, packed: _Packed, revision: int) -> None:
    for name, content in packed.arrays.items():
        records.save(connection, day, name, content)
    put(connection, schema.schedules, [row | {"day": day, "revision": revision} for row in packed.schedules])
    records.put_day(connection, day, planned=True, faults=[], **packed.day)


def renew_day(market: LiveMarket, day: date) -> StepResult:
    """Make a planned day's instructions again, as the limits of the network now stand.

    Under a sharing rule the plan changes too, from the next interval on. A plan that is on the ledger stays.
    """
    now_s = market.now_s()
    with market.read() as (connection, master_data):
        row, timeline = records.day_row(connection, day), master_data.calendar.timeline(day)
        if row is None or not row.planned or now_s >= timeline.end_s:
            return StepResult(
                step="clear", subject=str(day), outcome="unchanged", summary=message("settling.nothing_to_renew")
            )
        old, prices = records.load_plan(connection, day), records.required_prices(connection, master_data, day)
        outlook, sources = outlook_of(connection, master_data, day, prices, now_s)
    assert old is not None
    outlook, planned = plan_ahead(outlook)
    binding, begun = row.allocation not in SHARING, timeline.starts_s < now_s
    instructions = instruction_rows(day, instruct(outlook, planned.plan, old if binding else None))
    kept = {name: np.where(begun, values, planned.plan.arrays[name]) for name, values in old.arrays.items()}
    packed = _packed(outlook, sources, replace(planned, plan=planned.plan.with_arrays(**kept)), row.allocation)
    with market.write() as (connection, _):
        if not binding:
            last = connection.scalar(select(func.max(schema.schedules.c.revision)).where(schema.schedules.c.day == day))
            _store(connection, day, packed, revision=(last or 0) + 1)
        save_net_flow(connection, day, outlook.community, planned.plan)
        connection.execute(delete(schema.instructions).where(schema.instructions.c.day == day))
        put(connection, schema.instructions, instructions)
    summary = message("settling.instructions_renewed") if binding else message("settling.plan_renewed")
    return StepResult(step="clear", subject=str(day), outcome="done", summary=summary)


def commit(market: LiveMarket, day: date) -> bool:
    """Put a frozen day's terms on the ledger. If they hold a plan and come too late, drop it and return False."""
    with market.read() as (connection, master_data):
        terms = records.load_terms(connection, day)
    assert terms is not None
    market.enrol(terms.parties, on=day)
    try:
        market.ledger.commit(master_data.calendar.timeline(day), terms)
    except Refused as refusal:
        if refusal.reason != "TooLate":
            raise
        with market.write() as (connection, _):
            for table in (schema.arrays, schema.schedules, schema.instructions):
                connection.execute(delete(table).where(table.c.day == day))
            records.put_day(connection, day, allocation="proportional", planned=False, notes=[MISSED], faults=[])
        return False
    with market.write(beside_others=True) as (connection, _):
        records.put_day(connection, day, committed=True)
    return True


def _require_plannable(market: LiveMarket, master_data: MasterData, day: date) -> None:
    today = master_data.calendar.day_at(market.now_s())
    if day <= today:
        raise Conflict(message("settling.begun", day=day))
    if day > today + ONE_DAY:
        raise Conflict(message("settling.too_early", day=day, eve=day - ONE_DAY))
    if not master_data.needs_plan(day):
        raise Conflict(message("settling.only_shares"))


def plan_market_day(market: LiveMarket, day: date, preview: bool = False) -> StepResult:
    """Close tomorrow's gate and plan it. Commit the plan, if trades are to follow it."""
    with market.read() as (connection, master_data):
        require_market_day(master_data, day)
        row = records.day_row(connection, day)
    if row is not None and row.planned:
        result = StepResult(step="clear", subject=str(day), outcome="unchanged", summary=message("settling.cleared"))
        if preview or row.committed or row.allocation in SHARING:
            return result
        result = result.model_copy(update={"outcome": "done", "summary": message("settling.committed")})
    else:
        _require_plannable(market, master_data, day)
        if preview:
            return _plan_and_freeze(market, day, preview=True)
        with market.write() as (connection, master_data):
            records.required_prices(connection, master_data, day)
            records.put_day(connection, day)
        try:
            result = _plan_and_freeze(market, day, preview=False)
        except Exception:
            # A gate that the operator closed early opens again.
            with market.write() as (connection, _):
                connection.execute(delete(schema.days).where(schema.days.c.day == day, ~schema.days.c.planned))
            raise
        if master_data.allocation(day) in SHARING:
            return result
    return result if commit(market, day) else result.model_copy(update={"outcome": "failed", "summary": MISSED})
