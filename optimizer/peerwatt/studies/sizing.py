"""Who should buy a battery, and how large (Spiliopoulos et al., II A and the correction in II C)."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from peerwatt.arrays import Bools, Floats
from peerwatt.community.assets import Battery, SharedStorage
from peerwatt.community.columns import series_values
from peerwatt.community.model import Community, Member
from peerwatt.community.outage_keys import Sizing
from peerwatt.schedule.equipment import NOISE, Equipment, grid_price
from peerwatt.schedule.grid_costs import plan_costs
from peerwatt.schedule.plan import Design
from peerwatt.schedule.planner import plan_for
from peerwatt.schedule.zone.dispatch import zone_plan
from peerwatt.schedule.zone.priority import high_tariff
from peerwatt.settlement.zone_shares import KG_PER_TONNE
from peerwatt.studies.investment import yearly
from peerwatt.studies.representative_days import representative_days

_YEAR_DAYS = 365.25
_SHARED_SCALES = (0.5, 1, 2)


@dataclass(frozen=True)
class Advice:
    """The advice to one member on buying a battery. Money is the member's own part, unless it says `dno`."""

    member: str
    buys: bool
    # If the zone took all that the inverter can give.
    first_capacity_kwh: float
    first_npv: float
    # With the other buyers' batteries, the zone's demand and the transformer. For one who dropped out: at that time.
    capacity_kwh: float
    npv: float
    outlay: float
    dno_npv: float


@dataclass(frozen=True)
class SharedOption:
    """A shared battery's worth to the community as it stands."""

    capacity_kwh: float
    power_kw: float
    outlay: float
    yearly_saving: float
    npv: float


@dataclass(frozen=True, eq=False)
class SizingStudy:
    """The representative days, the advice to each eligible member, and the options for a shared battery."""

    community: Community
    days: tuple[str, ...]
    advice: tuple[Advice, ...]
    shared: tuple[SharedOption, ...]

    @property
    def buyers(self) -> list[Advice]:
        return [advice for advice in self.advice if advice.buys]

    @property
    def dno_npv(self) -> float:
        """The network operator's part in all the batteries bought, before any compensation that they spare it."""
        return sum(advice.dno_npv for advice in self.buyers)

    def result(self) -> dict[str, Any]:
        def rounded(record: Advice | SharedOption) -> dict[str, Any]:
            return {name: round(v, 3) + 0.0 if isinstance(v, float) else v for name, v in asdict(record).items()}

        keys = self.community.spec.sizing
        return {
            "days": list(self.days),
            "assumptions": keys.model_dump() | {"dno_share": self.community.spec.zone.dno_share},
            "buyers_before_correction": sum(_pays(keys, a.first_capacity_kwh, a.first_npv) for a in self.advice),
            "buyers": len(self.buyers),
            "capacity_kwh": round(sum(advice.capacity_kwh for advice in self.buyers), 3),
            "dno_npv": round(self.dno_npv, 3) + 0.0,
            "members": {figures.pop("member"): figures for figures in map(rounded, self.advice)},
            "shared_storage": [rounded(option) for option in self.shared],
        }


@dataclass(frozen=True, eq=False)
class _Uses:
    """What a new battery can do, day × member. Energy is as delivered, and values are per kWh delivered."""

    own_kwh: Floats
    most_kwh: Floats
    own_value: Floats  # the owner keeps all of this
    sale_value: Floats  # this and the carbon credit are shared with the network operator
    carbon_value: Floats
    export_bonus: Floats  # per day, whatever the size


def _pays(keys: Sizing, capacity_kwh: Any, npv: Any) -> Any:
    return (capacity_kwh > NOISE) & (npv > keys.minimum_profit)


def annuity(keys: Sizing) -> float:
    """Return the present value of 1 a year (eq. 16)."""
    return sum((1 + keys.discount_rate) ** -year for year in range(1, keys.years + 1))


