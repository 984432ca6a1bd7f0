"""detail.npz: the terms and readings that a run's receipts are made from.

Format 1 holds four arrays of terms and `metered_wh`. Format 2 holds every array of `Terms` and `Readings` by its name,
in the narrowest integers, and with an axis of length 1 where nothing changes along it. Format 3 adds the inputs of an
attested rule, and is written only where there is one.
"""

import io
import json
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


class _Header(files.Stored):
    format: int = 3


def keep_detail(path: Path, whole: Period) -> None:
    """Raises `Contradiction` if the file is there already, with other content."""
    values = vars(whole.terms) | vars(Readings.of(whole.readings))
    arrays = {name: _compact(value) for name, value in values.items() if isinstance(value, np.ndarray)}
    rest = {name: value for name, value in vars(whole.terms).items() if name not in arrays}
    if rule := rest.pop("attested_rule"):
        rest["attested_rule"] = rule.name
        arrays |= {_RULE + name: _compact(values) if values.ndim else values for name, values in rule.inputs.items()}
    header = json.dumps({"format": 3 if rule else 2, "timeline": asdict(whole.timeline), "terms": rest})
    arrays["header"] = np.frombuffer(header.encode(), dtype=np.uint8)
    if not path.exists():
        files.write(path, _zipped(arrays))
    elif (kept := _load(path)).keys() != arrays.keys() or not all(np.array_equal(kept[n], arrays[n]) for n in kept):
        raise Contradiction(f"another settlement in {path.parents[1]}")


def load_detail(path: Path) -> Period:
    arrays = _load(path)
    try:
        header = json.loads(arrays.pop("header").tobytes())
        files.parse({"format": header["format"]}, _Header, str(path))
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
        raise Damaged(f"{path}: damaged: {error}") from None


def _compact(values: np.ndarray) -> np.ndarray:
    if (values == values[:1]).all():
        values = values[:1]
    return narrowed(values[:, :1] if (values == values[:, :1]).all() else values)


def _zipped(arrays: dict[str, np.ndarray]) -> bytes:
    """As `np.savez_compressed`, at a level that takes a fifth of its time."""
    with ZipFile(content := io.BytesIO(), "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)
    return content.getvalue()


def _load(path: Path) -> dict[str, np.ndarray]:
    try:
        with np.load(path) as stored:
            return dict(stored)
    except (ValueError, EOFError, TypeError, RuntimeError, BadZipFile, ZlibError) as error:
        raise Damaged(f"{path}: damaged: {error}") from None
