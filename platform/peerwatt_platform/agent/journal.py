"""What the agent keeps on disk: the latest instructions, and the intervals that the gateway does not have yet."""

import json
import os
import threading
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

from peerwatt.errors import InputError
from peerwatt.operation.instruction import Instruction

FORMAT_VERSION = 1
KEPT_DAYS = 14
# An interval with a longer gap than this share is not sent at all.
_LEAST_COVERED = 0.98
# Mean powers in kW, and levels in kWh at the end, by name.
Values = dict[str, float]


class Journal:
    """The agent's stored state. It is safe to use from two threads. Intervals are keyed by their start in Unix time."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self.instructions: list[Instruction] = []
        # The start of any interval, and their length. None until the gateway has answered once.
        self.grid_s: tuple[int, int] | None = None
        self._ended: dict[int, Values] = {}
        self._start_s = 0
        # Of the running interval, by name: kW × seconds, and seconds.
        self._sums: dict[str, tuple[float, float]] = {}
        self._levels: Values = {}
        if path.exists():
            self._load()

    def _load(self) -> None:
        try:
            stored = json.loads(self._path.read_bytes())
            if (version := stored["format_version"]) == FORMAT_VERSION:
                self.instructions = [Instruction.from_dict(plain) for plain in stored["instructions"]]
                self.grid_s = stored["grid_s"] and (stored["grid_s"][0], stored["grid_s"][1])
                self._ended = {int(start_s): values for start_s, values in stored["ended"].items()}
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{self._path}: the agent's state is damaged ({error}); delete it") from None
        if version != FORMAT_VERSION:
            raise InputError(f"{self._path}: its format_version is {version!r}; upgrade Peerwatt")

    def save(self) -> None:
        """Write the state to its file, whole or not at all."""
        stored = {
            "format_version": FORMAT_VERSION,
            "instructions": [instruction.to_dict() for instruction in self.instructions],
            "grid_s": self.grid_s,
            "ended": self.ended(),
        }
        draft = self._path.with_name(f"{self._path.name}.new")
        with draft.open("w", encoding="utf-8") as file:
            json.dump(stored, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)

    def instruction_at(self, now: datetime) -> Instruction | None:
        """Return the instruction that covers a moment, or else the latest, which still knows the stores' limits."""
        known = self.instructions
        return next((one for one in known if one.interval_at(now) is not None), known[-1] if known else None)

    def record(self, since_s: float, until_s: float, flows_kw: Mapping[str, float], levels_kwh: Values) -> None:
        """Add flows that held for a while. One that is not named was not measured."""
        if self.grid_s is None:
            return
        origin_s, step_s = self.grid_s
        with self._lock:
            while since_s < until_s:
                start_s = int(since_s - (since_s - origin_s) % step_s)
                if start_s != self._start_s:
                    self._close(step_s)
                    self._start_s = start_s
                end_s = min(until_s, start_s + step_s)
                for name, kw in flows_kw.items():
                    total, covered_s = self._sums.get(name, (0, 0))
                    self._sums[name] = total + kw * (end_s - since_s), covered_s + end_s - since_s
                self._levels, since_s = levels_kwh if end_s == start_s + step_s else {}, end_s

    def _close(self, step_s: int) -> None:
        """End the running interval, and keep the flows that were measured for nearly all of it."""
        means = {
            name: total / held_s for name, (total, held_s) in self._sums.items() if held_s >= _LEAST_COVERED * step_s
        }
        if values := means | self._levels:
            self._ended[self._start_s] = values
        self._ended = {at: kept for at, kept in self._ended.items() if at > self._start_s - KEPT_DAYS * 86_400}
        self._sums, self._levels = {}, {}

    def ended(self) -> dict[int, Values]:
        """Return the intervals that have ended and are not sent yet."""
        with self._lock:
            return dict(self._ended)

    def forget(self, starts_s: list[int]) -> None:
        """Drop intervals that have been sent."""
        with self._lock:
            for start_s in starts_s:
                self._ended.pop(start_s, None)
