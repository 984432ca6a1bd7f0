"""Allocate the metered energy so that the suppliers' bills together are least.

In each interval a party bids its import price for what it drew, and offers what it fed in at its export price. With
`market.resale` it also offers to import for others, and to export for them. A merit order matches these. Peak charges
tie a month's intervals together, so a linear program first chooses each member's peak, and the merit order keeps to it.
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from peerwatt.arrays import Floats, Ints, parts
from peerwatt.community.model import Community
from peerwatt.errors import InputError
from peerwatt.messages import joined, message
from peerwatt.schedule.grid_costs import import_prices
from peerwatt.settlement.attested.cheapest_peaks import cheapest_peaks_wh
from peerwatt.settlement.attested.merit_order import Orders, match
from peerwatt.settlement.integers import MICRO, PPM, WH_PER_KWH, mul_div_nearest

# Members times the intervals of a month, under peak charges: 100 members in quarter-hours.
MAX_PEAK_CELLS = 300_000
UNLIMITED_WH = 2**40
# The input that holds the peaks, once they are chosen.
PEAK_LIMIT = "peak_limit_wh"
# Above any price. What must trade bids this, or asks its negative.
_MUST_MICRO = 2**50
# Each side has three orders for each party.
_MUST, _OWN, _RESALE = range(3)


def inputs(community: Community, drawn_kwh: Floats, drawn_before_kwh: Floats | None) -> dict[str, ArrayLike]:
    """Return the suppliers' prices and the meters' limits. The shared battery has no supplier, so its rows are zero."""
    timeline, members, market = community.timeline, community.members, community.market
    shape, shared = (len(members), timeline.count), community.shared_meter
    months = [span.stop - span.start for span in timeline.months.values()]

    def table(rows: ArrayLike, scale: float = 1) -> Ints:
        whole = np.rint(np.minimum(np.broadcast_to(rows, shape) * scale, UNLIMITED_WH)).astype(np.int64)
        return np.pad(whole, ((0, len(community.parties) - len(members)), (0, 0)))

    def limit_wh(limits_kw: list[float | None]) -> Ints:
        return table([[np.inf if kw is None else kw] for kw in limits_kw], timeline.step_hours * WH_PER_KWH)

    # Behind one meter, no allocation changes what the supplier bills, so everyone has the same prices and no limit.
    tariffs = [shared or member.tariff for member in members]
    import_price = shared.import_price + shared.network_fee if shared else None
    peak_charges = [
        np.repeat([0 if shared else t.peak_charge(month.month) for month in timeline.months], months)
        * t.spec.peak_counts(timeline)
        for t in tariffs
    ]
    require_size(community, max(months))
    present = table([np.ones(timeline.count) if m.present is None else m.present for m in members])
    return {
        "import_micro": table(
            import_prices(community, drawn_kwh, drawn_before_kwh) if import_price is None else import_price, MICRO
        ),
        "export_micro": table([tariff.export_price for tariff in tariffs], MICRO),
        "peak_micro_per_kw": table(peak_charges, MICRO),
        "export_limit_wh": limit_wh([None if shared else tariff.spec.export_limit_kw for tariff in tariffs]),
        "resale_limit_wh": limit_wh([m.spec.connection_kw for m in members]) * present * (market.resale and not shared),
        "has_supplier": table(1),
        "month": table(np.repeat([12 * month.year + month.month for month in timeline.months], months)),
        "local_fee_micro": round(market.local_fee * MICRO),
        "step_minutes": timeline.step_minutes,
    }


def require_size(community: Community, month_intervals: int) -> None:
    """Refuse more members than peaks can be chosen for, in a month of so many intervals."""
    charged = not community.shared_meter and any(any(member.tariff.spec.peak_charge) for member in community.members)
    if charged and len(community.members) * month_intervals > MAX_PEAK_CELLS:
        cause = message("allocation_limits.peaks", most=MAX_PEAK_CELLS // month_intervals)
        raise InputError(joined([community.source, cause], ": "))


def has_peak_charges(given: Mapping[str, Ints]) -> bool:
    """Say whether these are this rule's inputs, and hold a peak charge."""
    return "peak_micro_per_kw" in given and bool(given["peak_micro_per_kw"].any())