def _uses(day: Community) -> list[Floats]:
    """Return the fields of `_Uses` for one day (eq. 1 to 9)."""
    keys, zone, hours = day.spec.sizing, day.spec.zone, day.timeline.step_hours
    high, price, net_kw = high_tariff(day), grid_price(day), day.load_kw - day.generation_kw
    connection_kw = Equipment.of(day, "p2p").connection_kw[:, None]
    export_price = np.array([member.tariff.export_price for member in day.members])
    intensity = series_values(day, zone.carbon_intensity)
    limit_kw = np.minimum(keys.inverter_kw - day.generation_kw, connection_kw + net_kw).clip(0) * high
    own_kw = np.clip(net_kw, 0, limit_kw)
    if high.all():
        charge_kw, charge_price = np.clip(-net_kw, 0, keys.inverter_kw), export_price
    else:
        charge_kw, charge_price = np.clip(connection_kw - net_kw, 0, keys.inverter_kw) * ~high, price

    def mean(values: Floats, weights: Floats) -> Floats:
        return (values * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), NOISE)

    round_trip = keys.efficiency**2
    chargeable_kwh, cost = hours * round_trip * charge_kw.sum(axis=1), mean(charge_price, charge_kw) / round_trip
    # The zone's price (eq. 7), or where it is not the discount rule's, halfway to the export price.
    selling = price - day.market.local_fee
    selling = selling - day.market.discount if day.market.pricing == "discount" else (selling + export_price) / 2
    saved_kg = mean(intensity, limit_kw) - mean(intensity, charge_kw) / round_trip
    uplift = 0 if keys.export_price is None else keys.export_price - export_price
    return [
        np.minimum(hours * own_kw.sum(axis=1), chargeable_kwh),
        np.minimum(hours * limit_kw.sum(axis=1), chargeable_kwh),
        (mean(price, own_kw) - cost).clip(0),
        (mean(selling, limit_kw - own_kw) - cost).clip(0),
        saved_kg.clip(0) * zone.carbon_price / KG_PER_TONNE,
        hours * ((-net_kw).clip(0) * uplift).sum(axis=1),
    ]


