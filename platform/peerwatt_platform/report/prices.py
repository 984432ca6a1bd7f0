"""What local energy cost, beside the grid's prices."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.schedule.grid_costs import import_prices, member_parts
from peerwatt.settlement.clearing import Cleared
from peerwatt.settlement.integers import MICRO, WH_PER_KWH
from peerwatt.studies.study import Study
from peerwatt_platform.report import kit
from peerwatt_platform.report.views import average_day, over_time
from peerwatt_platform.report.words import ALLOCATIONS, PRICE_RULES


@dataclass(frozen=True, eq=False)
class LocalPrices:
    """Local and grid prices per kWh. The four means are over what members traded, and None if that is nothing."""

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
        community = study.community
        sums = sum(_sums(part, study.settlement.cleared.only(rows)) for rows, part in member_parts(community))
        bought_kwh, paid, saved, grid_price, sold_kwh, earned, forgone, export_price = np.array(sums)

        def mean(amount: Floats, energy_kwh: Floats, prices: Floats | float) -> Floats:
            return np.where(energy_kwh > 0, amount / np.maximum(energy_kwh, 1e-12), prices / len(community.members))

        return cls(
            paid=_per_kwh(paid, bought_kwh),
            grid=_per_kwh(saved, bought_kwh),
            earned=_per_kwh(earned, sold_kwh),
            export=_per_kwh(forgone, sold_kwh),
            paid_by_interval=mean(paid, bought_kwh, np.nan),
            grid_by_interval=mean(saved, bought_kwh, grid_price),
            export_by_interval=mean(forgone, sold_kwh, export_price),
            peak_charges=any(any(member.tariff.spec.peak_charge) for member in study.community.members),
        )


def _sums(members: Community, cleared: Cleared) -> Floats:
    """Sum over some members, for purchases and then sales: energy, money, its value at the grid, and grid price."""
    bought_kwh, sold_kwh = cleared.bought_wh / WH_PER_KWH, cleared.sold_wh / WH_PER_KWH
    grid_price = import_prices(members, cleared.metered_wh / WH_PER_KWH)
    export_price = np.array([member.tariff.export_price for member in members.members])
    paid = cleared.paid_micro / MICRO + members.market.local_fee * bought_kwh
    purchases = bought_kwh, paid, grid_price * bought_kwh, grid_price
    sales = sold_kwh, cleared.earned_micro / MICRO, export_price * sold_kwh, export_price
    return np.array([table.sum(axis=0) for table in (*purchases, *sales)])


def _per_kwh(amount: Floats, energy_kwh: Floats) -> float | None:
    return float(amount.sum() / energy_kwh.sum()) if energy_kwh.any() else None


def prices_section(study: Study, prices: LocalPrices) -> kit.Section:
    """Show the local price beside the grid's import and export prices."""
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
