"""`peerwatt restore` brings a live market back from a backup."""

import argparse
from pathlib import Path

from peerwatt_platform.cli.serve import add_data_options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="what 'peerwatt backup' wrote")
    add_data_options(parser, "a new or empty folder for the market")


def execute(args: argparse.Namespace) -> int:
    from peerwatt_platform.gateway.backup import restore
    from peerwatt_platform.gateway.locations import Locations

    restore(args.file, Locations(args.data, args.database))
    print(f"Restored into {args.data}. Start it with 'peerwatt serve'; it catches up by itself.")
    return 0
