"""Corrections of the price of days that are settled. They are only ever added, and members can read theirs."""

from collections.abc import Sequence

from sqlalchemy import Connection, func, insert, select

from peerwatt.billing.rules import PriceCorrection
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InputError, suggest
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.contract_version import second_contract_from
from peerwatt_platform.gateway.members.master_data import MasterData, days_from
from peerwatt_platform.gateway.models.bills import PriceCorrectionRequest, PriceCorrectionView
from peerwatt_platform.gateway.store import schema

_C = schema.price_corrections.c
MAX_CORRECTIONS = 1_000


def as_rule(request: PriceCorrectionRequest) -> PriceCorrection:
    return PriceCorrection(
        request.first_day, request.last_day, request.reason, request.buy_price, request.sell_price, request.members
    )


def price_corrections(connection: Connection, numbers: Sequence[int]) -> tuple[PriceCorrection, ...]:
    stored = connection.scalars(select(_C.content).where(_C.number.in_(numbers)).order_by(_C.number))
    return tuple(as_rule(PriceCorrectionRequest.model_validate(content)) for content in stored)


def correction_views(connection: Connection, master_data: MasterData, member: str | None) -> list[PriceCorrectionView]:
    """A member sees those that concern it, and not who else they name."""
    views = [
        PriceCorrectionView(number=row.number, entered=master_data.calendar.local(row.entered_s), **row.content)
        for row in connection.execute(select(schema.price_corrections).order_by(_C.number))
    ]
    if member is None:
        return views
    tenure = master_data.tenure(member)
    return [
        view.model_copy(update={"members": view.members and (member,)})
        for view in views
        if view.members is None or member in view.members
        if tenure.first_day <= view.last_day and view.first_day <= (tenure.last_day or view.first_day)
    ]


def check_correction(connection: Connection, master_data: MasterData, request: PriceCorrectionRequest) -> None:
    if second_contract_from(connection) is None:
        raise Conflict("a price correction needs the new contract: move the market to it first, under Settings")
    for member in request.members or ():
        if member == SHARED_STORAGE or member not in master_data.tenures:
            raise InputError(f"members: there is no member '{member}'{suggest(member, master_data.tenures)}")
    day = schema.settlements.c.day
    settled = set(connection.scalars(select(day).where(day.between(request.first_day, request.last_day))))
    for unsettled in days_from(request.first_day, request.last_day):
        if unsettled not in settled and (not settled or master_data.members_on(unsettled)):
            raise Conflict(f"{unsettled} is not settled, so it has no price to correct; change its rules instead")


def add_correction(connection: Connection, request: PriceCorrectionRequest, now_s: int) -> None:
    """Sending the latest again adds nothing."""
    content = request.model_dump(mode="json")
    latest = connection.scalar(select(func.max(_C.number))) or 0
    if connection.scalar(select(_C.content).where(_C.number == latest)) == content:
        return
    if latest >= MAX_CORRECTIONS:
        raise Conflict(f"a market holds at most {MAX_CORRECTIONS:,} price corrections")
    days = {"first_day": request.first_day, "last_day": request.last_day}
    connection.execute(
        insert(schema.price_corrections), days | {"number": latest + 1, "content": content, "entered_s": now_s}
    )
