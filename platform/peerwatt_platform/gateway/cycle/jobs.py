"""The worker's side: open the ledger, and do one job at a time under the cycle's lock."""

import logging
import time
from collections.abc import Callable
from datetime import date
from typing import Any

from sqlalchemy import delete, select
from sqlalchemy.exc import DBAPIError

from peerwatt.errors import InputError
from peerwatt.messages import joined, message_of
from peerwatt_platform import ledger
from peerwatt_platform.disk import DISK_FULL, is_disk_full
from peerwatt_platform.gateway.billing import (
    audit_requests,
    bill_check,
    closing,
    contract_move,
    drafts,
    holds,
    ledger_requests,
    member_keys,
    objections,
)
from peerwatt_platform.gateway.clock import Clock
from peerwatt_platform.gateway.cycle import agenda
from peerwatt_platform.gateway.documents.pdf_receipts import pdf_receipts
from peerwatt_platform.gateway.errors import Busy, Conflict, NotReady
from peerwatt_platform.gateway.faults import outages
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.logs import log
from peerwatt_platform.gateway.market import day_planning, renewal, settling
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.members.master_data import read_master_data
from peerwatt_platform.gateway.metering import upload_records
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import Database, get_meta, put
from peerwatt_platform.labels import message
from peerwatt_platform.ledger.node_errors import DiskFull, HistoryMissing, NotFinal

_FIRST_RETRY_S, _LONGEST_RETRY_S = 30, 900
_DAY_STEPS: dict[str, Callable[..., StepResult]] = {
    "clear": day_planning.plan_market_day,
    "revise": outages.revise_day,
    "renew": renewal.follow_limits,
    "settle": settling.settle_day,
    "finalise": settling.finalise_day,
}
_OTHER_STEPS: dict[str, Callable[..., StepResult]] = {
    "compensate": outages.compensate,
    "bill": closing.bill_period,
    "move": contract_move.move,
    "recover": member_keys.finish_recovery,
    "pay": ledger_requests.post_payment,
}


def open_market(locations: Locations, clock: Clock) -> LiveMarket:
    """Open the database and its ledger, which is deployed the first time. Refuse a ledger of another market."""
    database = Database(locations.folder, locations.database)
    try:
        with database.cycle():
            with database.read() as connection:
                constants, known = get_meta(connection, "constants"), get_meta(connection, "ledger")
            if known and not locations.has_ledger:
                raise InputError(
                    f"{locations.ledger}: the ledger's keys are not here; restore the folder, or copy it from the "
                    "gateway that shares this database"
                )
            books = ledger.Ledger.open(
                locations.ledger,
                rpc=locations.rpc,
                keystore=locations.keystore,
                clock=clock,
                window_s=round(3600 * constants["challenge_hours"]),
                currency=constants["currency"],
                exclusive=not database.shared,
            )
            with database.write() as connection:
                if not contract_move.is_the_ledger(connection, books):
                    books.close()
                    raise InputError(f"{locations.ledger}: this is not the ledger that the database belongs to")
                contract_move.note_ledger(connection, read_master_data(connection), books)
    except BaseException:
        database.close()
        raise
    return LiveMarket(database, clock, books)


def _record_failure(market: LiveMarket, name: str, subject: str, cause: str | None) -> None:
    """Store why a step failed and when to retry it. A `cause` of None clears that."""
    same = (schema.problems.c.step == name) & (schema.problems.c.subject == subject)
    with market.read() as (connection, _):
        attempts = connection.scalar(select(schema.problems.c.attempts).where(same)) or 0
    if cause is None and not attempts:
        return
    with market.write(beside_others=True) as (connection, _):
        connection.execute(delete(schema.problems).where(same))
        if cause is not None:
            retry_s = market.now_s() + min(_FIRST_RETRY_S * 2 ** min(attempts, 10), _LONGEST_RETRY_S)
            row = {"step": name, "subject": subject, "message": cause, "attempts": attempts + 1, "retry_s": retry_s}
            put(connection, schema.problems, [row])


