"""Run a sweep into a folder, which keeps each scenario's result as soon as it is known."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from peerwatt.community.model import Community
from peerwatt.errors import InputError
from peerwatt.pace import Pace
from peerwatt.studies.sweep.cluster import connected, on_cluster
from peerwatt.studies.sweep.figures import SHOWN, Figure, chosen, figures_of, objective, pareto_front
from peerwatt.studies.sweep.inputs import Inputs, fingerprint
from peerwatt.studies.sweep.outlays import OutlayWatch
from peerwatt.studies.sweep.spec import Scenario, SweepSpec, scenarios_of
from peerwatt.studies.sweep.workers import cores, on_processes

RESULTS = "scenarios"


@dataclass
class Row:
    """One scenario's row in the sweep's table."""

    scenario: Scenario
    # Within the sweep's folder. Named by the inputs' fingerprint, so a changed input never finds an old result.
    file: str = ""
    error: str = ""
    reused: bool = False
    values: dict[str, float | None] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    on_front: bool = False


@dataclass(frozen=True)
class Sweep:
    """A finished sweep: a row for each scenario, and the figures to show."""

    spec: SweepSpec
    name: str
    credit: str
    rows: list[Row]
    figures: list[Figure]
    shown: list[Figure]
    objectives: list[Figure]
    # About figures that no scenario has, or that mislead.
    notes: list[str]

    @property
    def axes(self) -> list[str]:
        return list(self.rows[0].scenario.values)

    @property
    def failed(self) -> list[Row]:
        return [row for row in self.rows if row.error]


def run_sweep(
    spec: SweepSpec,
    source: Path,
    out: Path,
    *,
    jobs: int | None = None,
    dask: str | None = None,
    fresh: bool = False,
    progress: Callable[[str], None] = lambda _: None,
) -> Sweep:
    """Solve every scenario whose result `out` does not hold yet, or with `fresh` all. `source` is the sweep file."""
    inputs = Inputs(source.parent / spec.community)
    rows = [Row(scenario) for scenario in scenarios_of(spec)]
    try:
        figures = figures_of(spec, inputs.spec.currency)
        shown = [chosen(figures, name, "show") for name in spec.show or (*SHOWN, *spec.figures)]
        objectives = [objective(figures, text) for text in spec.pareto or ()]
        _check_one_can_run(inputs, rows)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None

    with ExitStack() as stack:
        client = None if dask is None else stack.enter_context(connected(dask))
        stack.enter_context(_locked(out))
        waiting: dict[str, list[Row]] = {}
        outlays = OutlayWatch()
        tasks = _tasks(inputs, rows, out, fresh, waiting, outlays.see)
        outcomes = on_processes(tasks, jobs or cores()) if client is None else on_cluster(tasks, client)
        progress(f"solving {len(rows):,} scenarios")
        pace = Pace()
        for solved, (file, outcome) in enumerate(stack.enter_context(closing(outcomes)), 1):
            if outcome.result is not None:
                _keep(out / file, outcome.result)
            for row in waiting.pop(file):
                row.error = outcome.error
            done = sum(bool(row.file or row.error) for row in rows) - sum(map(len, waiting.values()))
            progress(pace.line(f"{done:,} of {len(rows):,} scenarios done", solved / (solved + len(rows) - done)))

    notes = _read_figures(rows, figures, out) + outlays.notes()
    if objectives:
        for at in pareto_front([[row.values.get(f.name) for f in objectives] for row in rows], objectives):
            rows[at].on_front = True
    shown += [figure for figure in objectives if figure.name not in {other.name for other in shown}]
    shown = [figure for figure in shown if any(row.values.get(figure.name) is not None for row in rows)]
    if objectives and any(row.values for row in rows) and not any(row.on_front for row in rows):
        notes.append(f"There is no Pareto front: no scenario has both {objectives[0].name} and {objectives[1].name}.")
    name = spec.name or inputs.spec.name
    return Sweep(spec, name, inputs.spec.credit, rows, list(figures.values()), shown, objectives, notes)


def _check_one_can_run(inputs: Inputs, rows: list[Row]) -> None:
    """Raise `InputError` if no scenario can be built, before anything is written."""
    errors = []
    for row in rows:
        try:
            inputs.community(row.scenario)
        except InputError as error:
            errors.append(f"no scenario can run; the first, '{row.scenario.name}': {error}")
        else:
            return
    raise InputError(errors[0])


@contextmanager
def _locked(out: Path) -> Iterator[None]:
    (out / RESULTS).mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(out / RESULTS / ".lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"{out}: another sweep is writing to this folder") from None
    with held:
        yield


def _tasks(
    inputs: Inputs,
    rows: list[Row],
    out: Path,
    fresh: bool,
    waiting: dict[str, list[Row]],
    see: Callable[[Community], None],
) -> Iterator[tuple[str, Community]]:
    """Yield the communities to solve, one at a time. `waiting` gets the rows that each will answer."""
    begun = set()
    for row in rows:
        try:
            community = inputs.community(row.scenario)
        except InputError as error:
            row.error = str(error)
            continue
        see(community)
        row.file = f"{RESULTS}/{fingerprint(community)}.json"
        if row.file in waiting:
            waiting[row.file].append(row)
        elif (row.file in begun or not fresh) and _kept(out / row.file):
            row.reused = row.file not in begun
        else:
            waiting[row.file] = [row]
            begun.add(row.file)
            yield row.file, community


def _keep(path: Path, result: dict[str, Any]) -> None:
    unfinished = path.with_suffix(".part")
    unfinished.write_text(json.dumps(result, indent=1) + "\n", encoding="utf-8")
    unfinished.replace(path)


def _kept(path: Path) -> dict[str, Any] | None:
    """Return a stored result, or None. A file that a power cut left incomplete counts as missing."""
    try:
        result = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return result if isinstance(result, dict) and "indicators" in result else None


def _read_figures(rows: list[Row], figures: dict[str, Figure], out: Path) -> list[str]:
    """Fill in each row's values. Returns a note for each figure whose path leads nowhere in any result."""
    causes: dict[str, str] = {}
    for row in rows:
        if row.error:
            row.file = ""
        elif (result := _kept(out / row.file)) is None:
            row.error = f"{row.file} went missing"
        else:
            row.warnings = tuple(result["warnings"])
            for name, figure in figures.items():
                try:
                    row.values[name] = figure.value(result)
                except InputError as error:
                    causes[name] = f"No result has {figure.path}: {error}"
    return [cause for name, cause in causes.items() if not any(name in row.values for row in rows)]
