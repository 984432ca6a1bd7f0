"""A study's results by interval and by member, for the CSV files and as DataFrames."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.community.assets import ASSETS
from peerwatt.community.model import Community
from peerwatt.schedule.plan import METER_FLOWS, Plan
from peerwatt.settlement.clearing import Cleared
from peerwatt.timeline import Timeline

if TYPE_CHECKING:
    from pandas import DataFrame

# The columns of the trades, and how many decimal places their whole units stand for.
TRADE_PLACES = {"metered_kwh": 3, "bought_kwh": 3, "sold_kwh": 3, "price": 6, "amount": 6}


def schedule_columns(community: Community, plan: Plan, shed_kw: Floats | None = None) -> dict[str, Floats]:
    """Return the flows of meters and assets. `shed_kw`, member × interval, is the load lost in a run with faults."""
    listed = [a for a in ASSETS if a.always_listed or any(a.units(member.spec) for member in community.members)]
    names = [*METER_FLOWS, "curtail_kw", *(flow.name for asset in listed for flow in asset.flows)]
    flows = {name: getattr(plan, name) for name in names}
    if shed_kw is not None:
        flows["shed_kw"] = np.pad(shed_kw, ((0, len(plan.parties) - len(shed_kw)), (0, 0)))
    return flows


def trade_columns(cleared: Cleared) -> tuple[Bools, list[Ints]]:
    """Return where there is a trade, and the columns of `TRADE_PLACES` in whole units."""
    price_micro = np.where(cleared.bought_wh > 0, cleared.buy_price_micro, cleared.sell_price_micro)
    energy_wh = cleared.metered_wh, cleared.bought_wh, cleared.sold_wh
    traded = (cleared.bought_wh > 0) | (cleared.sold_wh > 0)
    return traded, [*energy_wh, price_micro, cleared.earned_micro - cleared.paid_micro]


def _pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("DataFrames need pandas: pip install pandas") from None
    return pandas


def by_interval(timeline: Timeline, parties: Sequence[str], columns: Mapping[str, np.ndarray]) -> "DataFrame":
    """Turn tables of party × interval into a frame with a row for each time and member."""
    pandas = _pandas()
    times = pandas.to_datetime(timeline.starts_s, unit="s", utc=True).tz_convert(timeline.timezone)
    index = pandas.MultiIndex.from_product([times, parties], names=["time", "member"])
    return pandas.DataFrame({name: table.T.ravel() for name, table in columns.items()}, index)


def trades_frame(timeline: Timeline, parties: Sequence[str], cleared: Cleared) -> "DataFrame":
    """Return the rows of trades.csv."""
    traded, units = trade_columns(cleared)
    columns = {name: whole / 10**places for (name, places), whole in zip(TRADE_PLACES.items(), units, strict=True)}
    return by_interval(timeline, parties, columns)[traded.T.ravel()]


def members_frame(members: Mapping[str, Mapping[str, Any]]) -> "DataFrame":
    """Return the numbers that result.json has for each member."""
    return _pandas().DataFrame.from_dict(members, orient="index").select_dtypes("number").rename_axis("member")
