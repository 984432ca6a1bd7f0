"""Words for wishes that a plan misses, and for limits that no plan can keep."""

import numpy as np

from peerwatt.errors import InfeasibleError
from peerwatt.schedule.problem import Flows, Party, Problem

_NOTICEABLE = 1e-4
_WISHES = {
    "short_fleet": "the fleet is {kwh} kWh short of its departure level (departure_soc) at {time}",
    "short_battery": "the battery is {kwh} kWh short of the level it began with (initial_soc) at {time}",
    "short_shift": "{kwh} kWh of shifted load are still owed at {time}",
    "short_reserve": "the battery is {kwh} kWh short of its reserve at {time}",
}


def _amount(value: float) -> str:
    return f"{value:,.4f}".rstrip("0").rstrip(".")


def missed_wishes(problem: Problem, flows: Flows, keep: int | None = None) -> list[str]:
    """One line for each party and kind of wish that falls short within the first `keep` intervals."""
    lines = []
    for name, text in _WISHES.items():
        if name not in flows:
            continue
        short = flows[name][:, :keep] > _NOTICEABLE
        for row in np.flatnonzero(short.any(axis=1)):
            at, more = int(short[row].argmax()), short[row].sum() - 1
            line = text.format(kwh=_amount(flows[name][row, at]), time=problem.timeline.local(at + 1).isoformat())
            lines.append(f"{problem.parties[row].label}: {line}" + (f", and at {more} later times" if more else ""))
    return sorted(lines)


def infeasible(problem: Problem, flows: Flows) -> InfeasibleError:
    """The first breach in the solution of an elastic model."""
    unserved_kw, stranded_kw = flows["unserved_kw"], flows["stranded_kw"]
    breaches = np.argwhere((unserved_kw + stranded_kw).T > 1e-7)
    if len(breaches):
        at, row = min(breaches.tolist(), key=lambda cell: (cell[0], problem.parties[cell[1]].name))
        party, time = problem.parties[row], problem.timeline.labels[at]
        if unserved_kw[row, at] > stranded_kw[row, at]:
            cause = f"{_amount(unserved_kw[row, at])} kW of its load cannot be served within {_connection(party)}"
        else:
            cause = (
                f"{_amount(stranded_kw[row, at])} kW of generation that cannot be curtailed (curtail = false) or "
                f"ramped down have nowhere to go within {_outlets(problem, party)}"
            )
        found = f"{party.label} at {time}: {cause}"
    elif wishes := missed_wishes(problem, flows):
        party = next(party for party in problem.parties if wishes[0].startswith(f"{party.label}: "))
        limits = [f"charger_kw = {party.fleet.charger_kw:g}"] if party.fleet else []
        limits += [_connection(party)] if np.isfinite(party.connection_kw) else []
        found = f"{wishes[0]}, at best" + (f", within {' and '.join(limits)}" if limits else "")
    else:
        found = "its limits contradict each other by less than can be measured"
    return InfeasibleError(f"{problem.source}: no schedule is possible in the design {problem.design}: {found}")


def _connection(party: Party) -> str:
    return f"connection_kw = {party.connection_kw:g}"


def _outlets(problem: Problem, party: Party) -> str:
    meter = problem.shared_meter or party.meter
    limit_kw = float(np.min(meter.export_limit_kw)) if meter else np.inf
    limits = [f"export_limit_kw = {limit_kw:g}"] if np.isfinite(limit_kw) else []
    limits += [_connection(party)] if np.isfinite(party.connection_kw) else []
    return " and ".join(limits)
