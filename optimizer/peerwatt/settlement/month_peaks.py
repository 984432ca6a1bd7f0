"""Choose and check the peaks of a least-cost allocation, which tie a month's periods together.

A period's rule holds each party's import to a limit. Given the limits, every interval is allocated by itself and in
integers, so any machine gets the same result. Only the choice of the limits needs the whole month and a solver.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from peerwatt.arrays import Ints
from peerwatt.settlement.attested import AttestedRule, least_cost
from peerwatt.settlement.attested.least_cost import PEAK_LIMIT, UNLIMITED_WH
from peerwatt.settlement.clearing import Readings, Terms, with_attested_allocation

Settled = tuple[Terms, Readings]


def weighs_peaks(terms: Terms) -> bool:
    """Say whether the terms' allocation depends on the whole month."""
    return terms.attested_rule is not None and least_cost.has_peak_charges(terms.attested_rule.inputs)


def _with_limits(terms: Terms, limit_wh: Ints) -> Terms:
    assert terms.attested_rule is not None
    inputs = {**terms.attested_rule.inputs, PEAK_LIMIT: np.broadcast_to(limit_wh, terms.planned_grid_wh.shape)}
    return replace(terms, attested_rule=replace(terms.attested_rule, inputs=inputs))


def with_peak_limits(terms: Terms, limits_wh: Mapping[str, int]) -> Terms:
    """Return terms that keep to these limits. A party that is not named has none."""
    if not weighs_peaks(terms):
        return terms
    return _with_limits(terms, np.array([[limits_wh.get(party, UNLIMITED_WH)] for party in terms.parties]))


def _cheapest_wh(terms: Terms, readings: Readings) -> Ints:
    assert terms.attested_rule is not None
    counted = readings.widened().counted(terms)
    return least_cost.peak_limits_wh(terms.attested_rule.inputs, counted.drawn_wh, counted.fed_wh, terms.loss_ppm)


def with_cheapest_peaks(terms: Terms, readings: Readings) -> Terms:
    """Return terms that keep to the limits that are cheapest for these readings."""
    return _with_limits(terms, _cheapest_wh(terms, readings)) if weighs_peaks(terms) else terms


def cheapest_limits_wh(periods: Sequence[Settled]) -> list[dict[str, int]]:
    """Return each period's limits by party. The periods are in order of time, and each lies within one month."""
    limits_wh: list[dict[str, int]] = [{} for _ in periods]
    for month in _months(periods):
        chosen = dict(zip(month.terms.parties, _cheapest_wh(month.terms, month.readings)[:, 0].tolist(), strict=True))
        for position in month.positions:
            limits_wh[position] = {party: chosen[party] for party in periods[position][0].parties}
    return limits_wh


def excess_cost_micro(periods: Sequence[Settled]) -> int:
    """Return what the periods' attested allocations cost more than the cheapest, beyond rounding."""
    excess_micro = 0.0
    for _, terms, attested in _months(periods):
        assert terms.attested_rule is not None
        inputs, metered = terms.attested_rule.inputs, Readings(attested.drawn_wh, attested.fed_wh)
        cheapest = with_attested_allocation(with_cheapest_peaks(terms, metered), metered)
        costs_micro = [
            least_cost.cost_micro(inputs, *vars(one.counted(terms)).values()) for one in (attested, cheapest)
        ]
        excess_micro += max(costs_micro[0] - costs_micro[1] - least_cost.rounding_micro(inputs), 0)
    return round(excess_micro)


class _Month(NamedTuple):
    """Some periods as one. Of its terms, only what the allocation reads is joined."""

    positions: list[int]
    terms: Terms
    readings: Readings


def _months(periods: Sequence[Settled]) -> Iterator[_Month]:
    """Join the periods of each month. Where the loss, the local fee or the netting changes, a new part begins."""

    def alike(position: int) -> tuple[int, ...]:
        terms = periods[position][0]
        assert terms.attested_rule is not None
        inputs = terms.attested_rule.inputs
        return inputs["month"][0, 0], int(inputs["local_fee_micro"]), terms.loss_ppm, terms.netting

    for _, group in groupby((at for at, (terms, _) in enumerate(periods) if weighs_peaks(terms)), key=alike):
        positions = list(group)
        yield _Month(positions, *_joined([periods[at] for at in positions]))


def _joined(periods: Sequence[Settled]) -> Settled:
    # A run's order: members by id, and then the shared battery.
    rules = [terms.attested_rule for terms, _ in periods if terms.attested_rule]
    supplied = {
        party: bool(rule.inputs["has_supplier"][row, 0])
        for (terms, _), rule in zip(periods, rules, strict=True)
        for row, party in enumerate(terms.parties)
    }
    row_of = {party: row for row, party in enumerate(sorted(supplied, key=lambda party: (not supplied[party], party)))}

    def side_by_side(tables: Sequence[Ints]) -> Ints:
        laid_out = [np.zeros((len(row_of), table.shape[1]), dtype=np.int64) for table in tables]
        for (terms, _), table, target in zip(periods, tables, laid_out, strict=True):
            target[[row_of[party] for party in terms.parties]] = table
        return np.hstack(laid_out)

    inputs = {
        name: side_by_side([rule.inputs[name] for rule in rules]) if values.ndim else values
        for name, values in rules[0].inputs.items()
        if name != PEAK_LIMIT
    }
    tables = zip(*(vars(with_attested_allocation(*period)).values() for period in periods), strict=True)
    readings = Readings(*map(side_by_side, tables))
    rule = AttestedRule(rules[0].name, inputs)
    return replace(periods[0][0], parties=tuple(row_of), planned_grid_wh=readings.net_wh, attested_rule=rule), readings
