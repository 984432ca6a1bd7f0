"""What a kWh through a member's meter is expected to cost and earn, with the pool's share counted in."""

from dataclasses import replace

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.model import Community
from peerwatt.operation.meter_prices import on_billed_tariffs
from peerwatt.schedule.grid_costs import import_prices
from peerwatt.settlement.clearing import Readings, Terms, clear
from peerwatt.settlement.integers import MICRO, WH_PER_KWH

# The day is cleared in thousandths of a Wh, so that the share of a single Wh can be read off.
_FINER = 1000


def effective_prices(community: Community, terms: Terms, drawn_before_kwh: Floats | None = None) -> Floats:
    """Per kWh, (import, export) × member × interval, if everyone keeps to the flows in `terms`.

    Each member is cleared with one more Wh each way, so that it has a price also where it plans no flow. The two ways
    are cleared apart, or those Wh would trade with each other.
    """
    terms = terms.widened()
    count, net_wh = len(community.members), terms.planned_grid_wh + terms.planned_pool_wh
    finer = replace(
        terms,
        allocation="proportional" if terms.allocation == "official" else terms.allocation,
        attested_rule=None,
        netting=False,
        planned_grid_wh=_FINER * terms.planned_grid_wh,
        planned_pool_wh=_FINER * terms.planned_pool_wh,
    )
    drawn, fed = _FINER * net_wh.clip(0), _FINER * (-net_wh).clip(0)
    drawing, feeding = clear(finer, Readings(drawn + _FINER, fed)), clear(finer, Readings(drawn, fed + _FINER))
    billed = on_billed_tariffs(community)
    import_price = import_prices(billed, net_wh[:count] / WH_PER_KWH, drawn_before_kwh)
    export_price = np.array([member.tariff.export_price for member in billed.members])
    bought, sold = (drawing.bought_wh / drawing.drawn_wh)[:count], (feeding.sold_wh / feeding.fed_wh)[:count]
    # A buyer pays for what had to be sent.
    arriving = 1 if terms.keeps_margin else 1 - community.market.loss
    buy_price = drawing.buy_price_micro[:count] / MICRO / arriving + community.market.local_fee
    sell_price = feeding.sell_price_micro[:count] / MICRO
    return np.array(
        [import_price + bought * (buy_price - import_price), export_price + sold * (sell_price - export_price)]
    )
