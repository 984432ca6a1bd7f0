"""An honest market raises no alarm, and its auditor's report has its figures."""

import re
from datetime import date

import pytest

from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.audit.member_check import check_file
from peerwatt_platform.audit.report import audit_report
from peerwatt_platform.cli import main
from peerwatt_platform.gateway.http.server import running
from tests.audit.helpers import (
    BILLED,
    TUESDAY,
    assert_all_right,
    auditor_of,
    back_up,
    meter,
    restore,
    settle_monday,
    street_on_monday,
)
from tests.gateway.earlier import restored, started
from tests.gateway.helpers import BATTERY, DAY, MONDAY, at, of
from tests.pages.helpers import ENGLISH

full = pytest.mark.full


def text_of(html):
    return " ".join(re.sub(r"<style.*?</style>|<[^>]*>", " ", html, flags=re.S).split())


@pytest.mark.full
def test_the_command_audits_and_reports_in_three_languages(tmp_path, capsys):
    folder = tmp_path / "audit"
    assert main(["audit", str(folder)]) == 2 and "give --link" in capsys.readouterr().err
    with street_on_monday(tmp_path, challenge_hours=0) as street, running(street.gateway, tick_s=None) as url:
        settle_monday(street)
        link = street.gateway.invite("auditor", base_url=url).link
        assert main(["audit", str(folder), "--link", link]) == 0
        assert "Every day and every bill" in capsys.readouterr().out
        assert main(["audit", str(tmp_path / "second"), "--link", link]) == 2
        assert street.member("roof")("GET /v1/audit/cosignature")["head"]["hash"] == street.ledger.head().hash
        inputs = street.as_("auditor")("GET /v1/audit/bills/2025-06/0")
        assert sorted(inputs["documents"]) == ["3", "4", "5"] and "bakery" not in str(inputs)
        forged = street.member("roof")("GET /v1/audit/cosignature")["head"] | {"number": 1}
        street.as_("auditor")("PUT /v1/audit/cosignature", forged, status=422)
    assert main(["audit", str(folder)]) == 2 and "does not answer" in capsys.readouterr().out
    assert main(["ledger", str(folder)]) == 0

    # 2 kW for 24 hours, bought at 0.11 and sold at 0.09: a margin of 0.96. Three fees of 1.00.
    # VAT is 20 % of 5.28 + 3.00, rounded for each member: 0.20 + 0.86 + 0.60.
    english = text_of((folder / "report-en.html").read_text(encoding="utf-8"))
    assert "1 1 48.0 0.110" in english and "June 2025 Agrees 0 3.96 1.66" in english
    assert "Trades 0.96" in english and "Fee 3.00" in english and "Balance 3.96 1.66" in english
    for language in ("de", "fr"):
        report = text_of((folder / f"report-{language}.html").read_text(encoding="utf-8"))
        assert "3,96" in report and not ENGLISH.search(report)
    kept = b"".join(file.read_bytes() for file in folder.rglob("*") if file.is_file())
    assert b"bakery" not in kept and b"house-01" not in kept


@full
def test_no_alarm_through_corrections_payments_and_a_restore(tmp_path):
    folder, market = tmp_path / "audit", tmp_path / "market"
    with street_on_monday(market) as street, auditor_of(street, folder, challenge=True) as auditor:
        settle_monday(street)
        assert_all_right(auditor, street)
        # The first correction voids a pending day, and the second comes after the bill.
        for days, roof_kw in ((0, 1.0), (1, None), (2, None), (3, 2.5), (4, None)):
            if roof_kw:
                street.clock.set(at(TUESDAY + days * DAY, 2))
                meter(street, roof=roof_kw)
            street.go(TUESDAY + days * DAY, 2)
            assert_all_right(auditor, street)
        street.operator("POST /v1/payments", {"member": "roof", "amount_micro": 1_000_000, "reference": "one"})
        street.ledger.rotate_key("operator")
        assert_all_right(auditor, street)
        back_up(market, tmp_path / "backup.zip")
    restore(tmp_path / "backup.zip", market)
    with started(market, at(TUESDAY + 4 * DAY, 3)) as street, auditor_of(street, folder, challenge=True) as auditor:
        assert_all_right(auditor, street)
        cheaper = {"first_day": str(MONDAY), "last_day": str(MONDAY), "buy_price": 0.05, "reason": "A wrong price"}
        street.go(TUESDAY + 5 * DAY, 3)
        street.operator("POST /v1/price-corrections", cheaper)
        for days in (6, 7):
            street.go(TUESDAY + days * DAY, 4)
            assert_all_right(auditor, street)
        assert auditor.records.bills["2025-06"].listed.revision == 2 and not auditor.records.past_findings()
        street.assert_books_agree()


