"""Networks made by pandapower, and its own power flow as the judge."""

import numpy as np
import pandapower as pp

from peerwatt.community.network_file import on_network, read_network
from tests.helpers import make_community


def feeder(length_km=0.2, max_i_ka=0.27):
    """A at 400 V, then B, then C."""
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, 0.4, name) for name in "ABC"]
    pp.create_ext_grid(net, buses[0])
    for one, other in ((0, 1), (1, 2)):
        pp.create_line_from_parameters(net, buses[one], buses[other], length_km, 0.2067, 0.0804, 0, max_i_ka)
    return net


def on(net, members, columns=None, **keys):
    community = make_community(members, columns or {"unused": [0, 0]}, **keys)
    return on_network(community, read_network(pp.to_json(net).encode(), "grid.json"))


def by_pandapower(net, buses, net_kw):
    """For each interval: the voltages by bus name, and the loadings of the lines and of the transformers."""
    net = pp.from_json_string(pp.to_json(net))
    for kind in ("load", "sgen", "storage"):
        net[kind] = net[kind].iloc[:0]
    pp.create_loads(net, [net.bus.index[net.bus.name == bus][0] for bus in buses], 0)
    for kw in np.transpose(net_kw):
        net.load["p_mw"] = kw / 1000
        pp.runpp(net, numba=False)
        voltages = dict(zip(net.bus.name, net.res_bus.vm_pu, strict=True))
        yield voltages, net.res_line.loading_percent.to_numpy(), net.res_trafo.loading_percent.to_numpy()
