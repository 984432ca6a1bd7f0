"""A network drawn as a tree from its infeed, with each bus's and branch's worst value."""

from collections import defaultdict

import numpy as np
from markupsafe import Markup

from peerwatt.community.outage_keys import Network
from peerwatt.community.power_network import Cable, PowerNetwork, Transformer
from peerwatt.studies.network import Stress
from peerwatt_platform.report import kit

MAX_BUSES_DRAWN = 150
_ROW_PX, _INDENT_PX, _WIDTH_PX = 20, 14, 440
_NAME_LETTERS = 22


def network_diagram(title: str, network: PowerNetwork, stress: Stress, keys: Network) -> Markup:
    """Draw a row for each bus, with the loading of the branch that feeds it. One that closes a ring is left out."""
    if len(network.buses) > MAX_BUSES_DRAWN:
        return Markup()
    # An interval that could not be solved is NaN.
    lowest, highest = np.fmin.reduce(stress.values, axis=1), np.fmax.reduce(stress.values, axis=1)
    voltages = {
        element.place: (lowest[at], highest[at]) for at, element in enumerate(stress.elements) if element.kind == "bus"
    }
    loadings_pct = highest[len(voltages) :]
    parts = [
        _text(0, _WIDTH_PX - 110, "Loading", "ink", end=True),
        _text(0, _WIDTH_PX, "Voltage (pu)", "ink", end=True),
    ]
    rows: dict[int, int] = {}
    for row, (bus, depth, parent, branch) in enumerate(_walk(network), 1):
        rows[bus], x, y = row, 5 + depth * _INDENT_PX, (row + 0.5) * _ROW_PX
        if parent is not None:
            over = loadings_pct[branch] > keys.max_loading_pct
            path = f"M{x - _INDENT_PX} {(rows[parent] + 0.5) * _ROW_PX + 4}V{y}H{x}"
            line = '<path class="pw-{}" d="{}" fill="none" stroke="currentColor" stroke-width="2"/>'
            parts.insert(len(parts) if over else 0, Markup(line).format("red" if over else "grey", path))
            label = f"{'transformer ' * (branch >= len(network.lines))}{kit.number(loadings_pct[branch], 0)} %"
            parts.append(_text(row, _WIDTH_PX - 110, label, "red" if over else "ink", end=True))
        low, high = voltages.get(bus, (np.nan, np.nan))
        outside = low < keys.min_voltage_pu or high > keys.max_voltage_pu
        parts.append(Markup('<circle class="pw-{}" cx="{}" cy="{}" r="4"/>').format("red" if outside else "blue", x, y))
        parts.append(_text(row, x + 9, network.buses[bus].names[0][:_NAME_LETTERS], "ink"))
        if bus in voltages:
            parts.append(_text(row, _WIDTH_PX, f"{low:.3f} – {high:.3f}", "red" if outside else "ink", end=True))
    svg = '<svg role="img" aria-label="{}" viewBox="0 0 {} {}" width="100%" font-size="12" fill="currentColor">{}</svg>'
    drawn = Markup(svg).format(title, _WIDTH_PX, (len(rows) + 1) * _ROW_PX, Markup().join(parts))
    return Markup("<figure><figcaption><strong>{}</strong></figcaption>{}</figure>").format(title, drawn)


def _text(row: int, x: float, text: str, colour: kit.Colour, *, end: bool = False) -> Markup:
    tag = '<text class="pw-{}" x="{}" y="{}" text-anchor="{}">{}</text>'
    return Markup(tag).format(colour, x, (row + 0.7) * _ROW_PX, "end" if end else "start", text)


def _walk(network: PowerNetwork) -> list[tuple[int, int, int | None, int]]:
    """List depth first each bus, its depth, the bus that feeds it, and the index of the branch between them."""
    neighbours = defaultdict(list)
    branches: list[Cable | Transformer] = [*network.lines, *network.transformers]
    for place, branch in enumerate(branches):
        for one, other in (branch.ends, branch.ends[::-1]) if all(branch.closed) else ():
            neighbours[one].append((other, place))
    waiting: list[tuple[int, int, int | None, int]] = [(infeed.bus, 0, None, 0) for infeed in network.infeeds[::-1]]
    order, seen = [], {infeed.bus for infeed in network.infeeds}
    while waiting:
        order.append(step := waiting.pop())
        bus, depth = step[:2]
        for other, place in neighbours[bus][::-1]:
            if other not in seen:
                seen.add(other)
                # A long feeder stops moving to the right, so that the names keep their room.
                waiting.append((other, min(depth + 1, 9), bus, place))
    return order
