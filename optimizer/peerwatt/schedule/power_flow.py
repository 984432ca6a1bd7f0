"""Voltages and loadings, by a balanced AC power flow at unity power factor (power-grid-model)."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.community.power_network import PowerNetwork

ElementKind = Literal["bus", "line", "transformer"]
# Enough values at a time to keep the solver busy, and few enough to keep memory flat.
_VALUES_PER_BATCH = 500_000
# An infeed so strong that its own impedance does not show, as pandapower's has none.
_INFEED_VA = 1e20
_DELTA, _EARTHED_STAR = 2, 1


@dataclass(frozen=True)
class Element:
    kind: ElementKind
    name: str
    # Among the network's elements of its kind.
    place: int


class PowerFlow:
    """One community's network, ready to be solved for many intervals.

    Its `elements` are the buses at the members' voltage, then the lines, then the transformers.
    """

    def __init__(self, community: Community) -> None:
        # It takes a moment to load, and most communities have no network.
        from power_grid_model import PowerGridModel

        network, storage = community.power_network, community.spec.shared_storage
        assert network is not None
        named = [member.spec.bus for member in community.members] + (
            [community.spec.network.storage_bus] if storage else []
        )
        places = network.places()
        self._rows = [row for row, name in enumerate(named) if name is not None]
        taps = [places[name][0] for name in named if name is not None]
        levels_v, supplied = {network.buses[bus].voltage_v for bus in taps}, network.supplied()
        self._buses = [bus for bus in sorted(supplied) if network.buses[bus].voltage_v in levels_v]
        self._network, self._model = network, PowerGridModel(_components(network, taps))
        self.elements = (
            *(Element("bus", network.buses[bus].names[0], bus) for bus in self._buses),
            *(Element("line", line.name, at) for at, line in enumerate(network.lines)),
            *(Element("transformer", one.name, at) for at, one in enumerate(network.transformers)),
        )
        lines_kw = [math.sqrt(3) * line.max_a * network.buses[line.ends[0]].voltage_v / 1000 for line in network.lines]
        # What loads each branch fully at its rated voltage.
        self.rated_kw = np.array([np.inf] * len(self._buses) + lines_kw + [t.max_kva for t in network.transformers])
        self.is_bus = np.arange(len(self.elements)) < len(self._buses)

    def solve(self, net_kw: Floats, *, as_power: bool = False) -> Floats:
        """Return element × interval: a bus's voltage in pu, and a line's or transformer's loading in percent.

        `net_kw` is party × interval, positive when drawing; it may lack the shared battery's row. A loading is
        negative where power flows against the branch's direction. `as_power` gives the branches' kW in its place.
        An interval that the network cannot carry at any voltage is NaN throughout.
        """
        loads_w = np.zeros((net_kw.shape[1], len(self._rows)))
        present = [row for row in self._rows if row < len(net_kw)]
        loads_w[:, : len(present)] = 1000 * net_kw[present].T
        size = max(1, _VALUES_PER_BATCH // (len(self.elements) + len(self._rows)))
        return np.hstack([self._batch(loads_w[at : at + size], as_power).T for at in range(0, len(loads_w), size)])

    def _batch(self, loads_w: Floats, as_power: bool) -> Floats:
        network, branch = self._network, ["i_from", "i_to", "p_from", "p_to"]
        wanted: dict[Any, Any] = {"node": ["u_pu"], "line": branch, "transformer": branch}
        found: Any = self._model.calculate_power_flow(
            update_data={"sym_load": {"p_specified": loads_w}},
            output_component_types=wanted,
            continue_on_batch_error=True,
        )
        parts = [found["node"]["u_pu"][:, self._buses]]
        most_a = {
            "line": [(line.max_a, line.max_a) for line in network.lines],
            "transformer": [[1000 * t.max_kva / math.sqrt(3) / v for v in t.rated_v] for t in network.transformers],
        }
        for kind, limits_a in most_a.items():
            if limits_a:
                from_a, to_a = np.array(limits_a).T
                through_kw = (found[kind]["p_from"] - found[kind]["p_to"]) / 2000
                loading_pct = 100 * np.maximum(found[kind]["i_from"] / from_a, found[kind]["i_to"] / to_a)
                parts.append(through_kw if as_power else np.copysign(loading_pct, through_kw))
        values = np.hstack(parts)
        if (error := self._model.batch_error) is not None:
            values[error.failed_scenarios] = np.nan
        return values

    def per_kw(self, parties: int) -> tuple[Floats, Floats]:
        """Return the idle network's values, and what a kW more of draw adds, element × party, in pu or kW."""
        values = self.solve(np.hstack([np.zeros((parties, 1)), np.eye(parties)]), as_power=True)
        return values[:, 0], values[:, 1:] - values[:, :1]


def _components(network: PowerNetwork, taps: list[int]) -> dict[Any, Any]:
    from power_grid_model import initialize_array

    lines, transformers, infeeds = network.lines, network.transformers, network.infeeds

    def ends(branches: Any) -> dict[str, list[int]]:
        nodes = {"from_node": [b.ends[0] for b in branches], "to_node": [b.ends[1] for b in branches]}
        return nodes | {"from_status": [b.closed[0] for b in branches], "to_status": [b.closed[1] for b in branches]}

    columns: dict[Any, dict[str, Any]] = {
        "node": {"u_rated": [bus.voltage_v for bus in network.buses]},
        "line": {
            **ends(lines),
            "r1": [line.resistance_ohm for line in lines],
            "x1": [line.reactance_ohm for line in lines],
            "c1": [line.capacitance_f for line in lines],
            "tan1": 0,
        },
        "transformer": {
            **ends(transformers),
            "u1": [t.tapped_v[0] for t in transformers],
            "u2": [t.tapped_v[1] for t in transformers],
            "sn": [1000 * t.rated_kva for t in transformers],
            "uk": [t.short_circuit_pu for t in transformers],
            "pk": [1000 * t.copper_loss_kw for t in transformers],
            "i0": [t.no_load_current_pu for t in transformers],
            "p0": [1000 * t.iron_loss_kw for t in transformers],
            # A balanced flow sees only the phase shift, so any windings that give it will do.
            "clock": [t.clock for t in transformers],
            "winding_from": [_DELTA if t.clock % 2 else _EARTHED_STAR for t in transformers],
            "winding_to": _EARTHED_STAR,
            **dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0),
        },
        "source": {
            "node": [infeed.bus for infeed in infeeds],
            "u_ref": [infeed.voltage_pu for infeed in infeeds],
            "status": 1,
            "sk": _INFEED_VA,
        },
        "sym_load": {"node": taps, "status": 1, "type": 0, "p_specified": 0, "q_specified": 0},
    }
    components, first_id = {}, 0
    for kind, values in columns.items():
        if count := len(next(iter(values.values()))):
            components[kind] = array = initialize_array("input", kind, count)
            for name, column in (values | {"id": first_id + np.arange(count)}).items():
                array[name] = column
            first_id += count
    return components
