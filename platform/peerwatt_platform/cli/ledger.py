"""`peerwatt ledger` shows what a ledger holds, and changes the keys of its roles."""

import argparse
import json
from dataclasses import asdict
from decimal import Decimal
from pathlib import Path
from typing import Any

from peerwatt.community.spec import COMMUNITY, DNO, SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt_platform.ledger import BANK, TAX, Batch, Event, Ledger
from peerwatt_platform.ledger.folder import find
from peerwatt_platform.ledger.model import FAULTS, ROLES, utc
from peerwatt_platform.terminal import table

_FIRST_SPAN_BLOCKS = 32


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, nargs="?", metavar="DIR", help="the folder of a run, a live market or a ledger")
    add("--rpc", metavar="URL", help="the JSON-RPC node that the ledger is on")
    add("--contract", metavar="ADDRESS", help="with --rpc and no folder: the ledger's contract")
    add("--last", type=int, default=20, metavar="N", help="how many periods, batches and events to show (default: 20)")
    add("--json", action="store_true", help="print JSON, with money in millionths")
    add("--rotate-key", choices=ROLES, metavar="ROLE", help=f"replace the key of a role: {', '.join(ROLES)}")
    add("--set-role", nargs=2, metavar=("ROLE", "ADDRESS"), help="hand a role to someone else's key")
    add("--accept-administration", action="store_true", help="become the administrator, with the nominee's --keystore")
    add("--keystore", type=Path, metavar="FILE", help="a key that signs or pays; set PEERWATT_KEYSTORE_PASSWORD")


def execute(args: argparse.Namespace) -> int:
    """Make any change of keys that is asked for, and then print the ledger's state."""
    if args.last < 1:
        raise InputError("--last must be at least 1")
    if args.folder:
        read_only = not (args.rotate_key or args.set_role or args.accept_administration)
        options = {"rpc": args.rpc, "keystore": args.keystore, "read_only": read_only, "exclusive": False}
        ledger = Ledger.open(find(args.folder), **options)
    elif args.rpc and args.contract:
        ledger = Ledger.connect(args.rpc, args.contract, args.keystore)
    else:
        raise InputError("give a folder, or --rpc and --contract")
    with ledger:
        if args.rotate_key:
            ledger.rotate_key(args.rotate_key)
        if args.set_role:
            ledger.set_role(*args.set_role)
        if args.accept_administration:
            ledger.accept_administration()
        found = _read(ledger, args.last)
    print(json.dumps(found, indent=2) if args.json else _text(found))
    return 0


def _latest_events(ledger: Ledger, count: int) -> list[Event]:
    """Return the last events. They are read backwards from the head, so that a long history costs nothing."""
    events: list[Event] = []
    last, span = ledger.head().number, _FIRST_SPAN_BLOCKS
    while len(events) < count and last >= ledger.first_block:
        events = ledger.events(max(0, last - span + 1), last) + events
        last, span = last - span, 2 * span
    return events[-count:]


def _amounts(ledger: Ledger, batch: Batch) -> dict[str, Any]:
    """Return a batch's entries by party, and their sums. The chain holds one net amount for each party."""
    totals = ledger.totals(batch.number) if batch.posted == batch.count else {}
    return {
        "bought_wh": sum(row.bought_wh for row in totals.values()),
        "moved_micro": sum(max(0, row.amount_micro) for row in totals.values()),
        "entries": {party: row._asdict() for party, row in totals.items()},
    }


def _read(ledger: Ledger, last: int) -> dict[str, Any]:
    periods = [
        {"start": utc(p.start_s), "end": utc(p.end_s), "state": p.state, "revision": p.revision}
        | {"parties": p.rules.parties, "committed_late": p.late, "batch": p.batch and p.batch.number}
        for p in ledger.periods(last)
    ]
    return {
        "contract": ledger.contract,
        "version": ledger.version,
        "predecessor": ledger.predecessor and ledger.predecessor.contract,
        "nominee": ledger.nominee(),
        "chain_id": ledger.chain_id,
        "head": ledger.head()._asdict(),
        "currency": ledger.currency,
        "window_s": ledger.window_s,
        "roles": ledger.roles(),
        "periods": periods,
        "batches": [asdict(batch) | _amounts(ledger, batch) for batch in ledger.batches(last)],
        "balances_micro": ledger.balances(),
        "events": [event._asdict() for event in _latest_events(ledger, last)],
    }


