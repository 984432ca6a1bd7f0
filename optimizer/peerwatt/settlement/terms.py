"""Price a plan, and turn it into integers. Floats become Wh and millionths here and nowhere else."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.arrays import ALL, Filling, Floats, Ints, blocks, parts
from peerwatt.community.model import Community, Member
from peerwatt.community.official import official_kw
from peerwatt.errors import InputError
from peerwatt.messages import key_name, message
from peerwatt.pricing import RULES
from peerwatt.pricing.own import OWN, own_rule
from peerwatt.pricing.storage import with_storage_prices
from peerwatt.pricing.trading import Pairs, Quotes, Rule, Trading
from peerwatt.schedule.plan import Design, Plan
from peerwatt.settlement.attested import AttestedRule
from peerwatt.settlement.clearing import Cleared, Formula, Readings, Terms, allocate, with_attested_allocation
from peerwatt.settlement.integers import MICRO, PPM, WH_PER_KWH, div_nearest
from peerwatt.settlement.month_peaks import with_cheapest_peaks
from peerwatt.settlement.shares import shares_ppm
from peerwatt.threads import few_at_a_time
from peerwatt.timeline import Timeline

_TRACE_KW = 1e-7
MILLI = 1_000
# In kWh or currency, over a billing period. Millionths of more would not fit 64 bits.
MAX_TOTAL = 1e12


def _require_countable(total: ArrayLike, what: str) -> None:
    if not np.all(np.abs(total) <= MAX_TOTAL):
        raise InputError(f"{what} above {MAX_TOTAL:,.0f} cannot be settled; check the units of the series and assets")


def to_micro(amount: ArrayLike) -> Ints:
    """Turn amounts of currency into whole millionths."""
    _require_countable(amount, "an amount")
    return np.rint(np.asarray(amount) * MICRO).astype(np.int64)


def to_milli_wh(power_kw: Floats, step_hours: float) -> Ints:
    """Turn each interval's mean power into whole thousandths of a Wh."""
    _require_countable(abs(power_kw).sum(axis=-1) * step_hours, "a member's kWh")
    return np.rint(power_kw * step_hours * WH_PER_KWH * MILLI).astype(np.int64)


def whole_wh(milli_wh: Ints, carried_milli_wh: Ints | int = 0) -> Ints:
    """Whole Wh per interval. What rounding drops is carried forward, so short intervals add up truly.

    `carried_milli_wh` is what earlier intervals left over. It goes to the first interval with a flow.
    """
    running = np.cumsum(milli_wh, axis=-1)
    if np.any(carried_milli_wh):
        running = np.where(running > 0, running + np.asarray(carried_milli_wh)[..., None], 0).clip(0)
    return np.diff(div_nearest(running, MILLI), axis=-1, prepend=0)


def to_wh(power_kw: Floats, step_hours: float, spans: Collection[slice] = ()) -> Ints:
    """Whole Wh per interval, rounded as by `whole_wh`. `spans` divide the time into parts that are rounded apart."""
    rows_kw = power_kw.reshape(math.prod(power_kw.shape[:-1]), power_kw.shape[-1])
    rows_wh = np.empty(rows_kw.shape, dtype=np.int64)
    for block in blocks(*rows_kw.shape):
        rows_wh[block] = _rounded_wh(to_milli_wh(rows_kw[block], step_hours), spans)
    return rows_wh.reshape(power_kw.shape)


def _rounded_wh(milli_wh: Ints, spans: Collection[slice]) -> Ints:
    if len(spans) < 2:
        return whole_wh(milli_wh)
    running = np.cumsum(milli_wh, axis=-1)
    running -= np.repeat(
        (running - milli_wh)[..., [s.start for s in spans]], [s.stop - s.start for s in spans], axis=-1
    )
    return div_nearest(running, MILLI) - div_nearest(running - milli_wh, MILLI)


