"""Who sold to whom."""

import numpy as np

from peerwatt.arrays import Floats, Ints
from peerwatt.studies.study import Study
from peerwatt_platform.report import kit
from peerwatt_platform.report.words import party_name

_MAP_SIDE = 40
_PAIRS_SHOWN = 10
_MAX_PAIRS = 300
_TRACE_KWH = 5e-4


def pairs_section(study: Study) -> kit.Section:
    """Show a heat map and the largest pairs, if the price rule forms pairs."""
    if study.pairs is None or not (study.pairs.sent_kwh > _TRACE_KWH).any():
        return kit.section("")
    names, currency = [party_name(party) for party in study.community.parties], study.community.spec.currency
    sent_kwh, amount = np.where(study.pairs.sent_kwh > _TRACE_KWH, study.pairs.sent_kwh, 0), study.pairs.amount
    sellers, buyers = _largest(sent_kwh.sum(axis=1)), _largest(sent_kwh.sum(axis=0))
    mapped_kwh = sent_kwh[np.ix_(sellers, buyers)]
    traded = np.argwhere(sent_kwh)
    rows = [
        [names[s], names[b], kit.number(sent_kwh[s, b], 1), kit.money(amount[s, b]), kit.price(price)]
        for s, b in traded[np.argsort(-sent_kwh[sent_kwh > 0], kind="stable")[:_MAX_PAIRS]]
        for price in [amount[s, b] / sent_kwh[s, b]]
    ]
    header = ["Seller", "Buyer", "Sent (kWh)", f"Paid ({currency})", "Per kWh"]
    rest = rows[_PAIRS_SHOWN:]
    partial = np.count_nonzero(mapped_kwh) < len(traded)
    return kit.section(
        "Who sold to whom",
        kit.paragraph(
            f"{kit.counted(len(traded), 'pair')} of seller and buyer traded; pairs.csv lists them all."
            + f" The map shows at most the {_MAP_SIDE} largest sellers and buyers." * bool(partial)
        ),
        kit.heat_map(
            "Sellers down the side, buyers along the top",
            [names[row] for row in sellers],
            [names[column] for column in buyers],
            np.where(mapped_kwh > 0, mapped_kwh, np.nan),
            "kWh",
        ),
        kit.table(header, rows[:_PAIRS_SHOWN], caption="The largest pairs" if rest else "", text_columns=2),
        kit.details(f"The next {len(rest):,}", kit.table(header, rest, text_columns=2)) if rest else "",
    )


def _largest(energy_kwh: Floats) -> Ints:
    """Return the rows with the most energy, in their own order."""
    rows = np.argsort(-energy_kwh, kind="stable")[:_MAP_SIDE]
    return np.sort(rows[energy_kwh[rows] > 0])
