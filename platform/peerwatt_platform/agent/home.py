"""Turn the home's latest measurements into setpoints."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from math import inf

from peerwatt.operation.instruction import STORE_FLOWS, HomeReading, Instruction, StoreKind, StoreReading, setpoint
from peerwatt_platform.agent.config import AgentConfig, MeterSource
from peerwatt_platform.agent.feedback import Feedback, Sample
from peerwatt_platform.agent.journal import Journal, Values
from peerwatt_platform.client import LiveSetpoints

# More than any home: a sensor's error code, as a rule.
_MAX_KW = 100_000


@dataclass(frozen=True)
class Command:
    """A store's setpoint. `mode` is steered, instructed, fallback, or waiting while a measurement is missing."""

    kw: float
    mode: str


_WAITING = Command(0, "waiting")


@dataclass(frozen=True)
class Action:
    """What the battery does: self-consumption, hold, charge or discharge; and the meter's flow that comes of it."""

    name: str = "waiting"
    grid_kw: float | None = None
    since_s: float = -inf


class Home:
    """The home's latest measurements, and the setpoints that follow from them. It does no input or output."""

    def __init__(self, config: AgentConfig, journal: Journal) -> None:
        self._config, self._journal = config, journal
        # Each source's value, and when it came.
        self._latest: dict[MeterSource, tuple[float | None, float]] = {}
        self._held: tuple[float, Values, Values] | None = None
        self._feedback, self.action = Feedback(config.control), Action()
        # The gateway's setpoints by the site's meter, and when they were asked for.
        self._steered: tuple[LiveSetpoints, float] | None = None

    def hear(self, topic: str, payload: bytes, now_s: float, *, retained: bool = False) -> None:
        """Take in an MQTT message, for each source that reads its topic."""
        for source in self._config.sources:
            # A retained flow of a meter may be of any age.
            if source.topic == topic and not (retained and source in self._config.meters):
                self._latest[source] = source.value(payload), now_s

    def lose_contact(self) -> None:
        """Forget the meter's value, so that nothing is steered by it until a new one comes."""
        for source in self._config.meters:
            self._latest.pop(source, None)

    def steer(self, setpoints: LiveSetpoints | None, asked_s: float) -> None:
        """Take the gateway's setpoints. They hold from when they were asked for, so a slow answer lasts no longer."""
        self._steered = (setpoints, asked_s) if setpoints else None

    def _steered_kw(self, kind: StoreKind, now_s: float) -> float | None:
        if self._steered is None or not 0 <= now_s - self._steered[1] <= self._steered[0].valid_s:
            return None
        return self._steered[0].ev_kw if kind == "ev" else self._steered[0].battery_kw

    def site_reading(self, now_s: float) -> Sample | None:
        """Return the latest flow of the site's meter, unless that is silent."""
        return self._fresh(keys.power, now_s) if (keys := self._config.site_meter) else None

    def live_reading(self, now_s: float) -> HomeReading | None:
        """Return what the gateway steers by. A store that cannot be steered counts as a part of the home."""
        if (home_kw := self._feedback.load_kw) is None or self._meter(now_s) is None:
            return None
        instruction, stores = self._journal.instruction_at(datetime.fromtimestamp(now_s, UTC)), {}
        for kind, keys in self._config.stores.items():
            kw = self._feedback.flow_kw(kind, sensor := self._sample(keys.power), now_s, cautious=True)
            if sensor is None or (level_kwh := self._level_kwh(kind, instruction)) is None:
                home_kw += kw
            else:
                stores[kind] = StoreReading(kw, level_kwh)
        return HomeReading(home_kw, stores)

    def _value(self, source: MeterSource | None) -> float | None:
        return self._latest.get(source, (None, 0))[0] if source else None

    def _kw(self, source: MeterSource | None) -> float | None:
        watts = self._value(source)
        return None if watts is None or abs(watts) > 1000 * _MAX_KW else watts / 1000

    def _fresh(self, source: MeterSource, now_s: float) -> Sample | None:
        sample = self._sample(source)
        return sample if sample and abs(now_s - sample.heard_s) <= self._config.meter.max_age_s else None

    def _meter(self, now_s: float) -> Sample | None:
        """Return a meter's flow, or None if it is too old.

        Other sensors may report only changes, so have no age limit.
        """
        return self._fresh(self._config.meter.power, now_s)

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
        if meter := self._meter(now_s):
            flows_kw |= {"import_kw": max(meter.kw, 0), "export_kw": max(-meter.kw, 0)}
            instruction = self._journal.instruction_at(datetime.fromtimestamp(now_s, UTC))
            for kind, keys in self._config.stores.items():
                names = STORE_FLOWS[kind]
                if (kw := self._kw(keys.power)) is not None:
                    flows_kw |= {names.charge: max(kw, 0), names.discharge: max(-kw, 0)}
                if (level_kwh := self._level_kwh(kind, instruction)) is not None:
                    levels_kwh[names.level] = level_kwh
        self._held = now_s, flows_kw, levels_kwh

    def _sample(self, source: MeterSource) -> Sample | None:
        return None if (kw := self._kw(source)) is None else Sample(kw, self._latest[source][1])

    def commands(self, now_s: float) -> dict[StoreKind, Command]:
        """Return what each store is to do from now on. The caller must publish it."""
        now, stores, feedback = datetime.fromtimestamp(now_s, UTC), self._config.stores, self._feedback
        instruction, sensors = self._journal.instruction_at(now), {k: self._sample(s.power) for k, s in stores.items()}
        feedback.observe(self._meter(now_s), sensors, now_s)
        commands, home_kw = {}, feedback.load_kw
        for kind, keys in stores.items():
            level_kwh, blind = self._level_kwh(kind, instruction), home_kw is None or sensors[kind] is None
            # Without measurements a battery stands still. A car must still be full in the morning.
            if level_kwh is None or (blind and kind == "battery"):
                commands[kind] = Command(feedback.held_kw(kind, 0, now_s, at_once=True), "waiting")
            else:
                asked = partial(
                    setpoint,
                    now=now,
                    home_kw=0 if blind or home_kw is None else home_kw,
                    level_kwh=level_kwh,
                    store=kind,
                    generation_kw=self._kw(self._config.meter.generation),
                )
                steered_kw = None if blind else self._steered_kw(kind, now_s)
                found = asked(instruction, limits=keys.limits(kind), steered_kw=steered_kw)
                kw = feedback.held_kw(kind, max(found.kw, 0) if blind else found.kw, now_s)
                mode = "fallback" if found.fallback else "instructed" if steered_kw is None else "steered"
                commands[kind] = Command(kw, "waiting" if blind else mode)
                if kind == "battery" and home_kw is not None:
                    rules = instruction and instruction.battery
                    own_use_kw = asked(None, limits=rules.limits if rules else keys.limits(kind)).kw
                    self._note_action(found.kw, own_use_kw, home_kw, now_s)
            # The car goes first, so the battery sees it as a part of the home.
            home_kw = None if home_kw is None else home_kw + feedback.flow_kw(kind, sensors[kind], now_s)
        if commands.get("battery", _WAITING).mode == "waiting":
            self.action = Action()
        return commands

    def _note_action(self, wanted_kw: float, own_use_kw: float, home_kw: float, now_s: float) -> None:
        """Express the battery's setpoint as a mode and a grid setpoint, for inverters that take only those."""
        control, last = self._config.control, self.action
        deadband_kw, grid_kw = control.deadband_w / 1000, home_kw + wanted_kw
        if abs(wanted_kw - own_use_kw) <= deadband_kw:
            name, grid_kw = "self-consumption", 0
        elif wanted_kw > max(own_use_kw, 0) + deadband_kw:
            name = "charge"
        else:
            name = "discharge" if wanted_kw < min(own_use_kw, 0) - deadband_kw else "hold"
        differs = name != last.name or last.grid_kw is None or abs(grid_kw - last.grid_kw) > deadband_kw
        if differs and abs(now_s - last.since_s) >= control.write_every_s:
            self.action = Action(name, grid_kw, now_s)

    def bounds_kw(self, now_s: float) -> tuple[float | None, float | None]:
        """Return the most that may be fed in, and the most that may be drawn."""
        now = datetime.fromtimestamp(now_s, UTC)
        if (instruction := self._journal.instruction_at(now)) is None or (at := instruction.interval_at(now)) is None:
            return None, None
        lowest_kw = instruction.meter_min_kw[at]
        return lowest_kw and -lowest_kw, instruction.meter_max_kw[at]

    def states(self, now_s: float) -> dict[str, str]:
        """Return what the agent publishes, by its topics under the prefix."""
        self.record(now_s)
        states = dict(zip(("feed_in_limit", "draw_limit"), map(_watts, self.bounds_kw(now_s)), strict=True))
        for kind, command in self.commands(now_s).items():
            states |= {f"{kind}/setpoint": _watts(command.kw), f"{kind}/mode": command.mode}
        if self._config.battery:
            states |= {"battery/action": self.action.name, "battery/grid_setpoint": _watts(self.action.grid_kw)}
        return states


def _watts(kw: float | None) -> str:
    """Format kW as whole W. Home Assistant reads "None" as unknown."""
    return str(None if kw is None else round(1000 * kw))
