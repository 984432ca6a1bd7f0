"""Time `peerwatt documents` for many members, each with an invoice and a self-billed credit note."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import tomlkit
from stdnum import iban

LIMIT_S = 120


def member_keys(number: int) -> dict[str, object]:
    account = f"19043{number:011}"
    keys = {
        "id": f"m{number}",
        "name": f"Gospodarstwo Łąka {number}",
        "address": f"Feldweg {number}\n4020 Linz",
        "iban": f"AT{iban.calc_check_digits(f'AT00{account}')}{account}",
        "language": ("en", "de", "fr")[number % 3],
        "vat": ("none", 13)[number % 2],
        "load": f"load_{number % 2}",
        "generation": f"load_{1 - number % 2}",
    }
    return keys | ({"mandate": {"id": f"M-{number}", "signed": date(2025, 1, 15)}} if number % 4 else {})


def write_community(folder: Path, members: int) -> None:
    """Half the members sell to the others in even hours, and buy from them in odd ones."""
    hours = [f"2025-06-02T{hour:02}:00:00+02:00,{3 * (hour % 2)},{3 - 3 * (hour % 2)}" for hour in range(24)]
    (folder / "series.csv").write_text("\n".join(["time,load_0,load_1", *hours]))
    issuer = {"issuer": "Verein\nHauptplatz 1\n4020 Linz", "iban": "AT611904300234573201", "vat_id": "ATU12345675"}
    keys = {
        "name": "Benchmark",
        "currency": "EUR",
        "timezone": "Europe/Vienna",
        "series": ["series.csv"],
        "market": {"allocation": "proportional", "pricing": "fixed", "buy_price": 0.11, "sell_price": 0.09},
        "billing": issuer | {"creditor_id": "DE98ZZZ09999999999", "vat_percent": 20},
        "fees": [{"name": "Membership", "amount": 2}],
        "members": [member_keys(number) for number in range(members)],
    }
    (folder / "community.toml").write_text(tomlkit.dumps(keys), encoding="utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=1000)
    members, peerwatt = parser.parse_args().members, [sys.executable, "-m", "peerwatt_platform"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_community(folder, members)
        run = [*peerwatt, "run", "community.toml", "--out", "run", "--no-ledger"]
        subprocess.run(run, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([*peerwatt, "documents", "run", "--out", "documents"], cwd=folder, check=True)
        seconds, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
        sizes = [file.stat().st_size for file in (folder / "documents").glob("*.pdf")]
    processor_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    print(f"{members:,} members, {len(sizes):,} PDFs of {sum(sizes) / 2**20:.0f} MiB in all")
    print(f"{seconds:.1f} s ({processor_s:.1f} s of processor time); the limit for 1,000 members is {LIMIT_S} s")
    return int(members == 1000 and seconds > LIMIT_S)


if __name__ == "__main__":
    sys.exit(main())
