"""Clear a day: close its gate, plan it, and commit the plan before delivery."""

from dataclasses import replace
from datetime import date

import numpy as np
from sqlalchemy import delete

from peerwatt.settlement.clearing import clear
from peerwatt.settlement.terms import expected_readings
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.market.planning import Outlook, Planned, outlook_of, plan_ahead, schedule_contents
from peerwatt_platform.gateway.members.day_community import day_spec
from peerwatt_platform.gateway.members.register import ONE_DAY, SHARING, Keys, Register
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.blobs import pack
from peerwatt_platform.gateway.store.database import put
from peerwatt_platform.ledger import Refused

MISSED = "No plan was committed before the day began, so it is shared in proportion."
_NOTES_KEPT = 50


def require_market_day(register: Register, day: date) -> None:
    if day < register.settings.first_day:
        raise Conflict(f"{day} is before the first day, {register.settings.first_day}")
    if not register.members_on(day):
        raise Conflict(f"there are no members on {day}")


def _result(outlook: Outlook, planned: Planned, *, preview: bool) -> StepResult:
    terms = planned.terms
    expected = clear(terms, expected_readings(terms))
    rows = [
        {
            "member": party,
            "forecast": outlook.sources.get(party, "none"),
            "bought_wh": int(expected.bought_wh[row].sum()),
            "sold_wh": int(expected.sold_wh[row].sum()),
            "amount_micro": int((expected.earned_micro[row] - expected.paid_micro[row]).sum()),
        }
        for row, party in enumerate(terms.parties)
    ]
    sent = sum(source == "member" for source in outlook.sources.values())
    summary = (
        f"{expected.bought_wh.sum() / 1000:,.1f} kWh are planned to change hands. "
        f"{sent} of {len(outlook.sources)} members sent a forecast."
    )
    return StepResult(
        step="clear",
        subject=str(outlook.day),
        outcome="previewed" if preview else "done",
        summary=" ".join([summary, *(*outlook.community.notes, *planned.plan.warnings)[:5]]),
        rows=rows,
    )


def _plan_and_freeze(market: LiveMarket, day: date, *, preview: bool) -> StepResult:
    with market.read() as (connection, register):
        spec, prices = day_spec(register, day), records.required_prices(connection, register, day)
        outlook = outlook_of(connection, register, day, prices, market.now_s())
    outlook, planned = plan_ahead(outlook)
    if market.nets_trades:
        planned = replace(planned, terms=replace(planned.terms, netting=True))
    if preview:
        return _result(outlook, planned, preview=True)
    community, plan, allocation = outlook.community, planned.plan, register.allocation(day)
    sources = [outlook.sources.get(party, "none") for party in plan.parties]
    contents = {
        "plan": records.packed(plan),
        "forecasts": pack({"profile_kw": np.array([community.load_kw, community.generation_kw])}),
        # Under a sharing rule, prices follow the readings: these are only what members may expect.
        "expected" if allocation in SHARING else "terms": records.packed(planned.terms),
    }
    rows: list[Keys] = [
        {"day": day, "member": party, "revision": 0, "source": source, "faults": [], "content": content}
        for party, source, content in zip(
            plan.parties, sources, schedule_contents(community, plan, planned.terms), strict=True
        )
    ]
    with market.write() as (connection, register):
        records.require_unchanged(connection, register, day, spec, prices)
        for name, content in contents.items():
            records.save(connection, day, name, content)
        put(connection, schema.schedules, rows)
        notes = [*community.notes, *plan.warnings][:_NOTES_KEPT]
        records.put_day(connection, day, allocation=allocation, planned=True, notes=notes, carried=planned.carried)
    return _result(outlook, planned, preview=False)


def commit(market: LiveMarket, day: date) -> bool:
    """Put a frozen day's terms on the ledger. False if they held a plan and came too late, which drops it."""
    with market.read() as (connection, register):
        terms = records.load_terms(connection, day)
    assert terms is not None
    market.enrol(terms.parties, on=day)
    try:
        market.ledger.commit(register.calendar.timeline(day), terms)
    except Refused as refusal:
        if refusal.reason != "TooLate":
            raise
        with market.write() as (connection, _):
            for table in (schema.arrays, schema.schedules):
                connection.execute(delete(table).where(table.c.day == day))
            records.put_day(connection, day, allocation="proportional", planned=False, notes=[MISSED], faults=[])
        return False
    with market.write(beside_others=True) as (connection, _):
        records.put_day(connection, day, committed=True)
    return True


def _require_clearable(market: LiveMarket, register: Register, day: date) -> None:
    today = register.calendar.day_at(market.now_s())
    if day <= today:
        raise Conflict(f"{day} has begun: it can no longer be planned, and will be shared in proportion")
    if day > today + ONE_DAY:
        raise Conflict(f"{day} can be cleared from {day - ONE_DAY} on")
    if not register.needs_plan(day):
        raise Conflict("this community only shares, and has nothing to plan: a day is settled from its readings")


def clear_day(market: LiveMarket, day: date, preview: bool = False) -> StepResult:
    with market.read() as (connection, register):
        require_market_day(register, day)
        row = records.day_row(connection, day)
    if row is not None and row.planned:
        result = StepResult(step="clear", subject=str(day), outcome="unchanged", summary="It is cleared already.")
        if preview or row.committed or row.allocation in SHARING:
            return result
        result = result.model_copy(update={"outcome": "done", "summary": "Its plan is committed."})
    else:
        _require_clearable(market, register, day)
        if preview:
            return _plan_and_freeze(market, day, preview=True)
        with market.write() as (connection, register):
            records.required_prices(connection, register, day)
            records.put_day(connection, day)
        try:
            result = _plan_and_freeze(market, day, preview=False)
        except Exception:
            # A gate that the operator closed early opens again.
            with market.write() as (connection, _):
                connection.execute(delete(schema.days).where(schema.days.c.day == day, ~schema.days.c.planned))
            raise
        if register.allocation(day) in SHARING:
            return result
    return result if commit(market, day) else result.model_copy(update={"outcome": "failed", "summary": MISSED})
