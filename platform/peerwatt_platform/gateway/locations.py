"""Where a market keeps its data."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Locations:
    folder: Path
    # A PostgreSQL URL. By default SQLite, in the folder.
    database: str | None = None
    # A JSON-RPC node. By default the embedded chain, in the folder.
    rpc: str | None = None
    keystore: Path | None = None

    @property
    def ledger(self) -> Path:
        return self.folder / "ledger"

    @property
    def has_ledger(self) -> bool:
        return (self.ledger / "deployment.json").exists()