def assert_no_alarm(street, auditor, *members):
    """Ask the auditor, and then the button and the auditor's page about these members' statements and PDFs."""
    assert_all_right(auditor, street)
    for statement in street.statements():
        if statement["member"] not in members:
            continue
        own = of(statement["member"])
        for document in statement["documents"]:
            pdf = street.operator.request("GET", f"{own}/documents/{document['number']}").content
            verdict = check_file(pdf, auditor.copy, auditor.records)
            assert verdict.state in ("right", "partly"), verdict
        assert street.operator(f"POST {own}/statements/{statement['number']}/check")["problems"] == []


@full
def test_no_alarm_through_a_forgotten_leaver_corrected_taxes_and_the_treasurers_entries(tmp_path):
    fees = [{"name": "Levy", "amount": 0.0137, "per": "kwh_bought"}, {"name": "Dues", "amount": 25, "every": "year"}]
    keys = BILLED | {"fees": fees, "shared_storage": BATTERY}
    june = {"first_day": str(MONDAY), "last_day": str(MONDAY), "reason": "A mistake"}
    with (
        street_on_monday(tmp_path / "market", keys, challenge_hours=0) as street,
        auditor_of(street, tmp_path / "audit") as auditor,
    ):
        street.operator("PATCH /v1/settings", {"iban": "AT611904300234573201", "quiet_minutes": 0})
        street.operator(f"PUT {of('house-01')}/account/opening-balance", {"amount_micro": 1_500_000})
        settle_monday(street, bakery=-2.6)
        street.operator(f"PUT {of('roof')}/joining", {"first_day": str(TUESDAY)})
        street.operator("POST /v1/price-corrections", june | {"vat_percent": 10})
        street.go(TUESDAY, 3)
        assert auditor.run_round() == []
        assert any(
            "shared_storage" in one.others_micro for one in auditor.records.batches.values() if one.kind == "membership"
        )
        assert_all_right(auditor, street)
        street.operator("POST /v1/price-corrections", june | {"vat_exempt": True, "seller_vat": "reverse-charge"})
        street.go(TUESDAY, 5)
        first = next(one for one in street.statements() if one["member"] == "house-01")
        street.operator(
            f"POST {of('house-01')}/account/items/{first['payment_reference']}/decision", {"decision": "write_off"}
        )
        assert {one["vat_percent"] for one in street.statements()} == {20, 10, 0}
        assert_no_alarm(street, auditor, "house-01", "roof", "bakery")


@full
def test_a_pdf_stays_right_while_the_next_bill_is_in_its_window(tmp_path):
    with street_on_monday(tmp_path / "market") as street, auditor_of(street, tmp_path / "audit") as auditor:
        settle_monday(street)
        street.go(TUESDAY + DAY, 2)
        meter(street, TUESDAY)
        street.go(TUESDAY + 2 * DAY, 3)
        pdf = street.operator.request("GET", f"{of('house-01')}/documents/I-2025-06-0002").content
        street.go(TUESDAY + 31 * DAY, 3)
        assert_all_right(auditor, street)
        before_the_round = auditor.records
        street.operator("POST /v1/months/2025-07/bill?partial=true")
        assert_all_right(auditor, street)
        assert check_file(pdf, auditor.copy, before_the_round).state == "undecided"
        assert check_file(pdf, auditor.copy, auditor.records).state == "right"
        street.ledger.propose_transfer("aside", Transfer("guarantee", {"house-01": -(10**6), "roof": 10**6}))
        assert auditor.run_round() == []
        (problem,) = check_file(pdf, auditor.copy, auditor.records).problems
        assert "a debit of 1.00 EUR (guarantee" in problem


@full
def test_no_alarm_on_the_first_contract_and_through_a_move(tmp_path):
    july_3 = date(2025, 7, 3)
    with started(restored("0001", tmp_path), at(july_3, 2)) as street, auditor_of(street, tmp_path / "a") as auditor:
        assert_all_right(auditor, street)
        first_day = street.operator("GET /v1/ledger/move")["first_day"]
        street.operator("POST /v1/ledger/move", {"first_day": first_day})
        assert_all_right(auditor, street)
        late = street.true_readings("bakery", MONDAY)
        late["import_wh"][12] += 9_000
        street.as_("meter_authority")(f"PUT {of('bakery')}/readings/{MONDAY}", late)
        for days in range(4):
            street.go(july_3 + days * DAY, 3)
            assert_all_right(auditor, street)
        records = auditor.records
        assert records.chain.head.contract == street.ledger.contract != street.ledger.predecessor.contract
        assert records.bills["2025-06"].listed.revision and not records.past_findings()
        assert "Every day and every bill" in audit_report(records, "en")
        with auditor_of(street, tmp_path / "elected later") as later:
            assert_all_right(later, street)
