"""Set Peerwatt's figures for the street of Spiliopoulos et al. beside the paper's, as a Markdown table."""

from dataclasses import replace

import numpy as np
from resilient_street import street

from peerwatt.outages.outcome import through_faults
from peerwatt.schedule.zone.dispatch import zone_plan
from peerwatt.studies.findings import reserve_finding, wear_finding
from peerwatt.studies.outage_trials import study_outages
from peerwatt.studies.sizing import annuity, size_batteries

Row = tuple[str, str, str]
PAPER_FAULT = {"kind": "transformer", "start": "2025-03-21T09:40:00", "minutes": 180}
# Use less generation, from its Table 6.
PAPER_DAILY_KWH = 365


def _one_fault() -> list[Row]:
    community = street(faults=[PAPER_FAULT])
    result = through_faults(community, zone_plan(community, "alone"), zone_plan(community, "p2p")).result()

    def both(key: str, form: str) -> str:
        return " against ".join(form.format(result[design][key]) for design in ("p2p", "alone"))

    return [
        (
            "Fault at 09:40 for 3 h: compensation with trading and without",
            "£125 against £1,625",
            both("compensation", "£{:,.0f}"),
        ),
        (
            "Load connected in that fault",
            "60–100 % against 6–40 %, by the minute",
            both("load_connected_pct", "{:.0f} %"),
        ),
    ]


def _many_faults() -> list[Row]:
    # The 51st day lets the last faults of the 50th run past midnight.
    result = study_outages(street(51), days=50).result()
    gain, saved = result["gain_pct"], result["compensation_saved"]
    return [
        (
            f"Resilience gain over {result['faults']:,} faults",
            "up to 80 %, median 78 %",
            f"{gain['lowest']:.0f} to {gain['highest']:.0f} points, median {gain['median']:.0f}".replace("-", "−"),
        ),
        ("Faults that trading makes worse", "a few", f"{result['worse_with_trading']:,}"),
        (
            "Compensation saved",
            "median £400, down to −£2,000",
            f"median £{saved['median']:,.0f}, down to {'−' * (saved['lowest'] < 0)}£{abs(saved['lowest']):,.0f}",
        ),
    ]


def _wear() -> list[Row]:
    community = street(4)
    wear = wear_finding(community, zone_plan(community, "p2p"), couplings=250)
    each = list(wear.saved_pct_by_battery.values())
    ours = f"{min(each):.0f}–{max(each):.0f} %"
    homes = [member for member in community.members if not member.spec.outside]
    solar_kw, load_kw = (sum(getattr(home, key).mean() for home in homes) for key in ("generation_kw", "load_kw"))
    factor = (PAPER_DAILY_KWH / 24 + solar_kw) / load_kw
    members = tuple(replace(m, load_kw=factor * m.load_kw) if m in homes else m for m in community.members)
    light = replace(community, members=members)
    saved_pct = wear_finding(light, zone_plan(light, "p2p"), couplings=250).saved_pct_by_battery.values()
    longer_pct = [100 * saved / (100 - saved) for saved in saved_pct]
    return [
        ("Cycle loss saved against discharging one by one", "32–37 %", ours),
        (
            f"Longer life, at its net {PAPER_DAILY_KWH} kWh a day",
            "32–37 %",
            f"{min(longer_pct):.0f}–{max(longer_pct):.0f} %",
        ),
    ]


def _sizes() -> list[Row]:
    study = size_batteries(street(4, batteries=False))
    result, buyers = study.result(), study.buyers
    spec = study.community.spec

    def buyers_with(**keys: object) -> list:
        return size_batteries(replace(study.community, spec=spec.model_copy(update=keys))).buyers

    unlimited = buyers_with(network=spec.network.model_copy(update={"transformer_kw": None}))
    prices = {key: annuity(spec.sizing) * getattr(spec.sizing, key) for key in ("battery_price", "inverter_price")}
    paying_yearly = buyers_with(sizing=spec.sizing.model_copy(update=prices))
    return [
        (
            "Batteries that pay, before and after the correction",
            "27 and 18",
            f"{result['buyers_before_correction']} and {len(buyers)}",
        ),
        ("The same, with the outlay due every year", "", f"{len(paying_yearly)}"),
        ("Mean size", "32 kWh", f"{np.mean([advice.capacity_kwh for advice in buyers]):.1f} kWh"),
        ("The same, with no limit at the transformer", "", f"{np.mean([a.capacity_kwh for a in unlimited]):.1f} kWh"),
        (
            "A buyer's net present value",
            "£242 in its example",
            f"median £{np.median([advice.npv for advice in buyers]):,.0f}",
        ),
        ("The network operator's, in all", "a gain", f"{'−' * (study.dno_npv < 0)}£{abs(study.dno_npv):,.0f}"),
    ]


def _reserve() -> list[Row]:
    community = street(4, reserve={"hours": 3, "essential": ["essential"]})
    found = reserve_finding(community, zone_plan(community, "p2p"), lambda other: zone_plan(other, "p2p"))
    ours = (
        f"£{found.cost / found.days_held:.2f} a day; essential energy lost in a fault falls from "
        f"{found.essential_lost_without_kwh:.1f} to {found.essential_lost_kwh:.1f} kWh"
    )
    return [("A reserve for 3 h of essential load", "suggested only", ours)]


def comparisons() -> list[Row]:
    """What is compared, the paper's figure, and ours."""
    return [*_one_fault(), *_many_faults(), *_wear(), *_sizes(), *_reserve()]


if __name__ == "__main__":
    print("| Figure | Paper | Peerwatt |\n|---|---|---|")
    for row in comparisons():
        print(f"| {' | '.join(row)} |")
