"""A community that comes from another program: its list of members, their balances, and its invoices' numbers."""

import io
import re
from datetime import date

import openpyxl
import pytest
from pypdf import PdfReader
from starlette.testclient import TestClient

from peerwatt.billing.numbering import Numbering, check_last_number
from peerwatt.errors import InputError
from peerwatt_platform.bank.references import documents_in
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.first_start import founding
from peerwatt_platform.gateway.first_start.proposed import findings
from peerwatt_platform.gateway.http.app import create_app
from peerwatt_platform.gateway.locations import Locations
from peerwatt_platform.gateway.market.import_community import Founding
from peerwatt_platform.gateway.members.member_table import read_members
from peerwatt_platform.gateway.models.guide import Answers, FileChoices
from peerwatt_platform.gateway.service import Gateway
from tests import eda
from tests.gateway.helpers import DAY, MONDAY, at, of, open_street
from tests.gateway.test_first_start import ANSWERS, sign_in
from tests.treasury.helpers import KEYS, NET_WH, TUESDAY, bill_june, meter
from tests.treasury.statements import IBANS, camt, entry
from tests.treasury.test_pdf_check import CREDIT, INVOICE

HEADINGS = [
    "Netzbetreiber",
    "Gemeinschafts-ID",
    "PLZ",
    "Ort",
    "Straße",
    "Hausnummer",
    "Zählpunkt",
    "Energierichtung",
    "TitelVor",
    "Name 1",
    "Name 2",
    "IBAN",
    "Kontoinhaber",
    "email",
    "UmsatzsteuerNr",
    "MitgliedsNr",
    "MandatRef",
    "MandatDat",
    "Einzugsart",
    "Zählpunktstatus",
    "registriert seit",
]


def point_row(point, number, first, last, **cells):
    usual = {"Netzbetreiber": "AT009999", "PLZ": 4020, "Ort": "Linz", "Straße": "Bachweg", "Hausnummer": 2}
    usual |= {"Energierichtung": "CONSUMPTION", "Zählpunktstatus": "ACTIVE", "registriert seit": "1.1.2024"}
    return usual | {"Zählpunkt": point, "MitgliedsNr": number, "Name 1": first, "Name 2": last} | cells


def stammdaten(*rows):
    """A workbook in eegfaktura's layout, after a sheet of advice."""
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Name", "Bitte je Zählpunkt eine Zeile ausfüllen"])
    sheet = book.create_sheet("EEG Stammdaten")
    for line in (["Stammdaten"], [], ["Name", "EEG Bach"], [], [], ["Pflichtfeld"] * 8, HEADINGS):
        sheet.append(line)
    sheet.append(["[### Leerzeile für Importer ###]", *["Text"] * 12])
    for row in rows:
        sheet.append([row.get(heading) for heading in HEADINGS])
    book.save(saved)
    return saved.getvalue()


FARM = {"IBAN": IBANS[0], "Kontoinhaber": "Hofkonto", "UmsatzsteuerNr": "ATU12345675", "MandatRef": "M-2"}
FARM |= {"MandatDat": date(2024, 1, 5), "Einzugsart": "CORE"}
WORKBOOK = stammdaten(
    point_row("AT-FARM-1", "002", "Hof", "Süd", **FARM, **{"registriert seit": date(2025, 8, 1)}),
    point_row("AT-FARM-2", "002", "Hof", "Süd", Energierichtung="GENERATION", Straße="Feldweg")
    | {"registriert seit": "15.7.2025"},
    point_row("AT-OLD-1", "002", "Hof", "Süd", Zählpunktstatus="INACTIVE"),
    point_row("AT-HOUSE-1", "003", "Haus", "West", MandatRef="M-3", Zählpunktstatus="activated"),
    point_row("AT-SHOP-1", "004", None, "Laden", **FARM | {"Einzugsart": "Kein SEPA"}),
)


def imported(street, content, preview=False):
    content = content.encode() if isinstance(content, str) else content
    return street.operator(f"POST /v1/member-imports?preview={preview}", content=content)


