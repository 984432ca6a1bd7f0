"""A street that trades in every hour, and its auditor."""

import json
import shutil
from contextlib import contextmanager

from peerwatt_platform.audit.auditor import Auditor, enrol
from peerwatt_platform.audit.records import EVIDENCE
from peerwatt_platform.cli import main
from peerwatt_platform.documents.stored_messages import worded
from peerwatt_platform.gateway.http.server import running
from peerwatt_platform.labels import ENGLISH
from tests.gateway.helpers import DAY, MONDAY, SHARING, STREET, at, of, open_street, readings_of
from tests.treasury.helpers import mail_server

TUESDAY = MONDAY + DAY
FIXED = SHARING | {"pricing": "fixed", "buy_price": 0.11, "sell_price": 0.09, "no_worse_off": False}
BILLED = {
    "market": FIXED,
    "billing": {"vat_percent": 20, "issuer": "Street\nMain Road 1\n4020 Linz", "vat_id": "ATU12345675"},
    "fees": [{"name": "Membership", "amount": 1}],
}
# The first party sells and the second buys, as the lies of tests/ledger/lies.py expect.
NET_KW = {"bakery": -2.0, "house-01": 1.5, "roof": 0.9, "shared_storage": 0.4}


def street_on_monday(folder, keys=BILLED, members=STREET, **options):
    return open_street(folder, members, now=at(MONDAY), keys=keys, **options)


def meter(street, day=MONDAY, **other_kw):
    for member in street.members_on(day):
        readings = readings_of([(NET_KW | other_kw)[member]] * 24)
        street.as_("meter_authority")(f"PUT {of(member)}/readings/{day}", readings)


def settle_monday(street, **other_kw):
    street.clock.set(at(TUESDAY, 1))
    meter(street, **other_kw)
    street.go(TUESDAY, 1)


@contextmanager
def auditor_of(street, folder, **options):
    """It asks over HTTP, and shares the street's clock unless it is given one."""
    with running(street.gateway, tick_s=None, rate_limits=False) as url:
        enrol(folder, url, street.gateway.token("auditor"))
        with Auditor(folder, **{"clock": street.clock} | options) as auditor:
            yield auditor


def findings(auditor):
    """Run a round, and give what is wrong after it."""
    assert auditor.run_round() == []
    return [worded(ENGLISH, finding.said) for finding in auditor.records.open_findings()]


def assert_all_right(auditor, street):
    assert findings(auditor) == [] and not auditor.records.unchecked()
    cosigned = street.operator("GET /v1/audit/cosignature")["head"]
    assert cosigned["hash"] == auditor.records.cosigned.hash == street.ledger.head().hash


def exhibits(auditor, finding):
    return json.loads((auditor.folder / EVIDENCE / finding.evidence).read_text())["exhibits"]


def back_up(folder, file):
    assert main(["backup", str(file), "--data", str(folder / "data")]) == 0


def restore(file, folder):
    shutil.rmtree(folder / "data")
    assert main(["restore", str(file), "--data", str(folder / "data")]) == 0


def mailed_pdf(street, member):
    """The first attachment of the mail with the member's documents."""
    street.operator(f"PATCH {of(member)}", {"email": "member@example.org"})
    with mail_server() as (mailbox, server):
        street.operator("PUT /v1/mail/server", server)
        street.operator("POST /v1/mail/documents", {})
        street.http.app.state.mailer.deliver()
        (mail,) = mailbox.to("member@example.org")
    return next(mail.iter_attachments()).get_content()
