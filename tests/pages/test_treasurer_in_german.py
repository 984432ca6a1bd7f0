"""A volunteer treasurer, in German: from an empty folder to paid invoices, with no terminal after the start."""

import io
import os
import re
import subprocess
import sys
from calendar import monthrange
from contextlib import contextmanager
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal

import pytest
from python_calamine import CalamineWorkbook

from peerwatt_platform.onboarding.proposal import propose
from tests import eda
from tests.pages.helpers import ENGLISH, Visitor, text_file
from tests.treasury.e_invoices import text_of
from tests.treasury.helpers import mail_server, text_in
from tests.treasury.statements import IBANS, OWN_IBAN, camt, entry, payments_in

pytestmark = pytest.mark.full
COUNT_CLICKS = "addEventListener('click', (event) => (window.clicks = (window.clicks ?? 0) + event.isTrusted), true)"


class Treasurer(Visitor):
    """Counts clicks, and picking a file as one more. No page may show English."""

    picked = 0

    def rest(self):
        super().rest()
        assert not ENGLISH.search(self.text), self.text

    @property
    def clicks(self):
        return self.page.evaluate("() => window.clicks ?? 0") + self.picked

    def pick(self, button, file):
        with self.page.expect_file_chooser() as chooser:
            self.top.get_by_role("button", name=button, exact=True).first.click()
        chooser.value.set_files([file])
        self.picked += 1
        self.rest()

    def mail(self, mailbox, address, count):
        """The latest of `count` mails to an address. The outbox is sent in the background."""
        for _ in range(600):
            if len(mailbox.to(address)) >= count:
                break
            self.page.wait_for_timeout(100)
        assert len(mailbox.to(address)) == count
        return mailbox.to(address)[-1]