def test_eegfakturas_workbook_gives_names_points_mandates_and_first_days(street):
    answer = imported(street, WORKBOOK)
    assert [(one["member"], one["name"], one["action"]) for one in answer["members"]] == [
        ("002", "Hof Süd", "add"),
        ("house-01", "Haus West", "change"),
        ("004", "Laden", "add"),
    ]
    assert answer["notes"] == [
        "row 11: left out, as its metering point is 'INACTIVE'",
        "row 12: taken without its mandate: a mandate needs both its id and the day on which it was signed",
        "row 13: taken without its mandate: its type of debit is 'Kein SEPA', and only CORE is collected",
    ]
    farm = street.operator(f"GET {of('002')}")
    expected = {"metering_points": ["AT-FARM-1", "AT-FARM-2"], "address": "Bachweg 2\n4020 Linz", "iban": IBANS[0]}
    expected |= {"account_holder": "Hofkonto", "vat_id": "ATU12345675", "member_number": "002"}
    assert farm["details"].items() >= (expected | {"mandate": {"id": "M-2", "signed": "2024-01-05"}}).items()
    assert (farm["first_day"], farm["terms"]["meter_directions"]) == ("2025-07-15", "both")
    assert {one["action"] for one in imported(street, WORKBOOK)["members"]} == {"keep"}

    gone = stammdaten(point_row("AT-HOUSE-1", "003", "Haus", "West", Zählpunktstatus="REVOKED"))
    assert "still belongs to member 'house-01'" in imported(street, gone)["notes"][0]
    # A number finds its member, and is one member's alone.
    assert imported(street, "Mitgliedsnummer;Sprache\n003;de")["members"][0]["member"] == "house-01"
    assert "has the number 003" in imported(street, "Id;Mitgliedsnummer\nroof;003")["problems"][0]
    street.operator(f"PATCH {of('roof')}", {"member_number": "003"}, status=409)


def test_eegfakturas_export_is_read_too():
    text = (
        "Mit. Nr.;Name 1;Name 2;Status;Ust.;IBAN.;PLZ;Ort;Straße;HausNr.;Zählpunkt;ZP-Status;registriert;"
        f"Bezugsrichtung;PLZ;Ort\n7;Hof;Süd;ACTIVE;ATU12345675;{IBANS[0]};4020;Linz;Weg;1;P1;ACTIVE;2025-03-01;"
        "GENERATION;4600;Wels\n"
    )
    (row,) = read_members(text.encode(), "export.csv").rows
    assert row.keys == {
        **{"member_number": "7", "name": "Hof Süd", "vat_id": "ATU12345675", "iban": IBANS[0]},
        **{"address": "Weg 1\n4020 Linz", "metering_points": ["P1"], "meter_directions": "export"},
        "first_day": date(2025, 3, 1),
    }


@pytest.mark.full
def test_the_guide_takes_the_workbook_for_the_members_of_the_network_operators_report(tmp_path):
    rows = [point_row(eda.point(name), f"{n:03}", "Familie", name) for n, name in enumerate(eda.MEMBERS, 1)]
    rows.append(rows[1] | {"Zählpunkt": eda.point("Haus Nord", "export"), "Energierichtung": "GENERATION"})
    locations, now = Locations(tmp_path), at(date(2025, 7, 1))
    with pytest.raises(InputError, match=r"list\.xlsx.*import it in the step Members"):
        findings({"report.xlsx": eda.eda_workbook(), "list.xlsx": WORKBOOK}, FileChoices(), Founding())
    code = founding.found(
        locations, {"report.xlsx": eda.eda_workbook()}, Answers(**ANSWERS), Founding(), int(now.timestamp())
    ).code
    with Gateway.open(None, tmp_path, separate_process=False, clock=ManualClock(now)) as gateway:
        operator = TestClient(create_app(gateway, tick_s=None))
        sign_in(operator, code)
        assert operator.post("/v1/member-imports", content=stammdaten(*rows)).json()["problems"] == []
        details = [one["details"] for one in operator.get("/v1/members").json()]
    assert [(one["member_number"], one["name"]) for one in details] == [
        (f"{n:03}", f"Familie {name}") for n, name in enumerate(eda.MEMBERS, 1)
    ]


