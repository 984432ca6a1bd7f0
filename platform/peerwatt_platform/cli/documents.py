"""peerwatt documents"""

import argparse
from datetime import date
from pathlib import Path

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


def execute(args: argparse.Namespace) -> int:
    written = write_documents(args.run, args.out, args.date)
    print(f"{args.out}: {written.pdfs:,} PDF{'s' * (written.pdfs != 1)}, dated {written.day}")
    for kind, payments in sorted(written.payments.items()):
        total = ENGLISH.amount(abs(sum(payment.amount_micro for payment in payments)))
        print(f"{args.out / f'{kind}.xml'}: {len(payments):,} payment{'s' * (len(payments) != 1)}, {total} EUR")
    for note in written.notes:
        print(f"Note: {note}.")
    return 0
