"""Solve scenarios on a Dask cluster."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from peerwatt import __version__
from peerwatt.errors import InputError
from peerwatt.studies.sweep.workers import Outcome, Outcomes, Solver, Tasks, solve

_CONNECT_S = 10
_FIRST_WORKER_S = 120


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """Yield a client of the scheduler at `address`, once it has a worker and all run this release."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs an extra: pip install 'peerwatt[dask]'") from None
    if not address.strip():
        # Dask would start a cluster of its own.
        raise InputError("--dask needs a scheduler's address, such as tcp://HOST:8786")
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            raise InputError(f"{address}: the cluster has had no worker for {_FIRST_WORKER_S} s") from None
        _check_releases(client, address)
        yield client


def _check_releases(client: Any, address: str) -> None:
    # A local function travels by value, so it also runs where Peerwatt is missing.
    def release() -> str | None:
        try:
            return str(__import__("peerwatt").__version__)
        except ImportError:
            return None

    for place, found in {"the scheduler": client.run_on_scheduler(release), **client.run(release)}.items():
        if found != __version__:
            has = f"Peerwatt {found}" if found else "no Peerwatt"
            raise InputError(f"{address}: {place} has {has}; install peerwatt[dask]=={__version__} there")


def on_cluster(tasks: Tasks, client: Any, solver: Solver = solve) -> Outcomes:
    """Solve the tasks on Dask, and yield each outcome as it finishes.

    Each worker thread gets one scenario at a time, so that a crash fails none that merely waited.
    """
    from distributed import as_completed

    running = as_completed(loop=client.loop)
    keys: dict[Any, str] = {}
    lost = InputError("the Dask cluster was lost; what is finished is kept, and the same command resumes")

    def finished() -> tuple[str, Outcome]:
        future = next(running)
        key = keys.pop(future)
        if future.cancelled():
            raise lost
        try:
            return key, future.result()
        except Exception as error:
            if client.status != "running":
                raise lost from None
            return key, Outcome(error=f"{type(error).__name__}: {error}")

    def threads() -> int:
        if client.status != "running":
            raise lost
        return max(1, sum(client.nthreads().values()))

    for key, community in tasks:
        while len(keys) >= threads():
            yield finished()
        with warnings.catch_warnings():
            # The data are sent once, to one worker, which is what Dask's warning asks for.
            warnings.filterwarnings("ignore", "Sending large graph")
            future = client.submit(solver, community, pure=False)
        keys[future] = key
        running.add(future)
    while keys:
        yield finished()
