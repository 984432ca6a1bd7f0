"""How battery owners and the network operator share a zone's costs and gains (Spiliopoulos et al., eq. 7 to 10)."""

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.columns import series_values
from peerwatt.community.model import Community
from peerwatt.community.spec import DNO
from peerwatt.schedule.equipment import NOISE, Equipment, grid_price
from peerwatt.schedule.plan import Plan
from peerwatt.settlement.clearing import Cleared
from peerwatt.settlement.integers import MICRO, WH_PER_KWH
from peerwatt.settlement.terms import to_micro
from peerwatt.settlement.transfers import Transfer

ZONE_SHARE = "zone_share"
CARBON_CREDIT = "carbon_credit"
KG_PER_TONNE = 1_000


def _per_kwh_discharged(community: Community, plan: Plan, per_kwh: Floats) -> Floats:
    """The mean of `per_kwh` over each member's charging, or its lowest if there was none, with the losses added."""
    equipment = Equipment.of(community, "p2p")
    charge_kw = plan.charge_kw[: len(community.members)]
    total_kw = charge_kw.sum(axis=1)
    mean = np.where(total_kw > NOISE, (charge_kw * per_kwh).sum(axis=1) / np.maximum(total_kw, NOISE), per_kwh.min(1))
    return mean / (equipment.charge_efficiency * equipment.discharge_efficiency)


def carbon_saved_kg(community: Community, plan: Plan) -> Floats:
    """By member: what the grid would have emitted for its battery's discharge, less what it did for the charge."""
    intensity = series_values(community, community.spec.zone.carbon_intensity)
    discharged_kwh = community.timeline.step_hours * plan.discharge_kw[: len(community.members)]
    charged = _per_kwh_discharged(community, plan, np.broadcast_to(intensity, discharged_kwh.shape))
    return discharged_kwh @ intensity - charged * discharged_kwh.sum(axis=1)


def battery_margin(community: Community, plan: Plan, cleared: Cleared) -> Floats:
    """By member: what its battery's sales earned, less the cost of charging that energy and the wear."""
    count, hours = len(community.members), community.timeline.step_hours
    sold_kwh = cleared.sold_wh[:count] / WH_PER_KWH
    from_battery_kwh = np.minimum(sold_kwh, hours * plan.discharge_kw[:count])
    earned = (cleared.earned_micro[:count] / MICRO * from_battery_kwh / np.maximum(sold_kwh, NOISE)).sum(axis=1)
    # Charge that was not imported would otherwise have been exported.
    imported = np.minimum(plan.import_kw[:count] / np.maximum(plan.charge_kw[:count], NOISE), 1)
    imported[plan.charge_kw[:count] <= NOISE] = 1
    export_price = np.array([member.tariff.export_price for member in community.members])
    cost = _per_kwh_discharged(community, plan, imported * grid_price(community) + (1 - imported) * export_price)
    return earned - (cost + Equipment.of(community, "p2p").wear_cost) * from_battery_kwh.sum(axis=1)


def zone_transfers(community: Community, plan: Plan, cleared: Cleared) -> tuple[Transfer, ...]:
    """The network operator takes its share of each margin, or of a loss.

    It also collects the carbon credit, which comes from outside the community's books, and passes on the owners' part.
    """
    zone = community.spec.zone
    if not community.market.rule.zone_dispatch:
        return ()
    credit = zone.carbon_price / KG_PER_TONNE * carbon_saved_kg(community, plan).clip(0)
    lines = {
        ZONE_SHARE: -zone.dno_share * battery_margin(community, plan, cleared),
        CARBON_CREDIT: (1 - zone.dno_share) * credit,
    }
    transfers = []
    for kind, amounts in lines.items():
        rounded = zip(community.member_ids, to_micro(amounts).tolist(), strict=True)
        if amounts_micro := {member: amount for member, amount in rounded if amount}:
            transfers.append(Transfer(kind, amounts_micro | {DNO: -sum(amounts_micro.values())}))
    return tuple(transfers)
