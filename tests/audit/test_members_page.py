"""What the auditor's page says of a member's PDF or receipt, and what it refuses."""

import io
import json
import zlib

import pytest
from eth_account import Account
from pypdf import PdfReader, PdfWriter
from starlette.testclient import TestClient

from peerwatt.billing.documents import DocumentLine, VatRate
from peerwatt.billing.drafts import vat_amounts
from peerwatt_platform.audit import page
from peerwatt_platform.audit.records import BillRecord, Finding
from peerwatt_platform.cli import main
from peerwatt_platform.documents.attached_receipt import AttachedReceipt, receipt_in
from peerwatt_platform.documents.pdf import document_pdf
from peerwatt_platform.gateway.documents.archive import issued_statements
from peerwatt_platform.ledger.receipt import as_receipt
from tests.audit.helpers import assert_all_right, auditor_of, settle_monday, street_on_monday
from tests.gateway.helpers import of

HOUSE = of("house-01")


@pytest.fixture(scope="module")
def billed(tmp_path_factory):
    """The street, its auditor, and the house's PDF."""
    folder = tmp_path_factory.mktemp("billed")
    with street_on_monday(folder, challenge_hours=0) as street, auditor_of(street, folder / "audit") as auditor:
        assert_all_right(auditor, street)
        settle_monday(street)
        pdf = street.member("house-01").request("GET", f"{HOUSE}/documents/I-2025-06-0002").content
        assert check(auditor, pdf)["state"] == "undecided"
        assert_all_right(auditor, street)
        yield street, auditor, pdf


def check(auditor, content, status=200, language="en"):
    content = content if isinstance(content, bytes) else json.dumps(content).encode()
    answer = TestClient(page.create_page(auditor)).post(f"/check?language={language}", content=content)
    assert answer.status_code == status, answer.text
    return answer.json()


def test_a_pdf_carries_its_receipt_and_prints_its_block(billed):
    street, auditor, pdf = billed
    receipt, downloaded = receipt_in(pdf), street.operator(f"GET {HOUSE}/statements/2/receipt")
    assert receipt.is_signed() and receipt.model_dump() == downloaded
    reader = PdfReader(io.BytesIO(pdf))
    assert list(reader.attachments) == ["factur-x.xml", "receipt.json"]
    assert f"block{receipt.head.number},{street.ledger.head().hash}" in "".join(reader.pages[0].extract_text().split())
    for content in (pdf, downloaded):
        said = check(auditor, content)
        # 30 kWh at 0.11 and a fee of 1.00, with 20 % VAT.
        assert said["state"] == "right" and "charges you 5.16 EUR" in said["confirmed"][1]
    assert "5,16 EUR" in check(auditor, pdf, language="fr")["confirmed"][1]


def test_a_pdf_that_asks_for_more_than_its_receipt_fails(billed, tmp_path):
    street, auditor, pdf = billed
    with street.gateway.read() as (connection, _):
        issued = issued_statements(connection)[1]
    (true,) = issued.documents.documents
    false = true.model_copy(
        update={"lines": (true.lines[0].model_copy(update={"net_micro": 83_300_000}), *true.lines[1:])}
    )
    text, head = PdfReader(io.BytesIO(pdf)).attachments["receipt.json"][0], receipt_in(pdf).head
    attached = AttachedReceipt(zlib.compress(text), len(text), head.number, head.hash)
    documents = issued.documents.model_copy(update={"documents": (false,)})
    dearer = document_pdf(issued.header, documents, false, attached)
    assert check(auditor, dearer)["state"] == "wrong"
    for content, status in ((pdf, 0), (dearer, 1)):
        (tmp_path / "bill.pdf").write_bytes(content)
        assert main(["verify", str(tmp_path / "bill.pdf"), "--ledger", str(auditor.folder)]) == status
    assert check(auditor, document_pdf(issued.header, issued.documents, true, attached))["state"] == "right"


def test_amounts_that_a_receipt_cannot_prove_keep_a_bill_from_being_called_right(billed):
    street, auditor, pdf = billed
    honest = receipt_in(pdf)
    (true,) = honest.handed_out()

    def document(lines, **changes):
        changes |= {"lines": lines, "vat_amounts": vat_amounts(lines, 2)}
        return true.model_copy(update=changes).model_dump(mode="json")

    def line(net_micro, period=true.period):
        return DocumentLine(kind="guarantee", period=period, net_micro=net_micro, vat=VatRate(treatment="outside"))

    dearer, unsent = document((*true.lines, line(80_000_000))), document((line(-80_000_000),), number="I-9")
    fee = [part.model_dump() for part in honest.transfers if part.kind == "fee"]
    for changes, said in (
        ({"documents": [dearer, unsent], "issued": [dearer]}, "only together with I-9, which credits you 80.00 EUR"),
        ({"issued": [document((*true.lines, line(80_000_000, "2025-05")))]}, "also charges you 80.00 EUR for May 2025"),
        # Without its day and its VAT, the bill is the fee of 1.00 in place of 5.16.
        (
            {"periods": [], "transfers": fee, "issued": [], "elsewhere": [part.batch for part in honest.transfers]}
            | {"documents": [document((true.lines[1].model_copy(update={"vat": VatRate(treatment="none")}),))]},
            "4.16 EUR less in your favour",
        ),
    ):
        forged = as_receipt(honest.model_dump() | changes).signed_by(street.ledger.signer("operator"))
        found = check(auditor, forged.model_dump())
        assert found["state"] == "partly" and said in found["problems"][0], found


def test_a_bill_that_the_operator_withholds_from_the_auditor_is_not_called_right(billed, monkeypatch):
    _, auditor, pdf = billed
    bill = auditor.records.bills["2025-06"]
    withheld = BillRecord(listed=bill.listed, verdict="withheld", finding=Finding(said="", found_s=0))
    for bills, state in (({}, "undecided"), ({"2025-06": withheld}, "wrong")):
        monkeypatch.setattr(auditor.records, "bills", bills)
        assert check(auditor, pdf)["state"] == state


def test_a_receipt_made_out_to_another_account_tells_nothing_of_it(billed):
    _, auditor, pdf = billed
    stranger = Account.create()
    changed = receipt_in(pdf).model_dump() | {
        "account": 5,
        "periods": [],
        "transfers": [],
        "documents": [],
        "issued": [],
    }
    resigned = as_receipt(changed | {"operator": stranger.address}).signed_by(stranger).model_dump()
    for forged in (changed, resigned):
        said = check(auditor, forged)
        assert said["state"] == "wrong" and len(said["problems"]) == 1 and "EUR" not in str(said)


def test_other_files_and_too_many_are_refused(billed):
    _, auditor, pdf = billed
    writer, printed = PdfWriter(), io.BytesIO()
    writer.add_page(PdfReader(io.BytesIO(pdf)).pages[0])
    writer.write(printed)
    assert "carries no receipt" in check(auditor, printed.getvalue(), 422)["notes"][0]
    for junk in (b"", pdf[: len(pdf) // 2], b"[" * 100_000, b"\xff\xd8\xff", b'{"document": "peerwatt receipt"}'):
        assert "neither a bill" in check(auditor, junk, 422)["notes"][0]
    assert "größer als 8 MB" in check(auditor, bytes(page.MAX_FILE_BYTES + 1), 413, "de")["notes"][0]
    phone = TestClient(page.create_page(auditor))
    statuses = [phone.post("/check", content=b"x").status_code for _ in range(30)]
    assert statuses[:12] == [422] * 12 and 429 in statuses
    assert phone.get("/audit.json").status_code == 404 and 'lang="fr"' in phone.get("/?language=fr").text
