"""A small, commented community that runs as it is."""

import math
import tomllib
from datetime import date
from pathlib import Path

import tomlkit

from peerwatt.community.parse import parse_spec
from peerwatt.timeline import Timeline

CAR_EXAMPLE = """\
# The last member's car, for planning. An ordinary charger cannot feed back, so discharge is false.
# [members.ev_fleet]
# vehicles = 1
# capacity_kwh = 60
# charger_kw = 11
# discharge = false
# arrive = "18:00"
# leave = "07:00"
# arrival_soc = 0.5
# departure_soc = 0.8"""

_COMMUNITY = """\
# A starter community. Change it, then:
#   peerwatt check community.toml
#   peerwatt run community.toml --out results
# With meter downloads at hand, put them in a folder of their own and run `peerwatt init` on that.

format_version = 1
name = "My community"
currency = {currency}
timezone = {timezone}  # days, months and clock times are local

# Files of series, relative to this one. The first column is each interval's start, power is
# mean kW and prices are per kWh. The values in series.csv are made up.
series = ["series.csv"]

[market]
pricing = "mid-market"  # neighbours meet halfway between the grid's two prices; see `peerwatt compare`
allocation = "proportional"  # share what the meters show
local_fee = 0.03        # the network's charge on each kWh that a member gets from neighbours
loss = 0.0              # the share of each kWh sold that never arrives
equipment_share = 0.5   # owners of batteries and cars get half of what steering them gains for all

# What the grid charges and pays. A price is a number or the name of a column.
[tariffs.flat]
import_price = 0.32
export_price = 0.07
# fixed_charge = 9.5    # per month
# peak_charge = 4.0     # per kW of the month's highest import

[tariffs.dynamic]
import_price = "spot"
network_fee = 0.19      # added to each imported kWh
export_price = "spot"

[[members]]
id = "house-01"
tariff = "flat"
load = "load_house_01"  # the name of a column, or a constant in kW
generation = "pv_house_01"
battery = {{ capacity_kwh = 8, power_kw = 4 }}

[[members]]
id = "house-02"
tariff = "flat"
load = "load_house_02"

[[members]]
id = "bakery"
tariff = "dynamic"
load = "load_bakery"
connection_kw = 30      # the most that its meter can carry, each way

{car}

# A member can also be just its network operator's download:
# [[members]]
# id = "house-03"
# tariff = "flat"
# meter = "house-03.csv"

# A battery that belongs to the community:
# [shared_storage]
# capacity_kwh = 30
# power_kw = 10
"""


def starter_files(file: Path, timezone: str, currency: str) -> dict[Path, str]:
    """Return the starter's community file and its made-up series, by path. Refuse a bad zone or currency."""
    text = _COMMUNITY.format(
        timezone=tomlkit.item(timezone).as_string(), currency=tomlkit.item(currency).as_string(), car=CAR_EXAMPLE
    )
    parse_spec(tomllib.loads(text), str(file))
    return {file: text, file.with_name("series.csv"): _series(timezone)}


def _series(timezone: str) -> str:
    timeline = Timeline.of_days(date(2025, 6, 2), 2, 60, timezone)
    lines = ["time,spot,load_house_01,pv_house_01,load_house_02,load_bakery"]
    for index, label in enumerate(timeline.labels):
        morning, noon, evening, baking = (
            math.exp(-(((index % 24 - peak) / width) ** 2)) for peak, width in ((7, 1.5), (13, 3.5), (19, 2), (8, 4))
        )
        values = (
            0.10 + 0.03 * morning - 0.06 * noon + 0.06 * evening,
            0.3 + 0.8 * morning + 1.5 * evening,
            (9 if index < 24 else 6) * max(0, noon - 0.02),
            0.4 + 0.5 * morning + 0.6 * noon + 1.2 * evening,
            1.5 + 7 * baking,
        )
        lines.append(",".join([label, *(f"{value:.3f}" for value in values)]))
    return "\n".join(lines) + "\n"
