"""`peerwatt receipt` writes a member's receipt for a run."""

import argparse
import json
from pathlib import Path

from peerwatt.errors import InputError, suggest
from peerwatt_platform.ledger import Ledger
from peerwatt_platform.ledger.folder import write
from peerwatt_platform.runs.folder import LEDGER
from peerwatt_platform.runs.record import DETAIL, read_detail, run_receipt


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a run's folder")
    add("member", metavar="MEMBER", help="the member's id")
    add("--out", type=Path, required=True, metavar="FILE", help="where to write the receipt, which is JSON")
    add("--rpc", metavar="URL", help="the JSON-RPC node that the run was recorded on")
    add("--keystore", type=Path, metavar="FILE", help="with --rpc: the operator's key; set PEERWATT_KEYSTORE_PASSWORD")


def execute(args: argparse.Namespace) -> int:
    if not (args.folder / LEDGER / DETAIL).is_file():
        raise InputError(f"{args.folder}: not a run with a ledger; a live market gives receipts through its pages")
    parties = read_detail(args.folder).terms.parties
    if args.member not in parties:
        raise InputError(f"{args.folder}: no member '{args.member}'{suggest(args.member, parties)}")
    if args.out.is_dir() or not args.out.parent.is_dir():
        raise InputError(f"{args.out}: the receipt needs a file's name, in a folder that exists")
    with Ledger.open(args.folder / LEDGER, rpc=args.rpc, keystore=args.keystore, read_only=True) as ledger:
        receipt = run_receipt(args.folder, ledger, args.member)
    write(args.out, json.dumps(receipt, separators=(",", ":")).encode() + b"\n")
    chain = "--rpc URL" if args.rpc else f"--ledger {args.folder}"
    print(f"Wrote {args.out}, for {args.member} alone. Check it: peerwatt verify {args.out} {chain}")
    return 0
