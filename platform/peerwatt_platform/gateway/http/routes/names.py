"""Names and language, for pages."""

from fastapi import Request

from peerwatt_platform.gateway.http.routes.common import EVERYONE, Routes, caller_of, gateway_of
from peerwatt_platform.gateway.members.naming import Naming, naming_for

route = Routes("community")
router = route.router


@route("GET /v1/names", *EVERYONE)
def get_names(request: Request) -> Naming:
    """Get the names of the members whom the caller may know, and the caller's language."""
    with gateway_of(request).read() as (connection, master_data):
        return naming_for(connection, master_data, caller_of(request))