def _brief(name: str, value: Any) -> str:
    if name in ("start", "end", "deadline", "until", "due"):
        return utc(min(value, 2**37))
    if name == "fault":
        return str(FAULTS[value])
    return f"{value[:10]}…" if isinstance(value, str) and len(value) > 12 else str(value)


def _text(found: dict[str, Any]) -> str:
    head = found["head"]
    title = [
        f"Contract {found['contract']} on chain {found['chain_id']}, version {found['version']}",
        *[f"It succeeds contract {found['predecessor']}"] * bool(found["predecessor"]),
        f"Block {head['number']:,}, {utc(head['time_s'])}, {head['hash']}",
        f"Challenge window: {found['window_s'] / 3600:g} h",
        *(f"{role.replace('_', ' ').capitalize()}: {', '.join(keys)}" for role, keys in found["roles"].items()),
        *[f"{found['nominee']} becomes the administrator once it gives --accept-administration"]
        * bool(found["nominee"]),
    ]
    periods = [
        [
            *(str("" if p[k] is None else p[k]) for k in ("start", "end", "state", "revision", "parties", "batch")),
            "after its start" if p["committed_late"] else "in advance",
        ]
        for p in found["periods"]
    ]
    batches = [
        [
            str(b["number"]),
            b["kind"],
            str(b["revision"]),
            _batch_state(b),
            utc(b["deadline_s"]) if b["deadline_s"] else "",
            _kwh(b["bought_wh"]),
            _money(b["moved_micro"]),
            _money(-b["entries"][DNO]["amount_micro"]) if DNO in b["entries"] else "",
        ]
        for b in found["batches"]
    ]
    balances = [
        [party, _money(micro)]
        for party, micro in found["balances_micro"].items()
        if micro or party not in (BANK, TAX, COMMUNITY)
    ]
    events = [
        f"{e['block']:>7}  {e['name']:12} " + ", ".join(f"{n} {_brief(n, v)}" for n, v in e["values"].items())
        for e in found["events"]
    ]
    parts = [
        "\n".join(title).replace("Dno:", "DNO:"),
        table(["Period from", "to", "State", "Revision", "Parties", "Batch", "Terms fixed"], periods),
        table(
            [
                "Batch",
                "Kind",
                "Revision",
                "State",
                "Window closes",
                "kWh",
                f"Moved ({found['currency']})",
                "By the DNO",
            ],
            batches,
        ),
        *_shared_battery(found["batches"], found["currency"]),
        table(["Party", f"Is owed ({found['currency']})"], balances),
        "\n".join(["  Block  Event", *events]),
    ]
    return "\n\n".join(parts)


def _money(micro: int) -> str:
    return f"{Decimal(micro).scaleb(-6):,.6f}"


def _kwh(energy_wh: int) -> str:
    return f"{Decimal(energy_wh).scaleb(-3):,.3f}" if energy_wh else ""


def _shared_battery(batches: list[dict[str, Any]], currency: str) -> list[str]:
    """Return the table of what was paid to and by the shared battery, if any of these batches has it."""
    rows = [
        [
            *(str(batch["number"]), batch["kind"], _batch_state(batch), _kwh(own["bought_wh"]), _kwh(own["sold_wh"])),
            *(_money(micro) if micro > 0 else "" for micro in (-own["amount_micro"], own["amount_micro"])),
        ]
        for batch in batches
        if (own := batch["entries"].get(SHARED_STORAGE))
    ]
    header = [
        "Batch",
        "Kind",
        "State",
        "Charged kWh",
        "Sold kWh",
        f"Paid by it ({currency})",
        f"Paid to it ({currency})",
    ]
    return [f"The shared battery\n{table(header, rows)}"] if rows else []


def _batch_state(batch: dict[str, Any]) -> str:
    if batch["fault"]:
        return f"voided: {batch['fault']}"
    held = ", proofs demanded" if batch["open_demands"] else ", objected to" if batch["objected"] else ""
    return batch["state"] + held
