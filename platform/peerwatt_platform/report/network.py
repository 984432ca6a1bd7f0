"""What the plans do to the network, and what keeping its limits costs."""

import numpy as np
from markupsafe import Markup

from peerwatt.studies.network import NetworkFindings, Stress
from peerwatt.studies.study import Study
from peerwatt_platform.report import kit
from peerwatt_platform.report.network_diagram import network_diagram
from peerwatt_platform.report.views import over_time

_MEMBERS_SHOWN = 40


def network_section(study: Study) -> kit.Section:
    """Show the worst voltages and loadings and who was curtailed, if the community has a network file."""
    found, network, spec = study.network, study.community.power_network, study.community.spec
    if found is None or network is None:
        return kit.section("")
    cases = {"Without limits": found.unlimited, "Alone": found.alone, "Together": found.together}
    keys = spec.network
    return kit.section(
        "The network",
        kit.paragraph(_summary(found, spec.currency)),
        _worst_table(study, cases),
        kit.note(
            "From an AC power flow of each interval of the plans, balanced and at unity power factor. Both alone and "
            "together are planned within the limits; the first column is together, planned as if there were none."
        ),
        kit.columns(
            network_diagram("The worst values without limits", network, found.unlimited, keys),
            network_diagram("The worst values together", network, found.together, keys),
        ),
        _loading_chart(study, cases),
        _curtailment(study, found),
    )


def _summary(found: NetworkFindings, currency: str) -> str:
    without, left = found.unlimited.intervals_outside, found.together.intervals_outside
    if not without and not left:
        return "The network carries the cheapest plan within its limits."
    outcome = (
        f"The plan still breaks a limit in {kit.counted(left, 'interval')}, where too little can be moved or curtailed."
        if left
        else "The plan keeps every limit."
    )
    return (
        f"The cheapest plan would break a limit of the network in {kit.counted(without, 'interval')}. {outcome} "
        f"The limits cost the community {kit.money(found.limits_cost, currency)}, and "
        f"{kit.number(float(found.curtailed_kwh.sum()), 0)} kWh of generation are given up."
    )


def _worst_table(study: Study, cases: dict[str, Stress]) -> Markup:
    keys, results = study.community.spec.network, [stress.result() for stress in cases.values()]
    figures = (
        ("Lowest voltage (pu)", "min_voltage_pu", keys.min_voltage_pu, 3),
        ("Highest voltage (pu)", "max_voltage_pu", keys.max_voltage_pu, 3),
        ("Highest line loading (%)", "max_line_loading_pct", keys.max_loading_pct, 1),
        ("Highest transformer loading (%)", "max_transformer_loading_pct", keys.max_loading_pct, 1),
        ("Intervals outside a limit", "intervals_outside_limits", 0, 0),
    )
    rows = [
        [label, *(kit.number(value, decimals) for value in (*(result[key] for result in results), limit))]
        for label, key, limit, decimals in figures
        if results[-1][key] is not None
    ]
    return kit.table(["", *cases, "Limit"], rows)


def _loading_chart(study: Study, cases: dict[str, Stress]) -> Markup:
    colours: tuple[kit.Colour, ...] = ("red", "grey", "blue")
    lines = [
        kit.Series(name, np.vstack([stress.rows("line"), stress.rows("transformer")]).max(axis=0, initial=0), colour)
        for (name, stress), colour in zip(cases.items(), colours, strict=True)
    ]
    limit = np.full(study.community.timeline.count, study.community.spec.network.max_loading_pct)
    lines.append(kit.Series("Limit", limit, "ink", dashed=True))
    return over_time(study, "The most loaded line or transformer", "%", 180, lines=lines)


def _curtailment(study: Study, found: NetworkFindings) -> str:
    rows = [row for row in np.argsort(-found.curtailed_kwh, kind="stable") if found.curtailed_kwh[row] >= 0.05]
    if not rows:
        return ""
    members = study.community.members
    table = [
        [
            members[row].id,
            members[row].spec.bus or "",
            kit.number(fed_kwh, 0),
            kit.number(cut_kwh, 0),
            kit.number(100 * cut_kwh / fed_kwh if fed_kwh else None, 1),
        ]
        for row in rows[:_MEMBERS_SHOWN]
        for fed_kwh, cut_kwh in [(found.unlimited_feed_in_kwh[row], found.curtailed_kwh[row])]
    ]
    header = ["Member", "Bus", "Would feed in (kWh)", "Given up (kWh)", "Share (%)"]
    return kit.table(header, table, caption="Who gave up generation", text_columns=2) + kit.note(
        "In each interval, all who bear on the limit give up the same share of what they would feed in. Over the "
        "whole period the shares differ, since members feed in at different hours and some can store."
    )
