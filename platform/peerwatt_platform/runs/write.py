"""Record a study on the ledger and write its files."""

import hashlib
import json
from collections.abc import Mapping
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from peerwatt import __version__
from peerwatt.billing.documents import RunDocuments
from peerwatt.errors import InputError
from peerwatt.pace import in_percent
from peerwatt.settlement.integers import MICRO
from peerwatt.studies.study import Progress, Study
from peerwatt.threads import in_parallel
from peerwatt_platform.report.document import write_report
from peerwatt_platform.runs import tables
from peerwatt_platform.runs.contacts import RunContacts
from peerwatt_platform.runs.folder import CONTACTS, DOCUMENTS, RESULT, workspace

if TYPE_CHECKING:
    from peerwatt_platform.ledger.recorded import Recorded
    from peerwatt_platform.runs.record import Record

_BY_INTERVAL = ("schedule.csv", "trades.csv")
_SEALED = (RESULT, DOCUMENTS, *_BY_INTERVAL, "statements.csv", "report.html")


def write_run(
    study: Study,
    out: str | PathLike[str],
    *,
    ledger: bool = True,
    rpc: str | None = None,
    keystore: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Settle a study on a ledger, write its files and report to the folder `out`, and return what result.json holds.

    The ledger is an embedded chain in that folder, or with `rpc` and `keystore` a JSON-RPC node: its URL, and the
    file of the key that pays there. Without `ledger` nothing is recorded. `progress` is told of each long step.
    """
    check_ledger_options(ledger, rpc, keystore)
    tell = progress or (lambda _: None)
    result = study.result()
    result["run_id"] = _run_id(study, result, [ledger, rpc])
    with workspace(Path(out), result["run_id"]) as folder:
        if not ledger:
            result["ledger"] = {"transactions": 0, "gas_used": 0}
            _write_intervals(folder, study, tell)
            _write_bills(folder, study, result, study.settlement.balances_micro(), None, tell)
            return result

        tell("recording on the ledger")
        from peerwatt_platform.runs.record import open_record

        keystore = None if keystore is None else Path(keystore)
        with open_record(folder, currency=study.community.spec.currency, rpc=rpc, keystore=keystore) as record:
            if folder == Path(out):
                # A finished run's tables stay untouched until its ledger has agreed.
                recorded = _settle(record, study, tell)
                _write_intervals(folder, study, tell)
            else:
                recorded = _settle_while_writing(record, study, tell)
            result["ledger"] = {
                "transactions": recorded.transactions,
                "gas_used": recorded.gas_used,
                "contract": recorded.contract,
                "chain_id": recorded.chain_id,
            }
            for member, figures in result["members"].items():
                figures["balance"] = recorded.balances_micro[member] / MICRO
            _write_bills(folder, study, result, recorded.balances_micro, recorded, tell)
            record.seal([*_SEALED, *["pairs.csv"] * bool(study.pairs)])
    return result


def check_ledger_options(ledger: bool, rpc: str | None, keystore: object) -> None:
    """Refuse `rpc` without `keystore` or the reverse, and `rpc` without a ledger."""
    if (rpc is None) != (keystore is None):
        raise InputError("--rpc and --keystore go together: the node's URL, and the key that pays its fees")
    if rpc is not None and not ledger:
        raise InputError("--no-ledger and --rpc contradict each other")


def _run_id(study: Study, result: dict[str, Any], options: list[object]) -> str:
    """Return a hash of the run's inputs and options, by which a repeated run finds its folder again."""
    digest = hashlib.sha256(json.dumps([__version__, options, result, study.community.spec.credit]).encode())
    digest.update(RunDocuments(sets=study.documents).model_dump_json().encode())
    terms, cleared = study.settlement.terms, study.settlement.cleared
    planned = terms.planned_grid_wh, terms.planned_pool_wh, terms.buy_quote_micro, terms.sell_quote_micro
    for row in chain(*planned, map(np.subtract, cleared.drawn_wh, cleared.fed_wh)):
        digest.update(row.astype(np.int64))
    return digest.hexdigest()[:16]


def _settle(record: "Record", study: Study, tell: Progress) -> "Recorded":
    faults = study.faults
    disturbances, coefficients = (faults.disturbances, faults.coefficients) if faults else ((), None)
    return record.settle(study.settlement, disturbances, coefficients, progress=tell)


def _settle_while_writing(record: "Record", study: Study, tell: Progress) -> "Recorded":
    """Record on the ledger while another thread writes the large tables. They show progress once it is done."""
    recorded: list[Recorded] = []

    def tell_once_recorded(step: str) -> None:
        if recorded:
            tell(step)

    def write() -> None:
        _write_intervals(record.folder, study, tell_once_recorded)
        record.digest(_BY_INTERVAL)

    in_parallel(lambda job: job(), [lambda: recorded.append(_settle(record, study, tell)), write])
    return recorded[0]


def _write_intervals(folder: Path, study: Study, tell: Progress) -> None:
    """Write the tables with rows for each interval. They need nothing from the ledger."""
    shed_kw = study.faults.shed_kw if study.faults else None
    advance = in_percent(tell, "writing schedule.csv")
    tables.write_schedule(folder / "schedule.csv", study.community, study.plan, shed_kw, advance)
    tables.write_trades(folder / "trades.csv", study.settlement, in_percent(tell, "writing trades.csv"))


def _write_bills(
    folder: Path,
    study: Study,
    result: dict[str, Any],
    balances_micro: Mapping[str, int],
    recorded: "Recorded | None",
    tell: Progress,
) -> None:
    community = study.community
    tell("writing the statements and the report")
    tables.write_statements(folder / "statements.csv", study, balances_micro)
    documents = RunDocuments(sets=study.documents).model_dump_json()
    (folder / DOCUMENTS).write_text(documents + "\n", encoding="utf-8")
    # Not sealed, so that a run can be handed on for checking without its members' addresses and accounts.
    (folder / CONTACTS).write_text(RunContacts.of(community.spec).model_dump_json() + "\n", encoding="utf-8")
    if study.pairs:
        tables.write_pairs(folder / "pairs.csv", community.parties, study.pairs)
    write_report(folder / "report.html", study, result, recorded)
    (folder / RESULT).write_text(json.dumps(result, indent=2, allow_nan=False) + "\n", encoding="utf-8")
