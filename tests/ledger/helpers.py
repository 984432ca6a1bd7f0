"""Periods to settle, and chains to settle them on."""

import numpy as np

from peerwatt.settlement.clearing import Readings, Terms, clear
from peerwatt.timeline import Timeline
from peerwatt_platform.ledger import Period

DAY_S = 86_400
WINDOW_S = 3_600
# Later than any day on which the tests run, since a node's clock cannot be set back.
START_S = 4_102_444_800
PARTIES = ("bakery", "house-01", "house-02", "shared_storage")


def make_period(
    day=0, parties=PARTIES, intervals=4, allocation="proportional", formula="mid-market", seed=0, netting=True
):
    """A period from midnight in which everyone both buys and sells, by turns. Unnetted meters run both ways."""
    random = np.random.default_rng([day, seed])
    shape = (len(parties), intervals)
    direction = 1 - 2 * (np.add.outer(np.arange(shape[0]), np.arange(intervals)) % 2)
    pool_wh, grid_wh = direction * random.integers(500, 3_000, shape), direction * random.integers(0, 400, shape)
    terms = Terms(
        parties=tuple(parties),
        allocation=allocation,
        formula=formula,
        loss_ppm=76_000,
        share_ppm=(1_000_000 // shape[0],) * shape[0],
        planned_grid_wh=grid_wh,
        planned_pool_wh=pool_wh,
        buy_quote_micro=random.integers(200_000, 400_000, shape),
        sell_quote_micro=random.integers(-20_000, 90_000, shape),
        netting=netting,
        priority=tuple((2 * row + 1) % 5 for row in range(shape[0])) if allocation == "priority" else None,
    )
    timeline = Timeline(START_S + day * DAY_S, 5, intervals, "Europe/Oslo")
    net_wh = grid_wh + pool_wh + random.integers(-300, 300, shape)
    if netting and allocation != "official":
        return Period(timeline, terms, net_wh)
    both_wh = random.integers(100, 900, shape)
    drawn_wh, fed_wh = net_wh.clip(0) + both_wh, (-net_wh).clip(0) + both_wh
    return Period(timeline, terms, Readings(drawn_wh, fed_wh, drawn_wh // 2, fed_wh // 3))


def corrected(period, change_wh=211):
    metered_wh = period.metered_wh.copy()
    metered_wh[0] += change_wh
    return Period(period.timeline, period.terms, metered_wh, period.revision + 1)


def amounts(period):
    """What the library says that each party is owed."""
    cleared = clear(period.terms, period.readings)
    return dict(
        zip(period.terms.parties, (cleared.earned_micro - cleared.paid_micro).sum(axis=1).tolist(), strict=True)
    )


def nonzero(amounts_micro):
    return {party: amount for party, amount in amounts_micro.items() if amount}


def listed(accounts):
    """As the contract takes a period's parties."""
    return b"".join(account.to_bytes(4) for account in accounts)
