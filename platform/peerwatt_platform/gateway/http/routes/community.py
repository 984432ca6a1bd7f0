"""The community: its settings, rules, tariffs and prices."""

from typing import Annotated

from fastapi import Query, Request
from starlette.concurrency import run_in_threadpool

from peerwatt_platform.gateway.http.routes.common import (
    EVERYONE,
    FILE_BODY,
    Asking,
    Routes,
    Segment,
    caller_of,
    gateway_of,
)
from peerwatt_platform.gateway.market import day_views
from peerwatt_platform.gateway.members import changes, member_views
from peerwatt_platform.gateway.members.day_community import price_names
from peerwatt_platform.gateway.members.questions import ask_about, price_doubts, prices_in
from peerwatt_platform.gateway.metering import prices, uploads
from peerwatt_platform.gateway.models.base import Day, keys_of
from peerwatt_platform.gateway.models.days import Prices, PriceSeries, PricesView, Totals, Upload, UploadSettings
from peerwatt_platform.gateway.models.terms import CommunityView, DatedRules, DatedTariff, Rules, Settings, TariffChange

route = Routes("community")
router = route.router


@route("GET /v1/community", *EVERYONE)
def get_community(request: Request) -> CommunityView:
    """Get the community, and what time it is there."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return member_views.community_view(connection, master_data, gateway.now_s())


@route("GET /v1/community/totals", *EVERYONE)
def list_totals(request: Request, first: Day | None = None, last: Day | None = None) -> list[Totals]:
    """List the whole community's settled days, by default the last 31. A leaver sees none after its last."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        first, last = day_views.span_of(master_data, first, last, gateway.now_s())
        if (member := caller_of(request).member) is not None:
            last = min(last, master_data.tenure(member).last_day or last)
        return day_views.community_totals(connection, first, last)


@route("GET /v1/settings", "operator")
def get_settings(request: Request) -> Settings:
    """Get the settings of the daily cycle and of billing."""
    with gateway_of(request).read() as (_, master_data):
        return master_data.settings


@route("PATCH /v1/settings", "operator")
def change_settings(request: Request, body: Settings) -> Settings:
    """Change the settings that are given. The others stay."""
    with gateway_of(request).write() as (connection, master_data):
        today = master_data.calendar.day_at(gateway_of(request).now_s())
        return changes.change_settings(connection, master_data, body, today).settings


@route("GET /v1/rules", "operator")
def list_rules(request: Request) -> list[DatedRules]:
    """List the market's rules, each version with the day from which it holds."""
    with gateway_of(request).read() as (_, master_data):
        return member_views.rules_views(master_data)


@route("PUT /v1/rules/{from_day}", "operator")
def put_rules(request: Request, from_day: Day, body: Rules) -> list[DatedRules]:
    """Replace the whole rules from a day on. A table that is left out takes its defaults."""
    with gateway_of(request).write() as (connection, master_data):
        return member_views.rules_views(changes.change_rules(connection, master_data, from_day, body))


@route("GET /v1/tariffs", "operator", "member")
def list_tariffs(request: Request) -> list[DatedTariff]:
    """List every version of every tariff. A member sees its own."""
    with gateway_of(request).read() as (_, master_data):
        return member_views.tariff_views(master_data, caller_of(request).member)


@route("PUT /v1/tariffs/{name}/{from_day}", "operator")
def put_tariff(
    request: Request, name: Segment, from_day: Day, body: TariffChange, question: Asking = False
) -> list[DatedTariff]:
    """Add a tariff, or change one from a day on. Returns its versions."""
    with gateway_of(request).write() as (connection, _):
        master_data = changes.change_tariff(connection, name, from_day, body)
        if question:
            ask_about(price_doubts(master_data, prices_in(keys_of(body))))
    return [version for version in member_views.tariff_views(master_data, None) if version.name == name]


@route("GET /v1/prices", "operator")
def list_price_series(request: Request) -> list[PriceSeries]:
    """List the series that tariffs and rules name, and how far each is known."""
    with gateway_of(request).read() as (connection, master_data):
        return prices.price_series(connection, master_data)


@route("GET /v1/prices/{series}/{day}", "operator")
def get_prices(request: Request, series: Segment, day: Day) -> PricesView:
    """Get one day of a price series."""
    with gateway_of(request).read() as (connection, master_data):
        return prices.prices_view(connection, master_data, series, day)


@route("PUT /v1/prices/{series}/{day}", "operator")
def put_prices(request: Request, series: Segment, day: Day, body: Prices, question: Asking = False) -> PricesView:
    """Store a day's prices, or another series that the rules name, such as carbon intensity or a storm warning."""
    with gateway_of(request).write() as (connection, master_data):
        if question and series in price_names(master_data, day):
            ask_about(price_doubts(master_data, body.values))
        prices.put_prices(connection, master_data, series, day, body.values)
        return prices.prices_view(connection, master_data, series, day)


@route("POST /v1/prices/{series}", "operator", heavy=True, openapi_extra=FILE_BODY)
async def upload_prices(request: Request, series: Segment, settings: Annotated[UploadSettings, Query()]) -> Upload:
    """Store the prices in a price site's download, or in any table."""
    return await run_in_threadpool(uploads.upload_prices, gateway_of(request), series, await request.body(), settings)
