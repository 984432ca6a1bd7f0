"""Words for soft constraints that a plan misses, and for limits that no plan can keep."""

from dataclasses import replace

import numpy as np

from peerwatt.community.assets import ASSETS
from peerwatt.errors import InfeasibleError
from peerwatt.schedule.model.problem import Flows, Party, Problem

_NOTICEABLE = 1e-4
_SHORTFALL_WARNINGS = {f"short_{name}": text for asset in ASSETS for name, text in asset.shortfall_warnings.items()}


class Breach(InfeasibleError):
    """`party` is the one whose load or generation does not fit its limits, if that is the cause."""

    party: str | None = None


def _amount(value: float) -> str:
    return f"{value:,.4f}".rstrip("0").rstrip(".")


def missed_soft_constraints(problem: Problem, flows: Flows, keep: int | None = None) -> list[str]:
    """One line for each party and kind of soft constraint that falls short within the first `keep` intervals."""
    lines = []
    for name, text in _SHORTFALL_WARNINGS.items():
        if name not in flows:
            continue
        short = flows[name][:, :keep] > _NOTICEABLE
        for row in np.flatnonzero(short.any(axis=1)):
            at, more = int(short[row].argmax()), short[row].sum() - 1
            line = text.format(kwh=_amount(flows[name][row, at]), time=problem.timeline.local(at + 1).isoformat())
            lines.append(f"{problem.parties[row].label}: {line}" + (f", and at {more} later times" if more else ""))
    return sorted(lines)


def infeasible(problem: Problem, flows: Flows) -> Breach:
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
    elif missed := missed_soft_constraints(problem, flows):
        row, party = next((r, p) for r, p in enumerate(problem.parties) if missed[0].startswith(f"{p.label}: "))
        short = [
            u for u in party.units if any(flows[f"short_{name}"][row].any() for name in u.asset.shortfall_warnings)
        ]
        limits = [f"{key} = {getattr(unit.keys, key):g}" for unit in short for key in unit.asset.limited_by]
        limits += [_connection(party)] if np.isfinite(party.connection_kw) else []
        found = f"{missed[0]}, at best" + (f", within {' and '.join(limits)}" if limits else "")
    else:
        found = "its limits contradict each other by less than can be measured"
    error = Breach(f"{problem.source}: no schedule is possible in the design {problem.design}: {found}")
    error.party = party.name if len(breaches) else None
    return error


def fit_forecast(problem: Problem, breach: Breach) -> tuple[Problem, str]:
    """Cut the forecast of the party at fault to what its limits carry, and say so. Raises if that changes nothing."""
    party = next((party for party in problem.parties if party.name == breach.party), None)
    if party is None or party.meter is None:
        raise breach
    load_kw = np.minimum(party.load_kw, party.generation_kw + party.connection_kw)
    outlet_kw = np.minimum(party.outlet_kw, party.meter.export_limit_kw)
    generation_kw = np.minimum(party.generation_kw, load_kw + outlet_kw + party.curtailable_kw)
    cut_kw = party.load_kw - load_kw + party.generation_kw - generation_kw
    if not cut_kw.any():
        raise breach
    fitted = replace(party, load_kw=load_kw, generation_kw=generation_kw)
    warning = (
        f"{party.label}: the forecast does not fit within {_outlets(problem, party)}, first at "
        f"{problem.timeline.labels[int((cut_kw > 0).argmax())]}; the plan leaves out the excess, "
        f"{_amount(problem.timeline.step_hours * cut_kw.sum())} kWh"
    )
    return replace(problem, parties=tuple(fitted if other is party else other for other in problem.parties)), warning


def _connection(party: Party) -> str:
    return f"connection_kw = {party.connection_kw:g}"


def _outlets(problem: Problem, party: Party) -> str:
    meter = problem.shared_meter or party.meter
    limit_kw = float(np.min(meter.export_limit_kw)) if meter else np.inf
    limits = [f"export_limit_kw = {limit_kw:g}"] if np.isfinite(limit_kw) else []
    limits += [f"feed_in_limit_kw = {party.feed_in_limit_kw:g}"] if np.isfinite(party.feed_in_limit_kw) else []
    limits += [_connection(party)] if np.isfinite(party.connection_kw) else []
    return " and ".join(limits)
