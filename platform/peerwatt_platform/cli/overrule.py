"""`peerwatt overrule` lets the administrator approve a batch despite objections."""

import argparse
from pathlib import Path

from peerwatt.errors import InputError
from peerwatt_platform.ledger import Batch, Ledger
from peerwatt_platform.ledger.folder import find

NOTHING_TO_OVERRULE = 1


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = "It takes the administrator's key. Exits 1 if the batch has no objection that stands."
    add = parser.add_argument
    add(
        "batch",
        type=int,
        nargs="?",
        metavar="BATCH",
        help="the batch that is to stand; without it, list the objections",
    )
    add("--ledger", type=Path, metavar="DIR", help="the folder with the ledger")
    add("--rpc", metavar="URL", help="the JSON-RPC node that the ledger is on, or a live market's /v1/rpc")
    add("--contract", metavar="ADDRESS", help="the ledger's contract, if you have no folder")
    add("--keystore", type=Path, metavar="FILE", help="the administrator's key; set PEERWATT_KEYSTORE_PASSWORD")
    add("--seen", type=int, metavar="N", help="refuse unless the batch has had just this many objections")


def execute(args: argparse.Namespace) -> int:
    """List the batches that objections hold up, or let one stand."""
    with _open(args) as ledger:
        if args.batch is None:
            print("\n".join(_described(ledger, batch) for batch in ledger.objected()) or "No objection stands.")
            return 0
        if (batch := ledger.batch(args.batch)).state != "pending" or not batch.objected:
            print(f"No objection to batch {batch.number} stands.")
            return NOTHING_TO_OVERRULE
        described = _described(ledger, batch)
        if args.seen not in (None, batch.objections):
            raise InputError(f"a further objection has come; look at it first. {described}")
        ledger.approve(batch.number, batch.objections)
    print(f"{described}\nOverruled. The batch can become final once its window has closed.")
    return 0


def _described(ledger: Ledger, batch: Batch) -> str:
    objectors = ", ".join(ledger.objectors(batch)) or "members"
    return f"Batch {batch.number} ({batch.kind}) is held up by {objectors}; objections so far: {batch.objections}."


def _open(args: argparse.Namespace) -> Ledger:
    if args.ledger:
        listing = args.batch is None
        return Ledger.open(find(args.ledger), rpc=args.rpc, keystore=args.keystore, exclusive=False, read_only=listing)
    if not (args.rpc and args.contract and (args.keystore or args.batch is None)):
        raise InputError("give --ledger DIR, or --rpc URL with --contract ADDRESS and --keystore FILE")
    return Ledger.connect(args.rpc, args.contract, args.keystore)
