"""Play trades, a shared battery and the network operator's compensation through a gateway's API, and print the chain.

    python scripts/play_chain.py

Two days of a small street: a roof sells at noon, the shared battery charges then and sells the next evening, and the
bakery's feeder fails for an hour. The gateway runs on the loopback address, in a temporary folder.
"""

import tempfile
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import httpx

from peerwatt_platform.cli import main as peerwatt
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.http.server import running
from peerwatt_platform.gateway.models.access import Role
from peerwatt_platform.gateway.service import Gateway

COMMUNITY = """
name = "Small street"
currency = "EUR"
timezone = "Europe/Vienna"
tariffs.flat = { import_price = 0.30, export_price = 0.10 }
market = { allocation = "proportional" }
shared_storage = { capacity_kwh = 10, power_kw = 5 }
members = [
  { id = "bakery", tariff = "flat", load = 1, feeder = "A" },
  { id = "house", tariff = "flat", load = 1, feeder = "B" },
  { id = "roof", tariff = "flat", load = 1, generation = 1, feeder = "B" },
]
"""
# Each meter's Wh by day and hour, negative where it feeds in.
METERS = {
    "2025-06-29": {"bakery": {12: 3000}, "house": {12: 1000}, "roof": {12: -9000}, "shared_storage": {12: 5000}},
    "2025-06-30": {"bakery": {19: 1000}, "house": {19: 3000}, "roof": {}, "shared_storage": {19: -4000}},
}
FAULT = {"kind": "feeder", "feeders": ["A"], "start": "2025-06-30T05:00", "end": "2025-06-30T06:00"}
LOSSES = {"bakery": {"minutes": 60, "lost_wh": 2000}}


def at(day: str) -> datetime:
    return datetime.fromisoformat(day).replace(tzinfo=ZoneInfo("Europe/Vienna"))


def play(gateway: Gateway, url: str, clock: ManualClock) -> None:
    def send(role: Role, method: str, route: str, body: object = None) -> list[dict[str, str]]:
        headers = {"authorization": f"Bearer {gateway.token(role)}"}
        return (
            httpx.request(method, f"{url}/v1/{route}", json=body, headers=headers, timeout=120)
            .raise_for_status()
            .json()
        )

    clock.set(at("2025-06-30T06:00"))
    send("dno", "PUT", "faults/feeder-a", FAULT | {"losses": LOSSES})
    clock.set(at("2025-07-01T08:00"))
    for day, meters in METERS.items():
        for member, by_hour in meters.items():
            net_wh = [by_hour.get(hour, 0) for hour in range(24)]
            readings = {"import_wh": [max(0, wh) for wh in net_wh], "export_wh": [max(0, -wh) for wh in net_wh]}
            send("meter_authority", "PUT", f"members/{member}/readings/{day}", readings)
    for step in send("operator", "POST", "cycle"):
        print(f"{step['step']} {step['subject']}: {step['summary']}")


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        file, data, clock = Path(scratch, "community.toml"), Path(scratch, "data"), ManualClock(at("2025-06-29"))
        file.write_text(COMMUNITY)
        options: dict[str, Any] = {"step_minutes": 60, "challenge_hours": 0, "separate_process": False}
        with Gateway.open(file, data, clock=clock, **options) as gateway, running(gateway, tick_s=None) as url:
            play(gateway, url, clock)
        print("\nWhat the chain records, as 'peerwatt ledger' prints it:\n")
        return peerwatt(["ledger", str(data), "--last", "10"])


if __name__ == "__main__":
    raise SystemExit(main())
