"""Check a run's folder against its ledger.

The seal catches any change since the run. The other checks catch files that were wrong when they were sealed.
"""

import csv
import json
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from hashlib import sha256
from itertools import islice
from pathlib import Path

from peerwatt.billing.audit import TRADES as TRADED
from peerwatt.billing.audit import document_problems
from peerwatt.community.spec import COMMUNITY, RESERVED_IDS
from peerwatt.pace import in_percent, paced, unwatched
from peerwatt.settlement.clearing import Readings, misallocated
from peerwatt.settlement.integers import MICRO, WH_PER_KWH
from peerwatt.settlement.month_peaks import excess_cost_micro
from peerwatt_platform.ledger import Damaged, Ledger, LedgerError, Period, Refused
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.claims import true_claims
from peerwatt_platform.ledger.model import from_hex, utc
from peerwatt_platform.runs.folder import DOCUMENTS, LEDGER, RESULT
from peerwatt_platform.runs.record import (
    DETAIL,
    SEAL,
    Seal,
    anchor_ids,
    file_digest,
    months,
    read_detail,
    read_documents,
    sealed_document,
)
from peerwatt_platform.runs.verify_trades import as_read, rows, trade_problems
from peerwatt_platform.spreadsheet import decimal

TRADES, STATEMENTS, PAIRS = "trades.csv", "statements.csv", "pairs.csv"
_RUN_FILES = (RESULT, "schedule.csv", TRADES, STATEMENTS, "report.html")
_PROBLEMS_PER_CHECK = 10


@dataclass
class Verification:
    """What was checked, what disagrees, and notes for the reader."""

    checked: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class _Books:
    """What the chain holds, by party."""

    balance_micro: dict[str, int]
    bought_wh: Counter[str] = field(default_factory=Counter)
    sold_wh: Counter[str] = field(default_factory=Counter)
    # By party and kind of batch.
    amount_micro: Counter[tuple[str, str]] = field(default_factory=Counter)


def verify_folder(folder: Path, rpc: str | None = None, tell: Callable[[str], None] = unwatched) -> Verification:
    """Check a run's folder in full. Of a live market's or a ledger's own folder, check the chain."""
    of_a_run = (*_RUN_FILES, f"{LEDGER}/{SEAL}", f"{LEDGER}/{DETAIL}")
    if any((folder / name).exists() for name in of_a_run):
        return verify_run(folder, rpc, tell)
    return verify_chain(files.find(folder), rpc)


def verify_run(folder: Path, rpc: str | None = None, tell: Callable[[str], None] = unwatched) -> Verification:
    """Check a run's files against its ledger. Raise `InputError` if the folder has no ledger."""
    if not (folder / LEDGER).is_dir():
        raise LedgerError(f"{folder}: no ledger here; a run with --no-ledger has nothing to be checked against")
    findings = Verification()
    try:
        with Ledger.open(folder / LEDGER, rpc=rpc, read_only=True) as ledger:
            _verify(folder, ledger, findings, tell)
    except Damaged as damage:
        findings.problems.append(str(damage))
    return findings


def verify_chain(folder: Path, rpc: str | None = None) -> Verification:
    """Replay a ledger's chain, and check that its balances sum to zero."""
    try:
        with Ledger.open(folder, rpc=rpc, read_only=True) as ledger:
            ledger.replay()
            blocks = "the contract is Peerwatt's" if rpc else f"{ledger.head().number:,} blocks run again"
            off_micro = sum(ledger.balances().values())
    except Damaged as damage:
        return Verification(problems=[str(damage)])
    return Verification([blocks, "balances sum to zero"], [f"the balances sum to {off_micro:,}"] * bool(off_micro))


def _verify(folder: Path, ledger: Ledger, findings: Verification, tell: Callable[[str], None]) -> None:
    ledger.replay(in_percent(tell, "running the chain again"))
    tell("checking the seal")
    broken = dict(_seal_problems(folder, ledger, findings))
    findings.problems += [f"{name}: {problem}" for name, problem in broken.items()]
    if any(name.startswith(f"{LEDGER}/") for name in broken):
        return
    whole, books = read_detail(folder), _read_books(ledger)
    checks = {
        LEDGER: _period_problems(whole, ledger, tell),
        f"{LEDGER}/{DETAIL}": _allocation_problems(whole),
        TRADES: trade_problems(folder / TRADES, whole, tell),
        STATEMENTS: _statement_problems(folder / STATEMENTS, books),
        RESULT: _result_problems(folder / RESULT, books),
        DOCUMENTS: _document_problems(folder, books),
    }
    for name, problems in checks.items():
        tell(f"checking {name}")
        try:
            findings.problems += [f"{name}: {problem}" for problem in islice(problems, _PROBLEMS_PER_CHECK)]
        except Damaged as damage:
            findings.problems.append(str(damage))
        except LedgerError:
            raise
        except (OSError, ValueError, KeyError, TypeError, AttributeError, ArithmeticError, csv.Error):
            if name not in broken:
                findings.problems.append(f"{name}: not as a run writes it")
    findings.checked += [
        f"{len(whole.terms.parties):,} parties' lines in {whole.timeline.count:,} intervals recomputed",
        "trades, statements and balances equal the chain's",
        *["fees and VAT recomputed, and the documents equal the chain's amounts"] * (folder / DOCUMENTS).exists(),
    ]
    if not ledger.has_secret:
        findings.notes.append(f"without {LEDGER}/{files.KEYS}, totals are compared but the Merkle roots are not")


