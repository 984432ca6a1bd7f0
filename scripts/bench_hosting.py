"""Thirty communities on one server: its memory, and what a slow, a stuck and a broken one do to the others.

One community of bench_gateway.py's homes is played from 1 May, so that May is billed and eleven more days are settled.
Its folder is then copied. The copies share no memory for that: each has its own database, chain and connections. One
copy still lacks its PDFs. The server runs as `peerwatt host serve` would, but for its clock, which stands at 18:30.

1. Every member sends yesterday's readings. All communities are told at once to settle that day and plan tomorrow. One
   member of each has its bill checked, and the provider asks for its list. Memory is the sum of the processes' resident
   sets, sampled ten times a second.
2. In each community in turn, a member reads its day and the operator asks the worker for the ledger: first in quiet.
3. Then again in trouble. One community's database and cycle are locked, with 200 writes waiting. One is added whose
   database is garbage. One is added with 1,000 members, and plans a day for as long as the others are asked.
"""

import argparse
import asyncio
import json
import multiprocessing
import os
import shutil
import sqlite3
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import date, datetime
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import psutil
from bench_gateway import DAY, TODAY, ZONE, Client, connected, profile_kw, readings, send_all, write_community
from filelock import FileLock
from starlette.testclient import TestClient

from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.documents.archive import pdf_files
from peerwatt_platform.gateway.hosting.app import create_host_app
from peerwatt_platform.gateway.hosting.folders import HostFolder
from peerwatt_platform.gateway.hosting.host import Host
from peerwatt_platform.gateway.http.app import create_app
from peerwatt_platform.gateway.http.server import listen, server_of, url_of
from peerwatt_platform.gateway.logs import log_as_json
from peerwatt_platform.gateway.service import Gateway

FIRST_DAY, LIMIT_MB, LARGE, WRITES = date(2024, 5, 1), 1500, 1000, 200
NOW = datetime(TODAY.year, TODAY.month, TODAY.day, 18, 30, tzinfo=ZoneInfo(ZONE))


def play(folder: Path, members: int) -> tuple[str, list[str]]:
    """Leave a market in `with-pdfs` and in `without-pdfs`. Return the operator's token and the members'."""
    write_community(folder, members)
    clock, data = ManualClock(NOW.replace(hour=1)), folder / "with-pdfs"
    options: dict[str, Any] = {"clock": clock, "separate_process": False}
    with Gateway.open(folder / "community.toml", data, first_day=FIRST_DAY, challenge_hours=0, **options) as gateway:
        tokens = gateway.token("operator"), [gateway.token("member", f"house-{n}") for n in range(members)]
        http = TestClient(create_app(gateway, tick_s=None), headers={"authorization": f"Bearer {tokens[0]}"})
        with http:
            for day in (FIRST_DAY + n * DAY for n in range((TODAY - DAY - FIRST_DAY).days)):
                for n in range(members):
                    net_wh = np.rint(250 * np.subtract(*profile_kw(n, day))).astype(int)
                    body = {"import_wh": net_wh.clip(0).tolist(), "export_wh": (-net_wh).clip(0).tolist()}
                    http.put(f"/v1/members/house-{n}/readings/{day}", json=body).raise_for_status()
        if not any(result.step == "bill" for result in gateway.catch_up()):
            raise RuntimeError("May was not billed")
    shutil.copytree(data, folder / "without-pdfs")
    with Gateway.open(None, data, **options) as gateway:
        list(pdf_files(gateway))
    return tokens


def found_large(folder: Path) -> str:
    """Leave a market in `large` that is yet to plan tomorrow, and does nothing unasked. Return the operator's token."""
    write_community(folder, LARGE)
    options: dict[str, Any] = {"clock": ManualClock(NOW.replace(hour=1)), "separate_process": False}
    with Gateway.open(folder / "community.toml", folder / "large", **options) as gateway:
        token = gateway.token("operator")
        with TestClient(create_app(gateway, tick_s=None), headers={"authorization": f"Bearer {token}"}) as http:
            http.patch("/v1/settings", json={"automatic": False}).raise_for_status()
            for n in range(LARGE):
                body = dict(zip(("load_kw", "generation_kw"), profile_kw(n, TODAY + DAY).tolist(), strict=True))
                http.put(f"/v1/members/house-{n}/forecasts/{TODAY + DAY}", json=body).raise_for_status()
        return token


