"""Members with nothing to decide, which need few variables or none."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.arrays import Floats, Ints, blocks, spare_zeros
from peerwatt.schedule.model.problem import Flows, GridMeter, Party, Problem


def no_flows(problem: Problem) -> Flows:
    """Return flows that are zero until they are written."""
    shape = problem.shape
    return defaultdict(lambda: spare_zeros(*shape))


def place(flows: Flows, rows: Ints, part: Flows) -> None:
    """Write the first rows of `part`, without their noise, into `rows` that are still zero."""
    for name, values in part.items():
        whole = flows[name]
        for block in blocks(len(rows), whole.shape[1]):
            # Zeros that are never touched take no memory.
            used = (own := values[: len(rows)][block]).any(axis=1)
            whole[rows[block][used]] = np.where(abs(own[used]) < 1e-9, 0, own[used])


def waste_can_pay(problem: Problem) -> bool:
    """Return whether a member might gain by throwing its own generation away and drawing power instead."""
    if any(rates.rewards_import for rates in problem.rates):
        return True
    if not problem.coupled:
        return False
    unyielding = [p for p in problem.parties if p.switched or (p.generation_kw > p.curtailable_kw).any()]
    if problem.limits and unyielding:
        return True
    shared_limit = problem.shared_meter is not None and np.isfinite(problem.shared_meter.export_limit_kw).any()
    return any(
        shared_limit or np.isfinite(meter.export_limit_kw).any() or (meter.rates.export_price < 0).any()
        for party in unyielding
        if (meter := party.meter)
    )


def without_waste(problem: Problem) -> Problem:
    """Let a member without assets curtail only its surplus, unless waste can pay. That fixes its direction."""
    if problem.options.exact or problem.resale or (problem.coupled and waste_can_pay(problem)):
        return problem

    def narrowed(party: Party) -> Party:
        if party.flexible or not party.meter or party.meter.rates.rewards_import or not party.curtailable_kw.any():
            return party
        return replace(party, curtailable_kw=np.clip(party.generation_kw - party.load_kw, 0, party.curtailable_kw))

    return replace(problem, parties=tuple(map(narrowed, problem.parties)))


def is_passive(problem: Problem, party: Party) -> bool:
    """Return whether it just draws its deficit and feeds or curtails its surplus, within its limits."""
    if party.flexible or party.meter is None or problem.resale:
        return False
    surplus_kw = party.generation_kw - party.load_kw
    outlet_kw = np.minimum(party.outlet_kw, party.meter.export_limit_kw)
    return bool(
        (party.curtailable_kw <= np.maximum(surplus_kw, 0)).all()
        and -surplus_kw.min() <= party.connection_kw
        and (surplus_kw - party.curtailable_kw <= outlet_kw).all()
    )


def is_plain(problem: Problem, party: Party) -> bool:
    """Return whether it is passive and its bill is a sum over intervals."""
    return party.meter is not None and not party.meter.rates.monthly and is_passive(problem, party)


def flows_alone(problem: Problem, rows: Ints) -> Flows:
    """Return the optimum of these passive members without a pool. The other rows are zero."""
    flows = no_flows(problem)
    for block in blocks(len(rows), problem.timeline.count):
        members = problem.only(rows[block])
        deficit_kw, surplus_kw, _, exportable_kw = offers_kw(members)
        forced_kw = (surplus_kw - members.table(lambda party: party.curtailable_kw)).clip(0)
        export_kw = np.where(members.meter_table(lambda meter: meter.rates.export_price) >= 0, exportable_kw, forced_kw)
        place(
            flows, rows[block], {"import_kw": deficit_kw, "export_kw": export_kw, "curtail_kw": surplus_kw - export_kw}
        )
    return flows


@dataclass(frozen=True, eq=False)
class Crowd:
    """Plain members alike in tariff, in whether they curtail and in the network's eyes, as one buyer and one seller."""

    rows: Ints
    buyer: Party
    seller: Party
    # What all its members can export.
    exportable_kw: Floats
    # Whether a limit ever keeps one of them from selling or exporting its whole surplus.
    limited: bool

    @classmethod
    def of(cls, problem: Problem, rows: Ints) -> "Crowd":
        totals_kw = np.zeros((5, problem.timeline.count))
        for block in blocks(len(rows), problem.timeline.count):
            deficit_kw, surplus_kw, offer_kw, exportable_kw = offers_kw(problem.only(rows[block]))
            flows_kw = deficit_kw, offer_kw, exportable_kw, offer_kw - exportable_kw, surplus_kw - offer_kw
            totals_kw += [flow_kw.sum(axis=0) for flow_kw in flows_kw]
        deficit_kw, offer_kw, exportable_kw, unexportable_kw, unoffered_kw = totals_kw
        first, nothing = problem.parties[rows[0]], np.zeros(problem.timeline.count)
        assert first.meter
        meter = GridMeter(first.meter.rates, np.where(unexportable_kw > 0, exportable_kw, np.inf))
        buyer = Party(first.name, meter, deficit_kw, nothing, nothing, weights=first.weights)
        curtailable_kw = offer_kw if first.curtailable_kw.any() else nothing
        seller = Party(first.name, meter, nothing, offer_kw, curtailable_kw, weights=first.weights)
        return cls(rows, buyer, seller, exportable_kw, bool(unexportable_kw.any() or unoffered_kw.any()))

    def split(self, members: Problem, bought_kw: Floats, exported_kw: Floats, sold_kw: Floats) -> Flows:
        """Return some members' parts of the crowd's flows."""
        deficit_kw, surplus_kw, offer_kw, exportable_kw = offers_kw(members)
        buy_kw = deficit_kw * _fraction(bought_kw, self.buyer.load_kw)
        export_kw = exportable_kw * (exported := _fraction(exported_kw, self.exportable_kw))
        sell_kw = (offer_kw - export_kw) * _fraction(sold_kw, self.seller.generation_kw - exported * self.exportable_kw)
        return {
            "import_kw": deficit_kw - buy_kw,
            "buy_kw": buy_kw,
            "export_kw": export_kw,
            "sell_kw": sell_kw,
            "curtail_kw": (surplus_kw - export_kw - sell_kw) * members.parties[0].curtailable_kw.any(),
        }


