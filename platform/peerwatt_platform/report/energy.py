"""Where the energy came from and went."""

from collections.abc import Mapping, Sequence
from functools import partial

from markupsafe import Markup

from peerwatt.arrays import Floats
from peerwatt.studies.study import Study
from peerwatt_platform.report import kit
from peerwatt_platform.report.flows import EnergyBalance, alone_flows
from peerwatt_platform.report.views import average_day, over_time

Names = Mapping[str, tuple[str, kit.Colour]]
_SOURCES: Names = {
    "own": ("Own generation", "orange"),
    "battery": ("Own battery", "green"),
    "neighbours": ("Neighbours", "blue"),
    "shared_battery": ("Shared battery", "purple"),
    "grid": ("Straight from the grid", "grey"),
}
_SURPLUS: Names = {
    "stored": ("Surplus stored", "sky"),
    "exported": ("Surplus exported", "yellow"),
    "curtailed": ("Surplus curtailed", "red"),
}
_USES: Names = {"own": ("Used on the spot", "orange"), "neighbours": ("Sold to neighbours", "blue"), **_SURPLUS}
# Settling in whole Wh leaves traces, which deserve no place in a legend.
_TRACE_SHARE = 5e-4


def energy_section(study: Study, together: EnergyBalance) -> kit.Section:
    """Show the sources of the members' energy and the uses of their generation, alone and together."""
    alone = alone_flows(study)
    least_kw = _least_kw(together)
    layers = {
        "stacked": _series(together.sources_kw, _SOURCES, least_kw),
        "below": _series(together.uses_kw, _SURPLUS, least_kw),
    }
    grid = [
        kit.Series("Alone", alone.import_kw - alone.export_kw, "grey"),
        kit.Series("Together", together.import_kw - together.export_kw, "blue"),
    ]
    # Where nothing can be stored or shifted, trading changes who pays and not what flows.
    reshaped = abs(grid[0].array - grid[1].array).sum() > 10 * least_kw
    days = [
        average_day(study, "The average day", "kW", **layers),
        average_day(study, "Net draw from the grid, average day", "kW", lines=grid) if reshaped else "",
    ]
    return kit.section(
        "Energy",
        kit.paragraph(_in_words(alone, together)),
        over_time(study, "Where the energy came from, and below the line where the surplus went", "kW", 250, **layers),
        kit.columns(*days) if any(days) else "",
        kit.columns(
            _split("What members used", [alone.sources_kw, together.sources_kw], _SOURCES, together),
            _split("What members generated", [alone.uses_kw, together.uses_kw], _USES, together),
        ),
        kit.note("Energy from a battery or a neighbour may itself have come from the grid."),
    )


def _least_kw(flows: EnergyBalance) -> float:
    return _TRACE_SHARE * flows.used_kwh / flows.step_hours


def _in_words(alone: EnergyBalance, together: EnergyBalance) -> str:
    drawn, fed, drawn_alone, fed_alone = (
        kit.number(flows.step_hours * flow_kw.sum(), together.decimals)
        for flows in (together, alone)
        for flow_kw in (flows.import_kw, flows.export_kw)
    )
    used = kit.number(together.used_kwh, together.decimals)
    return (
        f"The members used {used} kWh. They drew {drawn} kWh from the grid and fed in {fed}; "
        f"alone, they would have drawn {drawn_alone} and fed in {fed_alone}."
    )


def _series(flows_kw: Mapping[str, Floats], names: Names, least_kw: float) -> list[kit.Series]:
    shown = [key for key in names if flows_kw[key].sum() > least_kw]
    return [kit.Series(names[key][0], flows_kw[key], names[key][1]) for key in shown]


def _split(title: str, designs: Sequence[Mapping[str, Floats]], names: Names, together: EnergyBalance) -> Markup:
    """Return a table of kWh alone and together, under the same as bars."""
    hours, least_kw = together.step_hours, _least_kw(together)
    form = partial(kit.number, decimals=together.decimals)
    series = [
        kit.Series(label, [hours * flows_kw[key].sum() for flows_kw in designs], colour)
        for key, (label, colour) in names.items()
        if any(flows_kw[key].sum() > least_kw for flows_kw in designs)
    ]
    if not series:
        return Markup()
    rows = [[kit.swatch(one.colour) + one.label, *map(form, one.array)] for one in series]
    drawn = kit.bars(title, ["Alone", "Together"], series, "kWh", stacked=True, keyed=False, form=form)
    return Markup("<div>{}{}</div>").format(drawn, kit.table(["", "Alone", "Together"], rows))
