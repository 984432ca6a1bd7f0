"""Read an uploaded statement with the answers given for its layout, and keep those for the next such file."""

from sqlalchemy import Connection

from peerwatt.errors import InputError
from peerwatt.messages import message_of
from peerwatt_platform.bank.csv_statement import TableAnswers, TableQuestionError
from peerwatt_platform.bank.reader import TableReading, read_statement
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.models.bank import StatementPreview
from peerwatt_platform.gateway.store.database import get_meta, put_meta
from peerwatt_platform.labels import message

FORMAT_VERSION = 1
MAX_LAYOUTS = 20
_NAME = "bank_layouts"
_SHOWN_ENTRIES = 5


def _stored(connection: Connection) -> dict[str, TableAnswers]:
    stored = get_meta(connection, _NAME) or {"format": FORMAT_VERSION, "layouts": {}}
    if stored["format"] != FORMAT_VERSION:
        raise Conflict(message("bank_file.newer_answers"))
    return {key: TableAnswers.model_validate(answers) for key, answers in stored["layouts"].items()}


def table_reading(connection: Connection, given: TableAnswers) -> TableReading:
    """Return the given answers together with the remembered ones."""
    return TableReading(given, _stored(connection))


def remember(connection: Connection, tables: TableReading) -> None:
    """Keep the answers by which a table was read, in place of earlier ones for its layout."""
    if tables.layout:
        layouts = [(key, answers) for key, answers in _stored(connection).items() if key != tables.key]
        newest = {key: answers.model_dump() for key, answers in [*layouts, (tables.key, tables.used)][-MAX_LAYOUTS:]}
        put_meta(connection, _NAME, {"format": FORMAT_VERSION, "layouts": newest})


def preview(content: bytes, name: str, tables: TableReading) -> StatementPreview:
    """Return how a file would be read, or the question that it leaves open."""
    try:
        statement = read_statement(content, name, tables)
    except InputError as error:
        found: dict[str, object] = {
            "problem": message_of(error),
            "setting": error.setting if isinstance(error, TableQuestionError) else None,
        }
    else:
        found = {
            "entries": len(statement.entries),
            "credits_micro": statement.credits_micro,
            "debits_micro": statement.debits_micro,
            "first_entries": [vars(entry) for entry in statement.entries[:_SHOWN_ENTRIES]],
            "notes": list(statement.notes),
        }
    uses, remembered = tables.layout.uses() if tables.layout else [], tables.key in tables.remembered
    is_guessed = any(use.reason == "content" and use.use in ("day", "amount", "credit") for use in uses)
    return StatementPreview.model_validate(
        found
        | {"columns": list(map(vars, uses)), "remembered": remembered}
        | {"needs_look": bool(found.get("setting")) or (is_guessed and not remembered)}
    )