@contextmanager
def serving(folder):
    command = [sys.executable, "-m", "peerwatt_platform", "serve", "--data", str(folder), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield next(line.strip() for line in process.stdout if "#start=" in line)
        finally:
            process.terminate()


def workbook(content):
    return {"name": "Energiedatenreport.xlsx", "mimeType": "application/octet-stream", "buffer": content}


def later_report(members, first, days, monkeypatch):
    """A made-up report on the same metering points. In both reports, the first member alone has no roof."""
    points = dict(zip(eda.MEMBERS, (member.metering_points for member in members), strict=True))
    monkeypatch.setattr(eda, "point", lambda name, side="import": points[name][side == "export"])
    return eda.eda_workbook.__wrapped__(first, days)


def set_up(treasurer, link, report, members, server):
    treasurer.go(link)
    treasurer.press("Einrichtung beginnen")
    treasurer.fill({"Messdateien": [workbook(report)]})
    treasurer.press("Dateien einlesen")
    listed = treasurer.page.get_by_role("table", name="Mitglieder").inner_text()
    assert "5 Mitglieder" in treasurer.text and len(re.findall(r"\bAT\d{31}\b", listed)) == 9
    treasurer.fill({"Name der Gemeinschaft": "EEG Sonnenhang", "Prüffrist": "0"})
    treasurer.press("Weiter")

    treasurer.fill({"Bezugspreis": "11", "Vergütung für Erzeuger": "0,09", "USt": 20})
    treasurer.press("Gemeinschaft anlegen")
    assert "höchstens 2" in treasurer.text
    treasurer.fill({"Bezugspreis": "0,11"})
    treasurer.press("Beitrag hinzufügen")
    treasurer.fill({"Bezeichnung auf der Rechnung": "Mitgliedsbeitrag", "Betrag": "2"})
    treasurer.press("Gemeinschaft anlegen")

    rows = [
        f"{member.name};Dorfweg {at + 1}, 4020 Linz;m{at}@example.org;{IBANS[at and 1 + at % 2]};M-{at};15.01.2023"
        for at, member in enumerate(members)
    ]
    sheet = "\n".join(["Name;Adresse;E-Mail;IBAN;Mandatsreferenz;Mandatsdatum", *rows])
    treasurer.pick("Mitgliederliste wählen", text_file("Mitglieder.csv", sheet))
    treasurer.press("Importieren")
    treasurer.follow("Weiter")

    treasurer.fill({"Absender": "EEG Sonnenhang\nHauptplatz 1\n4020 Linz", "IBAN": OWN_IBAN[:-1] + "2"})
    treasurer.fill({"Gläubiger-ID": "DE98ZZZ09999999999", "USt-IdNr.": "ATU12345675"})
    treasurer.press("Weiter")
    assert re.search("„IBAN“: .* Die Prüfziffern passen nicht", treasurer.text)
    treasurer.fill({"IBAN": OWN_IBAN})
    treasurer.press("Weiter")

    mail = {"Absenderadresse": server["sender"], "Server": server["host"], "Port": server["port"]}
    treasurer.submit("Mailserver einrichten", mail | {"Verschlüsselung": "none"}, "Speichern")
    treasurer.follow("Weiter")
    assert all(member.name in treasurer.text for member in members) and "Angaben fehlen" not in treasurer.text
    treasurer.press("Abschließen und abrechnen")


def collect(treasurer):
    """Mail the documents, fetch the SEPA files, and upload the statement that a bank would make of them."""
    treasurer.press("Belege versenden")
    payments = []
    for button in ("Lastschriftdatei herunterladen", "Überweisungsdatei herunterladen"):
        if button in treasurer.text:
            payments += payments_in(treasurer.download(button).read_bytes())
    assert "Bezahlt\n0 von 5" in treasurer.text
    statement = camt(*(entry(**payment, day=str(date.today())) for payment in payments))
    treasurer.pick("Kontoauszug hochladen", {"name": "camt053.xml", "mimeType": "text/xml", "buffer": statement})
    assert "Bezahlt\n5 von 5" in treasurer.text
    return {payment["iban"]: Decimal(payment["amount"]) for payment in payments}


def cents(amount):
    return amount.quantize(Decimal("0.01"), ROUND_HALF_UP)


def invoiced(bought_kwh):
    """At 11 cents, with the fee of 2 and 20 % VAT."""
    net = cents(bought_kwh.quantize(Decimal("0.001")) * Decimal("0.11")) + 2
    return net + cents(net / 5)


def pdfs(message):
    return [" ".join(text_of(part.get_content()).split()) for part in message.iter_attachments()]


def german(amount):
    return f"{amount:,.2f}".translate(str.maketrans(",.", ".,"))


def bought_kwh(report, member):
    """Straight from the workbook's cells."""
    rows = CalamineWorkbook.from_filelike(io.BytesIO(report)).get_sheet_by_name("Energiedaten").to_python()
    points, codes = (next(row for row in rows if row[0] == label) for label in ("MeteringpointID", "Metercode"))
    column = list(zip(points, codes, strict=False)).index((member.metering_points[0], eda.COVERED))
    return sum(Decimal(str(row[column] or 0)) for row in rows if isinstance(row[0], date))


def test_from_an_empty_folder_to_paid_invoices_and_a_later_month_in_ten_clicks(browser, tmp_path, monkeypatch):
    # Like the real report, ours ends before its month does.
    report = eda.real_or_made() if os.environ.get("PEERWATT_EDA_WORKBOOK") else eda.eda_workbook(date(2025, 1, 1), 2)
    proposal = propose({"report.xlsx": report})
    members, days = proposal.members, proposal.last_day.day
    with (
        mail_server() as (mailbox, server),
        serving(tmp_path / "market") as link,
        browser.new_context(locale="de-AT", viewport={"width": 360, "height": 740}) as context,
    ):
        context.add_init_script(COUNT_CLICKS)
        treasurer = Treasurer(context, link.partition("/#")[0])
        treasurer.page.set_default_timeout(180_000)
        set_up(treasurer, link, report, members, server)
        treasurer.submit(f"Nur diese {days} Tage abrechnen…", {}, f"Nur diese {days} Tage abrechnen")
        debited = collect(treasurer)

        # The first member alone has the first account. It has no roof, so its invoice is all that it pays.
        owed = invoiced(bought_kwh(report, members[0]))
        assert debited[IBANS[0]] == owed
        mails = [treasurer.mail(mailbox, f"m{at}@example.org", 1) for at in range(5)]
        assert [len(pdfs(mail)) for mail in mails] == [1, 2, 2, 2, 2]
        (invoice,) = pdfs(mails[0])
        assert all(part in invoice for part in ("Rechnung", "Dorfweg 1", "Mitgliedsbeitrag", "0,11", german(owed)))
        assert german(owed) in text_in(mails[0]) and not ENGLISH.search(text_in(mails[0]))

        first = (proposal.first_day + timedelta(31)).replace(day=1)
        later = later_report(members, first, monthrange(first.year, first.month)[1], monkeypatch)
        treasurer.go("")
        before = treasurer.clicks
        treasurer.follow("Kasse")
        treasurer.pick("Messwerte hochladen", workbook(later))
        if os.environ.get("PEERWATT_EDA_WORKBOOK"):
            # The made-up month is twenty times the real one, and so is held.
            treasurer.press("So lassen")
        debited = collect(treasurer)
        assert 0 < treasurer.clicks - before <= 10
        assert debited[IBANS[0]] == invoiced(bought_kwh(later, members[0]))
        assert german(debited[IBANS[0]]) in pdfs(treasurer.mail(mailbox, "m0@example.org", 2))[0]

        treasurer.tour()
        treasurer.go(f"members/{members[1].id}")
        treasurer.press(f"Anmeldelink für {members[1].name}")
        treasurer.go(treasurer.field("Anmeldelink").input_value())
        treasurer.press("Auf diesem Gerät anmelden")
        treasurer.tour()
        treasurer.follow("Rechnungen")
        assert treasurer.text.count("Bezahlt") == 2 and members[1].id not in treasurer.text
        assert treasurer.faults == []
