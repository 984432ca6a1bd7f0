"""The network that plans are checked on, and the network operator's limits."""

from typing import Annotated

from fastapi import Query, Request
from starlette.concurrency import run_in_threadpool

from peerwatt.community.network_file import read_network
from peerwatt_platform.gateway.http.routes.common import FILE_BODY, Routes, Segment, gateway_of
from peerwatt_platform.gateway.http.routes.faults import revise_now
from peerwatt_platform.gateway.market import shortfalls
from peerwatt_platform.gateway.members import network_changes
from peerwatt_platform.gateway.models.base import Day, Name
from peerwatt_platform.gateway.models.network import BusAssignment, GridView, PowerLimit, PowerLimitView

route = Routes("network")
router = route.router


@route("GET /v1/network/grid", "operator", "dno")
def get_grid(request: Request) -> GridView:
    """Get the power network."""
    with gateway_of(request).read() as (connection, master_data):
        return network_changes.grid_view(connection, master_data)


@route("POST /v1/network/grid", "operator", heavy=True, openapi_extra=FILE_BODY)
async def upload_grid(request: Request, name: Annotated[Name, Query()] = "network") -> GridView:
    """Store a pandapower JSON file or a table of lines. Plans are checked on it once the members have buses."""
    content = await request.body()

    def store() -> GridView:
        network = read_network(content, name)
        with gateway_of(request).write() as (connection, _):
            return network_changes.grid_view(connection, network_changes.replace_network(connection, name, network))

    return await run_in_threadpool(store)


@route("PUT /v1/network/buses/{from_day}", "operator")
def assign_buses(request: Request, from_day: Day, body: BusAssignment) -> GridView:
    """Place the members on the network, and check plans on it from this day on."""
    with gateway_of(request).write() as (connection, master_data):
        master_data = network_changes.assign_buses(connection, master_data, from_day, body.members)
        return network_changes.grid_view(connection, master_data)


@route("GET /v1/network/limits", "operator", "dno", "member")
def list_limits(request: Request) -> list[PowerLimitView]:
    """List the network operator's limits, newest first, each with whether the plans keep to it."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return shortfalls.limit_views(connection, master_data, gateway.now_s())


@route("PUT /v1/network/limits/{limit}", "dno")
async def set_limit(request: Request, limit: Segment, body: PowerLimit) -> PowerLimitView:
    """Set a limit. Plans and instructions keep to it, as far as flexible assets and curtailment can."""
    await _change(request, limit, body)
    return next(view for view in await run_in_threadpool(list_limits, request) if view.id == limit)


@route("DELETE /v1/network/limits/{limit}", "dno", status_code=204)
async def withdraw_limit(request: Request, limit: Segment) -> None:
    """Withdraw a limit on power."""
    await _change(request, limit, None)


async def _change(request: Request, name: str, limit: PowerLimit | None) -> None:
    gateway = gateway_of(request)

    def store() -> None:
        with gateway.write() as (connection, master_data):
            network_changes.set_limit(connection, master_data, name, limit, gateway.now_s())

    await run_in_threadpool(store)
    await revise_now(gateway)
