"""The worker's side: open the ledger, and do one job at a time under the cycle's lock."""

import logging
import time
from collections.abc import Callable
from datetime import date
from typing import Any

from sqlalchemy import delete, select

from peerwatt.errors import InputError
from peerwatt_platform import ledger
from peerwatt_platform.gateway.clock import Clock
from peerwatt_platform.gateway.cycle import accounts, agenda, billing, clearing, outages, settling, tally
from peerwatt_platform.gateway.cycle.market import Market
from peerwatt_platform.gateway.errors import Busy, Conflict, NotReady
from peerwatt_platform.gateway.logs import log
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.places import Places
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import Database, get_meta, put, put_meta

_FIRST_RETRY_S, _LONGEST_RETRY_S = 30, 900
_DAY_STEPS: dict[str, Callable[..., StepResult]] = {
    "clear": clearing.clear_day,
    "revise": outages.revise_day,
    "settle": settling.settle_day,
    "finalise": settling.finalise_day,
}
_OTHER_STEPS: dict[str, Callable[..., StepResult]] = {
    "compensate": outages.compensate,
    "bill": billing.bill_month,
    "pay": accounts.post_payment,
}


def open_market(places: Places, clock: Clock) -> Market:
    database = Database(places.folder, places.database)
    try:
        with database.cycle():
            with database.read() as connection:
                constants, known = get_meta(connection, "constants"), get_meta(connection, "ledger")
            if known and not places.has_ledger:
                raise InputError(
                    f"{places.ledger}: the ledger's keys are not here; restore the folder, or copy it from the "
                    "gateway that shares this database"
                )
            books = ledger.Ledger.open(
                places.ledger,
                rpc=places.rpc,
                keystore=places.keystore,
                clock=clock,
                window_s=round(3600 * constants["challenge_hours"]),
                currency=constants["currency"],
                exclusive=not database.shared,
            )
            found = {"chain_id": books.chain_id, "contract": books.contract}
            if known and known != found:
                books.close()
                raise InputError(f"{places.ledger}: this is not the ledger that the database belongs to")
            with database.write() as connection:
                put_meta(connection, "ledger", found)
    except BaseException:
        database.close()
        raise
    return Market(database, clock, books)


def _note(market: Market, name: str, subject: str, message: str | None) -> None:
    """Keep why a step failed, and when to try it again; or forget that it did."""
    same = (schema.problems.c.step == name) & (schema.problems.c.subject == subject)
    with market.read() as (connection, _):
        attempts = connection.scalar(select(schema.problems.c.attempts).where(same)) or 0
    if message is None and not attempts:
        return
    with market.write(beside_others=True) as (connection, _):
        connection.execute(delete(schema.problems).where(same))
        if message is not None:
            retry_s = market.now_s() + min(_FIRST_RETRY_S * 2 ** min(attempts, 10), _LONGEST_RETRY_S)
            row = {"step": name, "subject": subject, "message": message, "attempts": attempts + 1, "retry_s": retry_s}
            put(connection, schema.problems, [row])


def step(market: Market, name: str, subject: str, **options: bool) -> StepResult:
    started = time.monotonic()
    if name in _DAY_STEPS:
        result = _DAY_STEPS[name](market, date.fromisoformat(subject), **options)
    else:
        result = _OTHER_STEPS[name](market, subject, **options)
    if not options.get("preview"):
        _note(market, name, subject, None)
        for overtaken in ("clear", "revise") if name == "settle" else ():
            _note(market, overtaken, subject, None)
    if result.outcome != "unchanged":
        fields = result.model_dump(exclude={"rows"}) | {"seconds": round(time.monotonic() - started, 3)}
        log.info("step", extra={"fields": fields})
    return result


def asked_step(market: Market, name: str, subject: str, **options: bool) -> StepResult:
    result = step(market, name, subject, **options)
    tally.refresh_months(market)
    return result


def due_step(market: Market, name: str, subject: str) -> StepResult:
    """A failure is kept for the operator to see, and does not stop the other steps."""
    try:
        return step(market, name, subject).model_copy(update={"rows": []})
    except ledger.Unavailable:
        raise
    except Exception as error:
        message = (
            str(error) if isinstance(error, InputError) else f"an internal error ({type(error).__name__}): see the log"
        )
        level = logging.INFO if isinstance(error, NotReady) else logging.ERROR
        fields = {"step": name, "subject": subject, "error": message}
        log.log(level, "step failed", extra={"fields": fields}, exc_info=not isinstance(error, InputError))
        _note(market, name, subject, message)
        return StepResult.model_validate({"step": name, "subject": subject, "outcome": "failed", "summary": message})


def revise(market: Market) -> None:
    with market.read() as (connection, register):
        days = outages.revisions_due(connection, register, market.now_s())
    for day in days:
        due_step(market, "revise", str(day))


JOBS: dict[str, Callable[..., Any]] = {
    job.__name__: job
    for job in (
        *(agenda.due, due_step, asked_step, revise, tally.refresh_months, billing.approve, billing.object_to),
        *(accounts.receipt, accounts.check, accounts.attach_key, accounts.ledger_view, accounts.relay),
    )
}


def perform(market: Market, job: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    try:
        with market.database.cycle():
            return JOBS[job](market, *arguments, **options)
    except ledger.Unavailable as error:
        # The node's address may hold a key, so it stays in the log.
        log.error("ledger unavailable", extra={"fields": {"job": job, "error": str(error)}})
        raise Busy("the ledger's node does not answer; try again") from None
    except ledger.LedgerError as error:
        raise Conflict(str(error)) from None
