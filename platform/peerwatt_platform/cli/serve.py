"""`peerwatt serve` runs a live market with its API and pages."""

import argparse
import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import closing
from datetime import date
from pathlib import Path
from urllib.parse import urlsplit

DATABASE_VARIABLE = "PEERWATT_DATABASE"


def add_data_options(parser: argparse.ArgumentParser, purpose: str) -> None:
    """Declare --data, with `purpose` as its help, and --database."""
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help=purpose)
    parser.add_argument(
        "--database",
        default=os.environ.get(DATABASE_VARIABLE) or None,
        metavar="URL",
        help=f"a PostgreSQL database (default: ${DATABASE_VARIABLE}, or else SQLite in DIR)",
    )


def _between(kind: Callable[[str], float], lowest: float, highest: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not lowest <= (value := kind(text)) <= highest:
            raise argparse.ArgumentTypeError(f"{text} is not between {lowest:g} and {highest:g}")
        return value

    return number


def _day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        day = date.min
    if not 2000 <= day.year <= 2099:
        raise argparse.ArgumentTypeError(f"'{text}' is not a day such as 2025-06-01")
    return day


def _origin(text: str) -> str:
    parts = urlsplit(text)
    if parts.scheme not in ("http", "https") or not parts.netloc or parts.path.strip("/") or parts.query:
        raise argparse.ArgumentTypeError(f"'{text}' is not an address such as https://energy.example.org")
    return text.rstrip("/")


def add_address_options(parser: argparse.ArgumentParser) -> None:
    """Declare --port, --host and --public-url."""
    parser.add_argument(
        "--port",
        type=_between(int, 0, 65535),
        default=8000,
        metavar="N",
        help="the port (default: 8000; 0 takes a free one)",
    )
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        metavar="ADDRESS",
        help="the address to listen on (default: 127.0.0.1, this machine only)",
    )
    parser.add_argument(
        "--public-url", type=_origin, metavar="URL", help="how links begin (default: the request's own address)"
    )


def url_from_flags(args: argparse.Namespace) -> str:
    """Return the address of a server that was started with these flags."""
    return args.public_url or f"http://{'127.0.0.1' if args.host == '0.0.0.0' else args.host}:{args.port}"


def add_founding_options(parser: argparse.ArgumentParser) -> None:
    """Declare the flags that count when a market is founded."""
    first = parser.add_argument_group("at the first start")
    first.add_argument(
        "--first-day",
        type=_day,
        metavar="DAY",
        help="the first day to bill (default: tomorrow, or today if members only share)",
    )
    first.add_argument(
        "--step-minutes",
        type=_between(int, 1, 60),
        metavar="N",
        help="an interval's length (default: that of the file's series, or 15)",
    )
    first.add_argument(
        "--challenge-hours",
        type=_between(float, 0, 24 * 366),
        metavar="H",
        help="how long a bill can be challenged (default 72)",
    )


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        nargs="?",
        metavar="COMMUNITY_FILE",
        help="the members and tariffs to start from; without it, a guide in the browser sets the market up",
    )
    add_data_options(parser, "where the market keeps its data")
    add_address_options(parser)
    parser.add_argument("--rpc", metavar="URL", help="a JSON-RPC node for the ledger (default: the embedded chain)")
    parser.add_argument("--keystore", type=Path, metavar="FILE", help="the key that pays for gas on that node")
    parser.add_argument(
        "--invite-operator", action="store_true", help="print a new sign-in link for the operator, and exit"
    )
    add_founding_options(parser)


def _invite_operator(args: argparse.Namespace) -> int:
    from peerwatt_platform.gateway.locations import Locations
    from peerwatt_platform.gateway.members import access
    from peerwatt_platform.gateway.members.context import Context
    from peerwatt_platform.gateway.models.access import InvitationRequest
    from peerwatt_platform.gateway.service import open_database

    url = url_from_flags(args)
    with closing(open_database(Locations(args.data, args.database))) as database:
        context = Context(database, time.time)
        with context.write() as (connection, master_data):
            link = access.invite(connection, master_data, InvitationRequest(role="operator"), url, context.now_s()).link
    print(link)
    return 0


def _needs_guide(args: argparse.Namespace) -> bool:
    from peerwatt_platform.gateway.first_start.founding import is_founded
    from peerwatt_platform.gateway.locations import Locations

    return not is_founded(Locations(args.data, args.database))


def _guide(args: argparse.Namespace, listener: socket.socket) -> bool:
    """Serve the first-start guide, and return whether it founded a market before it was stopped."""
    from peerwatt_platform.gateway.http.first_start import FirstStart, serve_guide
    from peerwatt_platform.gateway.http.server import url_of
    from peerwatt_platform.gateway.locations import Locations
    from peerwatt_platform.gateway.market.import_community import Founding

    # Now, so that a folder which cannot be made is not found out after three pages of questions.
    args.data.mkdir(mode=0o700, parents=True, exist_ok=True)
    flags = Founding(args.first_day, args.step_minutes, args.challenge_hours)
    start = FirstStart(Locations(args.data, args.database), flags)
    print(f"The folder '{args.data}' holds no market yet. Set one up in your browser. This link works once:")
    print(f"  {start.link(args.public_url or url_of(listener))}\nCtrl-C stops the guide.", flush=True)
    return serve_guide(start, listener)


def _serve(args: argparse.Namespace, listener: socket.socket, from_guide: bool) -> None:
    from peerwatt_platform.gateway.first_start.founding import guide_is_open
    from peerwatt_platform.gateway.hosting.hosted_gateway import leave_provider
    from peerwatt_platform.gateway.http.server import serve, url_of
    from peerwatt_platform.gateway.members import access
    from peerwatt_platform.gateway.service import Gateway

    options = {
        key: getattr(args, key)
        for key in ("first_day", "step_minutes", "challenge_hours", "database", "rpc", "keystore")
    }
    with Gateway.open(args.file, args.data, **options) as gateway:
        url = args.public_url or url_of(listener)
        leave_provider(gateway, url)
        with gateway.read() as (connection, master_data):
            # After a kill, the guide's browser may never have got its invitation.
            has_operator = from_guide or (
                access.has_operator(connection, gateway.now_s()) and not guide_is_open(connection)
            )
        lines = [
            f"{master_data.constants.name} is at {url_of(listener)}. Its first day is {master_data.settings.first_day}."
        ]
        lines += gateway.notes
        if has_operator:
            lines.append(
                "For a new sign-in link for the operator, run this command with --invite-operator in a second terminal."
            )
        else:
            lines += ["Sign in as the operator. This link works once, and is not shown again:"]
            lines += [f"  {gateway.invite('operator', base_url=url).link}"]
        print("\n".join([*lines, "Ctrl-C stops the gateway."]))
        sys.stdout.flush()
        serve(gateway, listener, public_url=args.public_url)


def execute(args: argparse.Namespace) -> int:
    """Serve the market, after the first-start guide if there is neither a market nor a community file."""
    if args.invite_operator:
        return _invite_operator(args)
    from peerwatt_platform.gateway.http.server import listen
    from peerwatt_platform.gateway.logs import log_as_json

    with listen(args.host, args.port) as listener:
        log_as_json()
        # A service manager's request to stop is as good as Ctrl-C.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        from_guide = args.file is None and _needs_guide(args)
        if not from_guide or _guide(args, listener):
            _serve(args, listener, from_guide)
    return 0
