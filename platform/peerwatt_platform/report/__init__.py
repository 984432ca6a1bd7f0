"""The report of a run, and the kit that pages are built from."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from peerwatt.studies.study import Study
    from peerwatt_platform.runs.record import Recorded


def write_report(path: Path, study: "Study", result: dict[str, Any], ledger: "Recorded | None") -> None:
    """Write one self-contained page. The same study, result and ledger give the same bytes."""
    # Pages that want only the kit should not load the solver.
    from peerwatt_platform.report.document import render

    path.write_bytes(render(study, result, ledger).encode())
