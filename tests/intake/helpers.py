"""A real IMAP server and a stand-in for the price services, both on the loopback address, and files to send."""

import grp
import json
import os
import pwd
import secrets
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from datetime import date
from email.message import EmailMessage
from email.utils import make_msgid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from imapclient import IMAPClient

from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.intake import price_services
from tests.gateway.helpers import ZONE

NETWORK, BANK, TREASURER = "eda@netz.example", "auszug@bank.example", "treasurer@example.org"
JULY, AUGUST = date(2025, 7, 1), date(2025, 8, 1)
PRICES = {"service": "energy_charts", "zone": "AT", "from_day": "2025-06-01"} | {
    "series": [{"name": "spot", "factor": 1.03, "surcharge": 0.015}]
}
_DOVECOT = """
base_dir = {folder}/run
state_dir = {folder}/state
log_path = {folder}/log
protocols = imap
listen = 127.0.0.1
ssl_cert = <{folder}/certificate.pem
ssl_key = <{folder}/key.pem
auth_failure_delay = 0
default_internal_user = {user}
default_login_user = {user}
default_internal_group = {group}
first_valid_uid = 1
mail_location = maildir:{folder}/mail
passdb {{
  driver = static
  args = password={password} nodelay=y
}}
userdb {{
  driver = static
  args = uid={user} gid={group} home={folder}
}}
service anvil {{
  chroot =
}}
service imap-login {{
  chroot =
  inet_listener imap {{
    port = {port}
  }}
  inet_listener imaps {{
    port = {tls_port}
  }}
}}
"""


def report(first, days=1, bakery_kwh=2):
    """Each hour the roof feeds in what the bakery and the house, with 1 kWh, take."""
    flows = {"bakery": (bakery_kwh, 0), "house-01": (1, 0), "roof": (0, bakery_kwh + 1)}
    labels = Timeline.of_days(first, days, 60, ZONE).labels
    rows = [f"{label},{meter},{drawn},{fed}" for meter, (drawn, fed) in flows.items() for label in labels]
    return "\n".join(["time,meter,import (kWh),export (kWh)", *rows]).encode()


def mail_with(sender, files, subject="Report"):
    mail = EmailMessage()
    mail["From"], mail["Subject"], mail["Message-ID"] = sender, subject, make_msgid(domain="example.org")
    mail.set_content("See the attachment.")
    for name, content in files.items():
        mail.add_attachment(content, maintype="application", subtype="octet-stream", filename=name)
    return mail


def until(holds, what):
    give_up = time.monotonic() + 600
    while not (found := holds()):
        assert time.monotonic() < give_up, what
        time.sleep(0.1)
    return found


class Dovecot:
    """`mailbox` is the settings of a folder with nothing in it."""

    def __init__(self, port, tls_port, password, certificate):
        self.tls_port, self.certificate = tls_port, certificate
        self.mailbox = {"host": "127.0.0.1", "port": port, "security": "none", "user": "kasse", "password": password}
        self.mailbox |= {"since": "2025-06-01", "report_senders": [NETWORK], "statement_senders": [BANK]}

    @contextmanager
    def client(self):
        with IMAPClient("127.0.0.1", self.mailbox["port"], ssl=False, timeout=120) as client:
            client.login("kasse", self.mailbox["password"])
            yield client

    def empty(self):
        """Make the folder anew, which gives it another UIDVALIDITY."""
        self.mailbox["folder"] = "Zählerdaten"
        with self.client() as client:
            if client.folder_exists("Zählerdaten"):
                client.delete_folder("Zählerdaten")
            client.create_folder("Zählerdaten")
            return client.folder_status("Zählerdaten")[b"UIDVALIDITY"]

    def deliver(self, *mails, received=None):
        with self.client() as client:
            for mail in mails:
                client.append(self.mailbox["folder"], bytes(mail), msg_time=received)


