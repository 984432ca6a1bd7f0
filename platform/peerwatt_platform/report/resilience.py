"""The report's sections on outages, the zone, wear and the reserve."""

from typing import Any

import numpy as np

from peerwatt.community.model import Community
from peerwatt.outages.outcome import FaultOutcome
from peerwatt.studies.findings import Findings, ReserveFinding, WearFinding, ZoneFinding
from peerwatt_platform.report import kit
from peerwatt_platform.report.kit.axes import Colour

_CHARTS_SHOWN = 3
_NAMES_SHOWN = 12
# More steps than this would be averaged, which hides the peaks that wear a battery.
_STEPS_SHOWN = 240
_CLASS_COLOURS: dict[str, Colour] = {"battery owners": "green", "other members": "blue", "outside users": "purple"}


def sections(community: Community, outcome: FaultOutcome | None, findings: Findings | None) -> list[kit.Section]:
    """Return the sections that apply to this run, which as a rule are none."""
    found = [_outages(community, outcome)] if outcome else []
    if findings and findings.zone:
        found.append(_zone(community, findings.zone))
    if findings and findings.wear:
        found.append(_wear(community, findings.wear))
    if findings and findings.reserve:
        found.append(_reserve(community, findings.reserve))
    return found


def _outages(community: Community, outcome: FaultOutcome) -> kit.Section:
    result, currency = outcome.result(), community.spec.currency
    both = (result["p2p"], result["alone"])
    metrics = [
        [label, *(kit.number(figures[key], decimals) for figures in both)]
        for label, key, decimals in (
            ("Load connected, %", "load_connected_pct", 1),
            ("Members disturbed", "members_disturbed", 0),
            ("Minutes disturbed, all members together", "minutes_disturbed", 0),
            ("Average disturbance, % of a member's load", "average_disturbance_pct", 1),
            ("Energy lost, kWh", "energy_lost_kwh", 1),
            (f"Compensation, {currency}", "compensation", 2),
        )
    ]
    faults = [
        [
            fault["kind"].capitalize(),
            fault["start"][:16].replace("T", " "),
            kit.number(fault["minutes"], 0),
            kit.money(fault["compensation"]),
            kit.money(fault["compensation_alone"]),
        ]
        for fault in result["faults"]
    ]
    return kit.section(
        "Outages",
        kit.table(["During the faults", "With trading", "Alone"], metrics),
        *_supply_charts(community, outcome),
        kit.table(["Fault", "Start", "Minutes", "Compensation", "Compensation alone"], faults, text_columns=2),
        kit.note("The network operator pays for feeder and transformer faults. Shed load is not billed."),
        _members(*both),
    )


def _members(p2p: dict[str, Any], alone: dict[str, Any]) -> str:
    keys = (("minutes_disturbed", 0), ("disturbance_pct", 1), ("compensation", 2))
    rows = [
        [member, *(kit.number(figures[key], decimals) for figures in (together, apart) for key, decimals in keys)]
        for (member, together), apart in zip(p2p["members"].items(), alone["members"].values(), strict=True)
        if together["disturbed"] or apart["disturbed"]
    ]
    header = [
        "Member",
        "Minutes",
        "Load lost, %",
        "Compensation",
        "Minutes alone",
        "Lost alone, %",
        "Compensation alone",
    ]
    return kit.details("Each member's disturbance", kit.table(header, rows)) if rows else ""