def offers_kw(members: Problem) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each plain member's deficit, its surplus, what its connection carries of that, and what it may export."""
    base_kw = members.table(lambda party: party.load_kw - party.generation_kw)
    surplus_kw = np.maximum(-base_kw, 0)
    offer_kw = np.minimum(surplus_kw, members.table(lambda party: party.outlet_kw))
    exportable_kw = np.minimum(offer_kw, members.meter_table(lambda meter: meter.export_limit_kw))
    return np.maximum(base_kw, 0), surplus_kw, offer_kw, exportable_kw


def in_proportion(total_kw: Floats, most_kw: Floats) -> Floats:
    """Share each interval's total among the parties, in proportion to the most that each can take."""
    return most_kw * _fraction(total_kw, most_kw.sum(axis=0))


def _fraction(part_kw: Floats, whole_kw: Floats) -> Floats:
    return np.minimum(part_kw / np.maximum(whole_kw, 1e-12), 1)


@dataclass(frozen=True, eq=False)
class Merged:
    """A pooled problem in which crowds stand for the plain members. They follow the parties that are `kept`."""

    whole: Problem
    problem: Problem
    kept: Ints
    crowds: list[Crowd]

    @classmethod
    def of(cls, whole: Problem) -> "Merged":
        kept, alike = [], defaultdict(list)
        for row, party in enumerate(whole.parties):
            if party.meter and is_plain(whole, party):
                alike[party.meter.rates.signature, party.curtailable_kw.any(), party.weights].append(row)
            else:
                kept.append(row)
        crowds = [Crowd.of(whole, np.array(rows)) for rows in alike.values()]
        parties = [whole.parties[row] for row in kept] + [p for crowd in crowds for p in (crowd.buyer, crowd.seller)]
        return cls(whole, replace(whole, parties=tuple(parties)), np.array(kept, dtype=np.int64), crowds)

    def join(self, flows: Flows) -> Flows:
        """Return the merged problem's flows, given the whole one's."""
        merged = no_flows(self.problem)
        place(merged, np.arange(len(self.kept)), {name: values[self.kept] for name, values in flows.items()})
        for number, crowd in enumerate(self.crowds):
            seller = (buyer := len(self.kept) + 2 * number) + 1
            for name, row in ("import_kw", buyer), ("buy_kw", buyer), ("export_kw", seller), ("sell_kw", seller):
                merged[name][row] = flows[name][crowd.rows].sum(axis=0)
        return merged

    def split(self, merged: Flows) -> Flows:
        """Return the whole problem's flows, given the merged one's."""
        flows = no_flows(self.whole)
        place(flows, self.kept, merged)
        for number, crowd in enumerate(self.crowds):
            buyer = len(self.kept) + 2 * number
            totals = merged["buy_kw"][buyer], merged["export_kw"][buyer + 1], merged["sell_kw"][buyer + 1]
            for block in blocks(len(crowd.rows), self.whole.timeline.count):
                place(flows, crowd.rows[block], crowd.split(self.whole.only(crowd.rows[block]), *totals))
        return flows