@contextmanager
def own_dovecot():
    """A throwaway server without privileges."""
    program = shutil.which("dovecot", path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, "Dovecot is missing: install dovecot-imapd"
    user = pwd.getpwuid(os.geteuid()) if os.geteuid() else pwd.getpwnam("dovecot")
    group, password = grp.getgrgid(user.pw_gid).gr_name, secrets.token_hex(12)
    as_user = {} if os.geteuid() else {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
    with tempfile.TemporaryDirectory() as folder:
        shutil.chown(folder, user.pw_uid, user.pw_gid)
        certify = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem"
        certify += " -out certificate.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
        subprocess.run(certify.split(), cwd=folder, check=True, capture_output=True, **as_user)
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
            ports = {"port": one.getsockname()[1], "tls_port": other.getsockname()[1]}
        config = Path(folder) / "dovecot.conf"
        config.write_text(_DOVECOT.format(folder=folder, user=user.pw_name, group=group, password=password, **ports))
        with subprocess.Popen([program, "-F", "-c", config], cwd=folder, **as_user) as process:

            def listens():
                assert process.poll() is None, "Dovecot did not start"
                log = Path(folder) / "log"
                return log.exists() and "starting up" in log.read_text()

            try:
                until(listens, "Dovecot did not start")
                yield Dovecot(*ports.values(), password, Path(folder) / "certificate.pem")
            finally:
                process.terminate()


class PriceService(ThreadingHTTPServer):
    """Answers as Energy-Charts and aWATTar describe it. `mood` is fine, failing, hanging, empty, or a body to send."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _PriceRequest)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.mood, self.asked, self.released = "fine", [], threading.Event()
        self.step_s, self.euros_per_mwh = 900, lambda start_s: 100

    def answer(self, path, query):
        if isinstance(self.mood, bytes):
            return 200, self.mood
        if self.mood != "fine" and self.mood != "empty":
            return 503, b"<html>Service Unavailable</html>"
        if path == "/price":
            # Its end is included.
            starts_s = list(range(int(query["start"]), int(query["end"]) + 1, self.step_s))
            body = {"license_info": "CC BY 4.0", "unix_seconds": starts_s, "unit": "EUR / MWh", "deprecated": False}
            body["price"] = list(map(self.euros_per_mwh, starts_s))
            return (404, b"no content available") if self.mood == "empty" else (200, json.dumps(body).encode())
        data = [
            {"start_timestamp": ms, "end_timestamp": ms + 3_600_000, "unit": "Eur/MWh"}
            | {"marketprice": self.euros_per_mwh(ms // 1000)}
            for ms in range(int(query["start"]), int(query["end"]), 3_600_000)
            if self.mood == "fine"
        ]
        return 200, json.dumps({"object": "list", "data": data, "url": "/at/v1/marketdata"}).encode()


class _PriceRequest(BaseHTTPRequestHandler):
    def do_GET(self):
        url, hangs = urlsplit(self.path), self.server.mood == "hanging"
        status, body = self.server.answer(url.path, query := dict(parse_qsl(url.query)))
        self.server.asked.append((url.path, query))
        if hangs:
            self.server.released.wait()
        with suppress(OSError):
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass


def use_stand_in(url, set_attribute=setattr, set_variable=os.environ.__setitem__):
    """Have this process ask the stand-in, and no proxy."""
    set_attribute(price_services, "ENERGY_CHARTS", f"{url}/price")
    set_attribute(price_services, "AWATTAR", {zone: f"{url}/{zone}/v1/marketdata" for zone in price_services.AWATTAR})
    set_attribute(price_services, "REQUEST_GAP_S", 0)
    set_attribute(price_services, "_next_turn_s", {})
    set_variable("no_proxy", "*")


def drop(street, name, content):
    inbox = street.gateway.database.folder / "inbox"
    inbox.mkdir(exist_ok=True)
    (inbox / name).write_bytes(content)
    # Files are taken oldest first, and the file system's own clock may give two the same time.
    os.utime(inbox / name, ns=(time.time_ns(),) * 2)
    return inbox / name


def after(street, minutes):
    """Let time pass, and do what the routines' threads would. Gives what the page would show."""
    street.clock.set(street.clock() + 60 * minutes)
    intake = street.http.app.state.intake
    intake.read_mailbox(), intake.fetch_prices(), intake.work()
    street.http.app.state.mailer.deliver()
    return street.operator("GET /v1/intake")


def states(view):
    return [(file["name"], file["state"]) for file in reversed(view["files"])]


def routine(view, name):
    return next(one for one in view["routines"] if one["name"] == name)
