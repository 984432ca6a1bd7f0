"""Tell the operator by mail when something new waits under To do. The mail names kinds of things, and no one's data."""

from collections.abc import Iterator

from sqlalchemy import Connection, select

from peerwatt_platform.gateway.billing import holds
from peerwatt_platform.gateway.billing.periods import Periods, market_days
from peerwatt_platform.gateway.intake import arrivals, routines
from peerwatt_platform.gateway.mail import outbox
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.metering.retries import digest_of
from peerwatt_platform.gateway.store import schema

# What comes within this time of a mail goes into the next.
MAIL_PAUSE_S = 3600
# A report may come this long after its billing period.
LATE_DAYS = 14
_FAILED_ATTEMPTS = 3


def _waiting(connection: Connection, master_data: MasterData, now_s: int) -> Iterator[tuple[str, object]]:
    """Yield each thing that waits for the operator: its topic, and what tells it from others."""
    steps, entries, mails = schema.problems.c, schema.bank_entries.c, schema.outbox.c
    yield from (("file", number) for number in arrivals.numbers_of(connection, "waiting"))
    yield from ((name, None) for name in routines.in_trouble(connection, now_s))
    held = {(hold.kind, hold.month) for hold in holds.open_holds(connection, master_data, now_s)}
    yield from (("hold", one) for one in held)
    for topic, query in {
        "step": select(steps.step, steps.subject).where(steps.attempts >= _FAILED_ATTEMPTS),
        "entry": select(entries.id).where(entries.state == "doubtful"),
        "mail": select(mails.id).where(mails.state.in_(("failed", "unsure")), mails.kind != "to_do"),
        "objection": select(*schema.objections.primary_key).where(schema.objections.c.ruled_s.is_(None)),
    }.items():
        yield from ((topic, tuple(row)) for row in connection.execute(query))
    periods, today = Periods(connection, master_data), master_data.calendar.day_at(now_s)
    for period in periods.between(master_data.settings.first_day, today):
        is_late = (today - period.last_day).days > LATE_DAYS and period not in periods.billed
        if is_late and period.label not in {month for _, month in held} and market_days(master_data, period):
            yield "unbilled", period.label


def count_waiting(connection: Connection, now_s: int) -> int:
    """Count the files that wait, and the routines that keep failing."""
    return len(arrivals.numbers_of(connection, "waiting")) + len(routines.in_trouble(connection, now_s))


def tell(context: Context, recipient: str) -> None:
    """Queue one mail for all that has come to wait since the last. Without a mail server, that is put off."""
    now_s = context.now_s()
    with context.read() as (connection, master_data):
        progress = routines.progress_of(connection, "to_do")
        if outbox.mail_server(connection) is None or abs(now_s - progress.get("mailed_s", 0)) < MAIL_PAUSE_S:
            return
        topics = {digest_of(*thing)[:16]: thing[0] for thing in _waiting(connection, master_data, now_s)}
    if sorted(topics) == (told := progress.get("told", [])):
        return
    with context.write() as (connection, _):
        # Another gateway on the same database may have told of them meanwhile.
        if routines.progress_of(connection, "to_do") != progress:
            return
        if new := sorted({topics[key] for key in topics.keys() - told}):
            outbox.queue_for_operator(connection, "to_do", " ".join(new), recipient, now_s)
        routines.change(connection, "to_do", progress={"told": sorted(topics), "mailed_s": now_s if new else 0})
