"""What the provider's list says of one community."""

from collections import Counter
from typing import Literal

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, func, select

from peerwatt_platform.gateway.billing.accounts import member_accounts
from peerwatt_platform.gateway.billing.bill_views import latest_settlements, period_views
from peerwatt_platform.gateway.billing.holds import open_holds
from peerwatt_platform.gateway.billing.objection_records import objected_batches
from peerwatt_platform.gateway.intake.to_do import count_waiting
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.master_data import ONE_DAY, days_from
from peerwatt_platform.gateway.metering.prices import day_prices
from peerwatt_platform.gateway.metering.waiting import waiting_view
from peerwatt_platform.gateway.models.base import View
from peerwatt_platform.gateway.store import schema

State = Literal["starting", "new", "running", "degraded", "stalled", "broken"]


class Summary(View):
    """What waits in a community, is unbilled or is overdue."""

    title: str
    members: int
    waiting: dict[str, int] = Field(description="How many things wait, by kind. Kinds with none are left out.")
    unbilled: list[str] = Field(description="The periods that are over, and lack their bill or a correction.")
    overdue_members: int
    overdue_micro: int = Field(description="What those members owe past its due day.")
    currency: str
    currency_decimals: int


class Listed(View):
    """A row of the provider's list."""

    name: str
    state: State
    counting: bool = Field(description="Whether `summary` is being worked out, and meanwhile is old or lacking.")
    summary: Summary | None


def _count(connection: Connection, condition: ColumnElement[bool]) -> int:
    return connection.scalar(select(func.count()).where(condition)) or 0


def summarise(context: Context) -> Summary:
    """Count what the operator's own pages show one by one."""
    now_s = context.now_s()
    with context.read() as (connection, master_data):
        today, settled = master_data.calendar.day_at(now_s), latest_settlements(connection)
        periods = period_views(connection, master_data, now_s)
        unsettled = [day for day in days_from(master_data.settings.first_day, today - ONE_DAY) if day not in settled]
        waiting = {
            "readings": waiting_view(connection, master_data, now_s).days,
            "prices": sum(bool(day_prices(connection, master_data, day)[1]) for day in unsettled),
            "intake": count_waiting(connection, now_s),
            "holds": len(open_holds(connection, master_data, now_s)),
            "details": sum(len(period.held) for period in periods),
            "objections": sum(len(period.objections) for period in periods) + len(objected_batches(connection)),
            "steps": _count(connection, schema.problems.c.attempts > 0),
            "bank": _count(connection, schema.bank_entries.c.state == "doubtful"),
            "mails": _count(connection, schema.outbox.c.state.in_(("failed", "unsure"))),
        }
        overdue_micro: Counter[str] = Counter()
        for member, account in member_accounts(connection, master_data).items():
            for reference in account.items:
                if account.open_micro(reference) > 0 and account.state(reference, today) == "overdue":
                    overdue_micro[member] += account.open_micro(reference)
    return Summary(
        title=master_data.constants.name,
        members=len(master_data.members_on(today)),
        waiting={kind: count for kind, count in waiting.items() if count},
        unbilled=[one.month for one in periods if one.last_day < today and one.days and one.state != "billed"],
        overdue_members=len(overdue_micro),
        overdue_micro=overdue_micro.total(),
        currency=master_data.constants.currency,
        currency_decimals=master_data.settings.currency_decimals,
    )
