"""Health, the clock, and metrics."""

from typing import Literal

from fastapi import Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError
from starlette.responses import PlainTextResponse

from peerwatt_platform.disk import has_room
from peerwatt_platform.gateway.billing.bill_views import latest_settlements
from peerwatt_platform.gateway.http.routes.common import Routes, gateway_of
from peerwatt_platform.gateway.members.master_data import ONE_DAY, days_from
from peerwatt_platform.gateway.models.service import ClockConfirmation, ClockView, Health
from peerwatt_platform.gateway.store import schema

route = Routes("service")
router = route.router


@router.get("/health", responses={"503": {"model": Health}})
def get_health(request: Request, response: Response) -> Health:
    """Report health: 503 if the database does not answer. A cycle in trouble gives 200, as requests are served."""
    gateway = gateway_of(request)
    try:
        with gateway.read():
            database = True
    except SQLAlchemyError:
        database, response.status_code = False, 503
    cycle, clock, disk = gateway.cycle_ok, gateway.clock_ok, has_room(gateway.database.folder)
    status: Literal["ok", "degraded"] = "ok" if database and cycle and clock and disk else "degraded"
    return Health(status=status, database=database, cycle=cycle, clock=clock, disk=disk)


@route("GET /v1/clock", "operator", "monitor")
def get_clock(request: Request) -> ClockView:
    """Get the clock's state. One that leaps is doubted, and the cycle waits until it comes back or is confirmed."""
    gateway = gateway_of(request)
    reading = gateway.watch.read()
    return ClockView(
        host_s=int(reading.host_s),
        believed_s=int(reading.believed_s),
        ledger_s=gateway.ledger_time_s,
        state="doubted" if reading.doubted else "ok" if gateway.clock_ok else "ledger_ahead",
    )


@route("PUT /v1/clock", "operator")
def confirm_clock(request: Request, confirmation: ClockConfirmation) -> ClockView:
    """Say that the host's clock is right. Challenge windows close by it, and that cannot be taken back."""
    gateway_of(request).confirm_clock(confirmation.host_s)
    return get_clock(request)


@route("GET /metrics", "operator", "monitor", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    """Get the metrics in Prometheus's text format."""
    gateway = gateway_of(request)
    metrics = gateway.metrics
    with gateway.read() as (connection, master_data):
        today, settled = master_data.calendar.day_at(gateway.now_s()), latest_settlements(connection)
        past = days_from(master_data.settings.first_day, today - ONE_DAY)
        metrics.members.set(len(master_data.members_on(today)))
        metrics.waiting_days.set(sum(day not in settled and bool(master_data.members_on(day)) for day in past))
        metrics.problems.set(connection.scalar(select(func.count()).select_from(schema.problems)) or 0)
    return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)
