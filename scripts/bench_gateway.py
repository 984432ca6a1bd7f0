"""The gateway under load, and the error of its forecasts.

A gateway is started in a process of its own, as `peerwatt serve` would: rate limits, logs and the worker process are
on, and every write is synced to disk. Its members are the shipped homes, scaled, on quarter-hours; four in ten have PV
and one in ten a battery. This process is the load, on the same machine, over loopback HTTP.

1. Each member sends yesterday's readings with its own token, 50 at a time. Then the gateway is killed and started
   again, and every day is read back and compared.
2. Each member sends a forecast, and the operator has tomorrow cleared. Until that ends, five clients each read a
   member's readings, account or forecast, or the community, with 20 ms between one answer and the next request.

The forecast is tried on every home and every day of the year that has three weeks before it. As at gate closure, it
knows nothing of the day before.
"""

import argparse
import asyncio
import csv
import gzip
import json
import multiprocessing
import os
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import tomlkit

from peerwatt.operation.forecasting import WINDOW_DAYS, forecast
from peerwatt.timeline import Timeline
from peerwatt_platform.examples import examples_folder
from peerwatt_platform.gateway.members.master_data import Calendar

ZONE, HOMES, AT_ONCE, READERS = "Europe/Berlin", 17, 50, 5
YEAR = Timeline.of_days(date(2024, 1, 1), 366, 60, ZONE)
DAY = timedelta(days=1)
TODAY = date(2024, 6, 12)


@cache
def homes_kw() -> np.ndarray:
    """Home × (load, PV) × hour."""
    with gzip.open(examples_folder() / "data/homes.csv.gz", "rt") as file:
        header, *rows = csv.reader(file)
    columns = dict(zip(header[1:], np.array([row[1:] for row in rows], dtype=float).T, strict=True))
    return np.array([[columns[f"{kind}_{home + 1:02}"] for kind in ("load", "pv")] for home in range(HOMES)])


def forecast_errors() -> dict[str, tuple[float, float]]:
    """Mean absolute error per home and hour, in kW: ours, and that of the same day last week."""
    calendar, errors_kw = Calendar(ZONE, 60), []
    for home_kw in homes_kw():
        days = {day: home_kw[:, span] for day, span in YEAR.days.items()}
        for day in list(days)[WINDOW_DAYS:]:
            known = {day - back * DAY: days[day - back * DAY] for back in range(2, WINDOW_DAYS + 1)}
            guesses_kw = [
                forecast(given, calendar.timeline(day)) for given in (known, {day - 7 * DAY: days[day - 7 * DAY]})
            ]
            errors_kw.append(np.array(guesses_kw) - days[day])
    load_kw, generation_kw = np.concatenate(errors_kw, axis=2).transpose(1, 0, 2)
    by_series = {"Load": load_kw, "Generation": generation_kw, "Net": load_kw - generation_kw}
    return {name: tuple(abs(error_kw).mean(axis=1).tolist()) for name, error_kw in by_series.items()}


