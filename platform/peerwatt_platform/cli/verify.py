"""peerwatt verify"""

import argparse
from pathlib import Path

from peerwatt.errors import InputError
from peerwatt_platform.ledger import Damaged, Ledger, check_receipt
from peerwatt_platform.ledger.folder import find
from peerwatt_platform.ledger.receipt import read_receipt
from peerwatt_platform.runs.verify import Findings, verify_folder
from peerwatt_platform.spreadsheet import decimal
from peerwatt_platform.terminal import progress

DISAGREES = 1


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits 0 if all agrees, 1 if not, and 2 if it cannot check."
    add = parser.add_argument
    add("path", type=Path, metavar="PATH", help="a run's folder, a member's receipt, or a live market's folder")
    add("--ledger", type=Path, metavar="DIR", help="for a receipt: the folder with the chain to check it against")
    add("--rpc", metavar="URL", help="the JSON-RPC node that the ledger is on")


def execute(args: argparse.Namespace) -> int:
    with progress() as tell:
        tell("checking")
        if not args.path.is_dir():
            findings = _verify_receipt(args.path, args.ledger, args.rpc)
        elif args.ledger:
            raise InputError("--ledger goes with a receipt; a folder is checked against its own ledger")
        else:
            findings = verify_folder(args.path, args.rpc)
    print(f"{args.path}: {'DOES NOT AGREE' if findings.problems else 'agrees'}")
    for line in [*(findings.problems or findings.checked), *(f"Note: {note}" for note in findings.notes)]:
        # A receipt comes from someone else, and must not be able to write on the terminal.
        print("  " + "".join(letter if letter.isprintable() else "?" for letter in line))
    return DISAGREES if findings.problems else 0


def _verify_receipt(path: Path, folder: Path | None, rpc: str | None) -> Findings:
    receipt = read_receipt(path)
    try:
        if folder:
            with Ledger.open(find(folder), rpc=rpc, read_only=True) as ledger:
                verdict = check_receipt(receipt, ledger)
        else:
            verdict = check_receipt(receipt, Ledger.connect(rpc, receipt.contract) if rpc else None)
    except Damaged as damage:
        return Findings(problems=[str(damage)])
    checked = [
        f"{receipt.party} (account {receipt.account}): {decimal(verdict.amount_micro, 6)} {receipt.currency}",
        f"{sum(part.intervals for part in receipt.periods):,} lines recomputed and proven",
        f"signed by {receipt.operator} at block {receipt.head.number:,}",
    ]
    if folder or rpc:
        checked.append("that block is in the chain, which holds the same roots and amounts")
    else:
        verdict.notes.append("the chain was not consulted; add --ledger DIR or --rpc URL")
    if verdict.challengeable:
        verdict.notes.append("'peerwatt challenge' stops this bill, until it is final")
    return Findings(checked, verdict.problems, verdict.notes)
