"""Back a market's data up to one file, and restore it.

The file is a zip archive: a manifest, the database as SQLite whichever kind it came from, and the ledger's folder.
"""

import json
import os
import shutil
import tempfile
import zipfile
import zlib
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import insert, select
from sqlalchemy.exc import SQLAlchemyError

from peerwatt import __version__
from peerwatt.errors import InputError
from peerwatt_platform.gateway.intake.mailing import pause_after_restore
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.members.master_data import read_master_data
from peerwatt_platform.gateway.service import open_database
from peerwatt_platform.gateway.store.database import DATABASE_FILE, Database, get_meta
from peerwatt_platform.gateway.store.migrate import migrate
from peerwatt_platform.gateway.store.schema import metadata
from peerwatt_platform.ledger import Ledger, LedgerError
from peerwatt_platform.ledger import folder as ledger_files

FORMAT_VERSION = 1
MANIFEST = "backup.json"
_LEDGER_FILES = (ledger_files.KEYS, ledger_files.PARTIES, ledger_files.CHAIN, ledger_files.DEPLOYMENT)
# Nothing else is ever unpacked.
_CONTENTS = (DATABASE_FILE, *(f"ledger/{name}" for name in _LEDGER_FILES))
_ROWS_AT_ONCE = 200


def _copy(source: Database, target: Database) -> None:
    with source.read() as reading, target.write() as writing:
        if get_meta(writing, "constants") is not None:
            raise InputError(f"{target.name}: this database holds a market already; restore into an empty one")
        for table in metadata.sorted_tables:
            rows = reading.execute(select(table).execution_options(yield_per=_ROWS_AT_ONCE))
            for part in rows.mappings().partitions():
                writing.execute(insert(table), [dict(row) for row in part])


def back_up(locations: Locations, file: Path) -> None:
    """Write a backup. A running gateway's cycle waits meanwhile, so that database and ledger are of one moment."""
    if file.exists():
        raise InputError(f"{file}: it exists already, and a backup replaces nothing")
    if not file.parent.is_dir():
        raise InputError(f"{file.parent}: there is no such folder")
    if not locations.has_ledger:
        raise InputError(f"{locations.folder}: there is no market here")
    with closing(open_database(locations)) as database, tempfile.TemporaryDirectory(dir=file.parent) as scratch:
        draft = Locations(Path(scratch))
        with closing(Database(draft.folder)) as copy:
            migrate(copy)
            with database.cycle():
                _copy(database, copy)
                if (locations.ledger / ledger_files.CHAIN).exists():
                    with Ledger.open(locations.ledger, read_only=True) as ledger:
                        ledger.backup(draft.ledger)
                else:
                    shutil.copytree(locations.ledger, draft.ledger)
        made = datetime.now(UTC).isoformat(timespec="seconds")
        packed = draft.folder / "backup.zip"
        packed.touch(mode=0o600)
        with packed.open("r+b") as stream:
            with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr(
                    MANIFEST, json.dumps({"format_version": FORMAT_VERSION, "release": __version__, "made": made})
                )
                for name in _CONTENTS:
                    if (draft.folder / name).exists():
                        archive.write(draft.folder / name, name)
            stream.flush()
            os.fsync(stream.fileno())
        packed.replace(file)


def _unpack(file: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(file) as archive:
            with archive.open(MANIFEST) as manifest:
                version = json.loads(manifest.read(65_536))["format_version"]
            if version != FORMAT_VERSION:
                raise InputError(
                    f"{file}: its format is {version!r}, and this release reads {FORMAT_VERSION}; upgrade Peerwatt"
                )
            needed = {DATABASE_FILE, f"ledger/{ledger_files.KEYS}", f"ledger/{ledger_files.DEPLOYMENT}"}
            entries = [archive.getinfo(name) for name in _CONTENTS if name in needed or name in archive.namelist()]
            if sum(entry.file_size for entry in entries) > shutil.disk_usage(folder).free:
                raise InputError(f"{file}: there is not room enough to unpack it")
            (folder / "ledger").mkdir(mode=0o700)
            for entry in entries:
                Path(archive.extract(entry, folder)).chmod(0o600)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{file}: not a Peerwatt backup, or a damaged one ({error})") from None


def _require_usable(file: Path, draft: Locations) -> None:
    """Open the unpacked backup and refuse a damaged one now, since at the next start the old market may be gone."""
    try:
        with closing(open_database(draft)) as database, database.read() as connection:
            if (found := connection.exec_driver_sql("PRAGMA quick_check(1)").scalar()) != "ok":
                raise ValueError(found)
            for table in metadata.sorted_tables:
                connection.execute(select(table).limit(1)).all()
            read_master_data(connection)
            # In the middle of a move, the database still names the old contract.
            known = None if get_meta(connection, "move_confirmed") else get_meta(connection, "ledger")
        ledger_files.read(draft.ledger / ledger_files.KEYS, ledger_files.Keys)
        deployment = ledger_files.read(draft.ledger / ledger_files.DEPLOYMENT, ledger_files.Deployment)
        if deployment is None or known not in (None, deployment.model_dump(include={"chain_id", "contract"})):
            raise ValueError("its ledger is not the one that its database belongs to")
        if deployment.embedded:
            Ledger.open(draft.ledger, read_only=True).close()
    except (SQLAlchemyError, LedgerError, ValueError, KeyError, TypeError) as error:
        cause = str(getattr(error, "orig", error)).replace(f"{draft.folder}{os.sep}", "").replace("sqlite:///", "")
        raise InputError(f"{file}: this backup cannot be used: {cause}") from None


def restore(file: Path, locations: Locations) -> None:
    """Restore a backup into a folder that is new or empty. A database that is named must be empty too."""
    folder = locations.folder
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder}: it is not empty, and a restore replaces nothing")
    is_new = not folder.exists()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            draft = Locations(Path(scratch))
            _unpack(file, draft.folder)
            _require_usable(file, draft)
            with closing(open_database(draft)) as database, database.write() as connection:
                pause_after_restore(connection)
            if locations.database is not None:
                with closing(open_database(draft)) as source, closing(Database(folder, locations.database)) as target:
                    migrate(target)
                    _copy(source, target)
            else:
                (draft.folder / DATABASE_FILE).replace(folder / DATABASE_FILE)
            draft.ledger.replace(locations.ledger)
    except BaseException:
        if is_new and not any(folder.iterdir()):
            folder.rmdir()
        raise
