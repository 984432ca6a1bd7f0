"""The `peerwatt` command. Each subcommand is a module here, imported only when it is the one asked for.

A subcommand's module defines `configure`, which declares its arguments, and `execute`, which returns the exit status.
Start reading in run.py for a study, or in serve.py for a live market.
"""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module

from peerwatt import __version__
from peerwatt.errors import InputError

COMMANDS = {
    "demo": "run a shipped example and write its report",
    "init": "write a community file: a starter, or one for meter downloads or a list of yearly kWh",
    "read": "show how a meter or price file is understood",
    "check": "show each member's data before anything is solved",
    "run": "schedule, price and settle a community, and write its bills",
    "documents": "write a run's invoices and credit notes as PDFs, and its SEPA files",
    "replay": "play measured days as a live market would, without knowing the future",
    "compare": "set the price rules side by side",
    "sweep": "run a community over a grid or a list of scenarios",
    "plan": "find whether a roof and a battery would pay, at what size, and for whom",
    "size": "find who should buy a battery, and how large",
    "outages": "try a fault at every half-hour of many days",
    "verify": "check a run's folder, or a member's receipt, against the ledger",
    "ledger": "show a ledger's periods, amounts, balances and events",
    "receipt": "write a member's receipt",
    "challenge": "have the contract stop a wrong bill",
    "audit": "follow a live market as its auditor, and serve a page on which members check their bills",
    "overrule": "list the objections on a ledger, or let a batch stand despite them",
    "serve": "run a live market with its API and pages",
    "host": "serve several communities for a provider, and add, back up or remove one",
    "device": "steer a home's battery and car over MQTT, and send its readings",
    "backup": "copy a live market's data to one file",
    "restore": "bring a live market back from a backup",
}
BAD_INPUT = 2
INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="peerwatt",
        description="A local electricity market for neighbours.",
        epilog="New here? Try 'peerwatt demo'. 'peerwatt COMMAND --help' explains a command.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"peerwatt {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )
        if name == chosen:
            module = import_module(f"{__name__}.{name}")
            module.configure(command)
            command.set_defaults(execute=module.execute)
    return parser


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause garbage collection during imports. Modules live as long as the process, so searching them is wasted."""
    gc.disable()
    yield
    gc.freeze()
    gc.enable()
    # Some are imported later, such as the chain's.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Bad input prints its message, and gives status 2."""
    words = list(sys.argv[1:] if argv is None else argv)
    # Between numpy's small products, its helper threads spin on the cores that the solver needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A member's name may be in any alphabet, and the terminal in another.
        sys.stdout.reconfigure(errors="replace")
    with _without_collecting() if argv is None else nullcontext():
        parser = _parser(words[0] if words else None)
    args = parser.parse_args(words)
    if args.command is None:
        parser.print_help()
        return 0
    try:
        return int(args.execute(args))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        print(
            f"peerwatt: {f'{error.filename}: {error.strerror}' if isinstance(error, OSError) and named else error}",
            file=sys.stderr,
        )
        return BAD_INPUT
    except KeyboardInterrupt:
        print("peerwatt: interrupted", file=sys.stderr)
        return INTERRUPTED
