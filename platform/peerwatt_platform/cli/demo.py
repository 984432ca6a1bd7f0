"""`peerwatt demo` runs a shipped example, or serves a demonstration market."""

import argparse
import shlex
from pathlib import Path

from peerwatt.errors import InputError
from peerwatt_platform import examples

_OUT = Path("peerwatt-demo")
_PORT = 8000


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", nargs="?", metavar="NAME", help=f"{', '.join(examples.example_names())} (default: {examples.DEFAULT})")
    add("--out", type=Path, metavar="DIR", help=f"the folder for the results (default: {_OUT / 'NAME'})")
    add("--no-ledger", action="store_true", help="compute the balances without recording them on a chain")
    instead = parser.add_mutually_exclusive_group().add_argument
    instead("--list", action="store_true", help="say what each example shows")
    instead("--serve", action="store_true", help="start a live market with its pages; --out keeps its data")
    add("--port", type=int, metavar="N", help=f"with --serve: the port on this machine (default: {_PORT})")


def execute(args: argparse.Namespace) -> int:
    if args.serve:
        return _serve(args)
    if args.port is not None:
        raise InputError("--port goes with --serve")
    if args.list:
        names = examples.example_names()
        for name in names:
            print(f"{name:{max(map(len, names))}}  {examples.example_purpose(name)}")
    else:
        name = examples.DEFAULT if args.name is None else args.name
        _run(name, args.out or _OUT / name, ledger=not args.no_ledger)
    return 0


def _run(name: str, out: Path, *, ledger: bool) -> None:
    file = examples.example_file(name)
    from peerwatt.community.load import load_community
    from peerwatt_platform.cli.run import run_and_print

    community = load_community(file)
    run_and_print(community, out, ledger=ledger)
    if name == examples.DEFAULT and community.spec.data.start:
        from peerwatt_platform.cli.replay import replay_briefly

        replay_briefly(file, community.timeline.local(0).date(), out / "replay")
    for variant in sorted(file.parent.glob("with-*.toml")):
        print()
        run_and_print(load_community(variant), out / variant.stem, ledger=ledger)
    if community.spec.credit:
        print(f"\nData: {community.spec.credit}")
    copies = out / "example"
    kept = examples.copy_example(name, copies)
    edit = shlex.quote(str(copies / name / examples.COMMUNITY_FILE))
    print(f"\nTo try your own ideas, edit the example's copy and run it:\n  peerwatt run {edit} --out my-run")
    for sweep in sorted((copies / name).glob("sweep-*.toml")):
        print(f"  peerwatt sweep {shlex.quote(str(sweep))} --out {sweep.stem}")
    for path in kept:
        print(f"Note: {path} differs from the shipped file. It is left as it is, and this run did not use it.")


def _serve(args: argparse.Namespace) -> int:
    if args.name is not None or args.no_ledger:
        raise InputError("--serve runs a community of its own on a ledger, so it takes neither NAME nor --no-ledger")
    port = _PORT if args.port is None else args.port
    if not 0 <= port <= 65_535:
        raise InputError(f"--port: {port} is outside 0 to 65535")
    from peerwatt_platform.gateway.demo import serve_demo

    return serve_demo(args.out, port)
