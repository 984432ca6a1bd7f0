"""Messages for soft constraints that a plan misses, and for limits that no plan can keep."""

from dataclasses import replace
from functools import reduce

import numpy as np

from peerwatt.community.assets import ASSETS
from peerwatt.errors import InfeasibleError
from peerwatt.messages import joined, key_name, message
from peerwatt.schedule.model.problem import Flows, Party, Problem
from peerwatt.schedule.wording import amount, time_at

_NOTICEABLE_KWH = 1e-4
_WARNINGS = {f"short_{name}": word for asset in ASSETS for name, word in asset.shortfall_warnings.items()}


class Breach(InfeasibleError):
    """`party` is the one whose load or generation does not fit its limits, if that is the cause."""

    party: str | None = None


def missed_soft_constraints(problem: Problem, flows: Flows, keep: int | None = None) -> dict[str, int]:
    """Return a warning, with its party's row, for each soft constraint missed in the first `keep` intervals."""
    found = {}
    for name in _WARNINGS.keys() & flows.keys():
        short = flows[name][:, :keep] > _NOTICEABLE_KWH
        for row in np.flatnonzero(short.any(axis=1)).tolist():
            at, later = int(short[row].argmax()), int(short[row].sum()) - 1
            first = _WARNINGS[name](kwh=amount(flows[name][row, at]), time=time_at(problem.timeline, at + 1))
            said = joined([first, message("schedule.later", count=later) if later else ""], ", ")
            found[joined([_named(problem.parties[row]), said], ": ")] = row
    return dict(sorted(found.items()))


def infeasible(problem: Problem, flows: Flows) -> Breach:
    """Return the error for the first breach in the solution of an elastic model."""
    unserved_kw, stranded_kw = flows["unserved_kw"], flows["stranded_kw"]
    breaches = np.argwhere((unserved_kw + stranded_kw).T > 1e-7)
    if len(breaches):
        at, row = min(breaches.tolist(), key=lambda cell: (cell[0], problem.parties[cell[1]].name))
        party, unserved = problem.parties[row], unserved_kw[row, at] > stranded_kw[row, at]
        cause = message(
            "schedule.unserved" if unserved else "schedule.stranded",
            party=_named(party),
            time=time_at(problem.timeline, at),
            kw=amount(max(unserved_kw[row, at], stranded_kw[row, at])),
            limits=_listed({"connection_kw": party.connection_kw}) if unserved else _outlets(problem, party),
        )
    elif missed := missed_soft_constraints(problem, flows):
        warning, row = next(iter(missed.items()))
        party = problem.parties[row]
        short = [u for u in party.units if any(flows[f"short_{n}"][row].any() for n in u.asset.shortfall_warnings)]
        keys = {f"{unit.asset.key}.{key}": getattr(unit.keys, key) for unit in short for key in unit.asset.limited_by}
        limits = _listed(keys | {"connection_kw": party.connection_kw})
        within = limits and message("schedule.within", limits=limits)
        cause = joined([warning, message("schedule.at_best"), within], ", ")
    else:
        cause = message("schedule.contradiction")
    error = Breach(joined([problem.source, message("schedule.impossible", design=problem.design), cause], ": "))
    error.party = party.name if len(breaches) else None
    return error


def fit_forecast(problem: Problem, breach: Breach) -> tuple[Problem, str]:
    """Cut the forecast of the party at fault to what its limits carry, with a warning. Raise if nothing is cut."""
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
    warning = message(
        "schedule.forecast_cut",
        party=_named(party),
        limits=_outlets(problem, party),
        time=time_at(problem.timeline, int((cut_kw > 0).argmax())),
        kwh=amount(problem.timeline.step_hours * cut_kw.sum()),
    )
    return replace(problem, parties=tuple(fitted if other is party else other for other in problem.parties)), warning


def _named(party: Party) -> str:
    return message("schedule.member", member=party.name) if party.meter else message("schedule.shared_battery")


def _outlets(problem: Problem, party: Party) -> str:
    meter = problem.shared_meter or party.meter
    limits_kw = {"export_limit_kw": float(np.min(meter.export_limit_kw)) if meter else np.inf}
    return _listed(limits_kw | {"feed_in_limit_kw": party.feed_in_limit_kw, "connection_kw": party.connection_kw})


def _listed(limits: dict[str, float]) -> str:
    """Name the limits that are set."""
    given = {key_name(key): value for key, value in limits.items() if np.isfinite(value)}
    named: list[str] = [message("schedule.setting", setting=key, value=value) for key, value in given.items()]
    return reduce(lambda one, other: message("schedule.both", one=one, other=other), named) if named else ""
