"""Upload a file that has arrived, as the operator would. What would be refused, or asked about, waits."""

from contextlib import suppress

from sqlalchemy import Row, select, update

from peerwatt.errors import InputError
from peerwatt.messages import message_of
from peerwatt_platform.bank.csv_statement import TableAnswers
from peerwatt_platform.bank.reader import TableReading, read_statement
from peerwatt_platform.gateway.bank import reconciliation, statement_files
from peerwatt_platform.gateway.intake import arrivals
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.metering.uploads import upload_readings
from peerwatt_platform.gateway.models.access import Identity
from peerwatt_platform.gateway.models.days import UploadSettings
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message
from peerwatt_platform.typed_tables import is_packed

# A file whose reading has broken off this often may be the cause, so it is left to the operator.
MAX_ATTEMPTS = 3
# In the operator's name, so that a file which was also uploaded by hand is known as a repeat.
_OPERATOR = Identity(role="operator", member=None, token_id="")
_A = schema.arrivals.c


def _tables(context: Context) -> TableReading:
    with context.read() as (connection, _):
        return statement_files.table_reading(connection, TableAnswers())


def _is_statement(context: Context, file: Row) -> bool:
    """Of a file that may be either, say whether it is camt, MT940, or a table whose layout the operator has named."""
    if file.kind != "either":
        return bool(file.kind == "statement")
    tables = _tables(context)
    with suppress(InputError):
        read_statement(file.content, file.name, tables)
    return tables.is_statement or tables.key in tables.remembered


def _may_be_cut_off(file: Row) -> bool:
    """Say whether a table from the folder stops within a line. Its last amount may then lack digits."""
    # In UTF-16, a zero byte may follow the line's end.
    return file.source == "folder" and not is_packed(file.content) and file.content.rstrip(b"\0")[-1:] not in b"\r\n"


def _take_statement(context: Context, file: Row) -> None:
    preview = statement_files.preview(file.content, file.name, _tables(context))
    if preview.problem or preview.needs_look:
        raise InputError(preview.problem or message("intake.columns_guessed"))
    statement = read_statement(file.content, file.name, _tables(context))
    if statement.format == "csv" and _may_be_cut_off(file):
        raise InputError(message("intake.cut_off"))
    with context.write() as (connection, master_data):
        taken = reconciliation.take_statement(connection, master_data, statement, file.name)
        arrivals.conclude(connection, file.number, "taken", taken.notes, kind="statement")


def _has_a_banks_headings(context: Context, file: Row) -> bool:
    preview = statement_files.preview(file.content, file.name, _tables(context))
    return not (preview.problem or preview.needs_look)


def _take_report(context: Context, file: Row) -> None:
    try:
        taken = upload_readings(context, _OPERATOR, None, file.content, UploadSettings(name=file.name), None)
    except InputError:
        if file.kind == "either" and _has_a_banks_headings(context, file):
            raise InputError(message("intake.new_layout")) from None
        raise
    notes = [message("intake.not_in_use")] if taken.days_differing else taken.notes
    with context.write() as (connection, _):
        arrivals.conclude(connection, file.number, "taken", notes, kind="report")


def take(context: Context, number: int) -> None:
    """Upload a new file, or leave it waiting with the cause."""
    is_new = (_A.number == number) & (_A.state == "new")
    with context.write() as (connection, _):
        connection.execute(update(schema.arrivals).where(is_new).values(attempts=_A.attempts + 1))
        if (file := connection.execute(select(schema.arrivals).where(is_new)).first()) is None:
            return
    try:
        if file.attempts > MAX_ATTEMPTS:
            raise InputError(message("intake.broke_off"))
        (_take_statement if _is_statement(context, file) else _take_report)(context, file)
    except InputError as error:
        with context.write() as (connection, _):
            arrivals.conclude(connection, number, "waiting", [message_of(error)])
