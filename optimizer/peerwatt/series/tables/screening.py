"""Sort out the columns that are no meter's energy, and find the running totals among the rest."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain

import numpy as np

from peerwatt.series.counters import seldom_falls
from peerwatt.series.source import Source, fold, words
from peerwatt.series.spec import Role
from peerwatt.series.tables.candidates import Candidate
from peerwatt.series.tables.vocabulary import sense_of
from peerwatt.series.units import quantity_in, without_unit

_TOTALS: dict[Role, Role] = {"import-total": "import", "export-total": "export"}


def apply_settings(candidates: Sequence[Candidate], source: Source) -> set[str]:
    """Give the roles that `columns` names, and return the names that were found."""
    found = set()
    alike = defaultdict(list)
    for candidate in candidates if source.settings.columns else ():
        alike[candidate.name, candidate.group.register, candidate.heading].append(candidate)
    for name, role in (source.settings.columns or {}).items():
        for normalise in (str, fold, _bare_words):
            if normalise(name) and (
                named := [own for key, own in alike.items() if normalise(name) in map(normalise, key)]
            ):
                found.add(name)
                for candidate in chain(*named):
                    candidate.take_for(_TOTALS.get(role, role), "setting")
                    candidate.is_running = role in _TOTALS
                break
    return found


@lru_cache(maxsize=4096)
def _bare_words(name: str) -> str:
    return words(without_unit(name))


def screen(candidates: Sequence[Candidate]) -> None:
    """Leave out what is evidently something else."""
    gas = {c.group.point for c in candidates if fold(c.group.unit) == "m3" and c.labels.layout.kind != "table"}
    has_others = any(map(_says_energy, candidates))
    for candidate in (c for c in candidates if c.use is None):
        sense, group = candidate.sense, candidate.group
        is_published = candidate.labels.layout.values is not None
        is_foreign = group.unit and not quantity_in(group.unit) and (is_published or sense_of(group.unit).subject)
        if group.point in gas or is_foreign:
            candidate.take_for("ignore", "other-quantity")
        elif sense.subject and (not is_published or sense.subject == "other-quantity"):
            candidate.take_for("label" if sense.subject == "identifier" else "ignore", sense.subject)
        elif sense.is_share and not is_published and any(not c.sense.is_share for c in _energies(candidates)):
            candidate.take_for("ignore", "share")
        elif not (_says_energy(candidate) or is_published) and _numbers_something(candidate, has_others):
            candidate.take_for("label", "identifier")
    undecided = [candidate for candidate in candidates if candidate.use is None]
    if any(c.own_unit for c in candidates if c.use not in ("ignore", "label")):
        for candidate in undecided:
            headed = sense_of(candidate.heading)
            if not (candidate.own_unit or headed.side or headed.either_way):
                candidate.take_for("ignore", "no-unit")
    _find_totals([candidate for candidate in undecided if candidate.use is None])


def _energies(candidates: Sequence[Candidate]) -> list[Candidate]:
    return [c for c in candidates if not c.sense.subject and (c.own_unit or c.sense.tells_of_energy)]


def _says_energy(candidate: Candidate) -> bool:
    return bool(candidate.labels.columns.own_quantity(candidate.index)) or sense_of(candidate.heading).tells_of_energy


def _numbers_something(candidate: Candidate, has_others: bool) -> bool:
    """Return whether it holds whole numbers that are constant, count rows, are a few codes or are too long."""
    cells = [cell.strip() for cell in candidate.labels.sheet.cells(candidate.index, 2000) if cell.strip()]
    if not cells or not all(re.fullmatch(r"[0-9]+", cell) for cell in cells):
        return False
    if min(map(len, cells)) > 12 or (has_others and len(cells) > 20 and len(set(cells)) <= 6 and "0" not in cells):
        return True
    steps = np.diff([float(cell) for cell in cells])
    return len(cells) > 1 and ((not steps.any() and len(cells[0]) > 3) or (len(cells) > 5 and (steps == 1).all()))


def _find_totals(candidates: list[Candidate]) -> None:
    for candidate in candidates:
        sense, is_published = candidate.sense, candidate.labels.layout.values is not None
        if is_published or candidate.is_power:
            continue
        is_said = sense.is_running or sense.is_daily
        if (
            candidate.growth == "running"
            or (is_said and candidate.growth in ("unclear", "daily"))
            or (sense.is_running and (np.diff(candidate.values[~np.isnan(candidate.values)]) >= 0).all())
        ):
            candidate.is_running = True
    totals = [candidate for candidate in candidates if candidate.is_running]
    for candidate in candidates:
        if candidate.is_running or candidate.is_power or candidate.labels.layout.values is not None:
            continue
        # A register that rests, or hardly moves, stands beside one that counts.
        is_alike = any(total.sense.is_running <= candidate.sense.is_running for total in totals)
        is_idle = candidate.is_empty and any(other.growth == "none" for other in candidates)
        if is_alike and not is_idle and (np.diff(candidate.values[~np.isnan(candidate.values)]) >= 0).all():
            candidate.is_running = True
        elif candidate.growth in ("unclear", "daily") or _may_be_idle_total(candidate, candidates):
            candidate.take_for("unknown", "may-be-total")


def _may_be_idle_total(candidate: Candidate, others: list[Candidate]) -> bool:
    """Return whether values that hardly move are headed as a total, or stand beside what may be one."""
    if candidate.is_empty or not seldom_falls(candidate.values):
        return False
    if candidate.sense.is_running and len(candidate.values) > 10:
        return True
    return candidate.growth == "constant" and any(other.growth in ("unclear", "running") for other in others)
