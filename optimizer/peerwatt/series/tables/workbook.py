"""Workbooks, read in a process of their own.

The parser is native code that sizes its memory by what the file claims, so a damaged file can abort it.
Run as a script, this module imports nothing of Peerwatt and starts in a few hundredths of a second.
"""

import io
import json
import subprocess
import sys
from contextlib import suppress

MAX_MEMORY_BYTES = 3 * 2**30
MAX_SECONDS = 120
MAX_CELLS = 20_000_000


def sheets_of(content: bytes) -> dict[str, list[list[str]]]:
    """Return each visible sheet's rows as text. Raise `ValueError` with the cause if it cannot be read."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", __file__], input=content, capture_output=True, timeout=MAX_SECONDS, check=False
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"it takes more than {MAX_SECONDS} s to open") from None
    answer = "it is damaged or too large" if done.returncode else json.loads(done.stdout)
    if isinstance(answer, str):
        raise ValueError(answer)
    return answer


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # The exponent marks a true number, whose point can never be a thousands separator.
        text = repr(cell)
        return text[:-2] if text.endswith(".0") else text if "e" in text else f"{text}e0"
    if hasattr(cell, "total_seconds"):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    return str(cell)


def _convert(content: bytes) -> dict[str, list[list[str]]] | str:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    sheets, cells = {}, 0
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for about in book.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
                sheet = book.get_sheet_by_name(about.name)
                last_row, last_column = sheet.end or (0, 0)
                if (cells := cells + (last_row + 1) * (last_column + 1)) > MAX_CELLS:
                    return f"it spans more than {MAX_CELLS:,} cells"
                sheets[about.name] = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    except CalamineError as error:
        return str(error)
    return sheets


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    sys.stdout.write(json.dumps(_convert(sys.stdin.buffer.read())))
