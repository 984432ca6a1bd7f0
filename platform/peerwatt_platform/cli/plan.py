"""`peerwatt plan` finds whether a roof and a battery would pay, at what size, and for whom."""

import argparse
from collections.abc import Iterator
from datetime import date
from functools import partial
from pathlib import Path

from peerwatt.community.load import load_community
from peerwatt.errors import InputError
from peerwatt.pace import in_percent
from peerwatt.studies.planning.answer import plan_investment
from peerwatt.studies.planning.result import Appraisal, PlanningResult, Sensitivity, Size
from peerwatt_platform.documents.handout import handout_pdf, member_pages_zip
from peerwatt_platform.labels import LANGUAGES
from peerwatt_platform.runs.folder import check_folder
from peerwatt_platform.terminal import money, progress, table

_CAUSES = {"import_price": "Grid price", "export_price": "Export price", "yield": "Yield"}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the community file; its roof and battery are the most that fits")
    add("--out", type=Path, metavar="DIR", help="the folder for plan.json, the handout and each member's page")
    add("--language", choices=LANGUAGES, help="the handout's (default: the file's billing.language)")
    add = partial(add, type=float, nargs="+", default=())
    add("--kwp", metavar="KWP", help="the roofs to try (default: sixths of the file's)")
    add("--battery-kwh", metavar="KWH", help="the batteries to try (default: none, and quarters of the file's)")


def execute(args: argparse.Namespace) -> int:
    if args.out:
        check_folder(args.out)
    elif args.language:
        raise InputError("--language is the handout's, which needs a folder; add --out DIR")
    community = load_community(args.file)
    with progress() as tell:
        advance = in_percent(tell, "valuing sizes and variations")
        result = plan_investment(
            community, lambda done, total: advance(done / total), kwp=args.kwp, battery_kwh=args.battery_kwh
        )
    print(*_described(result), sep="\n\n")
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)
        (args.out / "plan.json").write_text(result.model_dump_json(indent=2) + "\n", encoding="utf-8")
        language, today = args.language or community.spec.billing.language, date.today()
        (args.out / "handout.pdf").write_bytes(handout_pdf(result, language, today))
        (args.out / "members.zip").write_bytes(member_pages_zip(result, language, today))
        print(f"\nHandout for everyone: {args.out / 'handout.pdf'}")
        print(f"A page for each member alone: {args.out / 'members.zip'}")
        print(f"All figures, the members' included: {args.out / 'plan.json'}")
    return 0


def _whole(amount: float) -> str:
    return f"{round(amount):,}"


def _price(price: float | None) -> str:
    return "" if price is None else f"{price:.4f}"


def _mark(size: Size, best: Size) -> str:
    return "best" if size == best else "estimated" * size.estimated


def _assumption(varied: Sensitivity) -> str:
    if varied.change is None:
        return "Use as uneven as in real homes"
    return f"{_CAUSES[varied.cause]} {100 * varied.change:+.0f} %"


def _returns(found: Appraisal) -> list[str]:
    years = found.simple_payback_years
    return [_whole(found.outlay), _whole(found.npv), "never" if years is None else f"{years:.1f} years"]


def _range(result: PlanningResult) -> str:
    if (prices := result.price_range) is None:
        return "Nothing is shared." if result.price is None else "At no price does every member gain."
    ends = [
        f"{word} {_price(end)}"
        for word, end in (("above", prices.lowest), ("below", prices.highest))
        if end is not None
    ]
    own = _price(result.price)
    if result.buy_price is not None:
        own += f" for sellers, and the buyers' {_price(result.buy_price)} moves with it"
    return f"Every member gains at a price {' and '.join(ends) or 'of any size'}. The study's is {own}."


def _described(result: PlanningResult) -> Iterator[str]:
    best, year = result.best, result.year
    battery = f"a battery of {best.battery_kwh:,g} kWh" if best.battery_kwh else "no battery"
    choice = "the best size" if best.npv >= 0 else "no size pays. The one that loses least"
    verdict, buys = f"{choice} is {best.kwp:,g} kWp with {battery}", best.kwp or best.battery_kwh
    yield (
        f"{result.name}: {verdict if buys else 'no new equipment pays'}.\n"
        f"Members use {_whole(year.use_kwh)} kWh a year, generate {_whole(year.solar_kwh)} and share "
        f"{_whole(year.shared_kwh)}.\nAmounts are in {result.currency}, and net present values are over "
        f"{result.years} years at {100 * result.discount_rate:g} %."
    )
    sizes = [
        [f"{s.kwp:,g}", f"{s.battery_kwh:,g}", *map(_whole, (s.outlay, s.yearly_saving, s.npv)), _mark(s, best)]
        for s in result.sizes
    ]
    yield table(["kWp", "Battery kWh", "Outlay", "Saves a year", "NPV", ""], sizes)
    if not (buys or year.solar_kwh):
        return
    owners = [[result.members[id_].name, *_returns(o), _price(o.break_even_price)] for id_, o in result.owners.items()]
    together = ["All together", *_returns(result.together), ""]
    if buys:
        yield table(["Who pays", "Outlay", "NPV", "Simple payback", "Break-even price"], [*owners, together])
    yield _range(result)
    members = [[m.name, _whole(m.use_kwh), money(m.cost_before), money(m.saving)] for m in result.members.values()]
    yield table(["Member", "kWh a year", "Pays today", "Saves a year, before equipment"], members)
    moved = [[_assumption(s), _whole(s.yearly_saving), _whole(s.npv)] for s in result.sensitivities]
    yield table(["If instead", "Saves a year", "NPV"], moved)
    yield from ["\n".join(result.remarks)] * bool(result.remarks)
