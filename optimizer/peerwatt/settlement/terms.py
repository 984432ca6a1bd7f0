"""Price a plan, and turn it into integers. Floats become Wh and millionths here and nowhere else."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.arrays import Floats, Ints
from peerwatt.community.model import Community
from peerwatt.errors import InputError
from peerwatt.pricing import RULES
from peerwatt.pricing.storage import with_storage_prices
from peerwatt.pricing.trading import Pairs, Rule, Trading
from peerwatt.schedule.plan import Design, Plan
from peerwatt.settlement.clearing import Terms, match, offers_and_wants
from peerwatt.settlement.integers import MICRO, PPM, WH_PER_KWH, div_nearest

_TRACE_KW = 1e-7
# In kWh or currency, over a billing period. Millionths of more would not fit 64 bits.
MAX_TOTAL = 1e12


def _require_countable(total: ArrayLike, what: str) -> None:
    if not np.all(np.abs(total) <= MAX_TOTAL):
        raise InputError(f"{what} above {MAX_TOTAL:,.0f} cannot be settled; check the units of the series and assets")


def to_micro(amount: ArrayLike) -> Ints:
    _require_countable(amount, "an amount")
    return np.rint(np.asarray(amount) * MICRO).astype(np.int64)


def to_wh(power_kw: Floats, step_hours: float) -> Ints:
    """Whole Wh per interval. What rounding drops is carried forward, so short intervals add up truly."""
    _require_countable(abs(power_kw).sum(axis=-1) * step_hours, "a member's kWh")
    milli_wh = np.rint(power_kw * step_hours * WH_PER_KWH * 1000).astype(np.int64)
    return np.diff(div_nearest(np.cumsum(milli_wh, axis=-1), 1000), axis=-1, prepend=0)


def metered_wh(community: Community, plan: Plan) -> Ints:
    """Each party's net energy: its meter's where there is one, and else the plan's."""
    net_kw = plan.net_kw
    for row, member in enumerate(community.members):
        if member.metered_kw is not None:
            net_kw[row] = member.metered_kw
    return to_wh(net_kw, community.timeline.step_hours)


def price_rule(community: Community) -> Rule:
    """The community's rule, once it is known to apply."""
    rule = RULES[community.market.pricing]
    if cause := rule.obstacle(community):
        raise InputError(f"{community.source}: market.pricing is {community.market.pricing}, but {cause}")
    return rule


def settled_design(community: Community) -> Design:
    return "p2p_storage" if community.spec.shared_storage else "p2p"


def designs_with_duals(community: Community, rule: Rule) -> tuple[Design, ...]:
    """The designs that must be scheduled with duals for a rule."""
    return () if rule.duals is None else ("alone" if rule.duals == "alone" else settled_design(community),)


def reshaped(community: Community, plan: Plan) -> Plan:
    """The plan once the price rule has had its say in who is served. Call it before `price`."""
    rule = price_rule(community)
    if rule.reshape is None or community.market.allocation != "scheduled":
        return plan
    hours = community.timeline.step_hours
    return rule.reshape(Trading(community, plan, plan.net_kw * hours, plan.buy_kw * hours, plan.sell_kw * hours))


@dataclass(frozen=True, eq=False)
class Priced:
    terms: Terms
    # Only under a rule that pairs sellers with buyers.
    pairs: Pairs | None


def price(
    community: Community,
    plan: Plan,
    alone: Plan | None = None,
    readings_wh: Ints | None = None,
    drawn_before_kwh: Floats | None = None,
) -> Priced:
    """The terms of a plan under the community's rules.

    Prices follow the volumes that `readings_wh` clear, or before delivery the plan's. `alone` is needed by rules that
    read its duals. `drawn_before_kwh` is each member's draw earlier in the month, for tiers.
    """
    market, storage = community.market, community.spec.shared_storage
    terms = _unpriced_terms(community, plan)
    net_wh = terms.planned_grid_wh + terms.planned_pool_wh if readings_wh is None else readings_wh
    bought_wh, sold_wh = match(*offers_and_wants(terms, net_wh), terms.loss_ppm)
    volumes_kwh = net_wh / WH_PER_KWH, bought_wh / WH_PER_KWH, sold_wh / WH_PER_KWH
    trading = Trading(community, plan, *volumes_kwh, alone, drawn_before_kwh)
    storage_pricing = storage.pricing if storage else "market"
    if market.pricing == "mid-market" and storage_pricing == "market":
        # The ledger can work this price out from the readings, so it commits the rule rather than a forecast of it.
        terms = replace(terms, formula="mid-market")
        buy, sell, pairs = trading.grid_price, trading.export_price, None
    else:
        quotes = price_rule(community).quote(trading)
        if storage_pricing != "market":
            quotes = with_storage_prices(trading, quotes, storage_pricing)
        buy, sell, pairs = quotes.buy, quotes.sell, quotes.pairs
    _require_countable(volumes_kwh[2].sum(axis=0) @ np.maximum(abs(buy), abs(sell)).max(axis=0), "trades worth")
    return Priced(replace(terms, buy_quote_micro=to_micro(buy), sell_quote_micro=to_micro(sell)), pairs)


def _unpriced_terms(community: Community, plan: Plan) -> Terms:
    market, hours = community.market, community.timeline.step_hours
    grid_kw, pool_kw = plan.import_kw - plan.export_kw, plan.buy_kw - plan.sell_kw
    net_wh, pool_wh = to_wh(plan.net_kw, hours), to_wh(pool_kw, hours)
    # Rounding must not invent a grid flow, or turn one round.
    invented = (abs(grid_kw) < _TRACE_KW) | ((net_wh - pool_wh) * grid_kw < 0)
    pool_wh = np.where(invented & (abs(pool_kw) >= _TRACE_KW), net_wh, pool_wh)
    # Under a static key the shared battery has no share of its own: it may take all that it draws.
    shares = [member.spec.share or 0 for member in community.members] + [1] * len(
        plan.parties[len(community.members) :]
    )
    return Terms(
        parties=plan.parties,
        allocation="scheduled" if market.allocation == "zone" else market.allocation,
        formula="quoted",
        loss_ppm=round(market.loss * PPM),
        share_ppm=tuple(round(share * PPM) for share in shares),
        planned_grid_wh=net_wh - pool_wh,
        planned_pool_wh=pool_wh,
        buy_quote_micro=np.zeros_like(net_wh),
        sell_quote_micro=np.zeros_like(net_wh),
    )
