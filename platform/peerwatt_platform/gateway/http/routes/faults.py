"""The network operator's routes."""

from contextlib import suppress

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from peerwatt_platform.gateway.errors import Busy
from peerwatt_platform.gateway.faults import fault_reports
from peerwatt_platform.gateway.http.routes.common import Asking, Routes, Segment, caller_of, gateway_of
from peerwatt_platform.gateway.members import member_views, questions
from peerwatt_platform.gateway.models.faults import FaultReport, FaultView
from peerwatt_platform.gateway.models.terms import NetworkView
from peerwatt_platform.gateway.service import Gateway

route = Routes("faults")
router = route.router
_REVISION_WAIT_S = 20


async def revise_now(gateway: Gateway) -> None:
    """Have the worker revise the plans for the latest faults and limits."""
    # If the worker is busy, the next round does it.
    with suppress(Busy):
        await gateway.ask("revise", wait_s=_REVISION_WAIT_S)


@route("GET /v1/faults", "operator", "dno", "member")
def list_faults(request: Request) -> list[FaultView]:
    """List the latest 1,000 faults, newest first."""
    with gateway_of(request).read() as (connection, master_data):
        return fault_reports.fault_views(connection, master_data, caller_of(request).member)


@route("PUT /v1/faults/{fault}", "dno")
async def report_fault(request: Request, fault: Segment, body: FaultReport, question: Asking = False) -> FaultView:
    """Report a fault, its end, or a correction. Members' schedules are revised at once."""
    gateway = gateway_of(request)

    def record() -> FaultView:
        with gateway.write() as (connection, master_data):
            fault_reports.put_fault(connection, master_data, fault, body, gateway.now_s())
            if question and (stored := fault_reports.find_fault(connection, fault)):
                questions.ask_about(fault_reports.loss_doubts(master_data, stored))
            return fault_reports.fault_views(connection, master_data, None, fault)[0]

    view = await run_in_threadpool(record)
    await revise_now(gateway)
    return view


@route("DELETE /v1/faults/{fault}", "dno", status_code=204)
async def withdraw_fault(request: Request, fault: Segment) -> None:
    """Take back a report that is not yet settled."""
    gateway = gateway_of(request)

    def withdraw() -> None:
        with gateway.write() as (connection, _):
            fault_reports.withdraw_fault(connection, fault)

    await run_in_threadpool(withdraw)
    await revise_now(gateway)


@route("GET /v1/network", "operator", "dno", "meter_authority")
def get_network(request: Request) -> NetworkView:
    """Say who is on which feeder, behind which meter."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return member_views.network_view(connection, master_data, gateway.now_s())