def _months(given: Mapping[str, Ints]) -> list[slice]:
    months = given["month"].max(axis=0)
    return [slice(*ends) for ends in pairwise([0, *np.flatnonzero(np.diff(months)) + 1, len(months)])]


def peak_limits_wh(given: Mapping[str, Ints], drawn_wh: Ints, fed_wh: Ints, loss_ppm: int) -> Ints:
    """Return the most that each party should import in each interval that counts toward its peak."""
    whole = _Intervals({**given, "drawn_wh": drawn_wh, "fed_wh": fed_wh}, loss_ppm)
    limit_wh = np.empty(drawn_wh.shape, dtype=np.int64)
    for month in _months(given):
        limit_wh[:, month] = _peaks_wh(whole.only(month))
    return limit_wh


def offers_and_wants(given: Mapping[str, Ints], drawn_wh: Ints, fed_wh: Ints, loss_ppm: int) -> tuple[Ints, Ints]:
    """Return what each party sells and buys. Peak limits that the inputs lack are chosen here."""
    whole = _Intervals({**given, "drawn_wh": drawn_wh, "fed_wh": fed_wh}, loss_ppm)
    limit_wh = given[PEAK_LIMIT] if PEAK_LIMIT in given else peak_limits_wh(given, drawn_wh, fed_wh, loss_ppm)
    spans = parts(drawn_wh.shape[1], 6 * len(drawn_wh))
    sold_wh, bought_wh = np.concatenate([whole.only(span).matched(limit_wh[:, span]) for span in spans], axis=-1)
    return sold_wh, bought_wh


def _import_wh(drawn_wh: Ints, fed_wh: Ints, bought_wh: Ints, sold_wh: Ints) -> Ints:
    return (drawn_wh - bought_wh).clip(0) + (sold_wh - fed_wh).clip(0)


def _peak_micro(given: Mapping[str, Ints], import_wh: Ints) -> float:
    charged = given["peak_micro_per_kw"] * (import_wh / WH_PER_KWH * 60 / given["step_minutes"])
    return float(sum(charged[:, month].max(axis=1).sum() for month in _months(given)))


def cost_micro(given: Mapping[str, Ints], drawn_wh: Ints, fed_wh: Ints, bought_wh: Ints, sold_wh: Ints) -> float:
    """Return what this rule minimises: the suppliers' bills for energy and peaks, and the local fee."""
    import_wh = _import_wh(drawn_wh, fed_wh, bought_wh, sold_wh)
    export_wh = import_wh - (drawn_wh - fed_wh - bought_wh + sold_wh)
    priced = (import_wh, "import_micro"), (-export_wh, "export_micro"), (bought_wh, "local_fee_micro")
    return sum(float((wh / WH_PER_KWH * given[price]).sum()) for wh, price in priced) + _peak_micro(given, import_wh)


def rounding_micro(given: Mapping[str, Ints]) -> float:
    """Return how much two equally good choices of peaks can differ in cost: 2 Wh on each peak, and a cent."""
    return _peak_micro(given, np.array(2)) + MICRO / 100


