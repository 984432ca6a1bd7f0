"""peerwatt verify"""

import argparse
from pathlib import Path

from peerwatt.errors import InputError
from peerwatt_platform.documents.attached_receipt import MAX_RECEIPT_BYTES, receipt_in
from peerwatt_platform.documents.pdf_check import check_pdf
from peerwatt_platform.ledger import Damaged, Ledger, check_receipt, figures
from peerwatt_platform.ledger.account_check import AccountSummary
from peerwatt_platform.ledger.folder import find
from peerwatt_platform.ledger.receipt import Receipt, read_receipt
from peerwatt_platform.ledger.verdict import not_proven
from peerwatt_platform.runs.verify import Verification, verify_folder
from peerwatt_platform.spreadsheet import decimal
from peerwatt_platform.terminal import progress, table

DISAGREES = 1
_REMEDY = "To hold up a bill over any of these, object to it under Bills on the market's pages, before it is issued."


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = "Exits 0 if all agrees, 1 if not, and 2 if it cannot check."
    add = parser.add_argument
    add("path", type=Path, metavar="PATH", help="a run's folder, a member's receipt or PDF, or a live market's folder")
    add("--ledger", type=Path, metavar="DIR", help="for a receipt: the folder with the chain to check it against")
    add("--rpc", metavar="URL", help="the JSON-RPC node that the ledger is on")
    add("--lines", action="store_true", help="for a receipt: list each interval's reading, plan, quotes and trade")


def execute(args: argparse.Namespace) -> int:
    """Check a folder or a receipt, and print the result."""
    account = None
    with progress() as tell:
        tell("checking")
        receipt, pdf = (None, b"") if args.path.is_dir() else _read(args.path)
        if receipt:
            findings, account = _verify_receipt(receipt, args.ledger, args.rpc)
            if pdf:
                printed = check_pdf(pdf, receipt.handed_out())
                findings.checked += ["the PDF prints its receipt's figures"] * bool(receipt.handed_out())
                findings.problems += printed.problems
                findings.notes += printed.notes
        elif args.ledger:
            raise InputError("--ledger goes with a receipt; a folder is checked against its own ledger")
        elif args.lines:
            raise InputError("--lines goes with a receipt; a run's lines are in its trades.csv")
        else:
            findings = verify_folder(args.path, args.rpc, tell)
    headline = "DOES NOT AGREE" if findings.problems else "agrees"
    if account and account.elsewhere_micro and not findings.problems:
        headline += f", but debits of {decimal(-account.elsewhere_micro, 6)} on other bills are not checked here"
    print(f"{args.path}: {headline}")
    _show([*(findings.problems or findings.checked), *(f"Note: {note}" for note in findings.notes)])
    if receipt:
        _show([f"It states for {receipt.party} (account {receipt.account}):"], indent="")
        _show(figures.totals(receipt))
        if account:
            _show(["The whole account on the chain, now:"], indent="")
            _show(figures.account(account, receipt.currency))
        _show(["It does not prove:"], indent="")
        _show(not_proven())
        _show([_REMEDY], indent="")
        if args.lines:
            print(f"\n{table(*figures.lines(receipt))}")
        elif receipt.periods:
            print("To compare its readings and quotes with your meter and tariff, add --lines.")
    return DISAGREES if findings.problems else 0


def _read(path: Path) -> tuple[Receipt, bytes]:
    """Return a receipt, and the PDF that carries it if the file is one."""
    if path.suffix.lower() != ".pdf":
        return read_receipt(path), b""
    with path.open("rb") as file:
        pdf = file.read(MAX_RECEIPT_BYTES)
    try:
        return receipt_in(pdf), pdf
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _show(lines: list[str], indent: str = "  ") -> None:
    for line in lines:
        # A receipt comes from someone else, and must not be able to write on the terminal.
        print(indent + "".join(letter if letter.isprintable() else "?" for letter in line))


def _verify_receipt(
    receipt: Receipt, folder: Path | None, rpc: str | None
) -> tuple[Verification, AccountSummary | None]:
    try:
        if folder:
            with Ledger.open(find(folder), rpc=rpc, read_only=True) as ledger:
                verdict = check_receipt(receipt, ledger)
        else:
            verdict = check_receipt(receipt, Ledger.connect(rpc, receipt.contract) if rpc else None)
    except Damaged as damage:
        return Verification(problems=[str(damage)]), None
    checked = [
        f"{sum(part.intervals for part in receipt.periods):,} lines recomputed and proven",
        f"signed by {receipt.operator} at block {receipt.head.number:,}",
        f"the ledger is contract {receipt.contract} on chain {receipt.chain_id}",
    ]
    if receipt.shared:
        checked.append("the shared battery's lines recomputed and proven too")
    if receipt.documents:
        checked.append("fees and VAT recomputed, and its documents equal its amounts and its energy")
    if folder or rpc:
        checked.append("that block is in the chain, which holds the same roots and amounts")
    else:
        verdict.notes.append("the chain was not consulted; add --ledger DIR or --rpc URL")
    if verdict.challengeable:
        verdict.notes.append("'peerwatt challenge' stops this bill, until it is final")
    if account := verdict.account:
        verdict.notes += [
            f"'peerwatt challenge --object {batch}' holds batch {batch} up" for batch in account.objectable
        ]
        if account.key_recovery:
            verdict.notes.append("'peerwatt challenge --stop-recovery' keeps your key")
    return Verification(checked, verdict.problems, verdict.notes), verdict.account
