"""Recompute one party's line in one interval, as contracts/libraries/Clearing.sol does.

It shares no code with the library's clearing, so that each checks the other.
"""

from collections import defaultdict
from collections.abc import Mapping

from peerwatt.settlement.integers import LEVEL_SIZE, LEVELS, PPM, SHUFFLE_FACTOR, SHUFFLE_MODULUS, WH_PER_KWH
from peerwatt_platform.ledger.model import ALLOCATIONS, FORMULAS, PLANNED, ClearingRules


class WrongLine(Exception):
    """A line does not follow from the terms and readings.

    `fault` is the contract's name for the cause. A wrong number of the line itself has its `column` and both values.
    """

    def __init__(self, fault: str, column: str = "", stated: int = 0, due: int = 0) -> None:
        super().__init__(fault)
        self.fault, self.column, self.stated, self.due = fault, column, stated, due


def _nearest(a: int, divisor: int) -> int:
    """Divide and round to the nearest integer, halves up. A divisor of zero gives zero."""
    return (a + divisor // 2) // divisor if divisor > 0 else 0


class Interval:
    """One party's view of one interval.

    `check` fills in `own`, the party's summands, and completes `total`, which all parties' summands must add up to.
    """

    def __init__(self, rules: ClearingRules, position: int, given: Mapping[str, int], pool: Mapping[str, int]) -> None:
        """Take the party's terms and readings in `given`, and the totals in `pool`. An absent number is zero."""
        self._rules, self._position, self._given = rules, position, defaultdict(int, given)
        self._allocation, self._kept_ppm = ALLOCATIONS[rules.allocation], PPM - rules.loss_ppm
        self.own: dict[str, int] = defaultdict(int)
        self.total: dict[str, int] = defaultdict(int, pool)

    def check(self, line: Mapping[str, int]) -> None:
        """Raise `WrongLine` unless the line follows from the terms, the readings and the interval's totals."""
        given = self._given
        for name in ("drawn_wh", "fed_wh", "official_bought_wh", "official_sold_wh"):
            if given[name] < 0:
                raise WrongLine("malformed")
        if self._rules.netting:
            net_wh = given["metered_wh"] + given["drawn_wh"] - given["fed_wh"]
            given["drawn_wh"], given["fed_wh"] = max(0, net_wh), max(0, -net_wh)
        self._allocate()
        self._expect("quantity", line, "bought_wh", "sold_wh")
        self._price()
        self._expect("amount", line, "paid_micro", "earned_micro")

    def _expect(self, fault: str, line: Mapping[str, int], *names: str) -> None:
        for name in names:
            if line[name] != self.own[name]:
                raise WrongLine(fault, name, line[name], self.own[name])

    def _count(self, **parts_wh: int) -> None:
        """Record the party's parts of the totals, and refuse one that exceeds its total."""
        for name, own_wh in parts_wh.items():
            if not 0 <= own_wh <= self.total[name]:
                raise WrongLine("interval_totals")
            self.own[name] = own_wh

    def _part(self, amount: int, weight: str, cutoff: str) -> int:
        """Return the party's share of `amount` by `weight`. The committed `cutoff` decides who gets a remainder."""
        if (whole := self.total[weight]) <= 0:
            return 0
        floor, remainder = divmod(amount * self.own[weight], whole)
        turn = (self._position + whole * SHUFFLE_FACTOR % SHUFFLE_MODULUS) % self._rules.parties
        rank = (whole - remainder) * LEVELS // whole * LEVEL_SIZE + turn
        return floor + (remainder > 0 and rank < self.total[cutoff])

    def _allocate(self) -> None:
        """Work out the energy that the party bought and sold under the period's allocation."""
        given, own, total = self._given, self.own, self.total
        offer_wh, want_wh = fed_wh, drawn_wh = given["fed_wh"], given["drawn_wh"]
        if self._allocation in PLANNED:
            grid_wh, pool_wh = given["planned_grid_wh"], given["planned_pool_wh"]
            offer_wh = max(0, min(-pool_wh, fed_wh + max(0, grid_wh - drawn_wh)))
            want_wh = max(0, min(pool_wh, drawn_wh + max(0, -grid_wh - fed_wh)))
        elif self._allocation == "static":
            arriving_wh = _nearest(total["offer_wh"] * self._kept_ppm, PPM)
            want_wh = min(want_wh, _nearest(given["share_ppm"] * arriving_wh, PPM))
        elif self._allocation == "official":
            offer_wh, want_wh = given["official_sold_wh"], given["official_bought_wh"]
        self._count(offer_wh=offer_wh, want_wh=want_wh)
        if self._allocation == "official":
            for sums in (own, total):
                sums["bought_wh"], sums["sold_wh"] = sums["want_wh"], sums["offer_wh"]
            return
        self._match("")
        if self._allocation == "priority":
            self._serve_by_rank()
        elif self._allocation == "planned-first":
            left_wh = max(0, fed_wh - own["sold_wh"]), max(0, drawn_wh - own["bought_wh"])
            self._count(second_offer_wh=left_wh[0], second_want_wh=left_wh[1])
            self._match("second_")
            for sums in (own, total):
                sums["bought_wh"] += sums["second_bought_wh"]
                sums["sold_wh"] += sums["second_sold_wh"]

    def _match(self, round_: str) -> None:
        """Deliver the lesser of what can arrive and what is wanted, and cut the longer side pro rata."""
        offered_wh, wanted_wh = self.total[f"{round_}offer_wh"], self.total[f"{round_}want_wh"]
        arriving_wh = _nearest(offered_wh * self._kept_ppm, PPM)
        delivered_wh = min(arriving_wh, wanted_wh)
        sent_wh = offered_wh if arriving_wh <= wanted_wh else min(offered_wh, _nearest(wanted_wh * PPM, self._kept_ppm))
        for side, weight, whole_wh in (("bought", "want", delivered_wh), ("sold", "offer", delivered_wh and sent_wh)):
            self.total[f"{round_}{side}_wh"] = whole_wh
            self.own[f"{round_}{side}_wh"] = self._part(whole_wh, f"{round_}{weight}_wh", f"{round_}{side}_cutoff")

    def _serve_by_rank(self) -> None:
        """Serve ranks before the marginal one in full, and that one pro rata."""
        rank, marginal, want_wh = self._given["rank"], self.total["marginal_rank"], self.own["want_wh"]
        self._count(ahead_wh=want_wh * (rank < marginal), marginal_wh=want_wh * (rank == marginal))
        if not 0 <= (rest_wh := self.total["bought_wh"] - self.total["ahead_wh"]) <= self.total["marginal_wh"]:
            raise WrongLine("interval_totals")
        self.own["bought_wh"] = self.own["ahead_wh"] + self._part(rest_wh, "marginal_wh", "bought_cutoff")

    def _price(self) -> None:
        """Work out what the party paid and earned under the period's price formula."""
        own, total, formula = self.own, self.total, FORMULAS[self._rules.formula]
        buy_micro, sell_micro = self._given["buy_quote_micro"], self._given["sell_quote_micro"]
        margin = formula == "fixed" or self._allocation == "official"
        if formula == "mid-market":
            own["buy_value"], own["sell_value"] = buy_micro * own["bought_wh"], sell_micro * own["sold_wh"]
            if total["bought_wh"] > 0 or not margin:
                buy_micro = _nearest(total["buy_value"], total["bought_wh"])
            if total["sold_wh"] > 0 or not margin:
                sell_micro = _nearest(total["sell_value"], total["sold_wh"])
            buy_micro = sell_micro = _nearest(buy_micro + sell_micro, 2)
        own["paid_micro"] = _nearest(
            own["bought_wh"] * (PPM // WH_PER_KWH) * buy_micro, PPM if margin else self._kept_ppm
        )
        own["asked_micro"] = _nearest(own["sold_wh"] * sell_micro, WH_PER_KWH)
        total["earned_micro"] = total["asked_micro" if margin else "paid_micro"]
        surplus_micro = total["earned_micro"] - total["asked_micro"]
        own["earned_micro"] = own["asked_micro"] + self._part(surplus_micro, "sold_wh", "surplus_cutoff")
