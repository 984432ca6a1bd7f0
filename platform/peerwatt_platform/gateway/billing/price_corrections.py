"""Corrections of the prices, fees or VAT of settled days. They are only ever added, and members can read theirs."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import Connection, func, insert, select

from peerwatt.billing.rules import PriceCorrection
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InputError, suggest
from peerwatt.messages import at_key
from peerwatt_platform.gateway.billing.periods import Periods
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.contract_version import second_contract_from
from peerwatt_platform.gateway.members.master_data import MasterData, days_from
from peerwatt_platform.gateway.models.bills import PriceCorrectionRequest, PriceCorrectionView
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

_C = schema.price_corrections.c
MAX_CORRECTIONS = 1_000


def as_rule(request: PriceCorrectionRequest) -> PriceCorrection:
    """Return a correction as the library takes it."""
    return PriceCorrection(**dict(request))


def price_corrections(connection: Connection, numbers: Sequence[int]) -> tuple[PriceCorrection, ...]:
    """Load corrections by their numbers, oldest first."""
    stored = connection.scalars(select(_C.content).where(_C.number.in_(numbers)).order_by(_C.number))
    return tuple(as_rule(PriceCorrectionRequest.model_validate(content)) for content in stored)


def _seen_by(member: str, view: PriceCorrectionView) -> PriceCorrectionView:
    fees = (f.model_copy(update={"members": f.members and (member,) * (member in f.members)}) for f in view.fees)
    return view.model_copy(update={"members": view.members and (member,), "fees": tuple(fees)})


def correction_views(connection: Connection, master_data: MasterData, member: str | None) -> list[PriceCorrectionView]:
    """List the corrections. A member sees those that concern it, and not who else they name."""
    views = [
        PriceCorrectionView(number=row.number, entered=master_data.calendar.local(row.entered_s), **row.content)
        for row in connection.execute(select(schema.price_corrections).order_by(_C.number))
    ]
    if member is None:
        return views
    tenure = master_data.tenure(member)
    return [
        _seen_by(member, view)
        for view in views
        if view.members is None or member in view.members
        if tenure.first_day <= view.last_day and view.first_day <= (tenure.last_day or view.first_day)
    ]


def _settled_days(connection: Connection, first_day: date, last_day: date) -> set[date]:
    day = schema.settlements.c.day
    return set(connection.scalars(select(day).where(day.between(first_day, last_day))))


def _require_whole_bills(connection: Connection, master_data: MasterData, request: PriceCorrectionRequest) -> None:
    periods = Periods(connection, master_data)
    for period in periods.between(request.first_day, request.last_day):
        if period not in periods.billed:
            raise Conflict(message("correction.vat_not_billed", period=period.label))
        days = _settled_days(connection, period.first_day, period.last_day)
        if min(days) < request.first_day or request.last_day < max(days):
            raise Conflict(message("correction.vat_whole_period", period=period.label, first=min(days), last=max(days)))


def check_correction(connection: Connection, master_data: MasterData, request: PriceCorrectionRequest) -> None:
    """Refuse a correction of days that are not settled, of strangers, or of the VAT on a part of a bill."""
    if second_contract_from(connection) is None:
        raise Conflict(message("correction.needs_contract"))
    for member in (*(request.members or ()), *(member for fee in request.fees for member in fee.members or ())):
        if member == SHARED_STORAGE or member not in master_data.tenures:
            unknown = message("correction.no_member", name=member, hint=suggest(member, master_data.tenures))
            raise InputError(at_key("members", unknown))
    settled = _settled_days(connection, request.first_day, request.last_day)
    for unsettled in days_from(request.first_day, request.last_day):
        if unsettled not in settled and (
            not settled or (master_data.members_on(unsettled) and not request.corrects_vat)
        ):
            raise Conflict(message("correction.not_settled", day=unsettled))
    if request.corrects_vat:
        _require_whole_bills(connection, master_data, request)


def add_correction(connection: Connection, request: PriceCorrectionRequest, now_s: int) -> None:
    """Store a correction. Sending the latest again adds nothing."""
    content = request.model_dump(mode="json")
    latest = connection.scalar(select(func.max(_C.number))) or 0
    if connection.scalar(select(_C.content).where(_C.number == latest)) == content:
        return
    if latest >= MAX_CORRECTIONS:
        raise Conflict(message("correction.too_many", count=MAX_CORRECTIONS))
    days = {"first_day": request.first_day, "last_day": request.last_day}
    connection.execute(
        insert(schema.price_corrections), days | {"number": latest + 1, "content": content, "entered_s": now_s}
    )
