"""A change of VAT leaves the months that have ended as they were: what held until then is kept in `earlier_vat`."""

from datetime import date

from sqlalchemy import Connection, select

from peerwatt.community.tax_keys import MAX_EARLIER_RATES
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.members.contract_version import second_contract_from
from peerwatt_platform.gateway.members.master_data import ONE_DAY, Keys
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.terms import MemberDetails, Settings
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put_meta
from peerwatt_platform.labels import message

_SET_ON = "vat_set_on"


def _with_ended(earlier: list[Keys], held: Keys, first_day: date, today: date) -> list[Keys]:
    """Add what held up to the end of last month, unless those days have their entry or lie before the first day."""
    last_day = today.replace(day=1) - ONE_DAY
    if last_day < first_day or any(entry["last_day"] >= str(last_day) for entry in earlier):
        return earlier
    if len(earlier) >= MAX_EARLIER_RATES:
        raise Conflict(message("taxes.too_many_rates", count=MAX_EARLIER_RATES))
    return [*earlier, held | {"last_day": str(last_day)}]


def community_vat_kept(connection: Connection, old: Settings, new: Settings, today: date) -> Keys:
    """Return the keys to add to changed settings. A change that edits `earlier_vat` itself is taken as it is."""
    exempt = new.vat_exempt or any(rate.exempt for rate in new.earlier_vat)
    if exempt and second_contract_from(connection) is None:
        raise Conflict(message("taxes.exempt_needs_contract"))
    if (old.vat_percent, old.vat_exempt) == (new.vat_percent, new.vat_exempt):
        return {}
    set_on = get_meta(connection, _SET_ON) or ""
    put_meta(connection, _SET_ON, str(today))
    # Before the first bill, a first entry and its amendments in the same month are meant for all days.
    setting_up = not (old.vat_percent or old.vat_exempt) or set_on >= str(today.replace(day=1))
    billed = connection.scalar(select(schema.billings.c.month).limit(1))
    earlier = [keys_of(rate) | {"exempt": old.vat_exempt_on(rate.last_day)} for rate in old.earlier_vat]
    edited = keys_of(new)["earlier_vat"] not in (earlier, keys_of(old)["earlier_vat"])
    if edited or (setting_up and not billed):
        return {}
    held = {"vat": old.vat_percent, "exempt": old.vat_exempt}
    return {"earlier_vat": _with_ended(earlier, held, old.first_day, today)}


def member_vat_kept(connection: Connection, member: str, old: MemberDetails, new: MemberDetails, today: date) -> Keys:
    """Return the keys to add to a member's changed details. Before its first statement a change holds for all days."""
    statements = schema.statements.c
    billed = connection.scalar(select(statements.number).where(statements.member == member).limit(1))
    if not billed or old.seller_vat == new.seller_vat or old.earlier_vat != new.earlier_vat:
        return {}
    return {"earlier_vat": _with_ended(keys_of(old)["earlier_vat"], {"vat": old.seller_vat}, date.min, today)}
