"""Each member's bill beside its bill alone."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from markupsafe import Markup

from peerwatt.community.spec import NO_TARIFF
from peerwatt.settlement.integers import MICRO, WH_PER_KWH
from peerwatt.settlement.statement import statement_lines
from peerwatt.settlement.transfers import GUARANTEE, VAT
from peerwatt.studies.run_billing import amounts_to_pay_micro
from peerwatt.studies.study import Study
from peerwatt_platform.report import kit
from peerwatt_platform.report.overview import TRACE, compensation, saving_pct, savings, totals
from peerwatt_platform.report.words import LINE_NAMES, SAVING_NAMES, line_name

# Up to this many members, each has its own bars and its own bill.
_FEW_MEMBERS = 40
_EXTREMES_SHOWN = 8
_MAX_MEMBERS_BY_LINE = 2_000
_ORDER = {line: at for at, line in enumerate(LINE_NAMES)}
# By line: its energy in kWh if it has any, and what it costs the member.
Lines = dict[str, tuple[float | None, float]]


def bills_section(study: Study, result: dict[str, Any], balances_micro: Mapping[str, int]) -> kit.Section:
    """Show the members' bills."""
    names = _names(study)
    result = result | {"members": {names[member]: own for member, own in result["members"].items()}}
    members, currency = result["members"], result["currency"]
    by_id = _lines(study, balances_micro) if len(members) <= _MAX_MEMBERS_BY_LINE else {}
    lines = {names[member]: own for member, own in by_id.items()}
    intro = kit.paragraph(
        f"A bill is all that a member pays for electricity, less all that it earns, in {currency} before VAT; below "
        "zero, it earns more than it pays. “Alone” is the same member with the same equipment and tariff, but no "
        "neighbours to trade with." + " Compensation for outages is in “Together” only." * bool(compensation(result))
    )
    to_pay = {names[member]: amount / MICRO for member, amount in amounts_to_pay_micro(study.documents).items()}
    rounding = kit.note("Each line is rounded by itself; statements.csv has the exact amounts.")
    if len(members) <= _FEW_MEMBERS:
        bills = kit.columns(
            *(_bill(name, members[name], lines[name], currency, to_pay.get(name, 0)) for name in members)
        )
        parts = [_beside_alone(result, list(members)), kit.details("Each bill, line by line", bills, rounding)]
    else:
        ranked = [name for _, name in sorted(zip(savings(result), members, strict=True), reverse=True)]
        caption = f"The {_EXTREMES_SHOWN} who save most, and the {_EXTREMES_SHOWN} who save least"
        parts = [
            kit.histogram("How the saving is spread", savings(result), f"Saving per member ({currency})"),
            _beside_alone(result, ranked[:_EXTREMES_SHOWN] + ranked[-_EXTREMES_SHOWN:], caption),
            kit.details(f"All {len(members):,} bills", _every_bill(members, lines, to_pay), rounding),
        ]
    return kit.section(
        "Members' bills", *_to_invoice(result, to_pay), intro, *parts[:-1], _guarantee(study, result), parts[-1]
    )


def _names(study: Study) -> dict[str, str]:
    """Return what to call each member. Two that would read alike keep their ids."""
    names = {member.id: member.spec.name or member.id for member in study.community.members}
    counts = Counter([*names.values(), *(member for member, name in names.items() if name != member)])
    return {member: name if counts[name] == 1 else member for member, name in names.items()}


def _to_invoice(result: dict[str, Any], to_pay: Mapping[str, float]) -> list[Markup]:
    """Return what goes through the bank."""
    figures = {
        name: [invoice["total"], credit["total"], max(to_pay.get(name, 0), 0), max(-to_pay.get(name, 0), 0)]
        for name, member in result["members"].items()
        for invoice, credit in [(member["documents"]["invoice"], member["documents"]["self_billed"])]
    }
    rows = [[name, *(kit.money(amount) if amount else "" for amount in own)] for name, own in figures.items()]
    table = kit.table(
        ["Member", "Invoice", "Credit note", "Member pays", "Member is paid"],
        rows if len(rows) <= _FEW_MEMBERS else [],
        caption=f"Amounts to invoice ({result['currency']})",
        totals=[["All members", *(kit.money(sum(column)) for column in zip(*figures.values(), strict=True))]],
    )
    said = (
        "The invoice is for what a member bought and its fees, and the credit note for what it sold, each with any "
        "VAT. They are offset, so a member has one payment."
    )
    if kept := result["accounts"]["community"]:
        amount = kit.money(abs(kept), result["currency"])
        said += f" The community's own account {'gains' if kept > 0 else 'loses'} {amount}."
    return [table, kit.note(said)]


