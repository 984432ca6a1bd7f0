"""The chart page of `peerwatt outages`, which tries faults one by one, with trading and with each member alone."""

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.studies.outage_trials import SPREAD, OutageStudy
from peerwatt.timeline import DAY_S
from peerwatt_platform.report import kit

SPREAD_HEADER = ("", "Lowest", "Lower quartile", "Median", "Upper quartile", "Highest")


def outages_headline(study: OutageStudy) -> str:
    """Return the median load connected with trading and alone, as a sentence."""
    worse = int((study.gain_pct < 0).sum())
    return (
        f"Over {kit.counted(len(study.starts_s), 'fault')} of {kit.counted(study.minutes, 'minute')}, trading keeps a "
        f"median of {kit.percent(float(np.median(study.p2p.load_connected_pct)))} of the load connected, against "
        f"{kit.percent(float(np.median(study.alone.load_connected_pct)))} alone. "
        f"It makes {f'{worse:,}' if worse else 'none'} of them worse."
    )


def spread_rows(study: OutageStudy) -> list[list[str]]:
    """Return a row of quartiles for each metric, to go under `SPREAD_HEADER`."""
    currency = study.community.spec.currency
    figures = {
        "Load connected with trading, %": study.p2p.load_connected_pct,
        "Load connected alone, %": study.alone.load_connected_pct,
        "Resilience gain, points": study.gain_pct,
        "Energy lost with trading, kWh": study.p2p.energy_lost_kwh,
        "Energy lost alone, kWh": study.alone.energy_lost_kwh,
        f"Compensation saved, {currency}": study.compensation_saved,
    }
    return [
        [label, *(kit.number(float(value), 1) for value in np.percentile(values, list(SPREAD.values())))]
        for label, values in figures.items()
    ]


def _by_time_of_day(study: OutageStudy, title: str, values: Floats, unit: str) -> str:
    """Chart the median and the range over the days, by the local time at which the fault starts."""
    timeline = study.community.timeline
    at, into_s = np.divmod(study.starts_s - timeline.start_s, 60 * timeline.step_minutes)
    hours = (timeline.wall_s[at] + into_s) % DAY_S / 3600
    start_hours = np.unique(hours)
    low, median, high = np.array([np.percentile(values[hours == hour], [0, 50, 100]) for hour in start_hours]).T
    series = [kit.Series("Median", median, "blue")]
    if len(start_hours) < len(hours):
        series += [kit.Series("Best day", high, "green", dashed=True), kit.Series("Worst day", low, "red", dashed=True)]
    return kit.line_chart(title, start_hours, series, "Hour at which the fault starts", unit, zero=True)


def outages_page(study: OutageStudy) -> str:
    """Return the study as one HTML page."""
    spec = study.community.spec
    gain = "Percentage points of load connected"
    sections = [
        kit.section("The spread", kit.table(SPREAD_HEADER, spread_rows(study))),
        kit.section(
            "Resilience gain",
            kit.columns(
                kit.histogram("Gain from trading", study.gain_pct, gain, counted="faults"),
                _by_time_of_day(study, "Gain by time of day", study.gain_pct, "points"),
            ),
            kit.note(
                "Below zero, trading had emptied the batteries before the fault. "
                "A [reserve] in the community file guards against that."
            ),
        ),
        kit.section(
            "Compensation saved",
            kit.columns(
                kit.histogram(
                    "Saved by the network operator", study.compensation_saved, spec.currency, counted="faults"
                ),
                _by_time_of_day(study, "Saved by time of day", study.compensation_saved, spec.currency),
            ),
        ),
    ]
    return kit.page(
        f"{spec.name}: outages",
        sections,
        subtitle="A transformer fault at every half-hour, each tried on its own",
        headline=outages_headline(study),
        footer=kit.paragraph(f"Data: {spec.credit}") if spec.credit else "",
    )
