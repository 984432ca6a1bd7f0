"""`peerwatt compare` shows what each member pays under each price rule."""

import argparse
import json
from pathlib import Path
from typing import Any

from peerwatt.community.load import load_community
from peerwatt.studies.compare import compare_rules
from peerwatt_platform.terminal import money, progress, table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the community file")
    parser.add_argument("--json", action="store_true", help="print JSON, with the costs before the guarantee too")


def execute(args: argparse.Namespace) -> int:
    with progress() as tell:
        comparison = compare_rules(load_community(args.file), progress=tell)
    print(json.dumps(comparison, indent=2) if args.json else _described(comparison))
    return 0


def _described(comparison: dict[str, Any]) -> str:
    alone, rules = comparison["alone_cost"], comparison["rules"]
    rows = [
        [member, money(cost), *(money(r["cost"][member]) + " *"[member in r["would_lose"]] for r in rules.values())]
        for member, cost in alone.items()
    ]
    rows.append(["Total", money(sum(alone.values())), *(f"{money(sum(r['cost'].values()))} " for r in rules.values())])
    lines = [
        f"What each member pays, in {comparison['currency']}",
        "",
        table(["Member", "alone", *(f"{name} " for name in rules)], rows),
        "",
    ]
    losses = [
        f"  {name}: "
        + ", ".join(f"{m} by {money(rule['cost_without_guarantee'][m] - alone[m])}" for m in rule["would_lose"])
        for name, rule in rules.items()
        if rule["would_lose"]
    ]
    if losses:
        lines += ["* Pays more than alone without the guarantee:", *losses]
    else:
        lines.append("No one would lose without the guarantee, under any rule.")
    return "\n".join(lines + [f"Left out: {name}, because {cause}." for name, cause in comparison["skipped"].items()])