def step(market: LiveMarket, name: str, subject: str, **options: bool) -> StepResult:
    """Do one step of the cycle, log it, and clear its earlier failure."""
    started = time.monotonic()
    if name in _DAY_STEPS:
        result = _DAY_STEPS[name](market, date.fromisoformat(subject), **options)
    else:
        result = _OTHER_STEPS[name](market, subject, **options)
    if not options.get("preview"):
        _record_failure(market, name, subject, None)
        for overtaken in ("clear", "revise", "renew") if name == "settle" else ():
            _record_failure(market, overtaken, subject, None)
    if result.outcome != "unchanged":
        fields = result.model_dump(exclude={"rows"}) | {"seconds": round(time.monotonic() - started, 3)}
        log.info("step", extra={"fields": fields})
    return result


def asked_step(market: LiveMarket, name: str, subject: str, **options: bool) -> StepResult:
    """Do a step that someone asked for, whatever looks wrong. A bill's preview says what that is."""
    result = step(market, name, subject, **options)
    if name == "bill" and result.outcome == "previewed":
        with market.read() as (connection, master_data):
            reasons = [hold.reason for hold in holds.open_holds(connection, master_data, market.now_s(), subject)]
        result = StepResult(**dict(result) | {"summary": joined([result.summary, *reasons[:3]], " ")})
    drafts.refresh_periods(market)
    return result


def due_step(market: LiveMarket, name: str, subject: str) -> StepResult:
    """Do a step that is due. A failure is stored for the operator to see, and does not stop the other steps."""
    try:
        return step(market, name, subject).model_copy(update={"rows": []})
    except ledger.Unavailable:
        raise
    except Exception as error:
        if is_disk_full(error, market.database.folder):
            raise
        internal = message("settling.internal", kind=type(error).__name__)
        cause = message_of(error) if isinstance(error, InputError) else internal
        level = logging.INFO if isinstance(error, NotReady) else logging.ERROR
        fields = {"step": name, "subject": subject, "error": cause}
        log.log(level, "step failed", extra={"fields": fields}, exc_info=not isinstance(error, InputError))
        _record_failure(market, name, subject, cause)
        return StepResult.model_validate({"step": name, "subject": subject, "outcome": "failed", "summary": cause})


def revise(market: LiveMarket) -> None:
    """Do the urgent steps that the network operator's limits and faults call for."""
    with market.read() as (connection, master_data):
        tasks = agenda.urgent(connection, master_data, market.now_s())
    for task in tasks:
        due_step(market, *task)


def follow_ledger(market: LiveMarket) -> int:
    """Take note of what others have done on the chain. Return the time of its latest block."""
    member_keys.follow_keys(market)
    objections.follow_objections(market)
    return market.ledger.head().time_s


JOBS: dict[str, Callable[..., Any]] = {
    job.__name__: job
    for job in (
        *(
            agenda.due,
            follow_ledger,
            due_step,
            asked_step,
            revise,
            drafts.refresh_periods,
            drafts.drafts,
            drafts.preview_correction,
            objections.approve,
            objections.rule_on_batch,
            upload_records.withdraw,
            upload_records.use_again,
            objections.object_to,
        ),
        *(
            ledger_requests.receipt,
            bill_check.check,
            member_keys.attach_key,
            member_keys.stop_recovery,
            contract_move.move_view,
            contract_move.confirm_move,
            ledger_requests.ledger_view,
            ledger_requests.relay,
        ),
        *audit_requests.JOBS,
        pdf_receipts,
    )
}


def perform(market: LiveMarket, job: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Run a job under the cycle's lock, and turn the ledger's and the disk's errors into refusals."""
    try:
        with market.database.cycle():
            return JOBS[job](market, *arguments, **options)
    except ledger.Unavailable as error:
        # The node's address may hold a key, so it stays in the log.
        log.error("ledger unavailable", extra={"fields": {"job": job, "error": str(error)}})
        if isinstance(error, DiskFull | NotFinal):
            raise Busy(DISK_FULL if isinstance(error, DiskFull) else message("settling.chain_not_final")) from None
        raise Busy(message("settling.node")) from None
    except HistoryMissing as error:
        log.error("ledger unavailable", extra={"fields": {"job": job, "error": str(error)}})
        raise Busy(message("settling.logs_gone")) from None
    except ledger.LedgerError as error:
        raise Conflict(message_of(error)) from None
    except (DBAPIError, OSError) as error:
        # SQLite's name for the cause would not survive the way out of the worker's process.
        if is_disk_full(error, market.database.folder):
            raise Busy(DISK_FULL) from None
        raise