@pytest.mark.full
@pytest.mark.parametrize("way_on", ["apart", "as one"])
def test_a_person_of_whom_the_report_made_two_members_is_shown_a_way_on(tmp_path, way_on):
    book, saved = openpyxl.load_workbook(io.BytesIO(eda.eda_workbook())), io.BytesIO()
    drawing, feeding = eda.point("Haus Nord"), eda.point("Haus Nord", "export")
    for point, name in book.active.iter_cols(max_row=2):
        name.value = "PV Nord" if point.value == feeding else name.value
    book.save(saved)
    report, now = saved.getvalue(), at(date(2025, 7, 1))
    files, answers = {"report.xlsx": report}, Answers(**ANSWERS)
    code = founding.found(Locations(tmp_path), files, answers, Founding(), int(now.timestamp())).code
    with Gateway.open(None, tmp_path, separate_process=False, clock=ManualClock(now)) as gateway:
        operator = TestClient(create_app(gateway, tick_s=None))
        sign_in(operator, code)

        def problems(second_number):
            rows = point_row(drawing, "002", "Haus", "Nord"), point_row(feeding, second_number, "Haus", "Nord")
            return operator.post("/v1/member-imports", content=stammdaten(*rows)).json()["problems"]

        (problem,) = problems("002")
        member, other = re.findall("member '(.*?)'", problem)
        if way_on == "apart":
            assert problems("002-PV") == []
            assert operator.get(of(other)).json()["details"]["member_number"] == "002-PV"
            return
        fed_wh = operator.get(f"{of(other)}/readings/{eda.FIRST}").json()["export_wh"]
        assert operator.delete(of(other)).is_success
        terms = operator.get(of(member)).json()["terms"] | {"meter_directions": "both"}
        assert operator.put(f"{of(member)}/terms/{eda.FIRST}", json=terms).is_success
        assert problems("002") == []
        assert operator.post("/v1/readings", content=report).is_success
        assert operator.get(f"{of(member)}/readings/{eda.FIRST}").json()["export_wh"] == fed_wh and any(fed_wh)


def test_cells_that_a_spreadsheet_has_reformatted_are_read_right_or_refused():
    lines = ["Name;PLZ;Ort;Beitritt", "A;4.020;Linz;03.04.2025", "B;8'400;Wil;03/04/2025", "C;10 115;Berlin;"]
    dotted, slashed, undated = read_members("\n".join(lines).encode(), "list.csv").rows
    assert dotted.keys == {"name": "A", "address": "4020 Linz", "first_day": date(2025, 4, 3)}
    assert "03/04/2025" in slashed.problem and undated.keys["address"] == "10115 Berlin"
    rows = read_members("\n".join([*lines, "D;4020;Linz;03/25/2025"]).encode(), "list.csv").rows
    assert [row.keys["first_day"] for row in rows[:2]] == [date(2025, 4, 3), date(2025, 3, 4)]


@pytest.mark.parametrize(
    ("heading", "cell", "expected"),
    [
        ("Saldo", "-1.234,50 €", -1_234_500_000),
        ("Opening balance (CHF)", "1'234.50", 1_234_500_000),
        ("Rückstand", "12,10", -12_100_000),
        ("Owes", "-3", 3_000_000),
        ("Avoir", "0,07", 70_000),
        ("Saldo", "1.234", "cannot be read"),
        ("Saldo", "bezahlt", "cannot be read"),
        ("Owes;Credit", "1;2", "several columns"),
        ("Owes;Credit", "0;2", 2_000_000),
    ],
)
def test_a_balance_is_read_in_the_members_favour_or_refused(heading, cell, expected):
    (row,) = read_members(f"Kreis;Name;{heading}\nNord;Hof;{cell}\nSumme;;{cell}\n".encode(), "list.csv").rows
    assert expected in row.problem if isinstance(expected, str) else row.keys["opening_balance"] == expected