def _drawn_and_fed_wh(members: Sequence[Member], timeline: Timeline, net_kw: Floats) -> tuple[Ints, Ints]:
    """Each direction is rounded by itself, so that equal flows of a seller and a buyer come out equal."""
    flows_kw = np.multiply.outer([1, -1], net_kw)
    flows_kw.clip(0, out=flows_kw)
    for row, member in enumerate(members):
        if member.both_ways_kw is not None:
            flows_kw[:, row] += member.both_ways_kw
    flows_wh = to_wh(flows_kw, timeline.step_hours)
    # A live market rounds meter files day by day, and a run of the same files is to give the same bills.
    if rows := [row for row, member in enumerate(members) if member.spec.meter]:
        flows_wh[:, rows] = to_wh(flows_kw[:, rows], timeline.step_hours, timeline.days.values())
    return flows_wh[0], flows_wh[1]


def _by_parties(shape: tuple[int, ...], work: Callable[[slice], tuple[Ints, Ints]]) -> tuple[Ints, Ints]:
    """Two tables, made for some parties at a time."""
    tables = Filling(*shape), Filling(*shape)
    for rows, made in few_at_a_time(work, parts(*shape)):
        for table, values in zip(tables, made, strict=True):
            table.put(rows, ALL, values)
    return tables[0].table, tables[1].table


def readings_of(community: Community, plan: Plan) -> Readings:
    """Each party's energy: its meter's where there is one, and else the plan's."""
    timeline, shape = community.timeline, plan.import_kw.shape

    def read_wh(rows: slice) -> tuple[Ints, Ints]:
        net_kw, members = plan.only(rows).net_kw, community.members[rows]
        for row, member in enumerate(members):
            if member.metered_kw is not None:
                net_kw[row] = member.metered_kw
        return _drawn_and_fed_wh(members, timeline, net_kw)

    drawn_wh, fed_wh = _by_parties(shape, read_wh)
    if not community.market.rule.from_network_operator:
        return Readings(drawn_wh, fed_wh)
    # Rounded by the month, so that each month's total is the network operator's to the Wh.
    bought_wh, sold_wh = to_wh(official_kw(community), timeline.step_hours, timeline.months.values())
    return Readings(drawn_wh, fed_wh, bought_wh, sold_wh)


def price_rule(community: Community) -> Rule:
    """The community's rule, once it is known to apply."""
    if community.market.pricing == OWN and community.own_price_rule:
        return own_rule(community.own_price_rule)
    rule = RULES[community.market.pricing]
    if cause := rule.obstacle(community):
        raise InputError(
            message(
                "price_rules.cannot",
                source=community.source,
                key=key_name("market.pricing"),
                rule=community.market.pricing,
                cause=cause,
            )
        )
    return rule


def settled_design(community: Community) -> Design:
    """Return the design that is billed: with the shared battery if there is one."""
    return "p2p_storage" if community.spec.shared_storage else "p2p"


def designs_with_duals(community: Community, rule: Rule) -> tuple[Design, ...]:
    """The designs that must be scheduled with duals for a rule."""
    return () if rule.duals is None else ("alone" if rule.duals == "alone" else settled_design(community),)


def reshaped(community: Community, plan: Plan) -> Plan:
    """The plan once the price rule has had its say in who is served. Call it before `price`."""
    rule = price_rule(community)
    if rule.reshape is None or not community.market.rule.optimised:
        return plan
    hours = community.timeline.step_hours
    return rule.reshape(Trading(community, plan, plan.net_kw * hours, plan.buy_kw * hours, plan.sell_kw * hours))


@dataclass(frozen=True, eq=False)
class Priced:
    terms: Terms
    # Only under a rule that pairs sellers with buyers.
    pairs: Pairs | None
    # The readings that it was priced by, with any attested allocation of them.
    readings: Readings | None = None


