"""Write docs/papers.md: run the examples and their sweeps, and set the results beside each paper's.

    python scripts/papers.py [--keep DIR]

The words are in papers.md.in, and every figure and verdict of ours is computed here. It takes a few minutes.
"""

import argparse
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from string import Template
from typing import Any

from peerwatt import load_community, run_study
from peerwatt.community.parse import read_keys
from peerwatt.pricing.distance import spread_shares
from peerwatt.studies.sweep.run import run_sweep
from peerwatt.studies.sweep.spec import parse_sweep

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "examples"
AGREES_WITHIN = 1.25
HEADER = ("Figure", "Paper", "Peerwatt", "Verdict")
Row = Sequence[str]


def table(header: Row, rows: Sequence[Row]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def number(value: float, form: str) -> str:
    return form.format(value).replace("-", "−")


def verdict(paper: float, ours: float) -> str:
    if paper == ours or (paper and 1 / AGREES_WITHIN <= ours / paper <= AGREES_WITHIN):
        return "agrees"
    return "same direction" if paper * ours > 0 else "differs"


def compared(what: str, paper: float, ours: float, form: str = "{:.1f} %") -> Row:
    return what, number(paper, form), number(ours, form), verdict(paper, ours)


def change_pct(before: float, after: float) -> float:
    return 100 * (after - before) / abs(before)


def swept(name: str, folder: Path) -> list[tuple[list[Any], dict[str, Any]]]:
    """Each scenario's place on the axes, with its result. One folder serves all sweeps, so none is solved twice."""
    file = EXAMPLES / name
    print(name, flush=True)
    sweep = run_sweep(parse_sweep(read_keys(file), file), file, folder)
    if sweep.failed:
        raise SystemExit(f"{file}: {sweep.failed[0].error}")
    return [(list(row.scenario.values.values()), json.loads((folder / row.file).read_bytes())) for row in sweep.rows]


def saether(folder: Path) -> dict[str, str]:
    areas = {area: result["indicators"] for (area,), result in swept("industrial-site/sweep-price-area.toml", folder)}
    base = areas["NO2"]

    def designs(what: str, paper: tuple[float, float], figure: Any, found: dict[str, Any] = base) -> list[Row]:
        return [
            compared(f"{what}, {name}", theirs, figure(found["designs"][design], found["designs"]["alone"]))
            for name, design, theirs in zip(("trading", "with the battery"), ("p2p", "p2p_storage"), paper, strict=True)
        ]

    def saving(design: dict[str, Any], _: Any) -> float:
        return design["saving_pct"]

    def change(*path: str) -> Any:
        def figure(design: Any, alone: Any) -> float:
            for key in path:
                design, alone = design[key], alone[key]
            return change_pct(alone, design)

        return figure

    rows = [
        *designs("Saving", (6.8, 11.0), saving),
        *designs("Saving at half the spot price", (6.8, 11.0), saving, areas["NO2 halved"]),
        *designs("Change in peak charges", (-15.0, -25.6), change("cost_by_component", "peak_charge")),
        *designs("Change in export", (-67.0, -87.9), change("export_kwh")),
        *designs("Change in curtailment", (-100, -100), change("curtailed_kwh")),
    ]
    pays = ("The battery pays at 140 US$ a kWh", "just", f"net present value {number(base['npv'], '{:,.0f}')} NOK")
    return {"saether": table(HEADER, [*rows, (*pays, "agrees" if base["npv"] >= 0 else "differs")])}


def chung() -> dict[str, str]:
    print("microgrids", flush=True)
    study = run_study(load_community(EXAMPLES / "microgrids/community.toml"))
    found = study.result()["indicators"]
    alone, p2p = found["designs"]["alone"], found["designs"]["p2p"]
    rows = [
        compared("Saving", 8.9, p2p["saving_pct"]),
        compared("Traded, as planned", 39_402, p2p["traded_kwh"], "{:,.0f} kWh"),
        compared("Average trading price", 173.2, found["mean_trade_price"], "{:.1f} won"),
        compared("Change in import", -0.4, change_pct(alone["import_kwh"], p2p["import_kwh"])),
        compared("Change in generators' output", 69.3, change_pct(alone["generator_kwh"], p2p["generator_kwh"])),
        compared("Change in batteries' output", 75.5, change_pct(alone["discharged_kwh"], p2p["discharged_kwh"])),
    ]
    return {"chung": table(HEADER, rows)}


def schindler(folder: Path) -> dict[str, str]:
    spreads = [r["indicators"] for (name, _), r in swept("village/sweep-spread.toml", folder) if "without" in name]
    community, storing = (load_community(EXAMPLES / f"village/{name}.toml") for name in ("community", "with-batteries"))
    studies = [run_study(one) for one in (community, storing.with_market(buyers_pay_least=True))]
    solar = [row for row, member in enumerate(community.members) if member.spec.generation]
    tariff = community.tariffs["flat"].spec
    prices = tariff.export_price + (tariff.import_price - tariff.export_price) * spread_shares(community)[solar]
    # Less than a kWh in the month is no trading relationship.
    pairs = [int((study.pairs.sent_kwh[solar] >= 1).sum()) for study in studies]
    without, batteries = (study.result()["indicators"]["designs"]["p2p"] for study in studies)

    def listed(what: str, paper: list[float], ours: Sequence[float], tolerance: float) -> Row:
        close = all(abs(a - b) <= tolerance for a, b in zip(paper, ours, strict=True))
        return what, *(", ".join(f"{v:.1f}" for v in side) for side in (paper, ours)), "agrees" if close else "differs"

    def trend(what: str, paper: str, key: str, form: str) -> Row:
        narrow, wide = spreads[-1][key], spreads[0][key]
        same = (wide > narrow) == (paper == "rises")
        return what, paper, f"from {form.format(narrow)} to {form.format(wide)}", "agrees" if same else "differs"

    rows = [
        listed("Mean price of each solar home, cents", [7.6, 7.5, 6.6, 6.9, 7.0], 100 * prices.mean(axis=1), 0.1),
        compared("Pairs that trade, without batteries", 71, pairs[0], "{:.0f}"),
        compared("Change in those pairs with batteries", -50.7, change_pct(*pairs)),
        compared("Change in trade with batteries", 195.8, change_pct(without["traded_kwh"], batteries["traded_kwh"])),
        compared("Change in export with batteries", -100, change_pct(without["export_kwh"], batteries["export_kwh"])),
        trend("Consumers' saving as the spread widens", "rises", "consumer_saving_pct", "{:.1f} %"),
        trend("Sellers' income as the spread widens", "falls", "sales_income", "{:.0f} EUR"),
    ]
    return {"schindler": table(HEADER, rows)}


def alvarado(folder: Path) -> dict[str, str]:
    # Table 3: self-consumption, self-sufficiency and saving.
    paper = [
        (91, 24, -1_375),
        (58, 36, -1_582),
        (58, 36, -904),
        (82, 29, 1_702),
        (91, 24, -1_375),
        (91, 24, -1_340),
        (91, 24, -1_306),
        (89, 23, -1_292),
        (91, 24, 1_575),
        (97, 18, 2_549),
    ]
    ours = [(name, result["indicators"]) for (name,), result in swept("tunis/sweep-scenarios.toml", folder)]
    keys = ("self_consumption_pct", "self_sufficiency_pct", "saving")
    rows = [
        [
            name,
            *("/".join(number(v, "{:,.0f}") for v in (one, found[key])) for one, key in zip(theirs, keys, strict=True)),
            verdict(theirs[-1], found["saving"]),
        ]
        for (name, found), theirs in zip(ours, paper, strict=True)
    ]
    base, flat = ours[0][1], ours[8][1]
    more_co2_pct = 100 * base["co2_avoided_by_trading_kg"] / base["designs"]["alone"]["co2_avoided_kg"]
    figures = [
        compared(
            "What the shared tiers cost: scenario 9 less 1", 2_950, flat["saving"] - base["saving"], "{:,.0f} TND"
        ),
        ("More CO2 avoided by trading, baseline", "26 %", f"{more_co2_pct:.0f} %", "not comparable"),
    ]
    header = [
        "Scenario",
        "Self-consumption, %",
        "Self-sufficiency, %",
        "Saving, TND",
        "Verdict on the saving",
    ]
    return {"alvarado_scenarios": table(header, rows), "alvarado": table(HEADER, figures)}


def spiliopoulos(folder: Path) -> dict[str, str]:
    from resilience_figures import comparisons

    tariffs = swept("resilient-street/sweep-tariffs.toml", folder)
    faults = swept("resilient-street/sweep-locations.toml", folder)

    def best(what: str, paper: list[str], figure: Any) -> Row:
        ours = max(tariffs, key=lambda scenario: figure(scenario[1]))[0]
        return what, ", ".join(paper), ", ".join(ours), "agrees" if ours == paper else "differs"

    def gains(location: str) -> list[float]:
        return [result["resilience"]["gain_pct"] for (place, _), result in faults if place == location]

    rows = [
        best("Tariff with the largest benefit", ["6/30 p", "12–22 h"], lambda r: r["indicators"]["saving"]),
        # The price level changes no flow, so the saving breaks the tie.
        best(
            "Tariff that saves most carbon",
            ["6/35 p", "07–22 h"],
            lambda r: (r["zone"]["carbon_saved_kg"], r["indicators"]["saving"]),
        ),
        *(
            compared(f"Median resilience gain, {location}", paper, median(gains(location)), "{:.0f} %")
            for location, paper in (("New Delhi", 80), ("Athens", 68), ("New York", 58))
        ),
    ]
    print("resilient-street", flush=True)
    return {"spiliopoulos": table(HEADER[:3], comparisons()), "spiliopoulos_sweeps": table(HEADER, rows)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the sweeps' results here, and reuse them")
    kept = parser.parse_args().keep
    with tempfile.TemporaryDirectory() as scratch:
        folder = kept or Path(scratch)
        tables = saether(folder) | chung() | schindler(folder) | alvarado(folder) | spiliopoulos(folder)
    words = Template((ROOT / "scripts/papers.md.in").read_text(encoding="utf-8"))
    (ROOT / "docs/papers.md").write_text(words.substitute(tables, within=AGREES_WITHIN), encoding="utf-8")


if __name__ == "__main__":
    main()
