"""What runs without the operator, and the files that wait for an answer."""

from fastapi import Request, Response

from peerwatt_platform.gateway.http.routes.common import Routes, gateway_of
from peerwatt_platform.gateway.http.routes.downloads import answers_with, attachment
from peerwatt_platform.gateway.http.routes.meters import Number
from peerwatt_platform.gateway.intake import arrivals, routines, taking
from peerwatt_platform.gateway.intake.settings import intake_settings, store_settings
from peerwatt_platform.gateway.mail.outbox import require_allowed
from peerwatt_platform.gateway.models.intake import (
    ArrivalDecision,
    IntakeSettings,
    IntakeSettingsView,
    IntakeView,
    RoutineDecision,
    RoutineName,
)

route = Routes("intake")
router = route.router
_ANY_FILE = "application/octet-stream"


@route("GET /v1/intake", "operator")
def get_intake(request: Request) -> IntakeView:
    """Get what is turned on, how it is going, and the files that have arrived."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return IntakeView(
            settings=IntakeSettingsView.model_validate(intake_settings(connection).model_dump()),
            routines=routines.routine_views(connection, master_data, gateway.now_s()),
            files=arrivals.arrival_views(connection, master_data),
            strangers=routines.progress_of(connection, "mailbox").get("strangers", []),
        )


@route("PUT /v1/intake/settings", "operator", status_code=204)
def put_intake_settings(request: Request, body: IntakeSettings) -> None:
    """Replace the settings. What is left out is turned off."""
    if body.mailbox:
        require_allowed(gateway_of(request), body.mailbox)
    with gateway_of(request).write() as (connection, master_data):
        store_settings(connection, master_data, body)


@route("POST /v1/intake/routines/{routine}/decision", "operator", heavy=True, status_code=204)
def decide_routine(request: Request, routine: RoutineName, body: RoutineDecision) -> None:
    """Have a routine run at the next tick, or take its trouble off the list until it has next succeeded."""
    with gateway_of(request).write() as (connection, _):
        routines.decide(connection, routine, body.decision)


@route("GET /v1/intake/files/{number}", "operator", **answers_with(_ANY_FILE))
def get_arrived_file(request: Request, number: Number) -> Response:
    """Get a file that waits, as it came."""
    with gateway_of(request).read() as (connection, _):
        return attachment(arrivals.content_of(connection, number), _ANY_FILE, f"file-{number}")


@route("POST /v1/intake/files/{number}/decision", "operator", heavy=True, status_code=204)
def decide_arrived_file(request: Request, number: Number, body: ArrivalDecision) -> None:
    """Try a file that waits again, or take it off the list. Its content is then deleted."""
    gateway = gateway_of(request)
    with gateway.write() as (connection, _):
        arrivals.decide(connection, number, body.decision)
    taking.take(gateway, number)
