"""Bring a database to this release's schema."""

import threading
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from peerwatt.errors import InputError
from peerwatt_platform.gateway.store.database import Database

# Alembic keeps the migration that is under way in its modules.
_upgrading = threading.Lock()


def configuration(connection: Connection) -> Config:
    """Return Alembic's configuration for this connection."""
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    """Run the migrations that a database lacks. Refuse one from a newer release."""
    with database.write() as connection:
        config = configuration(connection)
        known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
        found = MigrationContext.configure(connection).get_current_revision()
        if found is not None and found not in known:
            raise InputError(
                f"{database.name}: its schema is {found}, and this release knows up to {known[0]}; upgrade Peerwatt"
            )
        if found != known[0]:
            with _upgrading:
                command.upgrade(config, "head")
