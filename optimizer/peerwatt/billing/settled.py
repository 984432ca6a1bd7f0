"""What billing is given: days that are settled, summed up by member."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from peerwatt.arrays import Bools, Ints
from peerwatt.billing.tariff_bands import Band, TariffBands
from peerwatt.community.billing_keys import COMMUNITY_PAYS, Fee
from peerwatt.community.build import price_values
from peerwatt.community.model import Community, Tariff
from peerwatt.community.spec import COMMUNITY, NO_TARIFF, Market
from peerwatt.settlement.clearing import Cleared
from peerwatt.settlement.integers import WH_PER_KWH, mul_div_nearest
from peerwatt.settlement.model import Bill
from peerwatt.settlement.shared_battery import through_owners
from peerwatt.settlement.terms import supplier_wh, to_micro
from peerwatt.settlement.transfers import Transfer, owner_weights

# With more prices than this, a document shows one line for all the energy.
MAX_PRICES = 6


class PricedEnergy(NamedTuple):
    """Energy at one price per kWh, or with None at several."""

    price_micro: int | None
    energy_wh: int
    amount_micro: int
    band: Band = ""


class MemberEnergy(NamedTuple):
    bought: tuple[PricedEnergy, ...] = ()
    sold: tuple[PricedEnergy, ...] = ()
    # Only where someone pays the supplier for the others. The import is at the resale price, if there is one,
    # and else at the supplier's where that has bands.
    imported: tuple[PricedEnergy, ...] = ()
    exported_wh: int = 0


@dataclass(frozen=True)
class MemberDays:
    # Its first and last day as a member among these. None for charges that belong to no day.
    days: tuple[date, date] | None
    energy: MemberEnergy
    bill: Bill
    # Without a supplier's tariff its cost alone is not known.
    has_tariff: bool = True


@dataclass(frozen=True)
class DayRules:
    """The rules that can change from one day to the next."""

    no_worse_off: bool = True
    fixed_prices: bool = False
    # A member, or COMMUNITY.
    grid_payer: str | None = None
    grid_at_cost: bool = True
    fees: tuple[Fee, ...] = ()

    @classmethod
    def of(cls, market: Market, fees: Sequence[Fee]) -> "DayRules":
        payer = COMMUNITY if market.grid_payer == COMMUNITY_PAYS else market.grid_payer
        return cls(market.no_worse_off, market.pricing == "fixed", payer, market.grid_resale_price is None, tuple(fees))


@dataclass(frozen=True)
class SettledDays:
    """One day or many, under the same rules."""

    rules: DayRules
    members: Mapping[str, MemberDays]
    # Money that the days moved beside the trades.
    transfers: tuple[Transfer, ...] = ()
    storage_profit_micro: int = 0
    # The shared battery's owners and their weights. Empty without one.
    storage_owners: Mapping[str, int] = field(default_factory=dict)


def by_price(energy_wh: Ints, price_micro: Ints, amount_micro: Ints) -> tuple[PricedEnergy, ...]:
    """One party's intervals, summed for each price."""
    used = (energy_wh != 0) | (amount_micro != 0)
    energy_wh, price_micro, amount_micro = energy_wh[used], price_micro[used], amount_micro[used]
    prices = np.unique(price_micro).tolist()
    if len(prices) > MAX_PRICES:
        return (PricedEnergy(None, int(energy_wh.sum()), int(amount_micro.sum())),)
    return tuple(
        PricedEnergy(price, int(energy_wh[at].sum()), int(amount_micro[at].sum()))
        for price in prices
        for at in [price_micro == price]
    )


def _by_band(
    bands: Mapping[Band, Bools], energy_wh: Ints, price_micro: Ints, amount_micro: Ints
) -> tuple[PricedEnergy, ...]:
    if not bands:
        return by_price(energy_wh, price_micro, amount_micro)
    return tuple(
        part._replace(band=band)
        for band, at in bands.items()
        for part in by_price(energy_wh[at], price_micro[at], amount_micro[at])
    )


def _supplier_bands(bands: TariffBands, tariff: Tariff) -> dict[Band, Bools]:
    return {} if tariff.spec.tiers else bands.of(tariff.spec.import_price)


def _imported(
    community: Community, bands: TariffBands, import_wh: Ints, export_wh: Ints
) -> list[tuple[PricedEnergy, ...]]:
    """Each member's import through the shared meter. The flows are member × interval."""
    resale, meter = community.market.grid_resale_price, community.shared_meter
    if resale is None and meter and (own_bands := _supplier_bands(bands, meter)):
        price_micro, drawn_wh = to_micro(meter.import_price + meter.network_fee), import_wh.sum(axis=0)
        # What members import and export at once never reaches the meter.
        paid_micro = mul_div_nearest(price_micro, (drawn_wh - export_wh.sum(axis=0)).clip(0), drawn_wh.clip(1))
    else:
        prices = price_values(resale or 0, community.timeline, community.columns, "grid_resale_price")
        own_bands, price_micro = bands.of(resale), to_micro(prices)
        paid_micro = price_micro
    return [_by_band(own_bands, wh, price_micro, mul_div_nearest(wh, paid_micro, WH_PER_KWH)) for wh in import_wh]


def member_energy(community: Community, cleared: Cleared) -> dict[str, MemberEnergy]:
    """Each member's energy in some cleared intervals."""
    market, bands, found = community.market, TariffBands(community.timeline, community.spec.currency), {}
    for row, member in enumerate(community.members):
        if market.pricing == "fixed":
            own = member.spec
            buying = bands.of(market.buy_price if own.buy_price is None else own.buy_price)
            selling = bands.of(market.sell_price if own.sell_price is None else own.sell_price)
        else:
            buying = selling = _supplier_bands(bands, community.shared_meter or member.tariff)
        found[member.id] = MemberEnergy(
            _by_band(buying, cleared.bought_wh[row], cleared.buy_price_micro[row], cleared.paid_micro[row]),
            _by_band(selling, cleared.sold_wh[row], cleared.sell_price_micro[row], cleared.earned_micro[row]),
        )
    if not market.grid_payer:
        return found
    import_wh, export_wh = (wh[: len(found)] for wh in supplier_wh(community, through_owners(community, cleared)))
    imported = _imported(community, bands, import_wh, export_wh)
    return {
        member: own._replace(imported=imported[row], exported_wh=int(export_wh[row].sum()))
        for row, (member, own) in enumerate(found.items())
    }


def settled_days(
    community: Community, cleared: Cleared, bills: Mapping[str, Bill], transfers: Sequence[Transfer] = ()
) -> SettledDays:
    """Sum up the cleared intervals of a community's whole timeline."""
    spec, days, energy = community.spec, list(community.timeline.days), member_energy(community, cleared)
    members = {}
    for member in community.members:
        first_day = max(days[0], member.spec.first_day or days[0])
        last_day = min(days[-1], member.spec.last_day or days[-1])
        span = (first_day, last_day) if first_day <= last_day else None
        members[member.id] = MemberDays(span, energy[member.id], bills[member.id], member.spec.tariff != NO_TARIFF)
    rules = DayRules.of(spec.market, spec.fees)
    if not spec.shared_storage:
        return SettledDays(rules, members, tuple(transfers))
    profit_micro = int(cleared.earned_micro[-1].sum() - cleared.paid_micro[-1].sum())
    owners = owner_weights(spec.shared_storage, community.member_ids)
    return SettledDays(rules, members, tuple(transfers), profit_micro, owners)
