"""What every request and every step starts from."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from sqlalchemy import Connection

from peerwatt_platform.gateway.clock import Clock
from peerwatt_platform.gateway.members.master_data import MasterData, read_master_data
from peerwatt_platform.gateway.store.database import Database

if TYPE_CHECKING:
    from peerwatt_platform.documents.attached_receipt import AttachedReceipt


class Context:
    """One community's database and clock. Each transaction comes with the master data as it then stands."""

    def __init__(self, database: Database, clock: Clock) -> None:
        self.database = database
        self.clock = clock
        # A receipt is handed out once, so two threads must not make the same PDFs.
        self.making_pdfs = threading.Lock()
        self._master_data: MasterData | None = None

    def now_s(self) -> int:
        return math.floor(self.clock())

    def receipt_for(self, statement: int) -> "AttachedReceipt | None":
        """Return the receipt that a statement's PDFs carry. Only a gateway has the ledger that this takes."""
        return None

    def may_connect(self, host: str, port: int) -> bool:
        """Say whether a mail server may be used. Only a provider who hosts the community restricts that."""
        return True

    @contextmanager
    def read(self) -> Iterator[tuple[Connection, MasterData]]:
        """Open a read transaction, and yield it with the master data."""
        with self.database.read() as connection:
            yield connection, self._current(connection)

    @contextmanager
    def write(self, *, beside_others: bool = False) -> Iterator[tuple[Connection, MasterData]]:
        """Open a write transaction, and yield it with the master data. See `Database.write` for `beside_others`."""
        with self.database.write(beside_others=beside_others) as connection:
            yield connection, self._current(connection)

    def _current(self, connection: Connection) -> MasterData:
        self._master_data = master_data = read_master_data(connection, self._master_data)
        return master_data
