"""`peerwatt challenge` has the contract stop a wrong bill."""

import argparse
from datetime import datetime
from pathlib import Path

from peerwatt.errors import InputError
from peerwatt_platform.ledger import Ledger, check_receipt
from peerwatt_platform.ledger.folder import find, unlock
from peerwatt_platform.ledger.layout import page_count
from peerwatt_platform.ledger.member_keys import Key
from peerwatt_platform.ledger.model import utc
from peerwatt_platform.ledger.receipt import Receipt, read_receipt

NOT_STOPPED = 1


def _start_s(text: str) -> int:
    try:
        start = datetime.fromisoformat(text)
    except ValueError:
        start = None
    if start is None or start.tzinfo is None:
        raise argparse.ArgumentTypeError(f"'{text}' is not a time with its offset, like 2025-03-01T00:00+01:00")
    return int(start.timestamp())


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = "Each page shown makes up to 100 of your intervals public. Exits 1 if it stops nothing."
    add = parser.add_argument
    add("receipt", type=Path, nargs="?", metavar="RECEIPT", help="the wrong bill's receipt; or else any of yours")
    add("--ledger", type=Path, metavar="DIR", help="the folder with the ledger")
    add("--rpc", metavar="URL", help="the JSON-RPC node that the ledger is on")
    add("--keystore", type=Path, metavar="FILE", help="your own key; set PEERWATT_KEYSTORE_PASSWORD")
    instead = parser.add_mutually_exclusive_group().add_argument
    instead("--demand", type=_start_s, metavar="START", help="demand withheld proofs of the period that starts then")
    instead("--object", type=int, metavar="BATCH", help="hold a transfer back until the administrator approves it")
    instead("--stop-recovery", action="store_true", help="keep your key, which is being replaced without you")
    add("--page", type=int, metavar="N", help="with --demand: only these 100 intervals, counted from 0")
    add("--of", type=int, metavar="N", help="with --demand: the shared battery's account, to demand its page")
    add("--contract", metavar="ADDRESS", help="the ledger's contract, if you have no receipt")
    add("--account", type=int, metavar="N", help="your account, if you have no receipt")


def execute(args: argparse.Namespace) -> int:
    """Challenge a bill, demand pages, object to a batch or stop a recovery."""
    receipt = read_receipt(args.receipt) if args.receipt else None
    account = receipt.account if receipt else args.account
    with _open(args, receipt.contract if receipt else args.contract) as ledger:
        asked = args.demand is not None or args.object is not None or args.stop_recovery
        if receipt and not asked:
            return _challenge(ledger, receipt)
        if account is None or not asked:
            raise InputError("give a receipt, or --account with --demand, --object or --stop-recovery")
        key = unlock(args.keystore) if args.keystore and args.ledger else None
        if args.stop_recovery:
            return _stop_recovery(ledger, account, key)
        if args.demand is not None:
            return _demand(ledger, args, account, key)
        return _object(ledger, args.object, account, key)


def _demand(ledger: Ledger, args: argparse.Namespace, asker: int, key: Key | None) -> int:
    """Demand every page unless one is named, since a wrong line can be on any."""
    party, state = asker if args.of is None else args.of, ledger.period(args.demand)
    pages = range(page_count(state.rules.intervals) if state else 1) if args.page is None else [args.page]
    for page in pages:
        ledger.demand(args.demand, party, page, key, asker=asker)
    name, period = ledger.names([party])[0], f"The period from {utc(args.demand)}"
    if waiting := [str(page) for of, page in ledger.demands(args.demand) if of == name]:
        print(f"{period} cannot become final until these pages are shown and right: {', '.join(waiting)}.")
        return 0
    print(f"{period} is not held: what you demand has been shown on the chain already.")
    return NOT_STOPPED


def _object(ledger: Ledger, number: int, account: int, key: Key | None) -> int:
    if ledger.batch(number).start_s is not None:
        raise InputError(
            f"batch {number} is a period, which only a wrong line can stop. If its prices or readings are not the "
            "agreed ones, hold up its bill: object under Bills on the market's pages, or to the batch of its fees, "
            "VAT or rounding once that is proposed"
        )
    ledger.object_to(number, account, key)
    if (batch := ledger.batch(number)).state == "pending" and not batch.objections:
        print(f"Batch {number} is not held: you have left, and it does not touch your balance.")
        return NOT_STOPPED
    if batch.state == "pending" and batch.objected:
        print(f"Batch {number} cannot become final until the administrator approves it.")
        return 0
    print(f"Batch {number} is not held: it is {'void' if batch.fault else 'approved by the administrator'} already.")
    return NOT_STOPPED


def _stop_recovery(ledger: Ledger, account: int, key: Key | None) -> int:
    stopped = ledger.stop_recovery(account, key)
    print(f"The key of account {account} {'stays as it is' if stopped else 'is not being replaced'}.")
    return 0 if stopped else NOT_STOPPED


def _open(args: argparse.Namespace, contract: str | None) -> Ledger:
    if args.ledger:
        return Ledger.open(find(args.ledger), rpc=args.rpc, keystore=args.keystore, exclusive=False)
    if not (args.rpc and args.keystore and contract):
        raise InputError("give --ledger DIR, or --rpc URL and --keystore FILE with a receipt or --contract")
    return Ledger.connect(args.rpc, contract, args.keystore)


def _challenge(ledger: Ledger, receipt: Receipt) -> int:
    voided = ledger.challenge(receipt)
    for batch in voided:
        print(f"Batch {batch.number}, the period from {utc(batch.start_s or 0)}, is void: wrong {batch.fault}.")
    if not voided:
        verdict = check_receipt(receipt, ledger)
        right = verdict.account and verdict.problems == verdict.account.problems
        cause = "the bill is right" if right else "no pending bill is proven wrong; 'peerwatt verify' tells more"
        if right and verdict.problems:
            cause += ", but 'peerwatt verify' finds more on your account than it holds"
        print(f"Nothing was sent: {cause}.")
    return 0 if voided else NOT_STOPPED
