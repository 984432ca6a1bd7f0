"""Members from a spreadsheet, and a member's personal data."""

from contextlib import suppress
from functools import partial

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool

from peerwatt_platform.gateway.billing.account_changes import put_opening_balance
from peerwatt_platform.gateway.documents.archive import zipped
from peerwatt_platform.gateway.http.routes.common import FILE_BODY, Routes, Segment, gateway_of
from peerwatt_platform.gateway.http.routes.downloads import ZIP, answers_with, attachment
from peerwatt_platform.gateway.members.member_import import import_members
from peerwatt_platform.gateway.members.member_table import read_members
from peerwatt_platform.gateway.models.base import Day, Name
from peerwatt_platform.gateway.models.member_import import MemberImport
from peerwatt_platform.gateway.privacy.erasure import erase
from peerwatt_platform.gateway.privacy.export import member_files

route = Routes("members")
router = route.router


class _RollBack(Exception):
    pass


@route("POST /v1/member-imports", "operator", heavy=True, openapi_extra=FILE_BODY)
async def import_member_list(
    request: Request, name: Name = "the list", preview: bool = False, first_day: Day | None = None
) -> MemberImport:
    """Add and change members from a table. If the answer has problems, nothing has changed.

    A new member whose row gives no day joins on `first_day`, or else today.
    """
    gateway, content = gateway_of(request), await request.body()

    def take() -> MemberImport:
        table = read_members(content, name)
        with suppress(_RollBack), gateway.write() as (connection, master_data):
            now_s = gateway.now_s()
            opening = partial(put_opening_balance, connection, master_data, master_data.calendar.day_at(now_s))
            result = import_members(connection, master_data, table, now_s, first_day, opening)
            if preview or result.problems:
                raise _RollBack
            result.applied = True
        return result

    return await run_in_threadpool(take)


@route("GET /v1/members/{member}/export", "operator", "member", heavy=True, **answers_with(ZIP))
def export_member(request: Request, member: Segment) -> Response:
    """Export all that the gateway holds about the member, as JSON, CSV and PDF files."""
    return attachment(zipped(member_files(gateway_of(request), member)), ZIP, "my-data.zip")


@route("POST /v1/members/{member}/erasure", "operator", status_code=204)
def erase_member(request: Request, member: Segment) -> None:
    """Erase a leaver's personal data for good, once all is billed and paid. Documents and the ledger stay valid."""
    erase(gateway_of(request), member)
