"""`peerwatt backup` copies a live market's data to one file."""

import argparse
from pathlib import Path

from peerwatt_platform.cli.serve import add_data_options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the backup to write")
    add_data_options(parser, "the market's folder; the gateway may be running")


def execute(args: argparse.Namespace) -> int:
    from peerwatt_platform.gateway.backup import back_up
    from peerwatt_platform.gateway.locations import Locations

    back_up(Locations(args.data, args.database), args.file)
    print(f"Wrote {args.file}. It holds the ledger's keys and every reading: keep it safe.")
    return 0
