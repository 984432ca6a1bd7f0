"""Set Peerwatt's figures for the street of Spiliopoulos et al. beside the paper's, as a Markdown table."""

import numpy as np
from resilient_street import street

from peerwatt.outages.outcome import through_faults
from peerwatt.schedule.zone.dispatch import zone_plan
from peerwatt.studies.findings import reserve_finding, wear_finding
from peerwatt.studies.outage_trials import study_outages
from peerwatt.studies.sizing import size_batteries

Row = tuple[str, str, str]
PAPER_FAULT = {"kind": "transformer", "start": "2025-03-21T09:40:00", "minutes": 180}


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
        ("Members disturbed in that fault, with trading", "8 of 80", f"{result['p2p']['members_disturbed']} of 80"),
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
    ours = (
        f"{wear.saved_pct:.0f} % ({min(each):.0f}–{max(each):.0f} % by battery); at most {wear.optimum_saved_pct:.0f} %"
    )
    return [("Cycle loss saved against discharging one by one", "32–37 %", ours)]


def _sizes() -> list[Row]:
    study = size_batteries(street(4, batteries=False))
    result, buyers = study.result(), study.buyers
    return [
        (
            "Batteries that pay, before and after the correction",
            "27 and 18",
            f"{result['buyers_before_correction']} and {len(buyers)}",
        ),
        ("Their mean size", "32 kWh", f"{np.mean([advice.capacity_kwh for advice in buyers]):.0f} kWh"),
        (
            "A buyer's net present value",
            "£242 in its example",
            f"median £{np.median([advice.npv for advice in buyers]):,.0f}",
        ),
    ]


def _reserve() -> list[Row]:
    community = street(4, reserve={"hours": 3, "essential": ["essential"]})
    found = reserve_finding(community, zone_plan(community, "p2p"), lambda other: zone_plan(other, "p2p"))
    ours = (
        f"£{found.cost / found.days_held:.2f} a day; essential energy lost in a fault falls from "
        f"{found.essential_lost_without_kwh:.1f} to {found.essential_lost_kwh:.1f} kWh, all energy from "
        f"{found.energy_lost_without_kwh:.1f} to {found.energy_lost_kwh:.1f} kWh"
    )
    return [("A reserve for 3 h of essential load", "suggested only", ours)]


def comparisons() -> list[Row]:
    """What is compared, the paper's figure, and ours."""
    return [*_one_fault(), *_many_faults(), *_wear(), *_sizes(), *_reserve()]


if __name__ == "__main__":
    print("| Figure | Paper | Peerwatt |\n|---|---|---|")
    for row in comparisons():
        print(f"| {' | '.join(row)} |")
