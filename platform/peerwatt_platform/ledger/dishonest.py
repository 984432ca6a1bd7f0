"""A false bill, to show and test that it can be stopped."""

from dataclasses import replace

from peerwatt_platform.ledger.claims import Claims
from peerwatt_platform.ledger.detail import Period
from peerwatt_platform.ledger.errors import LedgerError
from peerwatt_platform.ledger.layout import LINES


def overcharge(period: Period, party: str, amount_micro: int) -> Period:
    """Make `party` pay too much for its largest purchase, and let the largest seller keep the excess."""
    parties = period.terms.parties
    if party not in parties or len(parties) < 2:
        raise LedgerError(f"an overcharge needs '{party}' and one other party in the period")
    victim = parties.index(party)

    def lie(claims: Claims) -> Claims:
        lines = claims.lines.copy()
        interval = lines[victim, :, LINES.index("bought_wh")].argmax()
        others = [row for row in range(len(parties)) if row != victim]
        gainer = max(others, key=lambda row: lines[row, interval, LINES.index("sold_wh")])
        lines[victim, interval, LINES.index("paid_micro")] += amount_micro
        lines[gainer, interval, LINES.index("earned_micro")] += amount_micro
        return claims.with_lines(lines)

    return replace(period, lie=lie)