def test_opening_balances_are_booked_once_and_a_wrong_one_is_mended_by_the_list(street):
    def balances():
        street.go(TUESDAY, 10)
        street.assert_books_agree()
        return [round(street.operator(f"GET {of(member)}")["balance_micro"] / 1e6, 2) for member in ("house-01", "7")]

    def changes(text, preview=False):
        return [one["changes"].get("opening_balance") for one in imported(street, text, preview)["members"]]

    # The house owes 2.88 for June. Its two rows give one balance.
    wrong = "Id;Zählpunkt;Saldo\nhouse-01;AT-HOUSE-1;40\nhouse-01;AT-HOUSE-2;40\n7;P7;-5,50\n"
    assert "with a minus is read as the member's debt" in imported(street, wrong, preview=True)["notes"][0]
    assert changes(wrong) == [{"amount_micro": micro, "earlier_micro": 0} for micro in (40_000_000, -5_500_000)]
    assert (changes(wrong), balances()) == ([None, None], [37.12, -5.5])
    mended = "Id;Owes\nhouse-01;40\n7;0\n"
    assert changes(mended)[0] == {"amount_micro": -40_000_000, "earlier_micro": 40_000_000}
    assert (changes(mended), balances()) == ([None, None], [-42.88, 0])
    refused = imported(street, "Id;Owes\nhouse-01;1\n7;0,1234\n")
    assert ("whole cents" in refused["problems"][0], balances()) == (True, [-42.88, 0])


def test_numbers_go_on_from_another_programs_and_none_is_given_twice():
    def issued(numbering):
        one = numbering.issue("a", "2025-06", [INVOICE, CREDIT])
        return *(document.number for document in one.documents), one.payment_reference[4:]

    numbering = Numbering(continued={"invoice": "RE-2025/09999"})
    assert issued(numbering) == ("RE-2025/10000", "S-2025-06-0001", "I2025060001")
    assert issued(numbering) == ("RE-2025/10001", "S-2025-06-0002", "I2025060002")
    # One series for both kinds, whose setting has fallen behind what was issued.
    assert issued(Numbering((), {"invoice": "17", "self_billed": "9"}, ["0020", "X99"]))[:2] == ("0021", "0022")
    # Back to Peerwatt's own numbers: they have no gap, and the reference is new.
    before = [INVOICE, INVOICE.model_copy(update={"number": "RE-0418"})]
    assert issued(Numbering(before))[::2] == ("I-2025-06-0002", "I2025060003")
    for wrong in ("RE-12a", "RE 12", "2025.12", "I-2025-06-0004", "F-2025-06-0001"):
        with pytest.raises(ValueError, match=wrong):
            check_last_number(wrong)
    assert documents_in("Rechnung re-2025/0418, 0419", {"RE20250418", "0419", "RE2025041"}) == ["RE20250418"]


@pytest.mark.full
def test_two_months_go_on_from_the_old_numbers_and_show_the_members_number(tmp_path):
    with open_street(tmp_path, keys=KEYS, challenge_hours=0) as street:
        street.operator("PATCH /v1/settings", {"last_invoice_number": "RE/417", "last_self_billed_number": "4019"})
        imported(street, "Id;Mitgliedsnummer;Guthaben\nhouse-01;M 0815;1\n")
        bill_june(street)
        # July has one day.
        for member in NET_WH:
            street.operator(f"PUT {of(member)}/leaving", {"last_day": str(TUESDAY)})
        street.clock.set(at(TUESDAY + DAY, 1))
        meter(street, TUESDAY)
        street.go(MONDAY + 32 * DAY, 1)
        statements = street.statements()
        numbers = [one["number"] for statement in statements for one in statement["documents"]]
        assert numbers == ["RE/0418", "RE/0419", "4020", "RE/0420", "RE/0421", "4021"]
        pdf = street.operator.request("GET", f"{of('house-01')}/documents/RE%2F0419")
        assert "Membre M 0815" in PdfReader(io.BytesIO(pdf.content)).pages[0].extract_text()
        assert 'filename="RE-0419_house-01.pdf"' in pdf.headers["content-disposition"]
        assert street.operator.request("GET", f"{of('roof')}/documents/4020").is_success
        for one in statements[1:3]:
            assert street.operator(f"POST {of(one['member'])}/statements/{one['number']}/check")["problems"] == []
        street.operator("POST /v1/bank/statements", content=camt(entry("1.88", text="RE/0419", day="2025-08-01")))
        assert street.operator("GET /v1/documents")[1]["state"] == "paid"
