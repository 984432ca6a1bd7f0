"""Arrays as bytes, in NumPy's own formats and never pickled."""

import io
import zlib
from collections.abc import Mapping

import numpy as np


def pack(arrays: Mapping[str, np.ndarray]) -> bytes:
    """Compress named arrays of any shape."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return zlib.compress(buffer.getvalue(), 1)


def unpack(content: bytes) -> dict[str, np.ndarray]:
    """Read what `pack` wrote."""
    with np.load(io.BytesIO(zlib.decompress(content)), allow_pickle=False) as archive:
        return {name: archive[name] for name in archive.files}


def pack_rows(rows: object, dtype: str) -> bytes:
    """Compress one member's rows over a day. There are many of these, so they carry no header."""
    return zlib.compress(np.asarray(rows).astype(dtype).tobytes(), 1)


def unpack_rows(content: bytes, dtype: str, rows: int) -> np.ndarray:
    """Read what `pack_rows` wrote, as a table of so many rows."""
    return np.frombuffer(zlib.decompress(content), dtype).reshape(rows, -1).copy()
