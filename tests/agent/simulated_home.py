"""A home second by second: a load, a lagging inverter, and sensors that are slow, late and unaligned."""

import random
from dataclasses import dataclass, field


@dataclass
class Sensor:
    period_s: int
    delay_s: int
    phase_s: int

    def says(self, history, now_s):
        """The value that arrives now, if one does."""
        taken_s = now_s - self.delay_s
        return history[taken_s] if taken_s >= 0 and (taken_s + self.phase_s) % self.period_s == 0 else None


@dataclass
class SimulatedHome:
    meter: Sensor
    battery: Sensor
    dead_s: int
    lag_s: float
    asked_w: list = field(default_factory=list)
    battery_w: list = field(default_factory=list)
    grid_w: list = field(default_factory=list)

    @classmethod
    def drawn(cls, seed, meter_period_s, battery_period_s):
        draw = random.Random(seed)
        sensors = (
            Sensor(s, draw.choice([0, 2, 10, 25]), draw.randrange(s)) for s in (meter_period_s, battery_period_s)
        )
        return cls(*sensors, dead_s=draw.randrange(6), lag_s=draw.choice([1, 3, 8]))

    def step(self, load_w, setpoint_w):
        """Pass a second. Returns the messages that arrive in it."""
        now_s = len(self.grid_w)
        self.asked_w.append(setpoint_w)
        target_w = self.asked_w[now_s - self.dead_s] if now_s >= self.dead_s else 0
        last_w = self.battery_w[-1] if now_s else 0
        self.battery_w.append(last_w + (target_w - last_w) / self.lag_s)
        self.grid_w.append(load_w + self.battery_w[-1])
        said = {"home/grid": self.meter.says(self.grid_w, now_s), "home/w": self.battery.says(self.battery_w, now_s)}
        return {topic: f"{watts:.0f}" for topic, watts in said.items() if watts is not None} | {"home/soc": "50"}


def household_w(seed, seconds):
    """A base load, a fridge, a kettle or an oven now and then, and sun between clouds."""
    draw, load_w = random.Random(seed), [300.0] * seconds
    for watts, shortest_s, longest_s, pause_s in (
        (120, 600, 900, 900),
        (2000, 120, 600, 1200),
        (-2500, 240, 1200, 600),
    ):
        at = draw.randrange(pause_s)
        while at < seconds:
            end = min(at + draw.randint(shortest_s, longest_s), seconds)
            load_w[at:end] = [one + watts for one in load_w[at:end]]
            at = end + draw.randint(pause_s // 4, pause_s)
    return [one + draw.gauss(0, 10) for one in load_w]