def profile_kw(number: int, day: date) -> np.ndarray:
    hourly_kw = homes_kw()[number % HOMES][:, YEAR.days[day - (number // HOMES) % 60 * DAY]]
    return np.repeat(hourly_kw * [[0.6 + number % 7 / 10], [number % 10 < 4]], 4, axis=1).round(3)


def readings(number: int) -> dict[str, list[int]]:
    net_wh = np.rint(250 * np.subtract(*profile_kw(number, TODAY - DAY))).astype(int)
    return {"import_wh": net_wh.clip(0).tolist(), "export_wh": (-net_wh).clip(0).tolist()}


def write_community(folder: Path, count: int) -> None:
    windows = [{"start": "22:00", "end": "06:00", "price": 0.22}, {"start": "06:00", "end": "22:00", "price": 0.34}]
    battery = {"battery": {"capacity_kwh": 6.4, "power_kw": 5}}
    members = [{"id": f"house-{n}", "tariff": "home"} | (battery if n % 10 == 0 else {}) for n in range(count)]
    keys = {"name": "Benchmark", "currency": "EUR", "timezone": ZONE, "members": members}
    keys["tariffs"] = {"home": {"import_price": windows, "export_price": 0.08}}
    (folder / "community.toml").write_text(tomlkit.dumps(keys))


def _serve(folder: Path, database: str | None, count: int, pipe: Connection) -> None:
    from peerwatt_platform.gateway.clock import ManualClock
    from peerwatt_platform.gateway.http.server import listen, serve
    from peerwatt_platform.gateway.logs import log_as_json
    from peerwatt_platform.gateway.service import Gateway

    os.dup2(os.open(folder / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    log_as_json()
    clock = ManualClock(datetime(TODAY.year, TODAY.month, TODAY.day, 9, tzinfo=ZoneInfo(ZONE)))
    with Gateway.open(folder / "community.toml", folder / "data", clock=clock, database=database) as gateway:
        tokens = [gateway.token("member", f"house-{n}") for n in range(count)]
        listener = listen()
        pipe.send((listener.getsockname()[1], gateway.token("operator"), tokens))
        serve(gateway, listener)


@contextmanager
def started(folder: Path, database: str | None, count: int) -> Iterator[tuple[int, str, list[str]]]:
    """The port, the operator's token and the members'. It ends by SIGKILL."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(folder, database, count, theirs))
    process.start()
    theirs.close()
    try:
        yield ours.recv()
    finally:
        process.kill()
        process.join()


class Client:
    """One kept-alive connection. A full HTTP library would take as much of the machine as the gateway does."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer

    async def __call__(self, operation: str, token: str, body: bytes = b"") -> Any:
        head = f"{operation} HTTP/1.1\r\nhost: localhost\r\nauthorization: Bearer {token}\r\n"
        self.writer.write(
            f"{head}content-type: application/json\r\ncontent-length: {len(body)}\r\n\r\n".encode() + body
        )
        answer = (await self.reader.readuntil(b"\r\n\r\n")).lower()
        content = await self.reader.readexactly(int(answer.partition(b"content-length:")[2].split()[0]))
        if answer.split()[1] != b"200":
            raise RuntimeError(f"{operation}: {content.decode()}")
        return json.loads(content)


async def connected(port: int, work: Callable[[Client], Awaitable[Any]]) -> Any:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    try:
        return await work(Client(reader, writer))
    finally:
        writer.close()


async def send_all(port: int, requests: list[tuple[str, str, bytes]]) -> list[Any]:
    waiting, answers = iter(enumerate(requests)), [None] * len(requests)

    async def work(client: Client) -> None:
        for at, request in waiting:
            answers[at] = await client(*request)

    await asyncio.gather(*(connected(port, work) for _ in range(AT_ONCE)))
    return answers


async def read_while_clearing(port: int, operator: str, tokens: list[str]) -> tuple[float, list[float]]:
    began, waits_s = time.perf_counter(), []
    clearing = asyncio.create_task(connected(port, lambda call: call(f"POST /v1/days/{TODAY + DAY}/clear", operator)))

    async def read(client: Client) -> None:
        while not clearing.done():
            number = 37 * len(waits_s) % len(tokens)
            own = f"/v1/members/house-{number}"
            paths = [f"{own}/readings/{TODAY - DAY}", own, f"{own}/forecasts/{TODAY + DAY}", "/v1/community"]
            asked = time.perf_counter()
            await client(f"GET {paths[len(waits_s) % len(paths)]}", tokens[number])
            waits_s.append(time.perf_counter() - asked)
            await asyncio.sleep(0.02)

    await asyncio.gather(*(connected(port, read) for _ in range(READERS)))
    if (await clearing)["outcome"] != "done":
        raise RuntimeError(f"the day was not cleared: {clearing.result()['summary']}")
    return time.perf_counter() - began, waits_s


def under_load(folder: Path, count: int, database: str | None) -> list[tuple[str, str, str]]:
    write_community(folder, count)
    sent = [readings(number) for number in range(count)]
    paths = [f"/v1/members/house-{number}/readings/{TODAY - DAY}" for number in range(count)]
    with started(folder, database, count) as (port, _, tokens):
        asyncio.run(send_all(port, [("GET /health", "", b"")]))
        uploads = [(f"PUT {paths[n]}", tokens[n], json.dumps(sent[n]).encode()) for n in range(count)]
        began = time.perf_counter()
        asyncio.run(send_all(port, uploads))
        per_second = count / (time.perf_counter() - began)
    with started(folder, database, 0) as (port, operator, _):
        stored = asyncio.run(send_all(port, [(f"GET {paths[n]}", tokens[n], b"") for n in range(count)]))
        lost = sum(any(found[key] != body[key] for key in body) for found, body in zip(stored, sent, strict=True))
        forecasts = [
            dict(zip(("load_kw", "generation_kw"), profile_kw(n, TODAY + DAY).tolist(), strict=True))
            for n in range(count)
        ]
        path = "PUT /v1/members/house-{}/forecasts/" + str(TODAY + DAY)
        asyncio.run(
            send_all(port, [(path.format(n), tokens[n], json.dumps(forecasts[n]).encode()) for n in range(count)])
        )
        clearing_s, waits_s = asyncio.run(read_while_clearing(port, operator, tokens))
    median_ms, p95_ms = 1000 * np.quantile(waits_s, [0.5, 0.95])
    return [
        (f"Uploads a second: {count:,} members, {AT_ONCE} at a time", f"{per_second:,.0f}", "200 or more"),
        ("Uploads lost after SIGKILL", str(lost), "0"),
        ("Clearing and committing the day", f"{clearing_s:.1f} s", ""),
        (f"Reads meanwhile ({len(waits_s):,}), median", f"{median_ms:.0f} ms", ""),
        ("Reads meanwhile, 95th percentile", f"{p95_ms:.0f} ms", "under 100 ms"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--members", type=int, default=1000)
    parser.add_argument("--database", metavar="URL", help="an empty PostgreSQL database (default: SQLite)")
    parser.add_argument("--forecast", action="store_true", help="measure the forecast's error instead")
    args = parser.parse_args()
    # The killed gateway leaves its semaphores to Python's tracker, which would say so.
    os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"
    if args.forecast:
        header = ("Series", "Forecast, kW", "Same day last week, kW")
        rows = [(name, f"{ours:.3f}", f"{naive:.3f}") for name, (ours, naive) in forecast_errors().items()]
    else:
        header = ("Gateway", "Measured", "Target")
        with tempfile.TemporaryDirectory() as folder:
            rows = under_load(Path(folder), args.members, args.database)
    print("\n".join(f"| {' | '.join(row)} |" for row in (header, ("---",) * 3, *rows)))


if __name__ == "__main__":
    main()
