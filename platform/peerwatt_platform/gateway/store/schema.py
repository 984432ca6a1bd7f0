"""The tables. Every change here needs a migration."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    Table,
    Text,
    UniqueConstraint,
    false,
)

from peerwatt_platform.gateway.store.with_messages import WithMessages

metadata = MetaData()


def _key(name: str, kind: Any = Text) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _given(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


meta = Table("meta", metadata, _key("name"), *_given(JSON, "value"))

members = Table(
    "members",
    metadata,
    _key("id"),
    *_given(Date, "first_day"),
    Column("last_day", Date),
    *_given(JSON, "details"),
    Column("key_address", Text),
)

# Terms that hold from a day on. Kinds: rules, tariff, member, assets, confirmed (assets).
versions = Table("versions", metadata, _key("kind"), _key("name"), _key("from_day", Date), *_given(JSON, "content"))

credentials = Table(
    "credentials",
    metadata,
    _key("id"),
    *_given(Text, "digest", "kind", "role", "label"),
    Column("member", Text),
    *_given(BigInteger, "created_s"),
    Column("expires_s", BigInteger),
    Column("ended_s", BigInteger),
    Column("scope", Text, nullable=False, server_default="full"),
    # Tells people in one role apart.
    Column("holder", Text, nullable=False, server_default=""),
    UniqueConstraint("digest", name="credentials_digest"),
)

prices = Table("prices", metadata, _key("day", Date), _key("name"), *_given(LargeBinary, "content"))
# Load and generation from the community file.
history = Table("history", metadata, _key("member"), _key("day", Date), *_given(LargeBinary, "content"))
forecasts = Table("forecasts", metadata, _key("day", Date), _key("member"), *_given(LargeBinary, "content"))

readings = Table(
    "readings",
    metadata,
    _key("day", Date),
    _key("member"),
    *_given(Integer, "revision", "missing_import", "missing_export", "missing_both"),
    *_given(Text, "sender"),
    *_given(BigInteger, "received_s"),
    # No settlement has taken this revision in yet.
    *_given(Boolean, "pending"),
    *_given(LargeBinary, "content"),
    # The network operator's allocation, and how many intervals it lacks. Null until any of it has come.
    Column("allocation", LargeBinary),
    *(Column(name, Integer) for name in ("missing_bought", "missing_sold", "missing_allocated")),
    # The day's sums, and how many of its intervals are provisional or counted as zero.
    *(
        Column(name, BigInteger, nullable=False, server_default="0")
        for name in ("import_wh", "export_wh", "allocated_wh", "provisional_intervals", "zeroed_intervals")
    ),
    # The day is settled on values that were withdrawn since, so it waits again for what it now lacks.
    Column("reopened", Boolean, nullable=False, server_default=false()),
    Index("readings_pending", "pending", "day"),
    Index("readings_of_member", "member", "day"),
)
replaced_readings = Table(
    "replaced_readings",
    metadata,
    _key("day", Date),
    _key("member"),
    _key("revision", Integer),
    *_given(Text, "sender"),
    *_given(BigInteger, "received_s"),
    *_given(LargeBinary, "content"),
    Column("allocation", LargeBinary),
)
# The answers to requests that may be sent again.
uploads = Table("uploads", metadata, _key("id"), *_given(Text, "digest"), *_given(WithMessages, "answer"))
upload_records = Table(
    "upload_records",
    metadata,
    _key("number", Integer),
    *_given(Text, "name", "format", "sender"),
    *_given(BigInteger, "received_s"),
    Column("withdrawn_s", BigInteger),
    # The energy of metering points that no member had, by point and month.
    *_given(JSON, "unassigned"),
    # The layout whose answers were remembered with it.
    Column("layout", Text),
    # The series that a price file was for. A meter file has none.
    Column("series", Text),
)
# What an upload changed for a member. `meters` has the directions of each metering point in it.
upload_changes = Table(
    "upload_changes",
    metadata,
    _key("upload", Integer),
    _key("member"),
    *_given(Date, "first_day", "last_day"),
    *_given(JSON, "change", "meters"),
)
# All that was sent for a member's day, in order, once an upload is among it. Merging these gives the row in `readings`.
sent_readings = Table(
    "sent_readings",
    metadata,
    _key("member"),
    _key("day", Date),
    _key("position", Integer),
    Column("upload", Integer),
    *_given(Text, "sender"),
    *_given(LargeBinary, "content"),
    Column("allocation", LargeBinary),
    # The row in `readings` has other values.
    *_given(Boolean, "superseded"),
    Index("sent_readings_of_upload", "upload", "superseded"),
)
# The same for a day of a series, and its row in `prices`.
sent_prices = Table(
    "sent_prices",
    metadata,
    _key("name"),
    _key("day", Date),
    _key("position", Integer),
    Column("upload", Integer),
    *_given(LargeBinary, "content"),
    *_given(Boolean, "superseded"),
    Index("sent_prices_of_upload", "upload", "superseded"),
)
# What looked wrong before billing, and was found to be right.
accepted_holds = Table("accepted_holds", metadata, _key("id"), *_given(BigInteger, "accepted_s"))

# A row closes the day's gate. Once it has an allocation, the day's terms and prices are frozen.
days = Table(
    "days",
    metadata,
    _key("day", Date),
    Column("allocation", Text),
    *_given(Boolean, "planned", "committed"),
    # The faults that the members' schedules allow for.
    *_given(JSON, "faults"),
    *_given(WithMessages, "notes"),
    # What batteries, vehicles and generators carry into the next day.
    Column("carried", JSON),
)
# A day's arrays, party × interval: forecasts, plans, terms, and each revision's readings.
arrays = Table("arrays", metadata, _key("day", Date), _key("name"), *_given(LargeBinary, "content"))
schedules = Table(
    "schedules",
    metadata,
    _key("day", Date),
    _key("member"),
    *_given(Integer, "revision"),
    *_given(Text, "source"),
    *_given(JSON, "faults"),
    *_given(LargeBinary, "content"),
)
instructions = Table("instructions", metadata, _key("day", Date), _key("member"), *_given(LargeBinary, "content"))
# The levels and flows of a member's assets, as its devices measured them.
device_reports = Table("device_reports", metadata, _key("day", Date), _key("member"), *_given(LargeBinary, "content"))

# States: prepared (here, and perhaps not on the ledger), proposed, final, superseded (before it became final).
settlements = Table(
    "settlements",
    metadata,
    _key("day", Date),
    _key("revision", Integer),
    *_given(Text, "state"),
    Column("batch", BigInteger),
    Column("deadline_s", BigInteger),
    *_given(Integer, "estimated_members"),
    *_given(JSON, "totals", "transfers"),
)
lines = Table(
    "lines",
    metadata,
    _key("member"),
    _key("day", Date),
    _key("revision", Integer),
    *_given(JSON, "totals"),
    *_given(LargeBinary, "content"),
    Index("lines_of_day", "day", "revision"),
)

# `month` is a billing period's label: 2025-06, 2025-Q2 or 2025.
# A period as it stands, worked out again whenever its basis changes.
months = Table("months", metadata, _key("month"), *_given(JSON, "basis"), *_given(BigInteger, "saving_micro"))
month_figures = Table("month_figures", metadata, _key("member"), _key("month"), *_given(JSON, "figures"))
# States: prepared, proposed, issued.
billings = Table(
    "billings",
    metadata,
    _key("month"),
    _key("revision", Integer),
    *_given(Text, "state"),
    *_given(JSON, "basis", "taxes", "transfers", "batches", "objections", "figures"),
    Column("deadline_s", BigInteger),
)
# An objection stands until it has `ruled_s`. `number` counts a member's objections to one period.
objections = Table(
    "objections",
    metadata,
    _key("month"),
    _key("member"),
    _key("number", Integer),
    *_given(Text, "reason", "ruling"),
    *_given(BigInteger, "raised_s"),
    Column("ruled_s", BigInteger),
)
statements = Table(
    "statements",
    metadata,
    _key("number", Integer),
    *_given(Text, "member", "month", "kind", "document"),
    *_given(Integer, "revision"),
    *_given(BigInteger, "issued_s", "total_micro"),
    UniqueConstraint("member", "month", "revision", name="statements_once"),
)
price_corrections = Table(
    "price_corrections",
    metadata,
    _key("number", Integer),
    *_given(Date, "first_day", "last_day"),
    *_given(JSON, "content"),
    *_given(BigInteger, "entered_s"),
)
# Small corrections, as drafts, until the member's next statement carries them.
waiting_corrections = Table(
    "waiting_corrections",
    metadata,
    _key("member"),
    _key("month"),
    *_given(Integer, "revision"),
    *_given(JSON, "documents"),
)

# What goes to the ledger outside a bill: every item of an account that is no statement.
payments = Table(
    "payments",
    metadata,
    *_given(Text, "reference", "member"),
    *_given(BigInteger, "amount_micro"),
    *_given(Date, "day"),
    *_given(Boolean, "on_ledger"),
    # Another member used the reference first, so the ledger knows this payment by both reference and member.
    Column("shares_reference", Boolean, nullable=False, server_default=false()),
    PrimaryKeyConstraint("reference", "member", name="payments_once"),
)
faults = Table(
    "faults",
    metadata,
    _key("id"),
    *_given(JSON, "report"),
    *_given(BigInteger, "start_s"),
    Column("end_s", BigInteger),
    # What goes to the ledger. Once it is set, the report is frozen.
    Column("disturbance", JSON(none_as_null=True)),
    Column("paid", JSON(none_as_null=True)),
    Column("month", Text),
)

# A copy of the ledger's, so that a read never waits for the chain.
balances = Table("balances", metadata, _key("party"), *_given(BigInteger, "balance_micro"))
# Who has been entered in, or struck from, the ledger's register.
enrolled = Table("enrolled", metadata, _key("party"), *_given(Boolean, "has_left"))
problems = Table(
    "problems",
    metadata,
    _key("step"),
    _key("subject"),
    *_given(WithMessages, "message"),
    *_given(Integer, "attempts"),
    *_given(BigInteger, "retry_s"),
)

# A statement's parties, dates and way of paying, as they were when it was issued.
covers = Table(
    "covers", metadata, _key("statement", Integer), *_given(Text, "reference", "method", "cover"), *_given(Date, "due")
)
pdfs = Table("pdfs", metadata, _key("statement", Integer), _key("number"), *_given(LargeBinary, "content"))
sepa_files = Table(
    "sepa_files",
    metadata,
    _key("id"),
    *_given(Text, "kind"),
    *_given(BigInteger, "created_s"),
    *_given(Date, "day"),
    *_given(LargeBinary, "content"),
)
# The payments in those files. `parts` are amounts by the reference of the statement that they settle.
sepa_orders = Table(
    "sepa_orders",
    metadata,
    _key("id"),
    *_given(Text, "file", "member"),
    *_given(BigInteger, "amount_micro"),
    *_given(JSON, "parts"),
    *_given(Boolean, "booked", "returned", "withdrawn"),
)
# States: booked, doubtful, aside.
bank_entries = Table(
    "bank_entries",
    metadata,
    _key("id"),
    *_given(Date, "day"),
    *_given(BigInteger, "amount_micro"),
    *_given(Text, "format", "state"),
    *_given(JSON, "details"),
    *_given(Boolean, "seen_before"),
    Index("bank_entries_of_day", "day"),
)
# Members' accounts. The columns are those of `Item` and `Settlement` in bank/open_items.py.
account_items = Table(
    "account_items",
    metadata,
    _key("number", Integer),
    *_given(Text, "member", "reference", "kind", "note"),
    *_given(Date, "day", "due"),
    *_given(BigInteger, "amount_micro"),
    *_given(Boolean, "by_sepa", "by_hand"),
    *_given(JSON, "documents"),
    Column("statement", Integer),
    *(Column(name, Text) for name in ("payment", "entry", "order_id", "cancels")),
    UniqueConstraint("reference", name="account_items_once"),
    Index("account_items_of_member", "member"),
)
account_settlements = Table(
    "account_settlements",
    metadata,
    _key("number", Integer),
    *_given(Text, "member", "debit", "credit"),
    *_given(BigInteger, "amount_micro"),
    *_given(Date, "day"),
    Index("account_settlements_of_member", "member"),
)
# The invoices that pass a bank's fee on, and the credit notes that cancel them.
fee_documents = Table(
    "fee_documents", metadata, _key("number"), *_given(Text, "member", "documents", "cover"), Column("pdf", LargeBinary)
)
# States: waiting, sending, sent, failed, unsure, dropped.
outbox = Table(
    "outbox",
    metadata,
    _key("id", Integer),
    *_given(Text, "kind", "state", "recipient", "message_id", "error"),
    Column("member", Text),
    Column("statement", Integer),
    *_given(Integer, "attempts"),
    *_given(BigInteger, "queued_s", "retry_s"),
    Column("sent_s", BigInteger),
    # The number of the fee's invoice or credit note that it carries.
    Column("document", Text),
    # Why it has not gone, as a key under outbox.cause. `error` holds the server's or the system's own words.
    Column("cause", Text),
)
# Files that came by themselves. States: new, waiting (for the operator), taken, dismissed.
arrivals = Table(
    "arrivals",
    metadata,
    _key("number", Integer),
    # `kind` is what its sender may send: report, statement or either.
    *_given(Text, "digest", "source", "sender", "name", "kind", "state"),
    *_given(BigInteger, "received_s"),
    *_given(Integer, "attempts"),
    # Why it waits, or the notes of its upload.
    *_given(WithMessages, "notes"),
    # Kept only until it is taken or dismissed.
    Column("content", LargeBinary),
    UniqueConstraint("digest", name="arrivals_once"),
)
# How far each thing that runs by itself has come, when it runs next, and what has gone wrong with it.
routines = Table(
    "routines",
    metadata,
    _key("name"),
    *_given(JSON, "progress"),
    *_given(WithMessages, "problem"),
    *_given(Boolean, "dismissed"),
    *_given(BigInteger, "next_s"),
    Column("succeeded_s", BigInteger),
    Column("failing_since_s", BigInteger),
)
