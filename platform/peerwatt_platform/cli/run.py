"""peerwatt run"""

import argparse
from pathlib import Path
from typing import Any

from peerwatt.community.load import load_community
from peerwatt.community.model import Community
from peerwatt.community.solver_options import METHOD_CHOICES
from peerwatt.pricing import RULES
from peerwatt.studies.study import Study, run_study
from peerwatt_platform.runs.folder import check_folder
from peerwatt_platform.runs.summary import summary
from peerwatt_platform.runs.write import check_ledger_options, write_run
from peerwatt_platform.terminal import progress


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the community file")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the bills, the report and the ledger")
    add("--pricing", metavar="RULE", help=f"use this price rule instead of the file's: {', '.join(RULES)}")
    add("--rolling", action="store_true", help="plan each day with one day's look-ahead, and show what that costs")
    add("--method", choices=METHOD_CHOICES, default="auto", help="exact hands the whole model to cvxpy, and is slower")
    add("--solver", metavar="NAME", help="with --method exact: a solver that cvxpy has, instead of ECOS and HIGHS")
    add("--time-limit", type=float, metavar="SECONDS", help="stop improving each design's plan after this time")
    add("--gap", type=float, metavar="SHARE", help="stop once a plan is proven this near its optimum: 0.01 is 1 %%")
    add("--no-ledger", action="store_true", help="compute the balances without recording them on a chain")
    add("--rpc", metavar="URL", help="record on this JSON-RPC node instead of the embedded chain")
    add("--keystore", type=Path, metavar="FILE", help="with --rpc: the paying key; set PEERWATT_KEYSTORE_PASSWORD")


def execute(args: argparse.Namespace) -> int:
    options = {"pricing": args.pricing, "rolling": args.rolling, "rpc": args.rpc, "keystore": args.keystore}
    options |= {"method": args.method, "solver": args.solver, "time_limit_s": args.time_limit, "gap": args.gap}
    run_and_print(load_community(args.file), args.out, ledger=not args.no_ledger, **options)
    return 0


def run_and_print(
    community: Community,
    out: Path,
    *,
    ledger: bool = True,
    rpc: str | None = None,
    keystore: Path | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Run a community into a folder, with the `options` of `run_study`. Return what result.json holds."""
    check_ledger_options(ledger, rpc, keystore)
    check_folder(out)
    with progress() as tell:
        study = run_study(community, progress=tell, **options)
    return write_and_print(study, out, ledger=ledger, rpc=rpc, keystore=keystore)


def write_and_print(
    study: Study, out: Path, *, ledger: bool, rpc: str | None = None, keystore: Path | None = None
) -> dict[str, Any]:
    """Write a study's folder, print its summary, and return its result."""
    with progress() as tell:
        result = write_run(study, out, ledger=ledger, rpc=rpc, keystore=keystore, progress=tell)
    print(summary(study, result), end="\n\n")
    if ledger:
        used = result["ledger"]
        print(
            f"Ledger: {used['transactions']:,} transactions, {used['gas_used']:,} gas. Check it: peerwatt verify {out}"
        )
    print(f"Report: {out / 'report.html'}")
    return result
