"""Make the series of the example `rural-network`, from those in examples/data.

    python scripts/rural_network.py

Farms and solar roofs have the ratings that SimBench gives their buses. The weather and the heat demand are made up.
"""

import numpy as np
from make_example_series import YEAR, read, write

# By bus: the peak load in kW, and the profile that it follows.
LOADS = {
    **{
        bus: (kw, "L0-A")
        for bus, kw in {1: 13.7, 2: 4, 3: 7.9, 5: 13.7, 6: 3, 7: 3, 9: 4, 10: 5.9, 12: 11.9, 14: 4.9}.items()
    },
    **{bus: (kw, "H0-A") for bus, kw in {8: 3, 11: 2, 13: 2}.items()},
}
ROOFS = {1: 117.2, 2: 24.5, 3: 48.9, 5: 117.2, 7: 40, 8: 19, 11: 78.4, 13: 23}
SUN = ("PV1", "PV3", "PV5")
HEAT_KW_PER_KELVIN, HEATING_BELOW_C, HOT_WATER_KW = 0.25, 16, 0.4


def main() -> None:
    profiles = read("commercial.csv.gz")
    columns = {f"load_{bus}": kw * profiles[name] for bus, (kw, name) in sorted(LOADS.items())}
    columns |= {f"pv_{bus}": kw * profiles[SUN[bus % len(SUN)]] for bus, kw in ROOFS.items()}
    days, hours = np.arange(YEAR.count) / 24, YEAR.minute_of_day / 60
    outdoor_c = 9.5 - 9 * np.cos(2 * np.pi * (days - 20) / 366) + 4 * np.cos(2 * np.pi * (hours - 15) / 24)
    columns["heat_kw"] = HOT_WATER_KW + HEAT_KW_PER_KELVIN * (HEATING_BELOW_C - outdoor_c).clip(0)
    # 45 % of the ideal heat pump's, for water at 45 °C.
    columns["cop"] = (0.45 * 318.15 / (45 - outdoor_c)).clip(max=6)
    write("rural-network/series.csv.gz", YEAR, columns, 2)


if __name__ == "__main__":
    main()
