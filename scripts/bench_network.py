"""Check a year of quarter-hours on the example's network: the power flow, and the search for broken limits.

    python scripts/bench_network.py

The flows are the members' load less their generation, for all of 2024. Reading them is not timed.
"""

import time

import numpy as np

from peerwatt.community.load import community_of
from peerwatt.community.parse import parse_spec, read_keys
from peerwatt.schedule.network_check import NetworkCheck
from peerwatt_platform.examples import example_file

TARGET_S = 10


def main() -> None:
    file = example_file("rural-network")
    community = community_of(parse_spec(read_keys(file) | {"data": {}}), file)
    hourly_kw = community.load_kw - community.generation_kw
    hours = np.arange(hourly_kw.shape[1])
    net_kw = np.array([np.interp(np.arange(4 * len(hours)) / 4, hours, kw) for kw in hourly_kw])
    began = time.perf_counter()
    check = NetworkCheck(community)
    outside = check.excess(check.flow.solve(net_kw)).any(axis=0)
    print(
        f"{len(outside):,} quarter-hours, {outside.sum():,} of them outside a limit: "
        f"{time.perf_counter() - began:.1f} s (target {TARGET_S} s)"
    )


if __name__ == "__main__":
    main()
