"""Changes to single keys of terms, assets, tariffs and rules, and their withdrawal."""

from fastapi import Request

from peerwatt_platform.gateway.http.routes.common import Asking, Routes, Segment, caller_of, gateway_of
from peerwatt_platform.gateway.members import member_views, timeline
from peerwatt_platform.gateway.members.questions import ask_about, fleet_doubts, price_doubts, prices_in, size_doubts
from peerwatt_platform.gateway.models.base import Day, Patch
from peerwatt_platform.gateway.models.terms import DatedRules, DatedTariff, MemberView

route = Routes("timeline")
router = route.router


@route("PATCH /v1/members/{member}/terms/{from_day}", "operator")
def patch_terms(request: Request, member: Segment, from_day: Day, body: Patch, question: Asking = False) -> MemberView:
    """Change some of a member's terms from a day on."""
    gateway, patch = gateway_of(request), body.model_dump()
    with gateway.write() as (connection, master_data):
        master_data = timeline.amend_terms(connection, master_data, member, from_day, patch)
        if question:
            ask_about(price_doubts(master_data, prices_in(patch)))
        return member_views.member_view(connection, master_data, member, gateway.now_s())


@route("DELETE /v1/members/{member}/terms/{from_day}", "operator", status_code=204)
def withdraw_terms(request: Request, member: Segment, from_day: Day) -> None:
    """Withdraw the change of a member's terms on a day that is not planned or settled."""
    with gateway_of(request).write() as (connection, master_data):
        timeline.amend_terms(connection, master_data, member, from_day, None)


@route("PATCH /v1/members/{member}/assets/{from_day}", "operator", "member", heavy=True)
def patch_assets(request: Request, member: Segment, from_day: Day, body: Patch, question: Asking = False) -> MemberView:
    """Change some keys of a member's assets from a day whose gate is open."""
    gateway, patch, by_member = gateway_of(request), body.model_dump(), caller_of(request).role == "member"
    now_s = gateway.now_s()
    with gateway.write() as (connection, master_data):
        master_data = timeline.amend_assets(
            connection, master_data, member, from_day, patch, now_s, by_member=by_member
        )
        if question:
            terms = master_data.terms(member, from_day)
            fleet = fleet_doubts(terms) if "ev_fleet" in patch else ()
            ask_about(size_doubts(patch, terms.connection_kw), price_doubts(master_data, prices_in(patch)), fleet)
        return member_views.member_view(connection, master_data, member, now_s)


@route("DELETE /v1/members/{member}/assets/{from_day}", "operator", "member", heavy=True, status_code=204)
def withdraw_assets(request: Request, member: Segment, from_day: Day) -> None:
    """Withdraw the change of a member's assets on a day whose gate is open."""
    gateway, by_member = gateway_of(request), caller_of(request).role == "member"
    with gateway.write() as (connection, master_data):
        timeline.amend_assets(connection, master_data, member, from_day, None, gateway.now_s(), by_member=by_member)


@route("PATCH /v1/tariffs/{name}/{from_day}", "operator")
def patch_tariff(
    request: Request, name: Segment, from_day: Day, body: Patch, question: Asking = False
) -> list[DatedTariff]:
    """Change some of a tariff's keys from a day on. Returns its versions."""
    with gateway_of(request).write() as (connection, master_data):
        master_data = timeline.amend_tariff(connection, master_data, name, from_day, patch := body.model_dump())
        if question:
            ask_about(price_doubts(master_data, prices_in(patch)))
    return [version for version in member_views.tariff_views(master_data, None) if version.name == name]


@route("DELETE /v1/tariffs/{name}/{from_day}", "operator", status_code=204)
def withdraw_tariff(request: Request, name: Segment, from_day: Day) -> None:
    """Withdraw the change of a tariff on a day that is not planned or settled, or a new tariff that no one is on."""
    with gateway_of(request).write() as (connection, master_data):
        timeline.amend_tariff(connection, master_data, name, from_day, None)


@route("PATCH /v1/rules/{from_day}", "operator")
def patch_rules(request: Request, from_day: Day, body: Patch, question: Asking = False) -> list[DatedRules]:
    """Change some of the rules from a day on."""
    with gateway_of(request).write() as (connection, master_data):
        master_data = timeline.amend_rules(connection, master_data, from_day, patch := body.model_dump())
        if question:
            ask_about(price_doubts(master_data, prices_in(patch)))
        return member_views.rules_views(master_data)


@route("DELETE /v1/rules/{from_day}", "operator", status_code=204)
def withdraw_rules(request: Request, from_day: Day) -> None:
    """Withdraw the change of the rules on a day that is not planned or settled."""
    with gateway_of(request).write() as (connection, master_data):
        timeline.amend_rules(connection, master_data, from_day, None)