def _seal_problems(folder: Path, ledger: Ledger, findings: Verification) -> Iterator[tuple[str, str]]:
    seal, anchors = files.read(folder / LEDGER / SEAL, Seal), anchor_ids(ledger)
    if seal is None:
        yield f"{LEDGER}/{SEAL}", "missing, so the run did not finish; run it again"
        return
    digest = sha256(from_hex(seal.salt) + sealed_document(seal.files)).digest()
    if anchors[-1:] != [seal.id] or ledger.call("anchors", from_hex(seal.id)) != digest:
        yield f"{LEDGER}/{SEAL}", "not the seal that the chain holds"
        return
    added = [name for name in (PAIRS, DOCUMENTS) if (folder / name).exists()]
    for name in dict.fromkeys([*_RUN_FILES, *added, *seal.files]):
        path = folder / name
        if name not in seal.files or Path(name).is_absolute() or ".." in Path(name).parts:
            yield name, "not sealed"
        elif not path.is_file():
            yield name, "missing"
        elif file_digest(path) != seal.files[name]:
            yield name, "changed since it was sealed"
    findings.checked.append(f"{len(seal.files)} files match their seal")
    if len(anchors) > 1:
        findings.notes.append(f"the files have been written and sealed {len(anchors)} times")


def _read_books(ledger: Ledger) -> _Books:
    books = _Books(ledger.balances())
    for batch in ledger.batches():
        for party, row in ledger.totals(batch.number).items() if batch.state == "final" else ():
            books.bought_wh[party] += row.bought_wh
            books.sold_wh[party] += row.sold_wh
            books.amount_micro[party, batch.kind] += row.amount_micro
    return books


def _allocation_problems(whole: Period) -> Iterator[str]:
    for party, interval in misallocated(whole.terms, Readings.of(whole.readings)):
        yield f"{whole.terms.parties[party]} at {whole.timeline.labels[interval]} is not allocated what the rule gives"
    if excess_micro := excess_cost_micro([(whole.terms, Readings.of(whole.readings))]):
        yield f"other peaks would make the suppliers' bills {excess_micro / MICRO:,.2f} lower"


def _period_problems(whole: Period, ledger: Ledger, tell: Callable[[str], None]) -> Iterator[str]:
    periods, states = list(months(whole)), ledger.periods()
    if [period.timeline.start_s for period in periods] != [state.start_s for state in states]:
        yield "its periods are not the run's months"
        return
    checking = paced(periods, tell, lambda number, _: f"checking the ledger, month {number} of {len(periods)}")
    for period, state in zip(checking, states, strict=True):
        try:
            claims = ledger.proposal(period)[1].claims if ledger.has_secret else None
        except Refused:
            claims = None
            yield f"the roots of {utc(state.start_s)} are not those of the run's readings and terms"
        totals = map(tuple, (claims or true_claims(period.terms, period.readings)).totals.tolist())
        due = list(zip(ledger.accounts(period.terms.parties), totals, strict=True))
        if state.final_batch is None or ledger.entries(state.final_batch) != due:
            yield f"the totals of {utc(state.start_s)} are not final, or not what the readings and terms give"


def _document_problems(folder: Path, books: _Books) -> Iterator[str]:
    """Work fees and VAT out again, and compare every document with the member's amounts on the chain."""
    if not (folder / DOCUMENTS).exists():
        return
    booked_micro: dict[str, dict[str, int]] = {}
    for (party, kind), amount_micro in books.amount_micro.items():
        booked_micro.setdefault(party, {})[TRADED if kind == "period" else kind] = amount_micro
    documents = read_documents(folder)
    for member in sorted((booked_micro.keys() - set(RESERVED_IDS)) | documents.keys()):
        problems = document_problems(documents.get(member, []), booked_micro.get(member, {}))
        yield from (f"{member}: {problem}" for problem in problems)


def _statement_problems(path: Path, books: _Books) -> Iterator[str]:
    stated: Counter[tuple[str, str]] = Counter()
    for _, row in rows(path):
        party, line, amount_micro = row["member"], row["line"], int(Decimal(row["amount"]) * MICRO)
        if row["section"] == "community" and line in ("bought", "sold"):
            stated[party, "period"] += amount_micro
            stated[party, f"{line} kWh"] += int(Decimal(row["energy_kwh"]) * WH_PER_KWH)
        elif (party, line) == (as_read(COMMUNITY), "margin"):
            stated[party, "period"] += amount_micro
        elif row["section"] == "community" or line == "balance":
            stated[party, line] += amount_micro
    held = Counter({(as_read(party), kind): amount for (party, kind), amount in books.amount_micro.items()})
    for line, figures in (
        ("balance", books.balance_micro),
        ("bought kWh", books.bought_wh),
        ("sold kWh", books.sold_wh),
    ):
        held.update({(as_read(party), line): figure for party, figure in figures.items()})
    for party, line in sorted(stated.keys() | held.keys()):
        if stated[party, line] != held[party, line]:
            shown = [decimal(figures[party, line], 3 if line.endswith("kWh") else 6) for figures in (stated, held)]
            yield f"{party}: {'trading' if line == 'period' else line} is {shown[0]}, and {shown[1]} on the chain"


def _result_problems(path: Path, books: _Books) -> Iterator[str]:
    for member, figures in json.loads(path.read_bytes())["members"].items():
        held = {
            "balance": books.balance_micro[member] / MICRO,
            "bought_kwh": books.bought_wh[member] / WH_PER_KWH,
            "sold_kwh": books.sold_wh[member] / WH_PER_KWH,
        }
        for key, figure in held.items():
            if figures[key] != figure:
                yield f"{member}: {key} is {figures[key]}, and {figure} on the chain"
