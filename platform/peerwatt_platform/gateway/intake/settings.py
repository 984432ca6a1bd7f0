"""Store what the operator has turned on, and set each routine going from the right place."""

from math import inf

from sqlalchemy import Connection, func, select

from peerwatt.errors import InputError
from peerwatt.messages import at_key
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.intake import routines
from peerwatt_platform.gateway.mail import outbox
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.members.price_bounds import price_ceiling
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.intake import IntakeSettings, SpotPrices
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put_meta
from peerwatt_platform.labels import message

FORMAT_VERSION = 1
_NAME = "intake"
# Of the currency's ceiling on prices. Cents that are typed for euros would mostly pass the ceiling itself.
_SURCHARGE_SHARE = 0.2


def intake_settings(connection: Connection) -> IntakeSettings:
    """Return the settings, with the mailbox's password."""
    stored = get_meta(connection, _NAME) or {"format": FORMAT_VERSION, "settings": {}}
    if stored["format"] != FORMAT_VERSION:
        raise Conflict(message("intake.refused.newer"))
    return IntakeSettings.model_validate(stored["settings"])


def last_statement(connection: Connection) -> int:
    """Return the number of the statement that was issued last."""
    return connection.scalar(select(func.max(schema.statements.c.number))) or 0


def _require_usable(connection: Connection, master_data: MasterData, new: IntakeSettings) -> None:
    currency = master_data.constants.currency
    if new.prices and (new.prices.rate is None) != (currency == "EUR"):
        cause = "intake.refused.rate_unwanted" if new.prices.rate else "intake.refused.rate"
        raise InputError(at_key("prices.rate", message(cause, currency=currency)))
    for one in new.prices.series if new.prices else ():
        if abs(one.surcharge) > _SURCHARGE_SHARE * (price_ceiling(currency) or inf):
            raise InputError(message("intake.refused.surcharge", surcharge=one.surcharge, currency=currency))
    if new.mail_bank_files and currency != "EUR":
        raise Conflict(message("sepa.euros_only"))


def _outdated_days(connection: Connection, prices: SpotPrices) -> list[str]:
    """Return the days that have prices which these formulas are to replace."""
    own = schema.prices.c
    stored = select(own.day).where(own.name.in_(one.name for one in prices.series), own.day >= prices.from_day)
    return sorted(map(str, connection.scalars(stored.distinct())))


def store_settings(connection: Connection, master_data: MasterData, new: IntakeSettings) -> None:
    """Replace the settings. A mailbox that has changed is read from its start, where known files are left out."""
    old = intake_settings(connection)
    _require_usable(connection, master_data, new)
    if new.mailbox:
        mailbox = new.mailbox.model_copy(update={"password": outbox.password_for(new.mailbox, old.mailbox)})
        new = new.model_copy(update={"mailbox": mailbox})
    if new.folder != old.folder:
        routines.restart(connection, "folder", {} if new.folder else None)
    if new.mailbox != old.mailbox:
        routines.restart(connection, "mailbox", {} if new.mailbox else None)
    if new.prices != old.prices:
        progress = {"outdated": _outdated_days(connection, new.prices)} if new.prices else None
        routines.restart(connection, "prices", progress)
    for name in ("documents", "bank_files"):
        if (is_on := getattr(new, f"mail_{name}")) != getattr(old, f"mail_{name}"):
            if is_on and outbox.mail_server(connection) is None:
                raise Conflict(message("outbox.refused.no_server"))
            routines.restart(connection, name, {"after": last_statement(connection)} if is_on else None)
    if (is_used := new != IntakeSettings()) != (old != IntakeSettings()):
        routines.restart(connection, "to_do", {} if is_used else None)
    outbox.redirect_operators_mail(connection, new.operator_email)
    put_meta(connection, _NAME, {"format": FORMAT_VERSION, "settings": keys_of(new)})
