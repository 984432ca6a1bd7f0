"""Bytes from disk, and text from bytes: the one place that decodes."""

import codecs
import io
import json
import stat
from pathlib import Path

from peerwatt.errors import InputError, suggest
from peerwatt.messages import message
from peerwatt.series.remedies import advised

MAX_FILE_BYTES = 256 * 2**20
_AS_WINDOWS_1252 = "peerwatt.windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decode only the bytes that are no UTF-8, so that one stray byte does not garble a whole file."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_AS_WINDOWS_1252, _as_windows_1252)


def too_large(name: str, limit_bytes: int) -> InputError:
    """Return the error for a file above the size limit."""
    return InputError(message("file.too_large", file=name, most=limit_bytes / 2**20))


def read_bytes(path: Path) -> bytes:
    """Return a file's content. Raise `InputError` if it is missing, unreadable or too large."""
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
    """Return the text, with plain line feeds. Without `encoding`, it is Unicode or else Windows-1252."""
    # This goes by a byte-order mark, or else by where the first letters have their zero bytes.
    found = json.detect_encoding(content)
    is_guessed = encoding is None and found.startswith("utf-8")
    if encoding is None or found in ("utf-16", "utf-32"):
        encoding = found
    try:
        text = content.decode(encoding, _AS_WINDOWS_1252 if is_guessed else "strict")
    except (UnicodeError, LookupError) as error:
        raise InputError(
            advised(message("file.wrong_encoding", file=name, encoding=encoding), f": {error}", "encoding")
        ) from None
    text = text.rstrip("\x00\x1a").lstrip("\ufeff").removeprefix("ï»¿")
    if "\x00" in text:
        raise InputError(advised(message("file.binary", file=name), "; if it is text, set `encoding`", "encoding"))
    return io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)


def read_text(path: Path) -> str:
    """Read a file and `decode` it."""
    return decode(read_bytes(path), str(path))
