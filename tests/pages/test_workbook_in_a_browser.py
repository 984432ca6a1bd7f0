"""The network operator's workbook, from its upload to issued documents; and a member that holds the days up."""

import io
import json
from collections import Counter
from datetime import date
from decimal import Decimal

import pytest
import tomlkit
from python_calamine import CalamineWorkbook

from peerwatt import load_community, run_study
from peerwatt_platform import write_run
from peerwatt_platform.onboarding.proposal import propose
from tests import eda
from tests.gateway.helpers import DAY, MONDAY, SHARING, at

pytestmark = pytest.mark.full


def allocated_wh(workbook):
    """By holder and side, straight from the cells."""
    rows = CalamineWorkbook.from_filelike(io.BytesIO(workbook)).get_sheet_by_name("Energiedaten").to_python()
    names, codes = (next(row for row in rows if row[0] == label) for label in ("Name", "Metercode"))
    signs = {eda.COVERED: ("bought", 1), eda.GENERATED: ("sold", 1), eda.SURPLUS: ("sold", -1)}
    totals_kwh = Counter()
    for row in (row for row in rows if isinstance(row[0], date)):
        for name, code, kwh in zip(names, codes, row, strict=False):
            if name and code in signs and kwh:
                totals_kwh[name, signs[code][0]] += signs[code][1] * Decimal(str(kwh))
    return {key: round(1000 * kwh) for key, kwh in totals_kwh.items() if round(1000 * kwh)}


def test_the_workbook_becomes_documents_with_the_operators_kwh_and_a_run_gives_the_same(site, tmp_path):
    workbook = eda.real_or_made()
    proposal = propose({"report.xlsx": workbook})
    keys = tomlkit.parse(proposal.text).unwrap()
    keys |= {"billing": {"vat_percent": 20, "period": "month"}, "fees": [{"name": "Membership", "amount": 2}]}
    # The report covers part of a month, and the month is billed once all of its members' days are final.
    keys["members"] = [member | {"last_day": proposal.last_day} for member in keys["members"]]
    keys["members"][1]["vat"], keys["members"][3]["vat"] = 13, "reverse-charge"
    (tmp_path / "report.xlsx").write_bytes(workbook)
    (tmp_path / "community.toml").write_text(tomlkit.dumps(keys), encoding="utf-8")
    write_run(run_study(load_community(tmp_path / "community.toml")), tmp_path / "run", ledger=False)

    # The gateway is told who the members are, and gets all readings through the page.
    members = [{key: value for key, value in member.items() if key != "meter"} for member in keys.pop("members")]
    options = {"first_day": proposal.first_day, "step_minutes": 15, "challenge_hours": 0}
    street, visit = site(members, keys=keys, now=at(proposal.first_day + 35 * DAY, 9), **options)
    operator = visit("operator")
    upload = {"name": "report.xlsx", "mimeType": "application/octet-stream", "buffer": workbook}
    operator.submit("Upload meter files", {"Meter files": [upload]}, "Upload")
    assert "report.xlsx was read" in operator.text
    operator.press("Close")
    operator.press("Settle and bill now")
    operator.press("Close")
    # It was not told who has a roof, so it holds the bill.
    assert "though its meter only draws" in operator.text and street.statements() == []
    operator.press("Accept all as they are")
    street.operator("POST /v1/cycle?hold=true")
    month = f"{proposal.first_day:%Y-%m}"
    operator.go(f"billing/{month}")
    assert all(member["name"] in operator.text for member in members)

    issued = [document for statement in street.statements() for document in statement["documents"]]
    names = {member["id"]: member["name"] for member in members}
    billed_wh = {
        (names[document["member"]], line["kind"]): line["quantity_milli"]
        for document in issued
        for line in document["lines"]
        if line["kind"] in ("bought", "sold") and line["quantity_milli"]
    }
    assert billed_wh == allocated_wh(workbook)
    assert Counter(document["kind"] for document in issued) == {"invoice": 5, "self_billed": 4}
    run = json.loads((tmp_path / "run/documents.json").read_text(encoding="utf-8"))
    assert issued == [document for one in run["sets"] for document in one["documents"]]
    street.assert_books_agree()

    seller = members[3]
    member = visit("member", seller["id"])
    member.go(f"bills/{street.operator('GET /v1/statements')[3]['number']}")
    assert f"{billed_wh[seller['name'], 'sold'] / 1000:.3f} kWh" in member.text


def test_the_operator_finds_who_holds_the_days_up_and_goes_on_without_them(site):
    first, absent = MONDAY - 2 * DAY, ["gone", "late", "mute"]
    members = [{"id": "roof", "load": 1, "generation": 1}, *({"id": name} for name in absent)]
    street, visit = site(members, keys={"market": SHARING}, now=at(MONDAY + DAY, 9), first_day=MONDAY - 1219 * DAY)
    for day in (first, first + DAY, MONDAY):
        street.meter(day, but=absent)
    operator = visit("operator")
    assert "missing for 1,220 days" in operator.text and "gone holds 3 days up" in operator.text
    operator.follow("See what you can do")
    operator.submit("Remove member", {}, "Remove member")
    operator.submit("Change first day", {})
    operator.submit("Count as zero", {}, "Count as zero")
    assert street.go(MONDAY + DAY, 10) == [f"settle {day}" for day in (first, first + DAY, MONDAY)]
    assert street.members_on(MONDAY) == ["mute", "roof"]

    operator.go("members/late")
    operator.press("Change terms")
    operator.unfold("Connection and network")
    operator.fill({"Rank": 2, "Fixed share of the surplus": "key"})
    operator.press("Save")
    terms = street.operator("GET /v1/members/late")["terms"]
    assert (terms["priority"], terms["share"]) == (2, "key")
