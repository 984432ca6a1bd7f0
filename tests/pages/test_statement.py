import re
from datetime import UTC, date, datetime
from decimal import Decimal
from html import unescape

import pytest

from peerwatt_platform.gateway.models.bills import Comparison, Statement, StatementLine
from peerwatt_platform.gateway.web import statement_html


def statement(amounts_micro, **changes):
    total_micro, vat_micro = sum(amounts_micro.values()), amounts_micro.get("vat", 0)
    lines = [
        StatementLine(kind=kind, text=kind, energy_wh={"bought": 12_345, "sold": 0}.get(kind), amount_micro=amount)
        for kind, amount in amounts_micro.items()
    ]
    keys = dict.fromkeys(("community", "issuer", "payment_note", "member", "member_name", "member_address"), "street")
    keys |= {"number": 7, "kind": "statement", "corrects": None, "month": "2025-06", "estimated_intervals": 0}
    keys |= {"issued": datetime(2025, 7, 8, tzinfo=UTC), "first_day": date(2025, 6, 1), "last_day": date(2025, 6, 30)}
    keys |= {"currency": "EUR", "currency_decimals": 2, "vat_percent": 20 * bool(vat_micro), "vat_micro": vat_micro}
    keys |= {"total_micro": total_micro, "month_total_micro": total_micro, "net_micro": total_micro - vat_micro}
    comparison = Comparison(costs_micro={}, cost_micro=0, alone_cost_micro=0, saving_micro=0, uncovered_micro=0)
    return Statement(**keys | changes, lines=lines, vat_base_micro=5 * vat_micro, comparison=comparison)


def words(html):
    return " ".join(unescape(re.sub(r"<[^>]+>", " ", html.partition("<body>")[2])).split())


def column(html):
    """The first table's amounts, by the first word of their row."""
    rows = re.findall(r'<th scope="row"[^>]*>(\w+).*?<td>([^<]*)</td>\s*</tr>', html.partition("</table>")[0], re.S)
    return {name: Decimal(amount.replace("−", "-").replace(",", "")) for name, amount in rows}


@pytest.mark.parametrize(
    ("amounts_micro", "decimals", "printed"),
    [
        ({"bought": -2_350_000, "sold": 10_000}, 2, {"bought": "2.35", "sold": "-0.01", "Total": "2.34"}),
        ({"sold": 1_235_000_000}, 0, {"sold": "-1235", "Total": "-1235"}),
        ({"bought": -1_005_000}, 3, {"bought": "1.005", "Total": "1.005"}),
        ({"bought": -10_000_000, "vat": -2_000_000}, 2, {"bought": "10", "Before": "10", "VAT": "2", "Total": "12"}),
    ],
)
def test_the_printed_amounts_add_up_to_the_total(amounts_micro, decimals, printed):
    html = statement_html(statement(amounts_micro, currency_decimals=decimals))
    assert column(html) == {name: Decimal(amount) for name, amount in printed.items()}


def test_it_says_who_pays_whom():
    assert "You pay 2.47 EUR" in words(statement_html(statement({"bought": -2_470_000})))
    assert "bought 12.345 0.20 2.47" in words(statement_html(statement({"bought": -2_470_000})))
    assert "You are paid 1.00 EUR" in words(statement_html(statement({"sold": 1_000_000})))
    assert "Nothing to pay" in words(statement_html(statement({})))


def test_a_credit_note_names_what_it_corrects_and_the_months_new_total():
    note = statement({"bought": 500_000}, kind="credit_note", corrects=3, month_total_micro=-4_000_000)
    text = words(statement_html(note))
    assert "Credit note for June 2025" in text and "Corrects number 3" in text and "you pay 4.00 EUR for" in text


def test_estimates_are_pointed_out():
    assert "24 of your meter readings are estimates" in words(statement_html(statement({}, estimated_intervals=24)))


def test_users_text_stays_text():
    markup = "</title><script>{{ 7 * 7 }}</script>"
    keys = ("community", "issuer", "payment_note", "member", "member_name", "member_address", "currency")
    html = statement_html(statement({"bought": -1}, **dict.fromkeys(keys, markup)))
    assert "<script" not in html and words(html).count(markup) >= len(keys)


def test_a_paid_statement_and_a_credit_ask_for_no_transfer():
    bill = statement({"bought": -2_470_000}, payment_note="Transfer to us")
    assert "Transfer to us" in words(statement_html(bill))
    assert "Of this, 1.00 EUR is still open" in words(statement_html(bill, open_micro=-1_000_000))
    paid = words(statement_html(bill, open_micro=0))
    assert "Paid 2.47 EUR" in paid and "You pay" not in paid and "Transfer to us" not in paid
    credit = words(statement_html(statement({"sold": 1_000_000}, payment_note="Transfer to us")))
    assert "transfer nothing" in credit and "Transfer to us" not in credit
