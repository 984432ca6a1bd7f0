"""False proposals. Each still sums to zero, and wrongs the party at VICTIM."""

from dataclasses import replace

import numpy as np

from peerwatt_platform.ledger.claims import true_claims
from peerwatt_platform.ledger.layout import POOL

VICTIM, GAINER = 1, 0
# The victim buys in this interval, and the gainer sells.
AT = 1


def _in_lines(*changes):
    def lie(period, claims):
        lines = claims.lines.copy()
        for party, column, change in changes:
            lines[party, AT, column] += change
        return claims.with_lines(lines)

    return lie


def _totals(column):
    def lie(period, claims):
        claims.totals[[VICTIM, GAINER], column] += [-1, 1]
        return claims

    return lie


def _carry_and_totals(period, claims):
    claims.carry[[VICTIM, GAINER], :, 2] += np.array([[-1], [1]])
    return replace(claims, totals=claims.carry[:, -1].copy())


def _other_reading(period, claims):
    """Everyone else's lines are right for the false interval totals."""
    metered_wh = period.metered_wh.copy()
    metered_wh[VICTIM, AT] -= 700
    return true_claims(period.terms, metered_wh)


def _other_price(period, claims):
    quotes = period.terms.buy_quote_micro.copy()
    quotes[VICTIM] += 50_000
    return true_claims(replace(period.terms, buy_quote_micro=quotes), period.metered_wh)


def _in_totals(name, change):
    """The victim is counted as other than it is, so that the steps of all the others are right."""

    def lie(period, claims):
        claims.summands[name][VICTIM, AT] += change
        claims.pool[AT, POOL.index(name)] += change
        return claims

    return lie


def _interval_dropped(period, claims):
    return claims.with_lines(claims.lines[:, :-1])


def _lines_zeroed(period, claims):
    return claims.with_lines(0 * claims.lines)


# Each lie, and the fault that it must be voided for. A false total may show first in a line that it would change.
LIES = {
    "one Wh more bought": (_in_lines((VICTIM, 0, 1)), {"quantity"}),
    "a sale that never was": (_in_lines((VICTIM, 1, 1)), {"quantity"}),
    "no trade at all": (_lines_zeroed, {"quantity"}),
    "one millionth more paid": (_in_lines((VICTIM, 2, 1), (GAINER, 3, 1)), {"amount"}),
    "one millionth less earned": (_in_lines((VICTIM, 3, -1), (GAINER, 3, 1)), {"amount"}),
    "a total amount that is not the lines' sum": (_totals(2), {"totals"}),
    "a total energy that is not the lines' sum": (_totals(0), {"totals"}),
    "a false carry under a false total": (_carry_and_totals, {"totals"}),
    "a reading that was not attested": (_other_reading, {"quantity"}),
    "a price that was not committed": (_other_price, {"interval_totals"}),
    "a phantom offer": (_in_totals("offer_wh", 500), {"quantity", "amount", "interval_totals"}),
    "a phantom want": (_in_totals("want_wh", 500), {"quantity", "amount", "interval_totals"}),
    "a false volume-weighted quote": (_in_totals("buy_value", 1), {"interval_totals"}),
    "a false sum of payments": (_in_totals("paid_micro", 1), {"interval_totals"}),
    "a total below the member's own part": (_in_totals("want_wh", -(10**6)), {"interval_totals"}),
    "a dropped interval": (_interval_dropped, {"malformed"}),
}


def lying(period, name):
    return replace(period, lie=lambda claims: LIES[name][0](period, claims))
