"""Members, their terms, forecasts and schedules."""

from dataclasses import replace
from typing import Any

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from peerwatt_platform.gateway.errors import NotFound
from peerwatt_platform.gateway.http.routes.common import Asking, Routes, Segment, ask, caller_of, gateway_of
from peerwatt_platform.gateway.market.shortfalls import with_charge_notes
from peerwatt_platform.gateway.members import bounds, changes, membership
from peerwatt_platform.gateway.members.member_views import member_summaries, member_view
from peerwatt_platform.gateway.members.questions import ask_about, membership_doubts, price_doubts, prices_in
from peerwatt_platform.gateway.metering import forecasts, readings, schedules
from peerwatt_platform.gateway.models.base import Day, keys_of
from peerwatt_platform.gateway.models.days import Forecast, ForecastView, Schedule
from peerwatt_platform.gateway.models.terms import (
    Assets,
    KeyRequest,
    Leaving,
    MemberDetails,
    MemberStart,
    MemberSummary,
    MemberTerms,
    MemberView,
    NewMember,
)
from peerwatt_platform.labels import message

route = Routes("members")
router = route.router


@route("GET /v1/members/{member}/schedules/{day}", "operator", "member")
def get_schedule(request: Request, member: Segment, day: Day) -> Schedule:
    """Get the member's plan and prices. 404 until the day is planned."""
    with gateway_of(request).read() as (connection, master_data):
        if (schedule := schedules.find_schedule(connection, master_data, member, day)) is None:
            raise NotFound(message("terms.no_plan", member=member, day=day))
        return with_charge_notes(master_data, member, schedule)


@route("GET /v1/members/{member}/forecasts/{day}", "operator", "member")
def get_forecast(request: Request, member: Segment, day: Day) -> ForecastView:
    """Get the member's own forecast, or the one that its history gives."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        master_data.tenure(member)
        return forecasts.forecast_view(connection, master_data, member, day, gateway.now_s())


@route("PUT /v1/members/{member}/forecasts/{day}", "operator", "member")
def put_forecast(request: Request, member: Segment, day: Day, body: Forecast) -> ForecastView:
    """Send a forecast before gate closure. The last one counts."""
    gateway = gateway_of(request)
    with gateway.write(beside_others=True) as (connection, master_data):
        if caller_of(request).role == "member":
            bounds.require_forecast(master_data, member, day, body)
        forecasts.put_forecast(connection, master_data, member, day, body, gateway.now_s())
    return get_forecast(request, member, day)


@route("GET /v1/members", "operator")
def list_members(request: Request) -> list[MemberSummary]:
    """List everyone, leavers and the shared battery included."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return member_summaries(connection, master_data, gateway.now_s())


@route("POST /v1/members", "operator", status_code=201)
def add_member(request: Request, body: NewMember, question: Asking = False) -> MemberView:
    """Add a member. If its first day lies among settled days, the bills that this moves are corrected."""
    gateway = gateway_of(request)
    with gateway.write() as (connection, master_data):
        changed = changes.add_member(connection, master_data, body, gateway.now_s())
        if question:
            prices = price_doubts(changed, prices_in(keys_of(body.terms)))
            ask_about(prices, membership_doubts(connection, master_data, changed, body.id))
        return member_view(connection, changed, body.id, gateway.now_s())


@route("GET /v1/members/{member}", "operator", "member")
def get_member(request: Request, member: Segment) -> MemberView:
    """Get a member's details and terms."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return member_view(connection, master_data, member, gateway.now_s())


@route("PATCH /v1/members/{member}", "operator")
def change_details(request: Request, member: Segment, body: MemberDetails) -> MemberView:
    """Change a member's details, such as its address and bank account."""
    gateway = gateway_of(request)
    with gateway.write() as (connection, master_data):
        today = master_data.calendar.day_at(gateway_of(request).now_s())
        changes.change_details(connection, master_data, member, body, today)
        return member_view(connection, master_data, member, gateway.now_s())


@route("PUT /v1/members/{member}/terms/{from_day}", "operator")
def put_terms(request: Request, member: Segment, from_day: Day, body: MemberTerms) -> MemberView:
    """Replace the member's whole terms from a day on. If `assets` is left out, they stay as they are."""
    gateway = gateway_of(request)
    with gateway.write() as (connection, master_data):
        master_data = changes.change_terms(connection, master_data, member, from_day, body)
        return member_view(connection, master_data, member, gateway.now_s())


@route("PUT /v1/members/{member}/assets", "operator", "member", heavy=True)
def put_assets(request: Request, member: Segment, body: Assets, from_day: Day | None = None) -> MemberView:
    """Replace all of the member's assets from a day on, by default from the first whose gate is open.

    It replaces the changes that were scheduled for later days.
    """
    gateway = gateway_of(request)
    with gateway.write() as (connection, master_data):
        by_member = caller_of(request).role == "member"
        master_data = changes.change_assets(
            connection, master_data, member, from_day, body, gateway.now_s(), by_member=by_member
        )
        return member_view(connection, master_data, member, gateway.now_s())


@route("DELETE /v1/members/{member}", "operator", status_code=204)
def remove_member(request: Request, member: Segment) -> None:
    """Take out a member that has not taken part yet, with its readings and tokens."""
    with gateway_of(request).write() as (connection, master_data):
        membership.remove_member(connection, master_data, member)


@route("PUT /v1/members/{member}/joining", "operator")
def put_joining(request: Request, member: Segment, body: MemberStart, question: Asking = False) -> MemberView:
    """Move a member's first day. Bills that this moves are corrected."""
    return _move_days(request, member, question, first_day=body.first_day)


@route("PUT /v1/members/{member}/leaving", "operator")
def put_leaving(request: Request, member: Segment, body: Leaving, question: Asking = False) -> MemberView:
    """Set or move a member's last day. Bills that this moves are corrected.

    A leaver keeps its tokens, its statements and its balance.
    """
    return _move_days(request, member, question, last_day=body.last_day)


def _move_days(request: Request, member: str, question: bool, **days: Any) -> MemberView:
    gateway = gateway_of(request)
    with gateway.write() as (connection, master_data):
        changed = membership.change_tenure(connection, master_data, member, replace(master_data.tenure(member), **days))
        if question:
            ask_about(membership_doubts(connection, master_data, changed, member))
        readings.reopen_regained_days(connection, master_data, changed, member, gateway.now_s())
        return member_view(connection, changed, member, gateway.now_s())


@route("PUT /v1/members/{member}/key", "member", heavy=True)
async def put_key(request: Request, member: Segment, body: KeyRequest) -> MemberView:
    """Attach the member's own key. From then on the operator does not speak for it on the ledger.

    Where it has a key already, this starts a recovery: see `key_recovery`. The present key can replace itself at once,
    on the chain.
    """
    request.app.state.limiter.transact(caller_of(request))
    await ask(request, "attach_key", member, body.address, body.signature)
    return await run_in_threadpool(get_member, request, member)
