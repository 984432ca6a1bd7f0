"""Series from DataFrames. They go through the table reader, so they are checked and joined as files are."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from peerwatt.errors import InputError
from peerwatt.series.gather import Opener, in_folder
from peerwatt.series.reader import read_content
from peerwatt.series.reading import Reading
from peerwatt.series.spec import FileSettings, SeriesFile

_SETTINGS = FileSettings(stamps="start", date_order="ymd", decimal=".", encoding="utf-8")


def with_frames(frames: Mapping[str, Any], folder: Path, wanted: Collection[str]) -> Opener:
    """Open these frames by their names, and any other name as a file in the folder."""

    def opened(entry: SeriesFile, timezone: str, points: Collection[str]) -> Reading:
        if (frame := frames.get(entry.file)) is None:
            return in_folder(folder)(entry, timezone, points)
        if not hasattr(getattr(frame, "index", None), "tz"):
            raise InputError(
                f"{entry.file}: give a DataFrame whose index is a DatetimeIndex, as from set_index('time')"
            )
        frame = frame.to_frame() if frame.ndim == 1 else frame
        # Other dates would compete with the index. Text stays where it is asked for, so that its error is named.
        frame = frame.loc[:, [dtype.kind in "iuf" or name in wanted for name, dtype in frame.dtypes.items()]]
        frame = frame.astype({name: "Int8" for name, dtype in frame.dtypes.items() if dtype.kind == "b"})
        # The format keeps the clock time where all of them are midnight.
        text = frame.to_csv(index_label="time", date_format="%Y-%m-%dT%H:%M:%S%z")
        return read_content(text.encode(), entry.file, timezone, _SETTINGS)

    return opened
