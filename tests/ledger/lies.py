"""False proposals. Each still sums to zero, and wrongs the party at VICTIM."""

from dataclasses import replace

import numpy as np

from peerwatt_platform.ledger.detail import Claims, true_claims

VICTIM, GAINER = 1, 0
# The victim buys in this interval, and the gainer sells.
AT = 1


def _in_lines(*changes):
    def lie(period, claims):
        lines = claims.lines.copy()
        for party, column, change in changes:
            lines[party, AT, column] += change
        return Claims.adding_up(lines, claims.running)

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
    metered_wh[VICTIM, AT] = 7
    return true_claims(period.terms, metered_wh)


def _other_price(period, claims):
    quotes = period.terms.buy_quote_micro.copy()
    quotes[VICTIM] += 50_000
    return true_claims(replace(period.terms, buy_quote_micro=quotes), period.metered_wh)


def _phantom(column, change):
    def lie(period, claims):
        claims.running[VICTIM:, AT, column] += change
        return claims

    return lie


def _negative_neighbour(period, claims):
    claims.running[: VICTIM + 1, AT, 1] -= 10**6
    return claims


def _interval_dropped(period, claims):
    return Claims.adding_up(claims.lines[:, :-1], claims.running[:, :-1])


def _lines_zeroed(period, claims):
    return Claims.adding_up(0 * claims.lines, claims.running)


# Each lie, and the fault that it must be voided for.
LIES = {
    "one Wh more bought": (_in_lines((VICTIM, 0, 1)), "quantity"),
    "a sale that never was": (_in_lines((VICTIM, 1, 1)), "quantity"),
    "no trade at all": (_lines_zeroed, "quantity"),
    "one millionth more paid": (_in_lines((VICTIM, 2, 1), (GAINER, 3, 1)), "amount"),
    "one millionth less earned": (_in_lines((VICTIM, 3, -1), (GAINER, 3, 1)), "amount"),
    "a total amount that is not the lines' sum": (_totals(2), "totals"),
    "a total energy that is not the lines' sum": (_totals(0), "totals"),
    "a false carry under a false total": (_carry_and_totals, "totals"),
    "a reading that was not attested": (_other_reading, "interval_totals"),
    "a price that was not committed": (_other_price, "interval_totals"),
    "a phantom offer": (_phantom(0, 500), "interval_totals"),
    "a phantom want": (_phantom(1, 500), "interval_totals"),
    "a false volume-weighted quote": (_phantom(2, 1), "interval_totals"),
    "a false sum of payments": (_phantom(4, 1), "interval_totals"),
    "a negative neighbour": (_negative_neighbour, "interval_totals"),
    "a dropped interval": (_interval_dropped, "malformed"),
}


def lying(period, name):
    return replace(period, lie=lambda claims: LIES[name][0](period, claims))
