"""Play one market day over HTTP, as three members' devices would: forecast, plan, readings, bill, check.

The gateway runs in this process, on a clock that the script moves. All that the devices do goes through
`peerwatt_platform.client`. The profiles are made up.
"""

import math
import tempfile
from contextlib import ExitStack
from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from peerwatt_platform.client import Client, redeem
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.http.server import running
from peerwatt_platform.gateway.service import Gateway
from peerwatt_platform.terminal import table

DAY = date(2025, 6, 2)
COMMUNITY = """
name = "Three neighbours"
currency = "EUR"
timezone = "Europe/Vienna"
tariffs.flat = { import_price = 0.30, export_price = 0.08 }
members = [
    { id = "bakery", tariff = "flat" },
    { id = "house-01", tariff = "flat", battery = { capacity_kwh = 8, power_kw = 3 } },
    { id = "solar-roof", tariff = "flat", load = 0.2, generation = 9 },
]
"""
LOAD_KW = {
    "bakery": [4.0 if 4 <= hour < 13 else 0.6 for hour in range(24)],
    "house-01": [1.6 if 18 <= hour < 23 else 0.4 for hour in range(24)],
    "solar-roof": [0.2] * 24,
}
SUN_KW = [max(0.0, 9 * math.sin(math.pi * (hour - 5.5) / 14)) for hour in range(24)]
# The day turns out cloudier than forecast.
SUN_SHARE = 0.9


def at(days: int, hour: int) -> datetime:
    return datetime.combine(DAY + timedelta(days=days), time(hour), ZoneInfo("Europe/Vienna"))


def forecast(device: Client) -> None:
    device.send_forecast(device.open_day(), LOAD_KW[device.member], SUN_KW if device.member == "solar-roof" else None)


def deliver(device: Client) -> None:
    """Run the battery as planned, and send what the meter then shows. A step is an hour, so 1 kW makes 1,000 Wh."""
    plan = device.schedule(DAY)
    assert plan is not None
    flows = zip(plan.load_kw, plan.generation_kw, plan.charge_kw, plan.discharge_kw, strict=True)
    net_wh = [1000 * (load - SUN_SHARE * sun + charge - discharge) for load, sun, charge, discharge in flows]
    device.send_readings(DAY, [max(wh, 0) for wh in net_wh], [max(-wh, 0) for wh in net_wh])


def plan_row(device: Client) -> list[str]:
    plan = device.schedule(DAY)
    assert plan is not None
    return [device.member, *(f"{sum(kw):.1f}" for kw in (plan.buy_kw, plan.sell_kw, plan.import_kw, plan.charge_kw))]


def bill_row(device: Client) -> list[str]:
    trades, check = device.trades(DAY), device.check(DAY, challenge=True)
    assert trades is not None and trades.saving_micro is not None
    energy = (f"{sum(wh) / 1000:.1f}" for wh in (trades.bought_wh, trades.sold_wh))
    money = (f"{micro / 1e6:.2f}" for micro in (check.ledger_micro, trades.saving_micro))
    return [device.member, *energy, *money, trades.state, "right" if check.ok else "WRONG"]


def main() -> None:
    clock = ManualClock(at(-1, 9))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (file := folder / "community.toml").write_text(COMMUNITY, encoding="utf-8")
        gateway = stack.enter_context(Gateway.open(file, folder, clock=clock, step_minutes=60, separate_process=False))
        url = stack.enter_context(running(gateway, tick_s=None))

        def wait_until(moment: datetime, what: str) -> None:
            clock.set(moment)
            gateway.catch_up()
            print(f"\n{moment:%a %H:%M}  {what}")

        wait_until(at(-1, 9), "Each device opens its member's link, and sends tomorrow's forecast.")
        links = [gateway.invite("member", member, base_url=url).link for member in LOAD_KW]
        devices = [stack.enter_context(Client(*redeem(link))) for link in links]
        for device in devices:
            forecast(device)

        wait_until(at(-1, 18), "The gate closes. The day is planned and committed, and the devices fetch their plans.")
        print(table(["kWh", "buys", "sells", "from the grid", "into the battery"], list(map(plan_row, devices))))

        wait_until(at(1, 0), "The day is over, with a tenth less sun than forecast. The devices send their readings.")
        for device in devices:
            deliver(device)

        header = ["", "bought, kWh", "sold, kWh", "gets, EUR", "saved, EUR", "state", "check"]
        wait_until(at(1, 1), "The day is settled. Each device checks its bill against the ledger.")
        print(table(header, list(map(bill_row, devices))))

        wait_until(at(4, 1), "No one has challenged it.")
        print(table(header, list(map(bill_row, devices))))


if __name__ == "__main__":
    main()
