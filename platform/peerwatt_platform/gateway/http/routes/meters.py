"""Readings, as JSON or as files."""

from typing import Annotated

from fastapi import Path, Query, Request
from starlette.concurrency import run_in_threadpool

from peerwatt_platform.gateway.http.routes.common import (
    FILE_BODY,
    Asking,
    RetryKey,
    Routes,
    Segment,
    ask,
    caller_of,
    gateway_of,
)
from peerwatt_platform.gateway.members.questions import ask_about, power_doubts
from peerwatt_platform.gateway.metering import readings, retries, upload_records, uploads, waiting
from peerwatt_platform.gateway.metering.upload_preview import preview_upload
from peerwatt_platform.gateway.models.base import Day
from peerwatt_platform.gateway.models.days import (
    DaySpan,
    Filled,
    Readings,
    ReadingsView,
    Stored,
    Upload,
    UploadPreview,
    UploadSettings,
    Waiting,
)
from peerwatt_platform.gateway.models.uploads import UploadChanged, UploadDetail, UploadRecord

route = Routes("readings")
router = route.router
Given = Annotated[UploadSettings, Query()]
_LAST_NUMBER = 2**31 - 1
Number = Annotated[int, Path(ge=1, le=_LAST_NUMBER)]


@route("PUT /v1/members/{member}/readings/{day}", "operator", "member", "meter_authority")
def put_readings(
    request: Request, member: Segment, day: Day, body: Readings, key: RetryKey = None, question: Asking = False
) -> Stored:
    """Store a day's readings, or part of them. New ones for a settled day correct it."""
    gateway, caller = gateway_of(request), caller_of(request)
    now_s = gateway.now_s()
    with gateway.write(beside_others=True) as (connection, master_data):
        uploads.require_sender(master_data, caller, member)
        sent = readings.sent_of(body, day, master_data.calendar.timeline(day), now_s)
        if question:
            ask_about(
                power_doubts(master_data, member, day, int(sent.energy_wh.max()), master_data.calendar.step_minutes)
            )

        def store() -> Stored:
            return readings.store(connection, master_data, member, [sent], caller.role, now_s)[0]

        if key is None:
            return store()
        # Keys that the first release lacked count only where they are given, so that its retries are still known.
        content = {name: value for name, value in body.model_dump().items() if value or not name.startswith("official")}
        answer, repeated = retries.once(connection, caller, key, retries.digest_of(member, day, content), Stored, store)
        return answer.model_copy(update={"changed": 0}) if repeated else answer


@route("GET /v1/members/{member}/readings/{day}", "operator", "member", "meter_authority")
def get_readings(request: Request, member: Segment, day: Day) -> ReadingsView:
    """Get the readings as they were sent. The gateway's own estimates show in the settled day."""
    with gateway_of(request).read() as (connection, master_data):
        master_data.tenure(member)
        return readings.readings_view(connection, master_data, member, day)


@route(
    "POST /v1/members/{member}/readings", "operator", "member", "meter_authority", heavy=True, openapi_extra=FILE_BODY
)
async def upload_member_readings(request: Request, member: Segment, settings: Given, key: RetryKey = None) -> Upload:
    """Store one member's meter file. A repeat changes nothing, without `again` or a new Idempotency-Key."""
    gateway, caller, content = gateway_of(request), caller_of(request), await request.body()
    return await run_in_threadpool(uploads.upload_readings, gateway, caller, member, content, settings, key)


@route("POST /v1/readings", "operator", "meter_authority", heavy=True, openapi_extra=FILE_BODY)
async def upload_readings(request: Request, settings: Given, key: RetryKey = None) -> Upload:
    """Store a file of one or many meters, each named by a member's metering point or id."""
    gateway, caller, content = gateway_of(request), caller_of(request), await request.body()
    return await run_in_threadpool(uploads.upload_readings, gateway, caller, None, content, settings, key)


@route("POST /v1/reading-previews", "operator", "member", "meter_authority", heavy=True, openapi_extra=FILE_BODY)
async def preview_readings(request: Request, settings: Given) -> UploadPreview:
    """Show how a meter file would be read, or the question that it leaves open. Nothing is stored."""
    gateway, caller, content = gateway_of(request), caller_of(request), await request.body()
    return await run_in_threadpool(preview_upload, gateway, caller, content, settings)


@route("GET /v1/uploads", "operator", "meter_authority")
def list_uploads(
    request: Request,
    before: Annotated[int, Query(ge=1, le=_LAST_NUMBER)] = _LAST_NUMBER,
    limit: Annotated[int, Query(ge=1, le=200)] = 50,
    prices: Annotated[bool, Query(description="List price files instead.")] = False,
) -> list[UploadRecord]:
    """List the uploads of meter files, newest first. For older ones, give the last one's number as `before`."""
    with gateway_of(request).read() as (connection, master_data):
        return list(upload_records.upload_views(connection, master_data, before, limit, of_prices=prices))


@route("GET /v1/uploads/{number}", "operator", "meter_authority")
def get_upload(request: Request, number: Number) -> UploadDetail:
    """Get an upload, with what it changed for each member."""
    with gateway_of(request).read() as (connection, master_data):
        return upload_records.upload_view(connection, master_data, number)


@route("POST /v1/uploads/{number}/withdraw", "operator", "meter_authority", heavy=True)
async def withdraw_upload(request: Request, number: Number) -> UploadChanged:
    """Take an upload as if it had never come. Settled days are corrected for readings, but keep their prices."""
    return await ask(request, "withdraw", number, caller_of(request).role)


@route("POST /v1/uploads/{number}/use", "operator", "meter_authority", heavy=True)
async def use_upload(request: Request, number: Number) -> UploadChanged:
    """Take a withdrawn or superseded upload as if it had come just now."""
    return await ask(request, "use_again", number, caller_of(request).role)


@route("GET /v1/waiting", "operator", "meter_authority", heavy=True)
def get_waiting(request: Request) -> Waiting:
    """Say how many days wait for readings, and for whose."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return waiting.waiting_view(connection, master_data, gateway.now_s())


@route("POST /v1/members/{member}/zero-readings", "operator", "meter_authority", heavy=True)
def count_as_zero(request: Request, member: Segment, body: DaySpan) -> Filled:
    """Let days go on without a member's missing readings. They count as zero, until real ones correct them."""
    gateway, role = gateway_of(request), caller_of(request).role
    with gateway.write(beside_others=True) as (connection, master_data):
        first, last, now_s = body.first_day, body.last_day, gateway.now_s()
        return Filled(days=waiting.count_as_zero(connection, master_data, member, first, last, role, now_s))