def _serve(root: Path, pipe: Connection) -> None:
    os.dup2(os.open(root.parent / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    log_as_json()
    with listen() as listener, Host(HostFolder(root), url_of(listener), clock=ManualClock(NOW)) as host:
        pipe.send(listener.getsockname()[1])
        server_of(create_host_app(host)).run([listener])


class Watch:
    """The peak memory of a process and its children."""

    def __init__(self, pid: int) -> None:
        self.root, self.peak_mb = psutil.Process(pid), 0.0
        threading.Thread(target=self._sample, daemon=True).start()

    def total(self, measure: Callable[[psutil.Process], float]) -> float:
        """Sum a measure over the processes."""
        return sum(map(measure, [self.root, *self.root.children(recursive=True)]))

    def _sample(self) -> None:
        while self.root.is_running():
            with suppress(psutil.Error):
                self.peak_mb = max(self.peak_mb, self.total(lambda one: one.memory_info().rss) / 1e6)
            time.sleep(0.1)


class Load:
    """The requests of the three parts."""

    def __init__(self, port: int, names: list[str], provider: str, operator: str, members: list[str]) -> None:
        self.port, self.names, self.provider, self.operator, self.members = port, names, provider, operator, members

    async def ask(self, operation: str, token: str, body: bytes = b"") -> Any:
        """Send one request on a connection of its own."""
        return await connected(self.port, lambda call: call(operation, token, body))

    async def listed(self, count: int) -> dict[str, Any]:
        """Return the provider's list, once it has `count` communities and none is starting or being counted."""
        while True:
            rows = await self.ask("GET /v1/communities", self.provider)
            if len(rows) == count and not any(row["counting"] or row["state"] == "starting" for row in rows):
                return {row["name"]: row for row in rows}
            await asyncio.sleep(1)

    async def evening(self) -> None:
        """Do the first part, and refuse a result that is not the whole work."""
        await self.listed(len(self.names))
        sent = [(n, token, json.dumps(readings(n)).encode()) for n, token in enumerate(self.members)]
        paths = [f"PUT /c/{name}/v1/members/house-{{}}/readings/{TODAY - DAY}" for name in self.names]
        await send_all(self.port, [(path.format(n), token, body) for n, token, body in sent for path in paths])
        await send_all(self.port, [(f"POST /c/{name}/v1/cycle", self.operator, b"") for name in self.names])
        own = [f"/c/{name}/v1/members/house-0" for name in self.names]
        await send_all(self.port, [(f"GET {one}/schedules/{TODAY + DAY}", self.members[0], b"") for one in own])
        checks = await send_all(self.port, [(f"POST {one}/statements/1/check", self.members[0], b"") for one in own])
        rows = (await self.listed(len(self.names))).values()
        if not all(check["ok"] for check in checks) or any("readings" in row["summary"]["waiting"] for row in rows):
            raise RuntimeError("a bill is wrong, or a day is not settled")

    async def waits(self, goes_on: Callable[[], bool] = lambda: False) -> str:
        """Ask all but the first community twice, and further while `goes_on`. Return how long the answers took."""
        waits_s: dict[str, list[float]] = {"a member's day": [], "the worker": []}
        asked = ((f"members/house-0/days/{TODAY - DAY}", self.members[0]), ("ledger", self.operator))

        async def ask_all(call: Client) -> None:
            for name in self.names[1:]:
                for found, (path, token) in zip(waits_s.values(), asked, strict=True):
                    began = time.perf_counter()
                    await call(f"GET /c/{name}/v1/{path}", token)
                    found.append(time.perf_counter() - began)

        while len(waits_s["the worker"]) < 2 * len(self.names[1:]) or goes_on():
            await connected(self.port, ask_all)
        return "; ".join(
            f"{what} {1000 * np.median(found):.0f} ms, at most {1000 * max(found):.0f} ms, of {len(found)}"
            for what, found in waits_s.items()
        )

    async def trouble(self, root: Path, large_token: str) -> str:
        """Do the third part."""
        with HostFolder(root).adding("broken") as draft:
            (draft / "gateway.sqlite").write_text("not a database" * 100)
        (root.parent / "large").rename(root / "communities/large")
        if (await self.listed(len(self.names) + 2))["broken"]["state"] != "broken":
            raise RuntimeError("the list does not show the broken community")
        stuck, prefix = root / "communities" / self.names[0], f"/c/{self.names[0]}/v1"
        with FileLock(stuck / "cycle.lock"), closing(sqlite3.connect(stuck / "gateway.sqlite")) as database:
            database.execute("BEGIN IMMEDIATE")
            asked = [(f"PATCH {prefix}/settings", b"{}")] * WRITES + [(f"POST {prefix}/cycle", b"")]
            waiting = [asyncio.create_task(self.ask(operation, self.operator, body)) for operation, body in asked]
            planning = asyncio.create_task(self.ask(f"POST /c/large/v1/days/{TODAY + DAY}/clear", large_token))
            found = await self.waits(lambda: not planning.done())
            if (await planning)["outcome"] != "done" or waiting[-1].done():
                raise RuntimeError("the large community did not plan, or the locked one was not stuck")
        await asyncio.gather(*waiting, return_exceptions=True)
        return found


def main() -> int:
    """Print the figures, and fail if the memory is over its limit."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--communities", type=int, default=30)
    parser.add_argument("--members", type=int, default=50)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, names = Path(scratch), [f"street-{n:02}" for n in range(args.communities)]
        (operator, members), large_token = play(folder, args.members), found_large(folder)
        host = HostFolder(folder / "host", create=True)
        for name in names:
            shutil.copytree(folder / f"with{'out' * (name == names[-1])}-pdfs", host.root / "communities" / name)
        provider = host.providers.redeem(host.providers.invite("the benchmark", "").partition("=")[2])
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        server = context.Process(target=_serve, args=(host.root, theirs))
        server.start()
        theirs.close()
        try:
            load, watch = Load(ours.recv(), names, provider, operator, members), Watch(server.pid or 0)
            began = time.perf_counter()
            asyncio.run(load.evening())
            cpu_s = watch.total(lambda one: sum(one.cpu_times()[:2]))
            print(f"The evening: {time.perf_counter() - began:.0f} s, {cpu_s:.0f} CPU seconds", flush=True)
            print(f"In quiet: {asyncio.run(load.waits())}")
            peak_mb = watch.peak_mb
            print(f"Peak memory: {peak_mb:.0f} MB, of at most {LIMIT_MB}", flush=True)
            print(f"In trouble: {asyncio.run(load.trouble(host.root, large_token))}")
            print(f"Peak memory with the large community: {watch.peak_mb:.0f} MB")
        finally:
            server.kill()
            server.join()
    return int(peak_mb > LIMIT_MB)


if __name__ == "__main__":
    raise SystemExit(main())
