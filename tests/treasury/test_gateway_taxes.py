"""VAT, held statements and corrections in a live market. In a day the bakery buys 4.80 and the house 2.40."""

import csv
from datetime import date

import pytest

from peerwatt_platform.gateway.billing import closing
from tests.gateway.helpers import DAY, MONDAY, at, of, open_street
from tests.pages.test_statement import words
from tests.treasury.e_invoices import text_of, values, xml_of
from tests.treasury.helpers import KEYS, NET_WH, TUESDAY, meter
from tests.treasury.statements import IBANS
from tests.treasury.test_documents import ISSUER

JUNE = {"first_day": str(MONDAY), "last_day": str(MONDAY), "reason": "Wrong"}
EVE = date(2025, 12, 31)


def totals(street, since=0):
    return {one["member"]: one["total_micro"] / 1e6 for one in street.operator("GET /v1/statements")[since:]}


def started(folder, day=MONDAY, members=None, keys=KEYS):
    options = {"members": members} if members else {}
    return open_street(folder, keys=keys, challenge_hours=0, now=at(day, 9), **options)


def metered(street, day=MONDAY, net_wh=NET_WH):
    street.clock.set(at(day + DAY, 1))
    meter(street, day, net_wh)


def pdf_of(street, member, number):
    return street.operator.request("GET", f"{of(member)}/documents/{number}").content


@pytest.mark.full
def test_december_keeps_the_rate_that_is_changed_on_new_years_day(tmp_path):
    with started(tmp_path, EVE) as street:
        for typed in (2, 20):
            assert not street.operator("PATCH /v1/settings", {"vat_percent": typed, "first_day": "2025-12-31"})[
                "earlier_vat"
            ]
        metered(street, EVE)
        for typed in (1, 10):
            settings = street.operator("PATCH /v1/settings", {"vat_percent": typed})
        assert settings["earlier_vat"] == [{"last_day": "2025-12-31", "vat": 20, "exempt": False}]
        street.go(EVE + DAY, 2)
        assert totals(street) == {"bakery": -5.76, "house-01": -2.88, "roof": 7.2}
        metered(street, EVE + DAY)
        bakery = street.operator("GET /v1/months/2026-01/drafts")["sets"][0]
        assert (settings["vat_percent"], bakery["balance_micro"]) == (10, -5_280_000)


@pytest.mark.full
def test_a_sellers_changed_vat_spares_the_months_that_have_ended(street):
    metered(street, TUESDAY)
    street.clock.set(at(date(2025, 8, 1), 9))
    details = street.operator(f"PATCH {of('roof')}", {"vat": "none"})["details"]
    assert details["earlier_vat"] == [{"last_day": "2025-07-31", "vat": 13}]
    assert street.operator("GET /v1/months/2025-07/drafts")["sets"][2]["balance_micro"] == 8_140_000
    street.operator(f"PATCH {of('roof')}", {"earlier_vat": []})
    assert street.operator("GET /v1/months/2025-07/drafts")["sets"][2]["balance_micro"] == 7_200_000
    street.operator("POST /v1/member-imports", content="id;USt;Steuernummer\nroof;10 %;21/815/08150\n")
    details = street.operator(f"GET {of('roof')}")["details"]
    assert (details["earlier_vat"], details["tax_number"]) == (
        [{"last_day": "2025-07-31", "vat": "none"}],
        "21/815/08150",
    )


@pytest.mark.full
def test_an_exempt_association_keeps_what_is_left_after_the_vat_that_it_bears(tmp_path):
    """It sells for 22.00, and buys for 9.00 + 13 % and for 9.00 under a reverse charge of 20 %."""
    members = [
        {"id": "farm", "generation": 1, "vat": 13},
        {"id": "home", "load": 1},
        {"id": "works", "generation": 1, "vat": "reverse-charge"},
    ]
    market = {"allocation": "proportional", "pricing": "fixed", "buy_price": 0.11, "sell_price": 0.09}
    keys = {"market": market | {"no_worse_off": False}, "billing": {"vat_percent": 20, "vat_exempt": True}}
    with started(tmp_path, members=members, keys=keys) as street:
        street.operator("PATCH /v1/settings", {"first_day": str(MONDAY)})
        street.clock.set(at(TUESDAY, 1))
        for member, (drawn, fed) in {"farm": (0, 10_000), "home": (20_000, 0), "works": (0, 10_000)}.items():
            readings = {"import_wh": [drawn] * 10 + [0] * 14, "export_wh": [fed] * 10 + [0] * 14}
            street.operator(f"PUT {of(member)}/readings/{MONDAY}", readings)
        street.go(TUESDAY, 2)
        balances = street.operator("GET /v1/ledger")["balances_micro"]
        assert (balances["(community)"], balances["(tax)"]) == (1_030_000, 1_800_000)
        rows = csv.DictReader(street.operator("GET /v1/journal").lstrip("\ufeff").splitlines())
        assert [(row["debit"], row["credit"], row["amount"]) for row in rows] == [
            ("purchases", "members", "9.00"),
            ("purchases", "members", "1.17"),
            ("members", "sales", "22.00"),
            ("purchases", "members", "9.00"),
            ("purchases", "output_vat", "1.80"),
        ]
        # Sales under a reverse charge are in no VAT base.
        assert [one["vat_base_micro"] for one in street.statements()] == [9_000_000, -22_000_000, 0]
        assert street.operator(f"POST {of('farm')}/statements/1/check")["problems"] == []


