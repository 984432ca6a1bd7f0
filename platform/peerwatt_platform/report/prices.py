"""What local energy cost, beside the grid's prices."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.pricing.trading import Trading, mean_by_volume
from peerwatt.settlement.integers import MICRO, WH_PER_KWH
from peerwatt.studies.study import Study
from peerwatt_platform.report import kit
from peerwatt_platform.report.views import average_day, over_time
from peerwatt_platform.report.words import ALLOCATIONS, PRICE_RULES


@dataclass(frozen=True, eq=False)
class LocalPrices:
    """Per kWh. The four means are over what members traded, and None where that is nothing."""

    # Per kWh received, with the loss and the local fee; and what the same energy costs from the grid.
    paid: float | None
    grid: float | None
    # Per kWh sent; and what the grid pays for the same energy.
    earned: float | None
    export: float | None
    paid_by_interval: Floats
    grid_by_interval: Floats
    export_by_interval: Floats
    # Whether the grid also charges for peaks, which no price per kWh shows.
    peak_charges: bool

    @classmethod
    def of(cls, study: Study) -> Self:
        cleared, fee, rows = study.settlement.cleared, study.community.market.local_fee, len(study.community.members)
        net_kwh, bought_kwh, sold_kwh = (
            w / WH_PER_KWH for w in (cleared.metered_wh, cleared.bought_wh, cleared.sold_wh)
        )
        trading = Trading(study.community, study.plan, net_kwh, bought_kwh, sold_kwh)
        grid_price, export_price = trading.grid_price[:rows] + fee, trading.export_price[:rows]
        bought_kwh, sold_kwh = bought_kwh[:rows], sold_kwh[:rows]
        paid, received_kwh = cleared.paid_micro[:rows] / MICRO + fee * bought_kwh, bought_kwh.sum(axis=0)
        return cls(
            paid=_per_kwh(paid, bought_kwh),
            grid=_per_kwh(grid_price * bought_kwh, bought_kwh),
            earned=_per_kwh(cleared.earned_micro[:rows] / MICRO, sold_kwh),
            export=_per_kwh(export_price * sold_kwh, sold_kwh),
            paid_by_interval=paid.sum(axis=0) / np.where(received_kwh > 0, received_kwh, np.nan),
            grid_by_interval=mean_by_volume(grid_price, bought_kwh),
            export_by_interval=mean_by_volume(export_price, sold_kwh),
            peak_charges=any(any(member.tariff.spec.peak_charge) for member in study.community.members),
        )


def _per_kwh(amount: Floats, energy_kwh: Floats) -> float | None:
    return float(amount.sum() / energy_kwh.sum()) if energy_kwh.any() else None


def prices_section(study: Study, prices: LocalPrices) -> kit.Section:
    market, unit = study.community.market, f"{study.community.spec.currency}/kWh"
    lines = [
        kit.Series("From the grid", prices.grid_by_interval, "ink"),
        kit.Series("To the grid", prices.export_by_interval, "orange"),
        kit.Series("From neighbours", prices.paid_by_interval, "blue"),
    ]
    rules = [PRICE_RULES.get(market.pricing, ""), ALLOCATIONS.get(market.allocation, "")]
    means = kit.bars(
        "On average, for the energy traded",
        ["Buyers paid", "Sellers earned"],
        [
            kit.Series("Locally", np.array([prices.paid, prices.earned], dtype=float), "blue"),
            kit.Series("The grid's price for the same", np.array([prices.grid, prices.export], dtype=float), "grey"),
        ],
        unit,
        form=kit.price,
    )
    traded = prices.paid is not None or prices.earned is not None
    return kit.section(
        "Prices",
        kit.paragraph(" ".join(rules) if traded else "Nothing was traded in this period."),
        over_time(study, "The price of a kWh", unit, lines=lines),
        kit.columns(average_day(study, "The average day", unit, lines=lines), means) if traded else "",
        kit.note(_small_print(study, prices, unit)),
    )


def _small_print(study: Study, prices: LocalPrices, unit: str) -> str:
    market = study.community.market
    said = [f"The price rule is “{market.pricing}” and the allocation “{market.allocation}”."]
    included = [f"the local network fee of {kit.number(market.local_fee)} {unit}"] * (market.local_fee > 0)
    included += [f"the {kit.percent(100 * market.loss)} that is lost on the way"] * (market.loss > 0)
    if included:
        said.append(f"What buyers pay locally includes {' and '.join(included)}.")
    said.append("Grid prices are means over the members who trade, or over all when no one does.")
    if prices.peak_charges:
        said.append("They leave out peak charges, so a dearer local kWh can still lower a bill.")
    return " ".join(said)