def price(
    community: Community,
    plan: Plan,
    alone: Plan | None = None,
    readings: Readings | Ints | None = None,
    drawn_before_kwh: Floats | None = None,
    *,
    netted: bool = False,
) -> Priced:
    """The terms of a plan under the community's rules.

    Prices follow the volumes that `readings` clear, or before delivery the plan's. `alone` is needed by rules that
    read its duals. `drawn_before_kwh` is each member's draw earlier in the month, for tiers. `netted` nets each
    party's trades whatever the market says, as the first version of the contract does.
    """
    terms = _unpriced_terms(community, plan, netted)
    if community.market.rule.attested_by:
        drawn_wh = terms.planned_grid_wh + terms.planned_pool_wh if readings is None else Readings.of(readings).drawn_wh
        terms = replace(terms, attested_rule=AttestedRule.of(community, drawn_wh / WH_PER_KWH, drawn_before_kwh))
        terms = terms if readings is None else with_cheapest_peaks(terms, Readings.of(readings))
    attested = None if readings is None else with_attested_allocation(terms, readings)
    counted = (attested or expected_readings(terms)).counted(terms)
    shape, worth, pairs = counted.drawn_wh.shape, 0.0, None
    buy, sell = Filling(*shape), Filling(*shape)
    # Tiers look at the whole month, and pairs are summed over the whole run.
    apart = not price_rule(community).reshape and not any(t.spec.tiers for t in community.tariffs.values())
    spans = parts(*shape[::-1]) if apart else [ALL]
    for span in spans:
        given = community, plan, alone, terms, counted
        if len(spans) > 1:
            given = community.cut(span), plan.cut(span), alone and alone.cut(span), terms.cut(span), counted.cut(span)
        trading = _trading(*given, drawn_before_kwh)
        formula, quotes = _quotes(trading)
        traded_kwh = np.maximum(trading.bought_kwh.sum(axis=0), trading.sold_kwh.sum(axis=0))
        worth += traded_kwh @ np.maximum(abs(quotes.buy).max(axis=0), abs(quotes.sell).max(axis=0))
        _require_countable(worth, "trades worth")
        buy.put(ALL, span, _quotes_micro(quotes.buy))
        sell.put(ALL, span, _quotes_micro(quotes.sell))
        pairs = quotes.pairs
    terms = replace(terms, formula=formula, buy_quote_micro=buy.table, sell_quote_micro=sell.table)
    return Priced(terms, pairs, attested)


def _trading(
    community: Community, plan: Plan, alone: Plan | None, terms: Terms, counted: Readings, before_kwh: Floats | None
) -> Trading:
    allocated = allocate(terms, counted)
    volumes_kwh = counted.net_wh / WH_PER_KWH, allocated.bought_wh / WH_PER_KWH, allocated.sold_wh / WH_PER_KWH
    both_ways_kwh = 0.0 if terms.netting else np.minimum(counted.drawn_wh, counted.fed_wh) / WH_PER_KWH
    return Trading(community, plan, *volumes_kwh, alone, before_kwh, both_ways_kwh)


def _quotes(trading: Trading) -> tuple[Formula, Quotes]:
    community = trading.community
    storage_pricing = storage.pricing if (storage := community.spec.shared_storage) else "market"
    # Under an attested allocation the contract bills each kWh as received, so the buyer's quote has to bear the loss.
    loss = community.market.loss if community.market.rule.attested_by else 0
    if community.market.pricing == "mid-market" and storage_pricing == "market" and not loss:
        # The ledger can work this price out from the readings, so it commits the rule rather than a forecast of it.
        return "mid-market", Quotes(trading.grid_price, trading.export_price)
    rule = price_rule(community)
    quotes = rule.quote(trading)
    if storage_pricing != "market":
        quotes = with_storage_prices(trading, quotes, storage_pricing)
    if loss and not rule.keeps_margin:
        quotes = replace(quotes, buy=quotes.buy / (1 - loss))
    return "fixed" if rule.keeps_margin else "quoted", quotes