@pytest.mark.full
def test_a_farms_statement_is_held_until_its_tax_number_is_entered(tmp_path):
    with started(tmp_path) as street:
        street.operator("PATCH /v1/settings", ISSUER | {"country": "DE", "vat_percent": 19, "first_day": str(MONDAY)})
        street.operator(f"PATCH {of('roof')}", {"vat": 7.8, "address": "Feld 1"})
        missing = street.operator("GET /v1/documents/missing-details")
        assert (missing["members"]["roof"], missing["holding"]) == (["iban", "tax_number"], True)
        metered(street)
        summary = street.operator("POST /v1/cycle")[-1]["summary"]
        assert summary.startswith("Statements issued: 2. Held for missing details: roof.")
        held = street.operator("GET /v1/months")[0]["held"]
        assert held == [{"member": "roof", "period": "2025-06", "gaps": ["tax_number"]}]
        assert street.operator(f"GET {of('roof')}/months")[0]["state"] == "waiting"
        assert street.go(TUESDAY + DAY) == []

        street.operator(f"PATCH {of('roof')}", {"tax_number": "21/815/08150"})
        assert street.go(TUESDAY + 2 * DAY) == ["bill 2025-06"]
        assert street.go(TUESDAY + 3 * DAY) == street.operator("GET /v1/months")[0]["held"] == []
        *_, late = street.operator("GET /v1/documents")
        assert (late["statement"], late["total_micro"], late["issued"]) == (3, 7_760_000, "2025-07-03")
        assert "21/815/08150" in text_of(pdf_of(street, "roof", "S-2025-06-0001"))
        street.assert_books_agree()


@pytest.mark.full
def test_a_wrong_vat_rate_and_a_forgotten_fee_are_corrected(street):
    """The bakery's 4.80 bore 0.96 and should have borne 0.48. The house alone owes a fee of 5.00 + 10 %."""
    wrong_rate = JUNE | {"vat_percent": 10}
    previewed = street.operator("POST /v1/price-corrections/preview", wrong_rate)
    assert {one["member"]: one["balance_micro"] for one in previewed} == {"bakery": 480_000, "house-01": 240_000}
    street.operator("POST /v1/price-corrections", wrong_rate)
    street.operator(
        "POST /v1/price-corrections", JUNE | {"fees": [{"name": "Dues", "amount": 5, "members": ["house-01"]}]}
    )
    street.go(TUESDAY, 10)
    assert totals(street, 3) == {"bakery": 0.48, "house-01": -5.26}
    assert street.statements()[3]["vat_percent"] == 10
    xml = xml_of(pdf_of(street, "bakery", "I-2025-06-0003"))
    assert values(xml, "InvoiceReferencedDocument/FormattedIssueDateTime/*") == ["20250701"]
    assert street.member("bakery")("GET /v1/price-corrections")[1]["fees"][0]["members"] == []
    assert street.operator(f"POST {of('house-01')}/statements/5/check")["problems"] == []
    street.assert_books_agree()
    assert "We have offset 0.48 EUR against I-2025-06-0001" in page(street, "bakery", 4)

    metered(street, TUESDAY)
    street.go(TUESDAY + DAY, 2)
    july = wrong_rate | {"first_day": str(TUESDAY), "last_day": str(TUESDAY)}
    assert "2025-07 has no bill yet" in street.operator("POST /v1/price-corrections", july, status=409)["detail"]


@pytest.mark.full
def test_a_preview_holds_the_small_correction_that_waits(street):
    """24 kWh more at 0.01 are 0.24 + 0.05, and a further 0.1 kWh in each hour at 0.11 are 0.26 + 0.05."""
    meter(street, MONDAY, {"house-01": 1100, "roof": -3100})
    street.go(TUESDAY, 10)
    assert totals(street, 3) == {}
    dearer = JUNE | {"buy_price": 0.11, "members": ["house-01"]}
    (previewed,) = street.operator("POST /v1/price-corrections/preview", dearer)
    street.operator("POST /v1/price-corrections", dearer)
    street.go(TUESDAY, 11)
    assert previewed["balance_micro"] / 1e6 == totals(street, 3)["house-01"] == -0.6


def test_no_statement_is_issued_that_the_ledger_disagrees_with(street, monkeypatch):
    """The bakery owes 48 × 0.12 × 1.2, and the ledger is made to leave out the day's 4.80."""
    behind = closing.batches_behind
    monkeypatch.setattr(closing, "batches_behind", lambda *given: ([], behind(*given)[1]))
    street.operator("POST /v1/price-corrections", JUNE | {"buy_price": 0.12})
    refusal = street.operator("POST /v1/months/2025-06/bill", status=409)["detail"]
    assert "'bakery' comes to -6.91 EUR here and -2.11 EUR on the ledger" in refusal
    assert totals(street, 3) == {}


def page(street, member, number):
    return words(street.member(member)(f"GET {of(member)}/statements/{number}?format=html"))


@pytest.mark.parametrize(
    ("member", "number", "told"),
    [
        ("bakery", 1, "We collect 5.76 EUR by SEPA direct debit"),
        ("house-01", 2, "Payee Sonnenstrom Verein IBAN AT61 1904 3002 3457 3201 Reference RF"),
        ("roof", 3, f"We transfer 8.14 EUR to your account {IBANS[2][:4]}"),
    ],
)
def test_a_statements_page_says_how_to_pay(street, member, number, told):
    assert told in (text := page(street, member, number)) and "15 July 2025" in text


def test_the_page_asks_for_what_is_open_and_for_a_transfer_once_the_mandate_is_gone(street):
    street.operator(f"PATCH {of('bakery')}", {"mandate": None})
    street.operator("POST /v1/payments", {"reference": "cash", "member": "bakery", "amount_micro": 1_000_000})
    assert "Please transfer 4.76 EUR by 15 July 2025" in page(street, "bakery", 1)