class _Intervals:
    """The inputs and readings of some intervals, and the orders that follow from them."""

    def __init__(self, given: Mapping[str, Ints], loss_ppm: int) -> None:
        self.given, self.loss_ppm = given, loss_ppm

    def only(self, at: Ints | slice) -> "_Intervals":
        return _Intervals({name: v[:, at] if v.ndim else v for name, v in self.given.items()}, self.loss_ppm)

    def orders(self, peaks_wh: Ints | int = UNLIMITED_WH) -> tuple[Orders, Orders]:
        """Return the offers and the bids, as kind × party × interval."""
        given, kept_ppm = self.given, PPM - self.loss_ppm
        drawn_wh, fed_wh, supplied = given["drawn_wh"], given["fed_wh"], given["has_supplier"] > 0
        import_limit_wh = np.where(given["peak_micro_per_kw"] > 0, peaks_wh, UNLIMITED_WH) * supplied
        must_buy_wh, must_sell_wh = (drawn_wh - import_limit_wh).clip(0), (fed_wh - given["export_limit_wh"]).clip(0)
        # No more can be passed on than the neighbours drew or fed in.
        most_sent_wh = mul_div_nearest(drawn_wh.sum(axis=0), PPM, kept_ppm) + 1
        may_import_wh = (np.minimum(import_limit_wh, given["resale_limit_wh"]) - drawn_wh).clip(0, most_sent_wh)
        may_export_wh = np.minimum(given["export_limit_wh"], given["resale_limit_wh"]) - fed_wh

        def worth_micro(price_micro: Ints) -> Ints:
            return mul_div_nearest(price_micro - given["local_fee_micro"], kept_ppm, PPM)

        own_ask, own_bid = given["export_micro"], worth_micro(given["import_micro"])
        # Resale comes after a party's own energy, and never takes energy from the grid only to feed it back.
        resale_ask = np.maximum.reduce([given["import_micro"], own_ask, own_bid]) + 1
        lowest_ask = resale_ask.min(axis=0, where=may_import_wh > 0, initial=_MUST_MICRO)
        resale_bid = np.minimum(np.minimum.reduce([worth_micro(own_ask), own_ask, own_bid]), lowest_ask) - 1
        # The shared battery has nowhere else to turn, so it comes first.
        must = np.where(supplied, _MUST_MICRO, 2 * _MUST_MICRO)
        offered_wh = must_sell_wh, fed_wh - must_sell_wh, may_import_wh
        wanted_wh = must_buy_wh, drawn_wh - must_buy_wh, may_export_wh.clip(0, fed_wh.sum(axis=0))
        return (
            Orders(np.stack(offered_wh), np.stack([-must, own_ask, resale_ask])),
            Orders(np.stack(wanted_wh), np.stack([must, own_bid, resale_bid])),
        )

    def matched(self, peaks_wh: Ints | int = UNLIMITED_WH) -> Ints:
        """Return (sold, bought) × party × interval."""
        parties, count = self.given["drawn_wh"].shape
        offers, bids = (Orders(*(table.reshape(-1, count) for table in side)) for side in self.orders(peaks_wh))
        return np.reshape(match(offers, bids, self.loss_ppm), (2, -1, parties, count)).sum(axis=1)


def _peaks_wh(month: _Intervals) -> Ints | int:
    """Choose each party's highest import of an interval, as a column.

    The program holds only the intervals that matter. One is added when its trades without peaks would exceed a peak.
    """
    given = month.given
    if not (counts := given["peak_micro_per_kw"] > 0).any():
        return UNLIMITED_WH
    sold_wh, bought_wh = month.matched()
    import_wh = counts * _import_wh(given["drawn_wh"], given["fed_wh"], bought_wh, sold_wh)
    charge_micro = given["peak_micro_per_kw"].max(axis=1) * 60 / given["step_minutes"]
    peaks_wh, held, most = np.zeros((len(counts), 1), dtype=np.int64), np.zeros(counts.shape[1], dtype=bool), 8
    while (excess_wh := (import_wh - peaks_wh) * ~held).max() > 0:
        worst = np.argsort(-excess_wh, axis=1, kind="stable")[:, :most]
        held[worst[np.take_along_axis(excess_wh, worst, axis=1) > 0]] = True
        some, most = month.only(np.flatnonzero(held)), 4 * most
        offers, bids = some.orders()
        # What each kind of order adds to its party's import.
        kinds = np.arange(3)
        effects = 1 * (kinds == _RESALE), -1 * np.isin(kinds, (_MUST, _OWN))
        drawn_wh = np.where(counts[:, held], some.given["drawn_wh"], -np.inf)
        peaks_wh = cheapest_peaks_wh(offers, bids, effects, drawn_wh, charge_micro, month.loss_ppm)[:, None]
    return peaks_wh
