"""Bytes from disk, and text from bytes: the one place that decodes."""

import io
import stat
from pathlib import Path

from peerwatt.errors import InputError, suggest
from peerwatt.messages import message
from peerwatt.series.remedies import advised

MAX_FILE_BYTES = 256 * 2**20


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
    # Imported here, so that a command that reads no file starts sooner.
    from bs4 import UnicodeDammit

    try:
        if encoding or not content:
            text = content.decode(encoding or "ascii")
        else:
            text = UnicodeDammit(content, user_encodings=["utf-8", "cp1252"]).unicode_markup or ""
    except (UnicodeError, LookupError) as error:
        raise InputError(
            advised(message("file.wrong_encoding", file=name, encoding=str(encoding)), f": {error}", "encoding")
        ) from None
    text = text.rstrip("\x00\x1a").lstrip("\ufeff")
    if "\x00" in text:
        raise InputError(advised(message("file.binary", file=name), "; if it is text, set `encoding`", "encoding"))
    return io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)


def read_text(path: Path) -> str:
    """Read a file and `decode` it."""
    return decode(read_bytes(path), str(path))
