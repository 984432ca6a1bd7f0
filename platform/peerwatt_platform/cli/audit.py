"""`peerwatt audit` follows a live market as its auditor."""

import argparse
import os
import threading
import traceback
from contextlib import suppress
from pathlib import Path

from peerwatt.errors import InputError
from peerwatt_platform.audit.auditor import Auditor, enrol
from peerwatt_platform.audit.records import EVIDENCE
from peerwatt_platform.audit.report import audit_report, headline
from peerwatt_platform.client import GatewayError, redeem
from peerwatt_platform.documents.stored_messages import worded
from peerwatt_platform.labels import ENGLISH, LANGUAGES
from peerwatt_platform.ledger.folder import write

TOKEN_VARIABLE = "PEERWATT_TOKEN"
RIGHT, FOUND, UNFINISHED = 0, 1, 2


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the folder for the auditor's copy, evidence and report")
    first = parser.add_mutually_exclusive_group().add_argument
    first("--link", metavar="URL", help="the first time: a sign-in link of the role auditor")
    first(
        "--gateway", metavar="URL", help=f"in place of --link: the gateway's address, with a token in {TOKEN_VARIABLE}"
    )
    add("--challenge", action="store_true", help="have the contract void each pending day that is proven wrong")
    add("--follow", action="store_true", help="keep auditing until stopped")
    add("--serve", action="store_true", help="follow, and serve the page on which members check their bills")
    add("--every", type=float, default=60, metavar="SECONDS", help="the pause between rounds (default: 60)")
    add("--host", default="127.0.0.1", help="with --serve: the address to listen on (default: 127.0.0.1)")
    add("--port", type=int, default=8100, help="with --serve: the port (default: 8100; 0 takes a free one)")
    add("--rpc", metavar="URL", help="for a ledger on a node: a JSON-RPC node that the operator does not run")
    add("--keystore", type=Path, metavar="FILE", help="with --rpc: pays for challenges; set PEERWATT_KEYSTORE_PASSWORD")


def execute(args: argparse.Namespace) -> int:
    """Exit with 0 if all is right, 1 on a finding, and 2 if the audit could not be finished."""
    if not 1 <= args.every <= 86_400 or not 0 <= args.port <= 65_535:
        raise InputError("--every must be from 1 to 86,400 seconds, and --port from 0 to 65,535")
    if args.link or args.gateway:
        # A link works once, so a folder that cannot be made must be found out first.
        args.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        enrol(args.folder, *_access(args.link, args.gateway))
    with Auditor(args.folder, challenge=args.challenge, rpc=args.rpc, keystore=args.keystore) as auditor:
        if not (args.follow or args.serve):
            status, text = _round(auditor)
            print(text)
            return status
        stop = threading.Event()
        following = threading.Thread(target=_follow, args=(auditor, args.every, stop), daemon=True)
        with suppress(KeyboardInterrupt):
            if args.serve:
                _serve(auditor, args.host, args.port, following)
            else:
                following.run()
        stop.set()
    return RIGHT


def _access(link: str | None, gateway: str) -> tuple[str, str]:
    """Return the gateway's address and a token."""
    if not (link or gateway).startswith(("http://", "https://")):
        raise InputError("the gateway's address must start with https://, or with http:// on this machine")
    if link is None:
        if not (token := os.environ.get(TOKEN_VARIABLE, "").strip()) or not token.isascii():
            raise InputError(f"--gateway needs the auditor's token in the environment variable {TOKEN_VARIABLE}")
        return gateway, token
    try:
        return redeem(link)
    except (GatewayError, ValueError) as error:
        raise InputError(f"--link: {error}") from None


def _round(auditor: Auditor) -> tuple[int, str]:
    """Run a round and write the reports. Returns the exit status, and what to tell the auditor."""
    obstacles, records, folder = auditor.run_round(), auditor.records, auditor.folder
    findings = records.open_findings()
    lines = [f"Not done this time: {obstacle}" for obstacle in obstacles]
    if records.chain:
        for language in LANGUAGES:
            write(folder / f"report-{language}.html", audit_report(records, language).encode())
        lines.append(f"{records.chain.community}, to block {records.chain.head.number:,}: {headline(ENGLISH, records)}")
    lines += [f"  {worded(ENGLISH, one.said)} Evidence: {folder / EVIDENCE / one.evidence}" for one in findings]
    lines += [f"  Earlier: {worded(ENGLISH, one.said)}" for one in records.past_findings()]
    if records.cosigned:
        lines.append(f"Co-signed up to block {records.cosigned.number:,}, as {records.cosigned.signer}.")
    if records.chain:
        lines.append(f"Report: {folder / 'report-en.html'}, and in German and French beside it.")
    status = FOUND if findings else UNFINISHED if obstacles or records.unchecked() else RIGHT
    # Some of it is the gateway's text, which must not steer the terminal.
    return status, "\n".join("".join(letter if letter.isprintable() else " " for letter in line) for line in lines)


def _follow(auditor: Auditor, every_s: float, stop: threading.Event) -> None:
    """Run rounds until `stop` is set, and print each result that differs from the last."""
    told = ""
    while not stop.is_set():
        try:
            text = _round(auditor)[1]
        except Exception:
            # An auditor that a full disk or a strange answer could end would miss the next window.
            text = traceback.format_exc()
        if text != told:
            print(told := text, flush=True)
        stop.wait(every_s)


def _serve(auditor: Auditor, host: str, port: int, following: threading.Thread) -> None:
    from peerwatt_platform.audit.page import create_page
    from peerwatt_platform.gateway.http.server import listen, server_of, url_of

    with listen(host, port) as listener:
        print(f"Members check their bills at {url_of(listener)}", flush=True)
        following.start()
        server_of(create_page(auditor)).run([listener])
