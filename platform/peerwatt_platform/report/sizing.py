"""The chart page of `peerwatt size`."""

import numpy as np

from peerwatt.community.outage_keys import pounds_note
from peerwatt.studies.sizing import SizingStudy
from peerwatt_platform.report import kit


def sizing_headline(study: SizingStudy) -> str:
    """Say how many members a battery pays for, at what size, and how the network operator fares."""
    if not study.advice:
        return "Every member has a battery already."
    among = f"of {kit.counted(len(study.advice), 'member')} without one"
    if not study.buyers:
        return f"A battery pays for none {among}."
    total_kwh = sum(advice.capacity_kwh for advice in study.buyers)
    return (
        f"A battery pays for {len(study.buyers):,} {among}: {total_kwh:,.0f} kWh in all, "
        f"{total_kwh / len(study.buyers):,.1f} kWh on average.{_operators_part(study)}"
    )


def _operators_part(study: SizingStudy) -> str:
    spec = study.community.spec
    if not spec.zone.dno_share:
        return ""
    loses = study.dno_npv < 0
    return (
        f" The network operator pays {100 * spec.zone.dno_share:g} % of them, and {'loses' if loses else 'gains'} "
        f"{kit.money(abs(study.dno_npv), spec.currency)} before any compensation that they spare it."
        + " It would have to agree to that."
        * loses
    )


def _members_section(study: SizingStudy) -> kit.Section:
    spec, ranked = study.community.spec, sorted(study.advice, key=lambda advice: -advice.npv)
    if not ranked:
        return kit.section("")
    ranks = np.arange(1, len(ranked) + 1)

    def chart(title: str, first: list[float], final: list[float], unit: str) -> str:
        series = [kit.Series("Before the correction", first, "grey"), kit.Series("After it", final, "blue")]
        return kit.line_chart(title, ranks, series, "Members, by net present value", unit, zero=True)

    rows = [
        [
            advice.member,
            "yes" if advice.buys else "no",
            kit.number(advice.capacity_kwh, 1),
            *(kit.money(amount) for amount in (advice.outlay, advice.npv, advice.first_npv, advice.dno_npv)),
        ]
        for advice in ranked
    ]
    header = ["Member", "Buys", "kWh", "Outlay", "NPV", "NPV before correction", "Network operator's NPV"]
    return kit.section(
        "Members' batteries",
        kit.columns(
            chart("Net present value", [a.first_npv for a in ranked], [a.npv for a in ranked], spec.currency),
            chart("Best capacity", [a.first_capacity_kwh for a in ranked], [a.capacity_kwh for a in ranked], "kWh"),
        ),
        kit.note(
            "At first each battery is taken to sell all that its inverter allows. The correction runs the zone with "
            "every buyer's battery behind the transformer, and shrinks each to what it delivers."
        ),
        kit.details("Every member", kit.table(header, rows, caption=f"Money in {spec.currency}", text_columns=2)),
    )


def sizing_page(study: SizingStudy) -> str:
    """Return the study as one HTML page."""
    spec, keys = study.community.spec, study.community.spec.sizing
    labels = [f"{option.capacity_kwh:,g} kWh, {option.power_kw:,g} kW" for option in study.shared]
    shared = kit.section(
        "A shared battery",
        kit.bars(
            "Net present value", labels, [kit.Series("NPV", [o.npv for o in study.shared], "blue")], spec.currency
        ),
        kit.table(
            ["Size", "Outlay", "Saves a year", "NPV"],
            [
                [label, *(kit.money(amount) for amount in (option.outlay, option.yearly_saving, option.npv))]
                for label, option in zip(labels, study.shared, strict=True)
            ],
        ),
        kit.note("For the community as it stands, without the members' new batteries."),
    )
    assumptions = kit.bullets(
        [
            f"Representative days: {', '.join(study.days)}.",
            f"{kit.money(keys.battery_price, spec.currency)} per kWh, and "
            f"{kit.money(keys.inverter_price, spec.currency)} for an inverter of {keys.inverter_kw:g} kW.",
            f"{kit.counted(keys.years, 'year')} at a discount rate of {100 * keys.discount_rate:g} %. A member buys "
            f"for a profit above {kit.money(keys.minimum_profit, spec.currency)}.",
            f"The network operator bears {100 * spec.zone.dno_share:g} % of a member's outlay, and takes that share of "
            "its sales and carbon credit.",
            *pounds_note(keys, spec.currency),
        ]
    )
    return kit.page(
        f"{spec.name}: battery sizes",
        [_members_section(study), shared, kit.section("Assumptions", assumptions)],
        headline=sizing_headline(study),
        footer=kit.paragraph(f"Data: {spec.credit}") if spec.credit else "",
    )
