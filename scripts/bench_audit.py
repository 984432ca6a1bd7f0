"""Audit a month of a large community from nothing, and measure what the receipts add to its PDFs.

The market is that of bench_month.py, settled, made final and billed, with a payment by every member. The auditor is
`peerwatt audit` in a process of its own, and asks over loopback HTTP with the rate limits on.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import httpx
from bench_gateway import ZONE
from bench_month import MONTH, ROLES, month_kwh, upload_of, write_community

from peerwatt_platform.documents.pdf import document_pdf
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.documents.archive import issued_statements, pdfs_of
from peerwatt_platform.gateway.http.server import running
from peerwatt_platform.gateway.service import Gateway

TARGET_S = 60


def _cpu_s(who: int) -> float:
    usage = resource.getrusage(who)
    return usage.ru_utime + usage.ru_stime


@contextmanager
def timed(step: str) -> Iterator[None]:
    began_s, own_s, auditors_s = time.perf_counter(), _cpu_s(resource.RUSAGE_SELF), _cpu_s(resource.RUSAGE_CHILDREN)
    yield
    own_s, auditors_s = _cpu_s(resource.RUSAGE_SELF) - own_s, _cpu_s(resource.RUSAGE_CHILDREN) - auditors_s
    print(f"| {step} | {time.perf_counter() - began_s:.1f} | {own_s:.1f} | {auditors_s:.1f} |", flush=True)


def bill_month(gateway: Gateway, url: str, count: int) -> None:
    headers = {"authorization": f"Bearer {gateway.token('operator')}"}
    with httpx.Client(base_url=f"{url}/v1", headers=headers, timeout=3600) as http:
        columns = {"columns": json.dumps(ROLES)}
        http.post("readings", content=upload_of(month_kwh(count)), params=columns).raise_for_status()
        http.post("cycle").raise_for_status()
        statements = http.get("statements").json()
        assert len(statements) == count
        for one in (one for one in statements if one["total_micro"]):
            payment = {"member": one["member"], "amount_micro": -one["total_micro"], "reference": str(one["number"])}
            http.post("payments", json=payment).raise_for_status()


def measure_pdfs(gateway: Gateway) -> None:
    with gateway.read() as (connection, _):
        statements = issued_statements(connection)
    with timed("Everyone's PDFs without receipts"):
        plain = [
            len(document_pdf(issued.header, issued.documents, document))
            for issued in statements
            if issued.header
            for document in issued.documents.documents
        ]
    with timed("Everyone's PDFs with receipts, stored"):
        sizes = [len(pdf.content) for issued in statements for pdf in pdfs_of(gateway, issued)]
    plain_kb, whole_kb = (sum(each) / len(each) / 1000 for each in (plain, sizes))
    print(f"\n{len(sizes):,} PDFs: {plain_kb:.0f} kB each, and {whole_kb:.0f} kB with its receipt")


def open_gateway(folder: Path) -> Gateway:
    clock = ManualClock(datetime(2024, 8, 5, 9, tzinfo=ZoneInfo(ZONE)))
    options: dict[str, Any] = {"first_day": min(MONTH.days), "challenge_hours": 0, "separate_process": False}
    return Gateway.open(folder / "community.toml", folder / "data", clock=clock, **options)


def play(folder: Path, count: int) -> None:
    """Leave a billed market in `folder`, whole or not at all."""
    with tempfile.TemporaryDirectory() as scratch:
        write_community(Path(scratch) / "community.toml", count, "official")
        with (
            open_gateway(Path(scratch)) as gateway,
            running(gateway, tick_s=None, rate_limits=False) as url,
            timed("Upload, settle, bill and pay"),
        ):
            bill_month(gateway, url, count)
        shutil.copytree(scratch, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--members", type=int, default=1000)
    parser.add_argument("--pdfs", action="store_true", help="also make the PDFs, with and without receipts")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="where to keep the billed market between runs")
    args = parser.parse_args()
    print(f"| {args.members:,} members, one month | Seconds | Gateway's CPU seconds | Auditor's |")
    print("| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if not (billed := (args.keep or folder) / str(args.members)).exists():
            play(billed, args.members)
        with open_gateway(shutil.copytree(billed, folder / "market")) as gateway:
            with running(gateway, tick_s=None) as url, timed(f"Audit (target: {TARGET_S} s)"):
                link = gateway.invite("auditor", base_url=url).link
                command = [sys.executable, "-m", "peerwatt_platform", "audit", str(folder / "audit"), "--link", link]
                subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            if args.pdfs:
                measure_pdfs(gateway)


if __name__ == "__main__":
    main()