def _lines(study: Study, balances_micro: Mapping[str, int]) -> dict[str, Lines]:
    found: dict[str, Lines] = {member: {} for member in study.settlement.bills}
    for party, section, line, energy_wh, amount_micro in statement_lines(study.settlement, balances_micro):
        if party in found and section != "total" and line != VAT and (abs(amount_micro) >= TRACE * MICRO or energy_wh):
            cost = (amount_micro if section == "own" else -amount_micro) / MICRO
            _, before = found[party].get(line, (None, 0))
            found[party][line] = (None if energy_wh is None else energy_wh / WH_PER_KWH, before + cost)
    return found


def _in_order(lines: set[str]) -> list[str]:
    return sorted(lines, key=lambda line: (_ORDER.get(line, len(_ORDER)), line))


def _marked(name: str, member: dict[str, Any]) -> str:
    return f"{name}\N{NO-BREAK SPACE}*" if member["estimated_intervals"] else name


def _figures(alone_cost: float, cost: float) -> list[str]:
    return [kit.money(alone_cost), kit.money(cost), kit.money(alone_cost - cost)]


def _beside_alone(result: dict[str, Any], names: Sequence[str], caption: str = "") -> Markup:
    shown = [(name, result["members"][name]) for name in names]
    costs = [member[key] for _, member in shown for key in ("alone_cost", "cost")]
    low, high = min(0, *costs), max(0, *costs)

    def figures(alone_cost: float, cost: float) -> list[str]:
        # A share of a bill that turns into earnings would be over 100 %, which tells no one anything.
        return [*_figures(alone_cost, cost), kit.percent(saving_pct(alone_cost, cost) if cost >= 0 else None)]

    rows = [
        [
            _marked(name, m),
            kit.bar_cell([(m["alone_cost"], "grey"), (m["cost"], "blue")], low, high),
            *figures(m["alone_cost"], m["cost"]),
        ]
        for name, m in shown
    ]
    header = [
        "Member",
        "",
        kit.swatch("grey") + "Alone",
        kit.swatch("blue") + "Together",
        SAVING_NAMES["community"],
        "Share",
    ]
    return kit.table(header, rows, caption=caption, totals=[["All members", "", *figures(*totals(result))]])


def _bill(name: str, member: dict[str, Any], lines: Lines, currency: str, to_pay: float) -> Markup:
    rows = [
        [line_name(line), "" if kwh is None else kit.number(kwh, 1), kit.money(cost)]
        for line in _in_order(set(lines))
        for kwh, cost in [lines[line]]
    ]
    alone_cost, cost, saving = _figures(member["alone_cost"], member["cost"])
    owed = kit.money(abs(to_pay), currency)
    remark = f"The community owes {name} {owed}." if to_pay < 0 else f"{name} owes the community {owed}."
    if estimated := member["estimated_intervals"]:
        remark += f" Estimated: {kit.counted(estimated, 'interval')}."
    sums = [["Bill", "", cost], ["Alone", "", alone_cost], [SAVING_NAMES["community"], "", saving]]
    bill = kit.table(["", "kWh", currency], rows, caption=_marked(name, member), totals=sums)
    return kit.card(bill, kit.note(remark))


def _every_bill(members: dict[str, Any], lines: Mapping[str, Lines], to_pay: Mapping[str, float]) -> Markup:
    used = _in_order({line for own in lines.values() for line in own})
    rows = (
        [
            _marked(name, member),
            *_figures(member["alone_cost"], member["cost"]),
            kit.money(to_pay.get(name, 0)),
            *(kit.money(lines[name][line][1]) if line in lines[name] else "" for line in used),
        ]
        for name, member in members.items()
    )
    return kit.table(
        ["Member", "Alone", "Together", SAVING_NAMES["community"], "Member pays", *map(line_name, used)], rows
    )


def _guarantee(study: Study, result: dict[str, Any]) -> Markup:
    currency, uncovered = result["currency"], result["guarantee"]["uncovered"]
    if not result["guarantee"]["applies"]:
        return kit.callout("No guarantee.", "This community does not make up for a bill that is higher than alone.")
    if all(member.tariff == NO_TARIFF for member in study.community.spec.members):
        return kit.callout("No guarantee.", "Without the suppliers' tariffs, the bills alone are not known.")
    received = [
        amount_micro / MICRO
        for transfer in study.settlement.transfers
        if transfer.kind == GUARANTEE
        for amount_micro in transfer.amounts_micro.values()
        if amount_micro >= TRACE * MICRO
    ]
    moved = (
        f"{kit.counted(len(received), 'member')} would have paid more, and so "
        f"{'receives' if len(received) == 1 else 'receive'} {kit.money(sum(received), currency)} from those who gain. "
        "The bills include this."
    )
    if uncovered >= TRACE:
        left = f"The gains do not cover the losses: {kit.money(uncovered, currency)} remain above the bills alone."
        return kit.callout("The guarantee falls short.", f"{moved} {left}" if received else left)
    return kit.callout(
        f"The guarantee: no one pays more than alone{', apart from fees' * bool(study.community.spec.fees)}.",
        moved if received else "It was not needed in this period.",
    )
