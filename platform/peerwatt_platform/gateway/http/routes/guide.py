"""The first-start guide, once its market is founded."""

from fastapi import Request

from peerwatt_platform.gateway.first_start.founding import end_guide, guide_is_open
from peerwatt_platform.gateway.http.routes.common import Routes, gateway_of
from peerwatt_platform.gateway.models.guide import Guide

route = Routes("community")
router = route.router


@route("GET /v1/guide", "operator")
def get_guide(request: Request) -> Guide:
    """Say whether the first-start guide is still open."""
    with gateway_of(request).read() as (connection, _):
        return Guide(open=guide_is_open(connection))


@route("DELETE /v1/guide", "operator", status_code=204)
def close_guide(request: Request) -> None:
    """End the guide, and let the market settle and bill by itself."""
    with gateway_of(request).write() as (connection, master_data):
        end_guide(connection, master_data)
