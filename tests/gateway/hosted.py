"""A provider's server in this process, and a way to act on it."""

from contextlib import contextmanager

from starlette.testclient import TestClient

from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.hosting.app import create_host_app
from peerwatt_platform.gateway.hosting.folders import HostFolder
from peerwatt_platform.gateway.hosting.host import Host
from peerwatt_platform.gateway.service import Gateway
from tests.agent.helpers import until
from tests.gateway.helpers import DAY, MONDAY, SHARING, Caller, Street, at, write_street

URL = "https://provider.example"


def add_street(root, name, **keys):
    """It only shares, and its first day is Monday."""
    file = write_street(root.parent / name, name=name.title(), market=SHARING, **keys)
    options = {"step_minutes": 60, "challenge_hours": 0, "separate_process": False, "first_day": MONDAY}
    with HostFolder(root, create=True).adding(name) as draft:
        Gateway.open(file, draft, clock=ManualClock(at(MONDAY - DAY, 9)), **options).close()


class Under:
    """A client whose paths begin with a prefix."""

    def __init__(self, http, prefix):
        self.request = lambda method, path, **options: http.request(method, prefix + path, **options)


class Server:
    def __init__(self, host, http):
        self.host, self.http = host, http
        self.provider = self.sign_in("the accountant")

    def sign_in(self, person):
        code = self.host.folder.providers.invite(person, URL).partition("#invite=")[2]
        return Caller(self, self.http.post("/v1/invitations/redeem", json={"code": code}).json()["token"])

    def street(self, name):
        gateway = until(lambda: getattr(self.host.communities.get(name), "gateway", None))
        return Street(gateway, Under(self.http, f"/c/{name}"))

    def listed(self):
        def counted():
            rows = self.provider("GET /v1/communities")
            return not any(row["counting"] or row["state"] == "starting" for row in rows) and [rows]

        return {row["name"]: row for row in until(counted)[0]}


@contextmanager
def open_server(root, *, now=None, url=URL, processes=0, public=True, **options):
    clock = ManualClock(now or at(MONDAY - DAY, 9))
    with (
        Host(HostFolder(root), url, public=public, processes=processes, clock=clock, tick_s=None, **options) as host,
        TestClient(create_host_app(host)) as http,
    ):
        yield Server(host, http)
