"""Keep the loop through the meter stable, however slow, late or unaligned the sensors are.

The home's load is the meter's flow less the stores'. That holds only for readings of one moment, so it is worked out
from a meter reading that came after the last setpoint had taken effect. No setpoint changes until there is one.
"""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from peerwatt.operation.instruction import StoreKind
from peerwatt_platform.agent.config import ControlKeys

# A store's sensor that is silent for this long reports only changes, so its last value still holds.
_LONGEST_PERIOD_S = 60
# Soon after a write, a reading may still show the old flow. Taking half of each correction keeps the loop stable for
# readings that are up to three times later than `settle_s` allows.
_CAUTIOUS_WEIGHT, _CAUTIOUS_SETTLES = 0.5, 3


class Sample(NamedTuple):
    """A sensor's latest value, and when it came."""

    kw: float
    heard_s: float


class Feedback:
    """Estimates the home's load without its stores, and decides when a setpoint may change."""

    def __init__(self, keys: ControlKeys) -> None:
        self._keys = keys
        # The home's load without the stores. None while the meter is silent.
        self.load_kw: float | None = None
        # Each store's setpoint, and when it last changed.
        self._written: dict[StoreKind, Sample] = {}
        self._used_s, self._may_write = -inf, True

    def flow_kw(self, kind: StoreKind, sensor: Sample | None, now_s: float, *, cautious: bool = False) -> float:
        """Return a store's flow: its setpoint, until its sensor has had time to show what became of that.

        Be `cautious` for a user that takes the flow at its word, and not by halves.
        """
        setpoint_kw, written_s = self._written.get(kind, (0, -inf))
        settled_s = written_s + self._keys.settle_s * (_CAUTIOUS_SETTLES if cautious else 1)
        told = sensor and (sensor.heard_s >= settled_s or now_s >= settled_s + _LONGEST_PERIOD_S)
        return sensor.kw if sensor and told else setpoint_kw

    def observe(self, meter: Sample | None, stores: Mapping[StoreKind, Sample | None], now_s: float) -> None:
        """Bring `load_kw` up to date. Call it before the setpoints of a moment are worked out."""
        # A clock that was set back must not freeze the setpoints.
        self._written = {kind: Sample(kw, min(at_s, now_s)) for kind, (kw, at_s) in self._written.items()}
        written_s = max((sample.heard_s for sample in self._written.values()), default=-inf)
        if meter is None:
            self.load_kw, self._may_write = None, True
            return
        settles = (meter.heard_s - written_s) / self._keys.settle_s
        self._may_write = self.load_kw is None or (settles >= 1 and now_s >= written_s + self._keys.write_every_s)
        if self._may_write and (self.load_kw is None or meter.heard_s != self._used_s):
            shown_kw = meter.kw - sum(self.flow_kw(kind, sensor, now_s) for kind, sensor in stores.items())
            if self.load_kw is not None and settles < _CAUTIOUS_SETTLES:
                shown_kw = self.load_kw + _CAUTIOUS_WEIGHT * (shown_kw - self.load_kw)
            self.load_kw, self._used_s = shown_kw, meter.heard_s

    def held_kw(self, kind: StoreKind, wanted_kw: float, now_s: float, *, at_once: bool = False) -> float:
        """Return the setpoint to publish: the wanted one if it differs enough and may be written, or else the last."""
        last = self._written.get(kind)
        if last is None:
            # Standing still from the start is no change that a sensor has to show.
            self._written[kind] = Sample(wanted_kw, now_s if wanted_kw else -inf)
        elif wanted_kw != last.kw:
            worth_it = not wanted_kw or 1000 * abs(wanted_kw - last.kw) > self._keys.deadband_w
            if at_once or (worth_it and self._may_write):
                self._written[kind] = Sample(wanted_kw, now_s)
        return self._written[kind].kw
