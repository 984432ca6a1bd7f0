"""Peerwatt's ledger, report, gateway and command line, built on the library `peerwatt`.

Start reading in cli/, which leads to runs/ for a study and to gateway/ for a live market.

Only the names in `__all__` and `peerwatt_platform.client` are public; docs/api.md describes them.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from peerwatt_platform.runs.write import write_run

__all__ = ["write_run"]


def __dir__() -> list[str]:
    return [*__all__, "client"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a command which solves nothing starts quickly.
    if name != "write_run":
        raise AttributeError(f"module 'peerwatt_platform' has no attribute '{name}'")
    from peerwatt_platform.runs.write import write_run

    return write_run
