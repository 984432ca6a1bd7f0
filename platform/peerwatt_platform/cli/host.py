"""`peerwatt host` runs a provider's server, and adds and removes its communities and people."""

import argparse
import signal
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from peerwatt.errors import InputError
from peerwatt_platform.cli.serve import add_address_options, add_founding_options, url_from_flags

if TYPE_CHECKING:
    from peerwatt_platform.gateway.hosting.folders import HostFolder

# What each action is given. A word in brackets may be left out.
_WORDS = {
    "serve": "",
    "list": "",
    "add": "NAME [FILE]",
    "backup": "NAME FILE",
    "remove": "NAME FOLDER",
    "invite": "PERSON",
    "revoke": "PERSON",
}


def _host_and_port(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise argparse.ArgumentTypeError(f"'{text}' is not a server and its port, such as smtp.example.org:587")
    return host.strip("[]").lower(), int(port)


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add(
        "action",
        choices=list(_WORDS),
        metavar="ACTION",
        help=", ".join(f"{action} {words}".strip() for action, words in _WORDS.items()),
    )
    add("name", nargs="?", metavar="NAME", help="a community's name in its address, or one of the provider's people")
    add(
        "path",
        type=Path,
        nargs="?",
        metavar="FILE",
        help="add: a community file or a backup, or none for the guide; backup: the file; remove: a new folder",
    )
    add("--data", type=Path, required=True, metavar="DIR", help="the provider's folder")
    add_address_options(parser)
    add(
        "--mail-server",
        type=_host_and_port,
        action="append",
        metavar="HOST:PORT",
        help="serve: an SMTP or IMAP server that communities may use; give it once for each (default: none)",
    )
    add_founding_options(parser)


def _serve(args: argparse.Namespace, folder: "HostFolder") -> None:
    from peerwatt_platform.gateway.hosting.app import create_host_app
    from peerwatt_platform.gateway.hosting.host import Host
    from peerwatt_platform.gateway.http.server import listen, server_of, url_of
    from peerwatt_platform.gateway.logs import log_as_json

    log_as_json()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Each community keeps a few dozen files open, and the usual limit is 1,024.
    with suppress(ImportError, ValueError):
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with listen(args.host, args.port) as listener:
        url = args.public_url or url_of(listener)
        host = Host(folder, url, public=args.public_url is not None, mail_servers=args.mail_server or ())
        with host, suppress(KeyboardInterrupt):
            print(f"The provider's page is at {url_of(listener)}. Communities: {len(host.communities)}.")
            print("For a sign-in link, run 'peerwatt host invite PERSON'.\nCtrl-C stops the server.", flush=True)
            server_of(create_host_app(host)).run([listener])


def _list(_: argparse.Namespace, folder: "HostFolder") -> None:
    print(f"Communities: {', '.join(folder.names()) or 'none'}")
    for one in folder.providers.live():
        print(f"{one.person}: {'signed in' if one.kind == 'token' else 'has a link'}")


def _add(args: argparse.Namespace, folder: "HostFolder") -> None:
    from peerwatt_platform.gateway.backup import restore
    from peerwatt_platform.gateway.locations import Locations
    from peerwatt_platform.gateway.service import Gateway

    is_backup = args.path is not None and (args.path.suffix.lower() == ".zip" or zipfile.is_zipfile(args.path))
    founding = {key: getattr(args, key) for key in ("first_day", "step_minutes", "challenge_hours")}
    if (is_backup or args.path is None) and any(value is not None for value in founding.values()):
        raise InputError("--first-day, --step-minutes and --challenge-hours go with a community file")
    notes = ["Set it up on the provider's page."] if args.path is None else []
    with folder.adding(args.name) as draft:
        if is_backup:
            restore(args.path, Locations(draft))
            notes = ["Stop its old server, if that still runs. Members sign in anew, at the new address."]
        elif args.path is not None:
            with Gateway.open(args.path, draft, separate_process=False, **founding) as gateway:
                notes = gateway.notes
    print("\n".join([f"Added '{args.name}', at /c/{args.name}/.", *notes]))


def _backup(args: argparse.Namespace, folder: "HostFolder") -> None:
    from peerwatt_platform.gateway.backup import back_up

    back_up(folder.locations(args.name), args.path)
    print(f"Wrote {args.path}. It holds the ledger's keys and every reading: keep it safe.")


def _remove(args: argparse.Namespace, folder: "HostFolder") -> None:
    folder.take_away(args.name, args.path)
    print(f"Moved '{args.name}' to {args.path}. It runs there with 'peerwatt serve --data {args.path}'.")
    print("Add --public-url with its new address, which the links in its mails then follow.")


def _invite(args: argparse.Namespace, folder: "HostFolder") -> None:
    print(folder.providers.invite(args.name, url_from_flags(args)))


def _revoke(args: argparse.Namespace, folder: "HostFolder") -> None:
    folder.providers.revoke(args.name)
    print(f"{args.name} is signed out, here and in every community.")
    print("Those whom this person invited into a community stay: see its page Access.")


def execute(args: argparse.Namespace) -> int:
    """Do the action."""
    from peerwatt_platform.gateway.hosting.folders import HostFolder

    words, given = _WORDS[args.action].split(), sum(one is not None for one in (args.name, args.path))
    if not sum("[" not in word for word in words) <= given <= len(words):
        raise InputError(f"write: peerwatt host {' '.join([args.action, *words])} --data DIR")
    if args.mail_server and args.action != "serve":
        raise InputError("--mail-server goes with 'peerwatt host serve'")
    actions = {
        "serve": _serve,
        "list": _list,
        "add": _add,
        "backup": _backup,
        "remove": _remove,
        "invite": _invite,
        "revoke": _revoke,
    }
    actions[args.action](args, HostFolder(args.data, create=args.action in ("serve", "add")))
    return 0
