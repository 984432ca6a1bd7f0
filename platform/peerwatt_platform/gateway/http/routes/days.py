"""Days, the steps that the operator can preview and trigger, and what the cycle holds."""

from typing import Any

from fastapi import Request

from peerwatt_platform.gateway.billing import holds, progress
from peerwatt_platform.gateway.http.routes.common import Routes, Segment, ask, gateway_of
from peerwatt_platform.gateway.market import day_views
from peerwatt_platform.gateway.members.master_data import days_from
from peerwatt_platform.gateway.models.base import Day, Month
from peerwatt_platform.gateway.models.bills import Check, CheckRequest
from peerwatt_platform.gateway.models.days import DayDetail, DayView, MemberDay, StepResult, Trades
from peerwatt_platform.gateway.models.holds import Acceptance, Hold, Progress

route = Routes("days")
router = route.router


@route("GET /v1/days", "operator", "meter_authority")
def list_days(request: Request, first: Day | None = None, last: Day | None = None) -> list[DayView]:
    """List days with their state, by default the last 31 and tomorrow."""
    gateway = gateway_of(request)
    now_s = gateway.now_s()
    with gateway.read() as (connection, master_data):
        days = days_from(*day_views.span_of(master_data, first, last, now_s))
        return [day_views.day_view(connection, master_data, day, now_s) for day in days]


@route("GET /v1/days/{day}", "operator", "meter_authority")
def get_day(request: Request, day: Day) -> DayDetail:
    """Get a day's state, with the members whose readings are missing."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return day_views.day_view(connection, master_data, day, gateway.now_s())


@route("POST /v1/days/{day}/clear", "operator")
async def clear_day(request: Request, day: Day, preview: bool = False) -> StepResult:
    """Close tomorrow's gate now, plan the day and commit the plan."""
    return await ask(request, "asked_step", "clear", str(day), preview=preview)


@route("POST /v1/days/{day}/settle", "operator")
async def settle_day(request: Request, day: Day, preview: bool = False, estimate: bool = False) -> StepResult:
    """Settle or correct a day. With `estimate`, missing readings are estimated and flagged."""
    return await ask(request, "asked_step", "settle", str(day), preview=preview, estimate=estimate)


@route("POST /v1/days/{day}/finalise", "operator")
async def finalise_day(request: Request, day: Day, preview: bool = False) -> StepResult:
    """Make a day final, once its challenge window has closed."""
    return await ask(request, "asked_step", "finalise", str(day), preview=preview)


@route("POST /v1/cycle", "operator")
def run_cycle(request: Request, hold: bool = False) -> list[StepResult]:
    """Run all that is due now, even while the cycle is paused. With `hold`, what /v1/holds lists is not billed."""
    return gateway_of(request).catch_up(hold=hold)


@route("GET /v1/months/{month}/progress", "operator")
def get_progress(request: Request, month: Month) -> Progress:
    """Say what is still to happen before a period's next bill or correction."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return progress.progress_of(connection, master_data, month, gateway.now_s())


@route("GET /v1/holds", "operator")
def list_holds(request: Request) -> list[Hold]:
    """List what looks wrong and keeps the automatic cycle from billing. A step that is asked for is still done."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return holds.open_holds(connection, master_data, gateway.now_s())


@route("POST /v1/holds/accept", "operator", heavy=True)
def accept_holds(request: Request, body: Acceptance) -> list[Hold]:
    """Let billing go on as things are. The answer lists the holds that remain, and any whose figures have changed."""
    gateway = gateway_of(request)
    with gateway.write(beside_others=True) as (connection, master_data):
        return holds.accept(connection, master_data, body.ids, gateway.now_s())


@route("GET /v1/members/{member}/days", "operator", "member")
def list_member_days(
    request: Request, member: Segment, first: Day | None = None, last: Day | None = None
) -> list[MemberDay]:
    """List the member's settled days, by default the last 31."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        master_data.tenure(member)
        return day_views.member_days(
            connection, master_data, member, *day_views.span_of(master_data, first, last, gateway.now_s())
        )


@route("GET /v1/members/{member}/days/{day}", "operator", "member")
def get_member_day(request: Request, member: Segment, day: Day) -> Trades:
    """Get the member's readings, trades and prices in each interval of a settled day."""
    with gateway_of(request).read() as (connection, master_data):
        return day_views.trades_view(connection, master_data, member, day)


@route("GET /v1/members/{member}/days/{day}/receipt", "operator", "member", heavy=True)
async def get_day_receipt(request: Request, member: Segment, day: Day) -> dict[str, Any]:
    """Get the day's lines with their proofs, for `peerwatt verify` and `peerwatt challenge`."""
    return await ask(request, "receipt", member, day)


@route("POST /v1/members/{member}/days/{day}/check", "operator", "member", heavy=True)
async def check_day(request: Request, member: Segment, day: Day, body: CheckRequest | None = None) -> Check:
    """Work the day out again from the ledger's commitments, and if asked challenge it where it is wrong."""
    return await ask(request, "check", member, day, body is not None and body.challenge)
