"""A month of a large community, from the upload of its readings to everyone's draft documents.

The members are the shipped homes, scaled, on quarter-hours; four in ten have PV. One
gzipped table holds all their readings and the network operator's allocation. They trade at fixed prices, with a fee
and VAT. The gateway runs in this process, and is called through its routes.
"""

import argparse
import gzip
import json
import tempfile
import time
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import tomlkit
from bench_gateway import ZONE, profile_kw
from starlette.testclient import TestClient

from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.http.app import create_app
from peerwatt_platform.gateway.service import Gateway

MONTH = Timeline.of_days(date(2024, 7, 1), 31, 15, ZONE)
ROLES = {"import (kWh)": "import", "export (kWh)": "export", "bought (kWh)": "bought", "sold (kWh)": "sold"}
TARGET_S = 120


def month_kwh(count: int) -> np.ndarray:
    """(import, export, bought, sold) × member × interval. The allocation is pro rata, to six decimals."""
    load_kw, pv_kw = np.stack([np.hstack([profile_kw(n, day) for day in MONTH.days]) for n in range(count)], axis=1)
    # Not all of a quarter-hour's sun meets its load.
    own_kw = 0.9 * np.minimum(load_kw, pv_kw)
    metered_kwh = (MONTH.step_hours * np.array([load_kw - own_kw, pv_kw - own_kw])).round(3)
    totals_kwh = metered_kwh.sum(axis=1, keepdims=True)
    return np.vstack([metered_kwh, (metered_kwh * totals_kwh.min(axis=0) / totals_kwh.clip(1e-9)).round(6)])


def upload_of(energy_kwh: np.ndarray) -> bytes:
    parts = [f"time,metering point,{','.join(ROLES)}\n"]
    for n, own in enumerate(energy_kwh.transpose(1, 2, 0)):
        rows = zip(MONTH.labels, own.tolist(), strict=True)
        parts.append("".join(f"{at},AT{n:04},{a:.3f},{b:.3f},{c:.6f},{d:.6f}\n" for at, (a, b, c, d) in rows))
    return gzip.compress("".join(parts).encode(), 5)


def write_community(file: Path, count: int, allocation: str) -> None:
    members = [
        {"id": f"house-{n}", "tariff": "home", "metering_points": [f"AT{n:04}"], "load": 1, "generation": 1}
        for n in range(count)
    ]
    keys = {"name": "Benchmark", "currency": "EUR", "timezone": ZONE, "members": members}
    keys["market"] = {"allocation": allocation, "pricing": "fixed", "buy_price": 0.11, "sell_price": 0.09}
    keys["tariffs"] = {"home": {"import_price": 0.3, "export_price": 0.06}}
    keys |= {"billing": {"vat_percent": 20}, "fees": [{"name": "Membership", "amount": 2}]}
    file.write_text(tomlkit.dumps(keys))


def measure(folder: Path, count: int, allocation: str, settle: bool) -> list[tuple[str, float, float]]:
    """Each step, with its seconds on the clock and on the processor."""
    energy_kwh, steps = month_kwh(count), []
    content = upload_of(energy_kwh)
    write_community(folder / "community.toml", count, allocation)
    clock = ManualClock(datetime(2024, 8, 5, 9, tzinfo=ZoneInfo(ZONE)))
    options = {"clock": clock, "first_day": min(MONTH.days), "separate_process": False}
    with (
        Gateway.open(folder / "community.toml", folder / "data", **options) as gateway,
        TestClient(create_app(gateway, tick_s=None)) as http,
    ):
        http.headers["authorization"] = f"Bearer {gateway.token('operator')}"

        def timed(step: str, method: str, route: str, **request: object) -> dict:
            started, used = time.perf_counter(), time.process_time()
            answer = http.request(method, f"/v1/{route}", **request)
            steps.append((step, time.perf_counter() - started, time.process_time() - used))
            assert answer.is_success, answer.text
            return answer.json()

        size = f"{len(content) / 2**20:.0f} MiB"
        timed(f"Upload, {size}", "POST", "readings", content=content, params={"columns": json.dumps(ROLES)})
        if settle:
            timed("Settle 31 days on the ledger", "POST", "cycle")
        drafts = timed("Draft documents", "GET", "months/2024-07/drafts")
    assert len(drafts["sets"]) == count and not drafts["days_missing"]
    if allocation == "official":
        for one in drafts["sets"]:
            lines = [line for document in one["documents"] for line in document["lines"] if line["kind"] == "bought"]
            allocated_wh = 1000 * energy_kwh[2, int(one["member"].removeprefix("house-"))].sum()
            assert abs(sum(line["quantity_milli"] for line in lines) - allocated_wh) <= 0.501, one["member"]
    return steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--members", type=int, default=1000)
    parser.add_argument("--allocation", choices=("official", "proportional"), default="official")
    parser.add_argument("--settle", action="store_true", help="settle the days on the embedded chain before the drafts")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        steps = measure(Path(folder), args.members, args.allocation, args.settle)
    steps.append((f"In all (target: {TARGET_S} s)", sum(s[1] for s in steps), sum(s[2] for s in steps)))
    print(f"| {args.members:,} members, one month | Seconds | CPU seconds |\n| --- | --- | --- |")
    print("\n".join(f"| {step} | {wall_s:.1f} | {cpu_s:.1f} |" for step, wall_s, cpu_s in steps))


if __name__ == "__main__":
    main()
