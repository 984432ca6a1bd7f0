"""Zip and gzip, unpacked in memory and within a limit."""

import gzip
import io
import lzma
import zipfile
import zlib

from peerwatt.errors import InputError
from peerwatt.messages import message, message_of
from peerwatt.series.remedies import advised
from peerwatt.series.text import too_large

MAX_FILES = 2000
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, ValueError, OverflowError, RuntimeError)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def gunzip(content: bytes, name: str, limit_bytes: int) -> bytes:
    """Unpack a gzip file. Raise `InputError` if it is damaged or unpacks to more than `limit_bytes`."""
    try:
        # The trailer's size refuses an honest file at once; the bounded read catches the rest.
        if int.from_bytes(content[-4:], "little") in range(limit_bytes + 1, 1100 * len(content)):
            unpacked = None
        else:
            unpacked = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit_bytes + 1)
    except _DAMAGE as error:
        raise InputError(advised(message("file.damaged_gzip", file=name), f": {error}")) from None
    if unpacked is None or len(unpacked) > limit_bytes:
        raise InputError(message("file.or_cut_short", cause=message_of(too_large(name, limit_bytes))))
    return unpacked


def unzip(content: bytes, name: str, limit_bytes: int) -> dict[str, bytes] | None:
    """Return the files of a zip archive by name, or None if it is a workbook."""
    if content.count(b"PK\x01\x02") > MAX_FILES:
        raise InputError(message("file.too_many_files", file=name, most=MAX_FILES))
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
            if sum(entry.file_size for entry in entries) > limit_bytes:
                raise too_large(name, limit_bytes)
            if _WORKBOOK_PARTS & {entry.filename.replace("\\", "/") for entry in entries}:
                return None
            files = {}
            for entry in entries:
                if entry.flag_bits & 1:
                    raise InputError(message("file.password", file=name))
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError(message("file.compression", file=name))
                if not entry.filename.startswith("__MACOSX/") and not entry.filename.rpartition("/")[2].startswith("."):
                    with archive.open(entry) as file:
                        files[entry.filename] = file.read(entry.file_size + 1)
            return files
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(advised(message("file.damaged_archive", file=name), f": {error}")) from None
