"""A billed street whose amounts are worked out by hand, and a mail server on the loopback address."""

import email
import email.policy
import socket
from contextlib import contextmanager

from aiosmtpd.controller import Controller

from tests.gateway.helpers import DAY, MONDAY, at, of, open_street
from tests.treasury.statements import IBANS
from tests.treasury.test_documents import ISSUER, MANDATE

KEYS = {"market": {"allocation": "proportional"}, "tariffs": {"flat": {"import_price": 0.15, "export_price": 0.05}}}
DETAILS = {
    "bakery": {"name": "Bäckerei Müller", "email": "bakery@example.org", "iban": IBANS[0], "language": "de"}
    | {"address": "Markt 1\n4020 Linz", "mandate": MANDATE["mandate"] | {"signed": "2025-01-15"}},
    "house-01": {
        "name": "Haus Łąka",
        "email": "house@example.org",
        "language": "fr",
        "metering_points": ["AT-HOUSE-1"],
    },
    "roof": {"name": "Solar Roof", "iban": IBANS[2], "vat": 13},
}
# Each hour the roof feeds in 3 kWh, of which the bakery takes 2 and the house 1. In a day they pay
# 48 × 0.10 × 1.2 = 5.76 and 24 × 0.10 × 1.2 = 2.88, and the roof gets 72 × 0.10 × 1.13 = 8.14.
NET_WH = {"bakery": 2000, "house-01": 1000, "roof": -3000}
TUESDAY = MONDAY + DAY


def meter(street, day, net_wh=NET_WH):
    for member, wh in net_wh.items():
        street.operator(
            f"PUT {of(member)}/readings/{day}", {"import_wh": [max(wh, 0)] * 24, "export_wh": [max(-wh, 0)] * 24}
        )


def bill_june(street):
    """Its one day is Monday. The documents are dated 1 July, and due on the 15th."""
    street.operator("PATCH /v1/settings", ISSUER | {"vat_percent": 20, "quiet_minutes": 0, "first_day": str(MONDAY)})
    for member, details in DETAILS.items():
        street.operator(f"PATCH {of(member)}", details)
    street.clock.set(at(TUESDAY, 1))
    meter(street, MONDAY)
    street.go(TUESDAY, 1)


@contextmanager
def billed_street(folder, **options):
    with open_street(folder, keys=KEYS, challenge_hours=0, **options) as street:
        bill_june(street)
        yield street


def standing(street):
    """By statement: its member, its state, and the cents that are open in the member's favour."""
    return [(one["member"], one["state"], one["open_micro"] // 10_000) for one in street.operator("GET /v1/documents")]


class Mailbox:
    """What the server has taken. `refusals` are its answers to certain recipients, and `on_data` sees each mail."""

    def __init__(self):
        self.mails, self.refusals, self.on_data = [], {}, None

    async def handle_RCPT(self, server, session, envelope, address, options):
        envelope.rcpt_tos += [] if address in self.refusals else [address]
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        self.mails.append((envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default)))
        if self.on_data:
            self.on_data(server)
        return "250 OK"

    def to(self, address):
        return [message for recipients, message in self.mails if recipients == [address]]


@contextmanager
def mail_server(**options):
    """Gives the mailbox, and the body for PUT /v1/mail/server."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    mailbox = Mailbox()
    controller = Controller(mailbox, "127.0.0.1", port, server_hostname="localhost", ready_timeout=60, **options)
    controller.start()
    try:
        yield mailbox, {"host": "127.0.0.1", "port": port, "security": "none", "sender": "kasse@example.org"}
    finally:
        controller.stop()


def text_in(message):
    return " ".join(message.get_body().get_content().split())
