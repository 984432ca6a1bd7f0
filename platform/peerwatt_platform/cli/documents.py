"""`peerwatt documents` writes a run's PDFs, SEPA files and journal."""

import argparse
from datetime import date
from pathlib import Path

from peerwatt_platform.bank.sepa import SepaKind
from peerwatt_platform.labels import ENGLISH
from peerwatt_platform.runs.issue_documents import write_documents


def _day(text: str) -> date:
    try:
        if 2000 <= (day := date.fromisoformat(text)).year <= 2099:
            return day
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a day such as 2025-07-04")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", type=Path, metavar="RUN", help="a run's folder")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the PDFs, SEPA files and journal")
    add("--date", type=_day, metavar="DAY", help="the documents' date (default: today)")
    add("--debit-date", type=_day, metavar="DAY", help="when the direct debits are collected (default: when due)")
    add("--transfer-date", type=_day, metavar="DAY", help="when the transfers are made (default: after the debits)")
    add("--rpc", metavar="URL", help="for the PDFs' receipts: the JSON-RPC node that the run was recorded on")
    add("--keystore", type=Path, metavar="FILE", help="with --rpc: the operator's key; set PEERWATT_KEYSTORE_PASSWORD")


def execute(args: argparse.Namespace) -> int:
    sepa_days: dict[SepaKind, date | None] = {"direct-debits": args.debit_date, "transfers": args.transfer_date}
    written = write_documents(args.run, args.out, args.date, sepa_days, rpc=args.rpc, keystore=args.keystore)
    print(f"{args.out}: {written.pdfs:,} PDF{'s' * (written.pdfs != 1)}, dated {written.day}")
    for kind, batch in written.sepa_files.items():
        count, total = len(batch.payments), ENGLISH.amount(abs(sum(one.amount_micro for one in batch.payments)))
        print(f"{args.out / f'{kind}.xml'}: {count:,} payment{'s' * (count != 1)}, {total} EUR, on {batch.day}")
    for note in written.notes:
        print(f"Note: {note}.")
    return 0