def _best(community: Community, uses: _Uses, weights: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each member's best capacity, its NPV and outlay, and the network operator's NPV (eq. 10 to 16).

    NPV is piecewise linear in the size, so the best size is one at which some day's use runs out.
    """
    keys, dno_share = community.spec.sizing, community.spec.zone.dno_share
    tried_kwh = np.concatenate([uses.own_kwh, uses.most_kwh])  # size × member
    own_kwh, used_kwh = (np.minimum(tried_kwh[:, None], kwh) for kwh in (uses.own_kwh, uses.most_kwh))
    lifetime_days = annuity(keys) * _YEAR_DAYS * weights
    kept = lifetime_days @ (own_kwh * uses.own_value + uses.export_bonus)
    capacity_kwh = tried_kwh / keys.efficiency / (keys.max_soc - keys.min_soc)
    outlay = keys.battery_price * capacity_kwh + keys.inverter_price
    joint = lifetime_days @ ((used_kwh - own_kwh) * uses.sale_value + used_kwh * uses.carbon_value) - outlay
    npv = kept + (1 - dno_share) * joint
    best = np.where(tried_kwh > NOISE, npv, -np.inf).argmax(axis=0), np.arange(npv.shape[1])
    return capacity_kwh[best], npv[best], (1 - dno_share) * outlay[best], dno_share * joint[best]


def _really_used_kwh(day: Community, capacity_kwh: Floats, buying: Bools) -> Floats:
    """Return what each battery delivers when the zone runs with all of them, on a day that follows one like it."""
    keys = day.spec.sizing
    common = {"power_kw": keys.inverter_kw, "min_soc": keys.min_soc}
    common |= {"charge_efficiency": keys.efficiency, "discharge_efficiency": keys.efficiency, "max_soc": keys.max_soc}

    def with_battery(member: Member, kwh: float) -> Member:
        # Buying a battery must not clip the generation that a member already has.
        inverter_kw = max(keys.inverter_kw, float(member.generation_kw.max()))
        battery = Battery(capacity_kwh=kwh, inverter_kw=inverter_kw, **common)
        return replace(member, spec=member.spec.model_copy(update={"battery": battery}))

    members = tuple(
        with_battery(member, kwh) if buys else member
        for member, kwh, buys in zip(day.members, capacity_kwh, buying, strict=True)
    )
    equipped = replace(day, members=members)
    before = zone_plan(equipped, "p2p", {}, share_wear=False)
    levels_kwh = dict(zip(before.parties, before.stored_kwh[:, -1], strict=True))
    return day.timeline.step_hours * zone_plan(equipped, "p2p", levels_kwh, share_wear=False).discharge_kw.sum(axis=1)


def size_batteries(
    community: Community, days: int = 4, progress: Callable[[str], None] = lambda _: None
) -> SizingStudy:
    """Advise every member behind the transformer that has no battery yet, and value a shared battery."""
    keys, chosen = community.spec.sizing, representative_days(community, days)
    cuts, weights = [community.cut(span) for span, _ in chosen], np.array([weight for _, weight in chosen])
    uses = _Uses(*np.stack([_uses(day) for day in cuts], axis=1))
    first = _best(community, uses, weights)
    eligible = np.array([not member.spec.battery and not member.spec.outside for member in community.members])
    buying, final = eligible & _pays(keys, first[0], first[1]), np.array(first)
    while buying.any():
        progress(f"running the zone with {buying.sum():,} new batteries")
        used_kwh = np.minimum([_really_used_kwh(day, first[0], buying) for day in cuts], uses.most_kwh)
        corrected = replace(uses, own_kwh=np.minimum(uses.own_kwh, used_kwh), most_kwh=used_kwh)
        final = np.where(buying, _best(community, corrected, weights), final)
        failing = np.flatnonzero(buying & ~_pays(keys, final[0], final[1]))
        if not len(failing):
            break
        # Each who drops out leaves more to sell for the others, so only the worst go at a time.
        buying[failing[np.argsort(final[1, failing], kind="stable")[: -(-len(failing) // 4)]]] = False
    advice = tuple(
        Advice(
            community.member_ids[row],
            bool(buying[row]),
            float(first[0][row]),
            float(first[1][row]),
            *final[:, row].tolist(),
        )
        for row in np.flatnonzero(eligible)
    )
    # A peak charge or a tier is set by the whole month, which no single day can stand for.
    monthly = any(any(tariff.spec.peak_charge) or tariff.spec.tiers for tariff in community.tariffs.values())
    shared = _value_shared(
        community, [(community, 1.0)] if monthly else list(zip(cuts, weights, strict=True)), progress
    )
    return SizingStudy(community, tuple(f"{day.timeline.local(0):%Y-%m-%d}" for day in cuts), advice, shared)


def _shared_battery(community: Community) -> SharedStorage:
    """Return the file's shared battery, or else propose one with four hours' power.

    The proposal stores half of a mean day's surplus, and at least 2 % of a mean day's load.
    """
    if community.spec.shared_storage:
        return community.spec.shared_storage
    keys, load_kw = community.spec.sizing, community.load_kw.sum(axis=0)
    daily_kwh = 24 * max((community.generation_kw.sum(axis=0) - load_kw).clip(0).mean() / 2, load_kw.mean() / 50, 0.1)
    capacity_kwh = float(f"{daily_kwh / (keys.max_soc - keys.min_soc):.2g}")
    return SharedStorage(
        capacity_kwh=capacity_kwh,
        power_kw=capacity_kwh / 4,
        charge_efficiency=keys.efficiency,
        discharge_efficiency=keys.efficiency,
        min_soc=keys.min_soc,
        max_soc=keys.max_soc,
    )


def _value_shared(
    community: Community, spans: list[tuple[Community, float]], progress: Callable[[str], None]
) -> tuple[SharedOption, ...]:
    keys, battery = community.spec.sizing, _shared_battery(community)

    def yearly_cost(storage: SharedStorage | None) -> float:
        design: Design = "p2p_storage" if storage else "p2p"
        total = 0.0
        for span, weight in spans:
            equipped = replace(span, spec=span.spec.model_copy(update={"shared_storage": storage}))
            plan = plan_for(equipped, design)
            costs = {component: float(cost.sum()) for component, cost in plan_costs(equipped, plan).items()}
            total += weight * yearly(costs | {"operating": float(plan.operating_cost.sum())}, span.timeline)
        return float(total)

    progress("planning without a shared battery")
    without, options = yearly_cost(None), []
    for scale in _SHARED_SCALES:
        capacity_kwh, power_kw = scale * battery.capacity_kwh, scale * battery.power_kw
        progress(f"planning with a shared battery of {capacity_kwh:,.0f} kWh")
        sizes = {"capacity_kwh": capacity_kwh, "power_kw": power_kw}
        sizes |= {"max_charge_kw": scale * battery.charge_kw, "max_discharge_kw": scale * battery.discharge_kw}
        saving = without - yearly_cost(battery.model_copy(update=sizes))
        outlay = keys.battery_price * capacity_kwh + keys.inverter_price * power_kw / keys.inverter_kw
        outlay = outlay if battery.price is None else scale * battery.price
        options.append(SharedOption(capacity_kwh, power_kw, outlay, saving, annuity(keys) * saving - outlay))
    return tuple(options)