def _supply_charts(community: Community, outcome: FaultOutcome) -> list[str]:
    """Chart the load and what was served of it, around each of the first losses of supply."""
    timeline = community.timeline
    charts: list[str] = []
    step_s = 60 * timeline.step_minutes
    for outage in [outage for outage in outcome.outages if outage.cuts_supply][:_CHARTS_SHOWN]:
        first, stop = (outage.start_s - timeline.start_s) // step_s, -((timeline.start_s - outage.end_s) // step_s)
        margin = max((min(stop, timeline.count) - first) // 6, 1)
        span, rows = slice(max(first - margin, 0), stop + margin), outage.struck[: len(community.members)]
        load_kw = community.load_kw[rows, span].sum(axis=0)
        shed_kw, shed_alone_kw = (kw[rows, span].sum(axis=0) for kw in (outcome.shed_kw, outcome.alone_shed_kw))
        charts.append(
            kit.time_chart(
                f"Load around the {outage.kind} fault",
                timeline.cut(span),
                "kW",
                stacked=[
                    kit.Series("Served with trading", load_kw - shed_kw, "blue"),
                    kit.Series("Shed", shed_kw, "red"),
                ],
                lines=[kit.Series("Served alone", load_kw - shed_alone_kw, "ink")],
            )
        )
    return charts


def _zone(community: Community, zone: ZoneFinding) -> kit.Section:
    series = [kit.Series(name.capitalize(), size, _CLASS_COLOURS[name]) for name, size in zone.sizes.items()]
    first = ", ".join(zone.order[:_NAMES_SHOWN]) + ", …" * (len(zone.order) > _NAMES_SHOWN)
    carbon = zone.carbon_saved_kg and f"The batteries' timing saves {kit.number(zone.carbon_saved_kg)} kg of CO₂."
    return kit.section(
        "The zone",
        kit.day_chart(
            "Members that import nothing in the high tariff", community.timeline, "average day", stacked=series
        ),
        kit.note(f"As planned, before any fault. The order of joining on the first day: {first}"),
        kit.paragraph(carbon) if carbon else "",
    )


def _wear(community: Community, wear: WearFinding) -> kit.Section:
    shared_kw, singly_kw = wear.sample_kw
    steps = min(_STEPS_SHOWN, len(shared_kw))
    first = int(np.convolve(abs(shared_kw - singly_kw), np.ones(steps), "valid").argmax())
    shown = slice(first, first + steps)
    each_pct = np.array(list(wear.saved_pct_by_battery.values()))
    return kit.section(
        "Battery wear",
        kit.tiles(
            [
                ("Cycle loss saved", kit.percent(wear.saved_pct), "against discharging one by one"),
                ("At most", kit.percent(wear.optimum_saved_pct), "if owners' load were shared too"),
                ("Least for any battery", kit.percent(each_pct.min()), f"the most is {kit.percent(each_pct.max())}"),
            ]
        ),
        kit.time_chart(
            f"Discharge of the battery of {wear.sample_battery}",
            community.timeline.cut(wear.sample_day).cut(shown),
            "kW",
            lines=[
                kit.Series("One by one", singly_kw[shown], "grey"),
                kit.Series("As planned", shared_kw[shown], "green"),
            ],
        ),
        kit.note(
            f"From {kit.counted(wear.days, 'day')}. One by one, each battery carries its owner and some of the buyers, "
            "dealt at random."
        ),
    )


def _reserve(community: Community, reserve: ReserveFinding) -> kit.Section:
    currency = community.spec.currency
    rows = [
        [label, kit.number(with_it, 2), kit.number(without, 2), kit.number(without - with_it, 2)]
        for label, with_it, without in (
            ("Energy lost, kWh", reserve.energy_lost_kwh, reserve.energy_lost_without_kwh),
            ("Essential energy lost, kWh", reserve.essential_lost_kwh, reserve.essential_lost_without_kwh),
            (f"Compensation, {currency}", reserve.compensation, reserve.compensation_without),
        )
    ]
    return kit.section(
        "The reserve",
        kit.paragraph(
            f"Holding {reserve.hours:g} h of essential load on {kit.counted(reserve.days_held, 'day')} costs the "
            f"community {kit.money(reserve.cost, currency)}, including any charge that is left at the end."
        ),
        kit.table([f"In a transformer fault of {reserve.hours:g} h", "With the reserve", "Without", "Saved"], rows),
        kit.note(f"Means over {kit.counted(reserve.faults_tried, 'fault')}, one at every half-hour."),
    )
