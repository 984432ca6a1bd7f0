"""From the home's latest measurements to its setpoints."""

from dataclasses import dataclass
from datetime import UTC, datetime

from peerwatt.operation.instruction import STORE_FLOWS, Instruction, StoreKind, setpoint
from peerwatt_platform.agent.config import AgentConfig, MeterSource
from peerwatt_platform.agent.journal import Journal, Values

# More than any home: a sensor's error code, as a rule.
_MAX_KW = 100_000


@dataclass(frozen=True)
class Command:
    """`mode` is instructed, fallback, or waiting while a measurement is missing."""

    kw: float
    mode: str


class Home:
    def __init__(self, config: AgentConfig, journal: Journal) -> None:
        self._config, self._journal = config, journal
        # Each source's value, and when it came.
        self._latest: dict[MeterSource, tuple[float | None, float]] = {}
        self._held: tuple[float, Values, Values] | None = None

    def hear(self, topic: str, payload: bytes, now_s: float, *, retained: bool = False) -> None:
        for source in self._config.sources:
            # A retained flow of the meter may be of any age.
            if source.topic == topic and not (retained and source == self._config.meter.power):
                self._latest[source] = source.value(payload), now_s

    def lose_contact(self) -> None:
        self._latest.pop(self._config.meter.power, None)

    def _value(self, source: MeterSource | None) -> float | None:
        return self._latest.get(source, (None, 0))[0] if source else None

    def _kw(self, source: MeterSource | None) -> float | None:
        watts = self._value(source)
        return None if watts is None or abs(watts) > 1000 * _MAX_KW else watts / 1000

    def _meter_kw(self, now_s: float) -> float | None:
        """Other sensors speak only when they change, so the meter alone shows whether the home is still heard."""
        meter = self._config.meter
        return self._kw(meter.power) if now_s - self._latest.get(meter.power, (0, 0))[1] <= meter.max_age_s else None

    def _level_kwh(self, kind: StoreKind, instruction: Instruction | None) -> float | None:
        keys, rules = self._config.stores[kind], getattr(instruction, kind, None)
        percent = self._value(keys.level)
        if percent is None or not 0 <= percent <= 100 or (keys.connected and not self._value(keys.connected)):
            return None
        return percent / 100 * (rules.limits.capacity_kwh if rules else keys.capacity_kwh)

    def record(self, now_s: float) -> None:
        """Enter what has held since the last call into the journal. Call it after each message, too."""
        if self._held and 0 < now_s - self._held[0] <= self._config.meter.max_age_s:
            self._journal.record(self._held[0], now_s, *self._held[1:])
        flows_kw: Values = {}
        levels_kwh: Values = {}
        if (meter_kw := self._meter_kw(now_s)) is not None:
            flows_kw |= {"import_kw": max(meter_kw, 0), "export_kw": max(-meter_kw, 0)}
            instruction = self._journal.instruction_at(datetime.fromtimestamp(now_s, UTC))
            for kind, keys in self._config.stores.items():
                names = STORE_FLOWS[kind]
                if (kw := self._kw(keys.power)) is not None:
                    flows_kw |= {names.charge: max(kw, 0), names.discharge: max(-kw, 0)}
                if (level_kwh := self._level_kwh(kind, instruction)) is not None:
                    levels_kwh[names.level] = level_kwh
        self._held = now_s, flows_kw, levels_kwh

    def commands(self, now_s: float) -> dict[StoreKind, Command]:
        now, stores = datetime.fromtimestamp(now_s, UTC), self._config.stores
        instruction, meter_kw = self._journal.instruction_at(now), self._meter_kw(now_s)
        flows_kw = {kind: self._kw(keys.power) for kind, keys in stores.items()}
        generation_kw = self._kw(self._config.meter.generation)
        commands = {}
        for kind, keys in stores.items():
            level_kwh = self._level_kwh(kind, instruction)
            blind = meter_kw is None or flows_kw[kind] is None
            # A battery that cannot see stands still. A car must still be full in the morning.
            if level_kwh is None or (blind and kind == "battery"):
                commands[kind] = Command(0, "waiting")
                continue
            own_kw = sum(kw or 0 for other, kw in flows_kw.items() if kind == "ev" or other == kind)
            found = setpoint(
                instruction,
                now,
                home_kw=0 if blind or meter_kw is None else meter_kw - own_kw,
                level_kwh=level_kwh,
                store=kind,
                generation_kw=generation_kw,
                limits=keys.limits(kind),
            )
            mode = "waiting" if blind else "fallback" if found.fallback else "instructed"
            commands[kind] = Command(max(found.kw, 0) if blind else found.kw, mode)
        return commands

    def bounds_kw(self, now_s: float) -> tuple[float | None, float | None]:
        """The most that may be fed in, and drawn."""
        now = datetime.fromtimestamp(now_s, UTC)
        if (instruction := self._journal.instruction_at(now)) is None or (at := instruction.interval_at(now)) is None:
            return None, None
        lowest_kw = instruction.meter_min_kw[at]
        return lowest_kw and -lowest_kw, instruction.meter_max_kw[at]
