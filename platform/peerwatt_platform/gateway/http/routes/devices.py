"""What a member's devices fetch and send, and the operator's confirmation of its assets."""

from fastapi import Request

from peerwatt_platform.gateway.errors import NotFound
from peerwatt_platform.gateway.http.routes.common import Routes, Segment, gateway_of
from peerwatt_platform.gateway.market.live_site import LiveSite
from peerwatt_platform.gateway.market.price_feed import Direction, PriceFeed
from peerwatt_platform.gateway.members.confirmation import Confirmations, confirm
from peerwatt_platform.gateway.members.master_data import forecasts_from
from peerwatt_platform.gateway.metering import device_reports
from peerwatt_platform.gateway.metering.instructions import find_instruction
from peerwatt_platform.gateway.models.base import Day
from peerwatt_platform.gateway.models.devices import (
    AssetStanding,
    DeviceReport,
    DeviceReportView,
    EmhassPrices,
    EvccRate,
    InstructionView,
    LiveReading,
    LiveSetpoints,
    SiteReading,
    SiteSignal,
)
from peerwatt_platform.gateway.models.terms import Assets
from peerwatt_platform.labels import message

route = Routes("devices")
router = route.router


def _feed_of(request: Request) -> PriceFeed:
    feed: PriceFeed = request.app.state.price_feed
    return feed


def _site_of(request: Request) -> LiveSite:
    site: LiveSite = request.app.state.live_site
    return site


@route("GET /v1/members/{member}/instructions/{day}", "operator", "member")
def get_instruction(request: Request, member: Segment, day: Day) -> InstructionView:
    """Get the rules for the member's battery and car. 404 until the day is planned, or with nothing to steer."""
    with gateway_of(request).read() as (connection, master_data):
        if (instruction := find_instruction(connection, master_data, member, day)) is None:
            raise NotFound(message("site.no_instruction", member=member, day=day))
        return instruction


@route("PUT /v1/members/{member}/device-reports/{day}", "operator", "member")
def put_device_report(request: Request, member: Segment, day: Day, body: DeviceReport) -> DeviceReportView:
    """Report what the battery and the car did in past intervals. Send it before the day's last reading."""
    gateway = gateway_of(request)
    with gateway.write(beside_others=True) as (connection, master_data):
        device_reports.put_report(connection, master_data, member, day, body, gateway.now_s())
        return device_reports.report_view(connection, master_data, member, day)


@route("GET /v1/members/{member}/device-reports/{day}", "operator", "member")
def get_device_report(request: Request, member: Segment, day: Day) -> DeviceReportView:
    """Get what a member's devices reported for a day."""
    with gateway_of(request).read() as (connection, master_data):
        return device_reports.report_view(connection, master_data, member, day)


@route("PUT /v1/site-meter", "operator", "meter_authority", status_code=204)
def put_site_reading(request: Request, body: SiteReading) -> None:
    """Report the community's net flow, at least once a minute. 404 unless today's rules have `market.site_meter`."""
    _site_of(request).hear_site(body)


@route("GET /v1/site-meter", "operator", "meter_authority")
def get_site_signal(request: Request) -> SiteSignal:
    """Say whether live readings come in, and who is steered by them."""
    return _site_of(request).signal()


@route("PUT /v1/members/{member}/live-reading", "operator", "member", status_code=204)
def put_live_reading(request: Request, member: Segment, body: LiveReading) -> None:
    """Report what the home measures, about every ten seconds. It is not stored. 404 without `market.site_meter`."""
    _site_of(request).hear_home(member, body)


@route("GET /v1/members/{member}/live-setpoints", "operator", "member")
def get_live_setpoints(request: Request, member: Segment) -> LiveSetpoints:
    """Get what the battery and the car are to do now, by the site's meter. 404 without `market.site_meter`."""
    return _site_of(request).setpoints(member)


@route("GET /v1/members/{member}/price-feed/evcc", "operator", "member")
def get_evcc_prices(request: Request, member: Segment, direction: Direction = "import") -> list[EvccRate]:
    """Get today's and tomorrow's effective prices per kWh, as evcc's custom tariff reads them."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return _feed_of(request).evcc(connection, master_data, member, direction, gateway.now_s())


@route("GET /v1/members/{member}/price-feed/emhass", "operator", "member")
def get_emhass_prices(request: Request, member: Segment) -> EmhassPrices:
    """Get today's and tomorrow's effective prices per kWh, as EMHASS's runtime parameters."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        return _feed_of(request).emhass(connection, master_data, member, gateway.now_s())


@route("GET /v1/unconfirmed-assets", "operator")
def list_unconfirmed_assets(request: Request) -> list[AssetStanding]:
    """List the members whose assets do not count toward the guarantee yet."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        today, since = (
            master_data.calendar.day_at(gateway.now_s()),
            forecasts_from(connection, master_data, gateway.now_s()),
        )
        return Confirmations(connection, master_data).awaited(today, since)


@route("GET /v1/members/{member}/assets/confirmation", "operator", "member")
def get_asset_standing(request: Request, member: Segment) -> AssetStanding:
    """Say whether the operator has confirmed the member's assets."""
    gateway = gateway_of(request)
    with gateway.read() as (connection, master_data):
        since = forecasts_from(connection, master_data, gateway.now_s())
        return Confirmations(connection, master_data).standing(member, since)


@route("PUT /v1/members/{member}/assets/confirmation", "operator")
def confirm_assets(request: Request, member: Segment, body: Assets) -> AssetStanding:
    """Confirm the assets that you have seen. It holds from the first day that is not cleared or settled."""
    gateway = gateway_of(request)
    with gateway.write() as (connection, master_data):
        since = forecasts_from(connection, master_data, gateway.now_s())
        confirm(connection, master_data, member, body, since)
        return Confirmations(connection, master_data).standing(member, since)
