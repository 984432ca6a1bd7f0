"""A settlement as lines, party by party."""

from collections.abc import Iterator, Mapping

from peerwatt.community.spec import COMMUNITY
from peerwatt.settlement.model import Settlement


def statement_lines(
    settlement: Settlement, balances_micro: Mapping[str, int]
) -> Iterator[tuple[str, str, str, int | None, int]]:
    """Party, section, line, energy in Wh where it has one, and amount in millionths."""
    cleared, costs_micro = settlement.cleared, settlement.costs_micro()
    import_wh, export_wh = settlement.supplier_totals_wh
    row_of = {party: row for row, party in enumerate(settlement.terms.parties)}
    for party in settlement.balances_micro():
        if party == COMMUNITY and (margin_micro := int(cleared.margin_micro.sum())):
            yield party, "community", "margin", None, margin_micro
        if (row := row_of.get(party)) is not None:
            yield party, "community", "bought", int(cleared.bought_wh[row].sum()), -int(cleared.paid_micro[row].sum())
            yield party, "community", "sold", int(cleared.sold_wh[row].sum()), int(cleared.earned_micro[row].sum())
        for transfer in settlement.transfers:
            if party in transfer.amounts_micro:
                yield party, "community", transfer.kind, None, transfer.amounts_micro[party]
        yield party, "total", "balance", None, balances_micro[party]
        if bill := settlement.bills.get(party):
            energy_wh = {"energy": import_wh[row_of[party]], "export": export_wh[row_of[party]]}
            for component, cost_micro in bill.costs_micro.items():
                if cost_micro or component in energy_wh:
                    yield party, "own", component, energy_wh.get(component), cost_micro
            cost_micro = costs_micro[party]
            yield party, "total", "cost", None, cost_micro
            yield party, "total", "alone_cost", None, bill.alone_cost_micro
            yield party, "total", "saving", None, bill.alone_cost_micro - cost_micro
