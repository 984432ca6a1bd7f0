"""From the network operator's report to issued documents, as a treasurer does it."""

import json
from datetime import date, timedelta

import pytest
import tomlkit

from peerwatt import load_community, run_study
from peerwatt_platform.onboarding.proposal import propose
from tests.eda import real_or_made
from tests.gateway.helpers import at

pytestmark = pytest.mark.full
FEE = {"name": "Membership", "amount": 24, "every": "year"}


def test_a_report_becomes_documents_that_a_run_gives_too_and_a_wrong_price_is_corrected(site, tmp_path):
    (tmp_path / "report.xlsx").write_bytes(content := real_or_made())
    proposed = propose({"report.xlsx": content}).spec
    listed = [
        {"id": m.id, "name": m.name, "meter": [{"file": "report.xlsx", "point": file.point} for file in m.meter]}
        for m in proposed.members
    ]
    listed[1]["vat"] = 13
    market = {"allocation": "official", "pricing": "fixed", "buy_price": 0.18, "sell_price": 0.09}
    keys = proposed.model_dump(include={"name", "currency", "timezone"}) | {"market": market, "members": listed}
    keys |= {"fees": [FEE], "billing": {"vat_percent": 20, "period": "month"}}
    (tmp_path / "community.toml").write_text(tomlkit.dumps(keys), encoding="utf-8")
    community = load_community(tmp_path / "community.toml")
    first_day, last_day = min(community.timeline.days), max(community.timeline.days)
    today = date(last_day.year, last_day.month + 1, 3)

    members = [
        {
            "id": m["id"],
            "name": m["name"],
            "tariff": "(none)",
            "metering_points": [file["point"] for file in m["meter"]],
        }
        | {"last_day": last_day, "generation": int(len(m["meter"]) > 1), "load": 1}
        for m in listed
    ]
    old = {"market": market | {"buy_price": 0.3}}
    street, visit = site(members, keys=old, now=at(today, 9), step_minutes=15, challenge_hours=0)
    operator = visit("operator")
    operator.follow("Settings")
    operator.submit("Change statements", {"VAT": 20})
    operator.press("Change the market's rules")
    operator.fill({"Buyers pay": "0.18"})
    operator.press("Add a fee")
    operator.fill({"Name on the invoice": FEE["name"], "Amount": 24, "Due": "year"})
    operator.press("Save")
    operator.go(f"members/{listed[1]['id']}")
    operator.submit("Change details", {"VAT on its sales": "own", "Its rate": 13})
    operator.go("readings")
    report = {"name": "report.xlsx", "mimeType": "application/octet-stream", "buffer": content}
    operator.submit("Upload meter files", {"Meter files": [report]}, "Upload")
    operator.press("Close")

    # The new price holds from today, and the page says so before anything is billed at the old one.
    operator.follow("Settings")
    operator.submit("Change the daily routine", {"First day billed": first_day})
    assert "not the rules that hold today" in operator.text and "0.30 EUR per kWh" in operator.text
    operator.press("Use today's rules for these days")
    assert "0.18 EUR per kWh" in operator.text and "0.30 EUR per kWh" not in operator.text
    operator.press("Bill them at these prices")
    month = f"{first_day:%Y-%m}"
    operator.go(f"billing/{month}")
    operator.press(f"Show the documents of {listed[1]['name']}")
    assert "Self-billed credit note" in operator.text and "VAT at 13 %" in operator.text
    operator.press("Close")

    street.go(today, 10)
    street.assert_books_agree()
    statements = street.statements()
    run = [json.loads(one.model_dump_json()) for one in run_study(community).documents]
    assert [(s["documents"], s["payment_reference"]) for s in statements] == [
        (r["documents"], r["payment_reference"]) for r in run
    ]
    for member, statement in zip(community.members, statements, strict=True):
        billed_wh = {line["kind"]: line["energy_wh"] for line in statement["lines"]}
        for kind, allocated_kw in (("bought", member.official_bought_kw), ("sold", member.official_sold_kw)):
            assert billed_wh[kind] == pytest.approx(250 * allocated_kw.sum(), abs=0.501)
    operator.go(f"members/{statements[2]['member']}/3")
    # A phone leaves the unit prices out.
    operator.page.set_viewport_size({"width": 1200, "height": 900})
    assert "Invoice I-" in operator.text and "\t0.18\t" in operator.text and "24.00 / year" in operator.text

    operator.follow("Billing")
    days = {"First day": first_day, "Last day": first_day + timedelta(days=1)}
    operator.submit(
        "Correct a price", days | {"Buyers pay": "0.11", "Reason": "The meeting chose 11 ct"}, "Show what changes"
    )
    assert "Gets" in operator.text
    operator.press("Correct it")
    street.go(today, 11)
    street.assert_books_agree()
    note = street.statements()[len(statements)]
    member = visit("member", note["member"])
    member.follow("Bills")
    assert "The meeting chose 11 ct" in member.text
    member.go(f"bills/{note['number']}")
    assert "The meeting chose 11 ct" in member.text and "You pay" not in member.text
