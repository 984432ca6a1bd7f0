"""The buses, lines and transformers that the members are connected to. Buses are referred to by their index."""

from collections import defaultdict
from typing import Annotated

from pydantic import Field

from peerwatt.keys import NonNegative, Positive, Table

MAX_BUSES = 5_000


class Bus(Table):
    # Buses that a closed switch joins are one, and keep all their names.
    names: tuple[str, ...]
    voltage_v: Positive


class Cable(Table):
    """A line, with the values of its whole length."""

    name: str
    ends: tuple[int, int]
    # An end behind an open switch carries no current.
    closed: tuple[bool, bool] = (True, True)
    resistance_ohm: NonNegative
    reactance_ohm: NonNegative
    capacitance_f: NonNegative = 0
    max_a: Positive


class Transformer(Table):
    """Pairs give the high-voltage side first."""

    name: str
    ends: tuple[int, int]
    closed: tuple[bool, bool] = (True, True)
    rated_kva: Positive
    # What it may carry, which derating can put below `rated_kva`.
    max_kva: Positive
    rated_v: tuple[Positive, Positive]
    # With the tap changer in its position.
    tapped_v: tuple[Positive, Positive]
    short_circuit_pu: Annotated[float, Field(gt=0, lt=1)]
    copper_loss_kw: NonNegative
    iron_loss_kw: NonNegative
    no_load_current_pu: Annotated[float, Field(ge=0, le=0.9)]
    # The phase shift, in steps of 30 degrees.
    clock: Annotated[int, Field(ge=0, le=11)] = 0


class Infeed(Table):
    """Where the wider grid holds the voltage."""

    bus: int
    voltage_pu: Annotated[float, Field(ge=0.5, le=1.5)]


class PowerNetwork(Table):
    buses: tuple[Bus, ...]
    lines: tuple[Cable, ...]
    transformers: tuple[Transformer, ...] = ()
    infeeds: tuple[Infeed, ...]
    # What the user should know about how its file was read.
    notes: tuple[str, ...] = ()

    def places(self) -> dict[str, list[int]]:
        """Return the indexes of the buses that go by each name."""
        found = defaultdict(list)
        for place, bus in enumerate(self.buses):
            for name in set(bus.names):
                found[name].append(place)
        return dict(found)

    def supplied(self) -> set[int]:
        """Return the buses that closed lines and transformers join to an infeed."""
        neighbours = defaultdict(list)
        branches: list[Cable | Transformer] = [*self.lines, *self.transformers]
        for one, other in (branch.ends for branch in branches if all(branch.closed)):
            neighbours[one].append(other)
            neighbours[other].append(one)
        waiting, reached = [infeed.bus for infeed in self.infeeds], set()
        while waiting:
            if (bus := waiting.pop()) not in reached:
                reached.add(bus)
                waiting += neighbours[bus]
        return reached
