"""detail.npz: the terms and readings that a run's receipts are made from.

Format 1 holds four arrays of terms and `metered_wh`. Format 2 holds every array of `Terms` and `Readings` by its name,
in the narrowest integers, and with an axis of length 1 where nothing changes along it. Format 3 adds the inputs of an
attested rule, and is written only where there is one.
"""

import io
import json
import math
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile
from zlib import error as ZlibError

import numpy as np

from peerwatt.settlement.attested import AttestedRule
from peerwatt.settlement.clearing import Readings, Terms
from peerwatt.settlement.integers import narrowed
from peerwatt.timeline import Timeline
from peerwatt_platform.ledger import Contradiction, Damaged, LedgerError, Period
from peerwatt_platform.ledger import folder as files

_RULE = "rule."
# Room for 32 tables in 64 bits.
_MOST_BYTES_A_CELL = 256


class _Header(files.Stored):
    format: int = 3


def keep_detail(path: Path, whole: Period) -> None:
    """Write the file. Raises `Contradiction` if it is there already, with other content."""
    arrays = _arrays_of(whole)
    if not path.exists():
        files.write(path, _zipped(arrays))
        return
    kept = _load(path, str(path))
    if kept.keys() != arrays.keys() or not all(np.array_equal(kept[name], arrays[name]) for name in kept):
        raise Contradiction(f"another settlement in {path.parents[1]}")


def load_detail(path: Path) -> Period:
    """Read the file."""
    return _period_of(_load(path, str(path)), str(path))


def detail_bytes(period: Period) -> bytes:
    """Return what the file would hold."""
    return _zipped(_arrays_of(period))


def detail_from(content: bytes, source: str, most_cells: int) -> Period:
    """Read what someone else has sent, unless it would unpack to more than tables of so many cells can."""
    most_bytes = 2**20 + _MOST_BYTES_A_CELL * most_cells
    period = _period_of(_load(io.BytesIO(content), source, most_bytes), source)
    if len(period.terms.parties) * period.timeline.count > most_cells:
        raise Damaged(f"{source}: larger than the period")
    return period


def _arrays_of(whole: Period) -> dict[str, np.ndarray]:
    values = vars(whole.terms) | vars(Readings.of(whole.readings))
    arrays = {name: _compact(value) for name, value in values.items() if isinstance(value, np.ndarray)}
    rest = {name: value for name, value in vars(whole.terms).items() if name not in arrays}
    if rule := rest.pop("attested_rule"):
        rest["attested_rule"] = rule.name
        arrays |= {_RULE + name: _compact(values) if values.ndim else values for name, values in rule.inputs.items()}
    header = json.dumps({"format": 3 if rule else 2, "timeline": asdict(whole.timeline), "terms": rest})
    arrays["header"] = np.frombuffer(header.encode(), dtype=np.uint8)
    return arrays


def _period_of(arrays: dict[str, np.ndarray], source: str) -> Period:
    try:
        header = json.loads(arrays.pop("header").tobytes())
        files.parse({"format": header["format"]}, _Header, source)
        timeline = Timeline(**header["timeline"])
        values: dict[str, Any] = {n: tuple(v) if isinstance(v, list) else v for n, v in header["terms"].items()}
        shape = len(values["parties"]), timeline.count
        for name in list(arrays):
            stored = arrays.pop(name).astype(np.int64, casting="safe")
            values[name] = np.broadcast_to(stored, shape) if stored.ndim or not name.startswith(_RULE) else stored
        if "attested_rule" in values:
            inputs = {name.removeprefix(_RULE): values.pop(name) for name in list(values) if name.startswith(_RULE)}
            values["attested_rule"] = AttestedRule(values["attested_rule"], inputs)
        if header["format"] == 1:
            readings = Readings.of(values.pop("metered_wh"))
        else:
            readings = Readings(**{entry.name: values.pop(entry.name, None) for entry in fields(Readings)})
        return Period(timeline, Terms(**values), readings)
    except LedgerError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise Damaged(f"{source}: damaged: {error}") from None


def _compact(values: np.ndarray) -> np.ndarray:
    if (values == values[:1]).all():
        values = values[:1]
    return narrowed(values[:, :1] if (values == values[:, :1]).all() else values)


def _zipped(arrays: dict[str, np.ndarray]) -> bytes:
    """Pack the arrays as `np.savez_compressed` does, at a level that takes a fifth of its time."""
    with ZipFile(content := io.BytesIO(), "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)
    return content.getvalue()


def _load(file: Path | io.BytesIO, source: str, most_bytes: float = math.inf) -> dict[str, np.ndarray]:
    try:
        with np.load(file) as stored:
            if sum(member.file_size for member in stored.zip.infolist()) > most_bytes:
                raise ValueError("it unpacks to more than the period can hold")
            return dict(stored)
    except (ValueError, EOFError, TypeError, RuntimeError, MemoryError, BadZipFile, ZlibError) as error:
        raise Damaged(f"{source}: damaged: {error}") from None
