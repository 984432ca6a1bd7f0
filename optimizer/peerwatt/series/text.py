"""Bytes from disk, and text from bytes: the one place that decodes."""

import codecs
import io
import stat
from pathlib import Path

import numpy as np

from peerwatt.errors import InputError, suggest

MAX_FILE_BYTES = 256 * 2**20

# UTF-32 first: its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Byte by byte, so that one stray byte does not garble a file that is otherwise UTF-8.
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def too_large(name: str, limit_bytes: int) -> InputError:
    return InputError(f"{name}: holds more than {limit_bytes / 2**20:g} MiB, the most that is read; split it")


def read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is {'a folder, ' * stat.S_ISDIR(status.st_mode)}not a file")
        if status.st_size > MAX_FILE_BYTES:
            raise too_large(str(path), MAX_FILE_BYTES)
        return path.read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        beside = sorted(other.name for other in path.parent.glob("*") if other.is_file())
        raise InputError(f"{path}: there is no such file{suggest(path.name, beside)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Text with plain line feeds. What is neither marked nor UTF-8 is taken as Windows-1252."""
    encoding = next((marked for mark, marked in _MARKS if content.startswith(mark)), encoding)
    head = content[:200]
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    if encoding is None and b"\r\n" in head and _ends_lines_in_pairs(content):
        content = content.replace(b"\r", b"")
    try:
        # Without its mark, most text is ASCII, which is much quicker to work on.
        text = content.decode(encoding or "utf-8-sig")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{name}: is not valid {encoding} text: {error}") from None
        text = content.decode("utf-8", errors="surrogateescape").translate(_STRAY_BYTES)
    text = text.rstrip("\x00\x1a").lstrip("\ufeff").removeprefix("ï»¿")
    if "\x00" in text:
        raise InputError(f"{name}: holds binary data, not text")
    if "\r" not in text:
        return text
    return io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)


def _ends_lines_in_pairs(content: bytes) -> bool:
    """Whether every carriage return has its line feed, so that dropping them all is the quickest way."""
    letters = np.frombuffer(content, dtype=np.uint8)
    return not content.endswith(b"\r") and bool((letters[np.flatnonzero(letters == 13) + 1] == 10).all())


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))
