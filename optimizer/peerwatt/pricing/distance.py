"""A price per pair that rises with distance (Schindler et al., eq. 14–17, with the sign of eq. 17 corrected)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.community.distances import spread_shares
from peerwatt.community.model import Community
from peerwatt.messages import key_name, message
from peerwatt.pricing.matching import cheapest_flows
from peerwatt.pricing.trading import Pairs, Quotes, Rule, Trading, mean_by_volume
from peerwatt.schedule.plan import Plan

# Pairs grow with the square of the membership.
MAX_MEMBERS = 2_000
# Scheduling for the buyers takes a variable for each pair of members and each interval.
MAX_PAIR_INTERVALS = 1_000_000
_TRACE_KWH = 1e-9


def lacks(community: Community) -> str | None:
    """Return why the rule cannot price this community, or None."""
    if len(community.members) > MAX_MEMBERS:
        return message("price_rules.too_many", most=MAX_MEMBERS)
    if community.market.buyers_pay_least:
        key = key_name("market.buyers_pay_least")
        if community.solver_options.exact:
            return message("price_rules.not_exact", key=key)
        if (count := len(community.members) ** 2 * community.timeline.count) > MAX_PAIR_INTERVALS:
            return message("price_rules.too_many_pairs", key=key, count=count, most=MAX_PAIR_INTERVALS)
    unplaced = [member.id for member in community.members if member.spec.position is None]
    if community.distances_m is None and unplaced:
        return message("price_rules.no_position", member=unplaced[0])
    return None


def _markets(trading: Trading, need_kwh: Floats) -> Iterator[tuple[int, Ints, Ints, Floats]]:
    """Yield each interval with a trade, with its sellers, its buyers and the price of each pair."""
    shares = spread_shares(trading.community)
    for interval in np.flatnonzero((trading.sold_kwh > _TRACE_KWH).any(axis=0)).tolist():
        sellers, buyers = (np.flatnonzero(kwh[:, interval] > _TRACE_KWH) for kwh in (trading.sold_kwh, need_kwh))
        if trading.bought_kwh[buyers, interval].any():
            export_price = trading.export_price[sellers, interval, None]
            spread = trading.grid_price[buyers, interval] - export_price
            yield interval, sellers, buyers, export_price + spread * shares[np.ix_(sellers, buyers)]


def quote(trading: Trading) -> Quotes:
    """Pair sellers with buyers so that buyers pay least, and quote each party the mean price of its pairs.

    p(seller, buyer) = export price + spread × sigmoid(distance).
    """
    buy = (trading.grid_price + mean_by_volume(trading.export_price, trading.sold_kwh)) / 2
    sell = (trading.export_price + mean_by_volume(trading.grid_price, trading.bought_kwh)) / 2
    pairs = Pairs(np.zeros((len(buy), len(buy))), np.zeros((len(buy), len(buy))))
    for interval, sellers, buyers, price in _markets(trading, trading.bought_kwh):
        sent_kwh = cheapest_flows(trading.sold_kwh[sellers, interval], trading.bought_kwh[buyers, interval], price)
        amount = sent_kwh * price
        sell[sellers, interval] = amount.sum(axis=1) / sent_kwh.sum(axis=1)
        buy[buyers, interval] = amount.sum(axis=0) / sent_kwh.sum(axis=0)
        pairs.sent_kwh[np.ix_(sellers, buyers)] += sent_kwh
        pairs.amount[np.ix_(sellers, buyers)] += amount
    return Quotes(buy, sell, pairs)


def _swap_groups(community: Community) -> Ints:
    """Number the groups of parties that can swap pool energy for grid energy at no cost. Others get −1."""
    groups = np.full(len(community.parties), -1)
    numbers = {name: number for number, name in enumerate(community.tariffs)}
    for row, member in enumerate(community.members):
        if community.shared_meter:
            groups[row] = 0
        elif not member.tariff.spec.tiers and not any(member.tariff.spec.peak_charge):
            groups[row] = numbers[member.tariff.name]
    return groups


def serve_nearest(trading: Trading) -> Plan:
    """Among buyers on one tariff, give the pool's energy to those who get it cheapest. The rest import."""
    plan, hours = trading.plan, trading.community.timeline.step_hours
    passing_on = (plan.sell_kw > 0) | (plan.export_kw > 0)
    groups = np.where(passing_on, -1, _swap_groups(trading.community)[:, None])
    need_kw = plan.buy_kw + np.where(groups >= 0, plan.import_kw, 0)
    buy_kw = plan.buy_kw.copy()
    for interval, sellers, buyers, price in _markets(trading, need_kw * hours):
        group, planned_kw = groups[buyers, interval], plan.buy_kw[buyers, interval]
        # The grid joins as one more seller per group, barred from all other buyers, so each group's import stays.
        inside = np.unique(group[group >= 0])[:, None] == group
        grid_kw = inside @ (need_kw[buyers, interval] - planned_kw)
        if grid_kw.sum() > _TRACE_KWH:
            arriving_kw = plan.sell_kw[sellers, interval] * planned_kw.sum() / plan.sell_kw[sellers, interval].sum()
            barred = (1 + len(inside)) * (1 + 2 * abs(price).max())
            cost = np.vstack([price, np.where(inside, 0, barred)])
            flows_kw = cheapest_flows(np.concatenate([arriving_kw, grid_kw]), need_kw[buyers, interval], cost)
            buy_kw[buyers, interval] = flows_kw[: len(sellers)].sum(axis=0)
    return replace(plan, buy_kw=buy_kw, import_kw=(plan.import_kw + plan.buy_kw - buy_kw).clip(0))


RULE = Rule(quote, lacks=lacks, reshape=serve_nearest)