def _quotes_micro(quotes: Floats) -> Ints:
    """Where all parties have the same, they are kept once."""
    return np.broadcast_to(to_micro(quotes[0]), quotes.shape) if (quotes == quotes[0]).all() else to_micro(quotes)


def expected_readings(terms: Terms) -> Readings:
    """The readings if everyone keeps to the plan. The network operator is expected to share them in proportion."""
    readings = Readings.of(terms.planned_grid_wh + terms.planned_pool_wh)
    if terms.allocation != "official" or terms.attested_rule:
        return with_attested_allocation(terms, readings)
    shared = allocate(replace(terms, allocation="proportional"), readings)
    return replace(readings, official_bought_wh=shared.bought_wh, official_sold_wh=shared.sold_wh)


def _shares_ppm(community: Community) -> tuple[tuple[int, ...], Ints | None]:
    """Each party's share, and where any changes over time, all of them by interval."""
    keyed = community.market.rule.member_key == "share"
    varies = keyed and any(member.share is not None and np.ptp(member.share) for member in community.members)
    return tuple(shares_ppm(community, slice(1))[:, 0].tolist()), shares_ppm(community) if varies else None


def _ranks(community: Community) -> tuple[int, ...] | None:
    if community.market.rule.member_key != "priority":
        return None
    ranks = {member.id: member.spec.priority or 0 for member in community.members}
    return tuple(ranks.get(party, 0) for party in community.parties)


def _planned_wh(members: Sequence[Member], timeline: Timeline, plan: Plan) -> tuple[Ints, Ints]:
    """Through the grid, and through the pool."""
    grid_kw, pool_kw, hours = plan.import_kw - plan.export_kw, plan.buy_kw - plan.sell_kw, timeline.step_hours
    net_wh = np.subtract(*_drawn_and_fed_wh(members, timeline, plan.net_kw))
    pool_wh = to_wh(pool_kw.clip(0), hours) - to_wh((-pool_kw).clip(0), hours)
    # Rounding must not invent a grid flow, or turn one round.
    invented = (abs(grid_kw) < _TRACE_KW) | ((net_wh - pool_wh) * grid_kw < 0)
    pool_wh = np.where(invented & (abs(pool_kw) >= _TRACE_KW), net_wh, pool_wh)
    return net_wh - pool_wh, pool_wh


def _unpriced_terms(community: Community, plan: Plan, netted: bool) -> Terms:
    market, shape = community.market, plan.import_kw.shape
    grid_wh, pool_wh = _by_parties(
        shape, lambda rows: _planned_wh(community.members[rows], community.timeline, plan.only(rows))
    )
    share_ppm, share_series_ppm = _shares_ppm(community)
    return Terms(
        parties=plan.parties,
        allocation=market.rule.recorded_as,
        formula="quoted",
        loss_ppm=round(market.loss * PPM),
        share_ppm=share_ppm,
        planned_grid_wh=grid_wh,
        planned_pool_wh=pool_wh,
        buy_quote_micro=np.broadcast_to(np.int64(0), shape),
        sell_quote_micro=np.broadcast_to(np.int64(0), shape),
        netting=market.netting or netted,
        share_series_ppm=share_series_ppm,
        priority=_ranks(community),
    )


def supplier_wh(community: Community, cleared: Cleared) -> tuple[Ints, Ints]:
    """What each party imports from its supplier and exports to it, party × interval."""
    if community.market.netting:
        grid_wh = cleared.grid_wh
        import_wh = grid_wh.clip(0)
        return import_wh, np.subtract(import_wh, grid_wh, out=grid_wh)
    # The first version of the contract nets trades. The supplier still bills both directions.
    both_ways_wh = cleared.readings.drawn_wh - cleared.drawn_wh
    return cleared.import_wh + both_ways_wh, cleared.export_wh + both_ways_wh
