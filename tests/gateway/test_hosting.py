"""Several communities on one server: what keeps them apart, the provider's way in, and coming and going."""

import json
import logging
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from peerwatt_platform.agent.config import load_config
from peerwatt_platform.agent.journal import Journal
from peerwatt_platform.agent.loop import Agent
from peerwatt_platform.cli import main
from peerwatt_platform.client import Client, redeem
from peerwatt_platform.gateway.cycle import jobs
from peerwatt_platform.gateway.hosting import community, host, hosted_gateway, providers
from peerwatt_platform.gateway.hosting.app import create_host_app
from peerwatt_platform.gateway.hosting.folders import HostFolder
from peerwatt_platform.gateway.http import limits
from peerwatt_platform.gateway.http.server import serving
from peerwatt_platform.gateway.intake.runner import Intake
from peerwatt_platform.gateway.logs import JsonLines, log
from peerwatt_platform.gateway.mail import outbox
from peerwatt_platform.gateway.members import access
from peerwatt_platform.gateway.service import Gateway
from tests.agent.helpers import Mosquitto, until, write_config
from tests.gateway.earlier import restored
from tests.gateway.helpers import DAY, MONDAY, Caller, at, of
from tests.gateway.hosted import URL, add_street, open_server
from tests.gateway.test_access import ROLES, ROUTES, filled
from tests.treasury.helpers import mail_server

STORED = Path(__file__).with_name("stored")
PROVIDERS_ROUTES = ("GET /v1/communities", "POST /v1/communities/elm/entry", "DELETE /v1/token")


@pytest.fixture(scope="module")
def founded(tmp_path_factory):
    """Two streets whose members have the same ids."""
    root = tmp_path_factory.mktemp("founded") / "host"
    for name in ("elm", "oak"):
        add_street(root, name)
    return root


@pytest.fixture
def root(founded, tmp_path, monkeypatch):
    monkeypatch.setattr(host, "LOOK_EVERY_S", 0.02)
    return shutil.copytree(founded, tmp_path / "host")


@pytest.fixture(scope="module")
def server(founded, tmp_path_factory):
    with open_server(shutil.copytree(founded, tmp_path_factory.mktemp("served") / "host")) as server:
        yield server


@pytest.fixture
def lines():
    found, handler, level = [], logging.Handler(), log.level
    handler.emit = lambda record: found.append(json.loads(JsonLines().format(record)))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    yield found
    log.removeHandler(handler)
    log.setLevel(level)


def visit(server, name, person=None):
    account = (person or server.provider)(f"POST /v1/communities/{name}/entry")["account"]
    return Caller(server.street(name), account["token"])


def run(root, *words):
    return main(["host", *map(str, words), "--data", str(root)])


@pytest.mark.parametrize("every_role", [False, pytest.param(True, marks=pytest.mark.full)])
def test_no_route_of_one_community_takes_a_token_of_another(server, monkeypatch, every_role):
    monkeypatch.setattr(limits, "STRANGER", limits.STAFF)
    elm, oak = server.street("elm"), server.street("oak")
    elms, oaks = ({role: one.as_(role, "bakery" if role == "member" else None) for role in ROLES} for one in (elm, oak))
    others = [*elms.values(), visit(server, "elm"), server.provider]
    for operation, roles in ROUTES.items():
        for caller in others if every_role else [elms[roles[-1]]]:
            assert oak.http.request(*filled(operation), headers=caller.headers).status_code == 401, operation
        # An address that leads nowhere gives 401 too. Only a route that is there refuses a role.
        for role in [role for role in ROLES if role not in roles][: None if every_role else 1]:
            assert oaks[role].request(*filled(operation)).status_code == 403, (operation, role)


def test_no_communitys_token_or_link_opens_the_providers_page_or_another_community(server, monkeypatch):
    monkeypatch.setattr(limits, "STRANGER", limits.STAFF)
    elm, oak = server.street("elm"), server.street("oak")
    callers = {role: elm.as_(role, "bakery" if role == "member" else None) for role in ROLES}
    for caller in (*callers.values(), visit(server, "elm")):
        assert caller("GET /v1/community")["name"] == "Elm"
        assert oak.http.request("GET", "/v1/me", headers=caller.headers).status_code == 401
        for operation in PROVIDERS_ROUTES:
            assert server.http.request(*operation.split(), headers=caller.headers).status_code == 401
    assert oak.http.request("GET", "/v1/me", headers=server.provider.headers).status_code == 401
    code = elm.operator("POST /v1/invitations", {"member": "bakery"})["code"]
    for prefix, status in (("/c/oak", 401), ("", 401), ("/c/elm", 201)):
        assert server.http.post(f"{prefix}/v1/invitations/redeem", json={"code": code}).status_code == status


def test_the_table_of_the_providers_routes_is_whole(server):
    routes = {f"{method} {route.path}" for route in server.http.app.routes for method in route.methods - {"HEAD"}}
    public = {"GET /", "GET /pages/{name:path}", "GET /health", "POST /v1/invitations/redeem"}
    assert {route.replace("{name}", "elm") for route in routes - public} == set(PROVIDERS_ROUTES)


def test_an_address_reaches_its_own_community_or_none(server):
    headers = server.street("elm").operator.headers
    for path in ("/c/ELM/v1/me", "/c/%2e%2e/v1/me", "/c/elm%2f/v1/me", "/c/elm/%2e%2e/oak/v1/me", "/c/ash/"):
        assert server.http.get(path, headers=headers).status_code == 404, path
    page = server.http.get("/c/elm")
    assert (page.url.path, "pages/main.js" in page.text, "set-cookie" in page.headers) == ("/c/elm/", True, False)


def test_links_rates_and_metrics_are_each_communitys_own(server, monkeypatch):
    elm, oak = server.street("elm"), server.street("oak")
    assert elm.operator("POST /v1/invitations", {"member": "roof"})["link"].startswith(f"{URL}/c/elm/#invite=")
    monkeypatch.setattr(limits, "MEMBER", limits.Rate(0, 1))
    for street in (elm, oak):
        assert [street.member("roof").request("GET", "/v1/names").status_code for _ in "12"] == [200, 429]
    elm.operator("GET /v1/rules")
    assert ['/v1/rules",status="200"' in street.operator("GET /metrics") for street in (elm, oak)] == [True, False]


def test_the_log_names_the_community_and_the_person_until_that_person_is_revoked(server, lines):
    link = server.host.folder.providers.invite("the clerk", URL)
    first, second = (server.http.post("/v1/invitations/redeem", json={"code": link.split("=")[1]}) for _ in "12")
    clerk = Caller(server, first.json()["token"])
    inside = visit(server, "oak", clerk)
    assert second.status_code == 401
    assert inside("POST /v1/invitations", {"role": "dno"})["role"] == "dno"
    line = until(lambda: [one for one in lines if one.get("path") == "/v1/invitations"])[0]
    assert (line["community"], line["role"], line["provider"]) == ("oak", "operator", "the clerk")
    holders = [{one["holder"] for one in server.street(name).operator("GET /v1/tokens")} for name in ("elm", "oak")]
    assert ["the clerk" in found for found in holders] == [False, True]
    assert first.json()["token"] not in (server.host.folder.root / "host.json").read_text()

    assert run(server.host.folder.root, "revoke", "the clerk") == 0
    inside("GET /v1/me", status=401)
    clerk("GET /v1/communities", status=401)
    visit(server, "oak")("GET /v1/me")


def test_a_visit_cannot_make_its_person_a_sign_in_that_lasts(server):
    inside = visit(server, "elm")
    inside("POST /v1/tokens", {}, status=403)
    for holder in ("", " The Accountant "):
        inside("POST /v1/invitations", {"role": "operator", "holder": holder}, status=403)
    assert inside("POST /v1/invitations", {"role": "operator", "holder": "the treasurer"})["role"] == "operator"
    assert inside("POST /v1/tokens", {"scope": "site_meter"})["scope"] == "site_meter"


def test_a_visit_that_was_revoked_or_is_over_does_not_come_back_with_the_next(server):
    elm, person = server.street("elm"), server.sign_in("the auditor's clerk")
    first = visit(server, "elm", person)
    assert visit(server, "elm", person).headers == first.headers
    elm.operator(f"DELETE /v1/tokens/{first('GET /v1/me')['token_id']}", status=204)
    second = visit(server, "elm", person)
    first("GET /v1/me", status=401)
    second("GET /v1/me")
    elm.clock.set(elm.clock() + hosted_gateway.VISIT_S)
    second("GET /v1/me", status=401)
    visit(server, "elm", person)("GET /v1/me")
    second("GET /v1/me", status=401)


def test_a_community_uses_only_the_mail_servers_that_its_provider_allows(root):
    allowed = []
    with mail_server() as (mails, smtp), open_server(root, mail_servers=allowed) as server:
        elm = server.street("elm")
        imap = {"host": smtp["host"], "port": smtp["port"], "security": "none", "user": "elm", "password": "secret"}
        imap |= {"since": "2025-06-01", "report_senders": ["meters@example.org"]}
        settings = {"PUT /v1/mail/server": smtp, "PUT /v1/intake/settings": {"mailbox": imap}}
        for operation, body in settings.items():
            assert "ask the provider" in elm.operator(operation, body, status=422)["detail"]
        allowed.append((smtp["host"], smtp["port"]))
        for operation, body in settings.items():
            elm.operator(operation, body)
        elm.operator("POST /v1/mail/test")
        until(lambda: mails.mails)

        # So it is with settings that came in a backup.
        allowed.clear()
        elm.operator("POST /v1/mail/test")
        assert "ask the provider" in until(lambda: elm.operator("GET /v1/mail")["mails"][0]["error"])
        Intake(elm.gateway, lambda: None).read_mailbox()
        assert "ask the provider" in elm.operator("GET /v1/intake")["routines"][0]["problem"]
        assert len(mails.mails) == 1


def test_a_new_link_to_the_guide_ends_the_last_and_opens_no_other_community(root):
    assert run(root, "add", "ash") == run(root, "add", "yew") == 0
    with open_server(root) as server:
        server.listed()

        def enter(name, code):
            return server.http.post(f"/c/{name}/v1/start/enter", json={"code": code})

        def plan(name, entered):
            headers = {"authorization": f"Bearer {entered.json()['token']}"}
            return server.http.get(f"/c/{name}/v1/start/plan", headers=headers).status_code

        old, new = (server.provider("POST /v1/communities/ash/entry")["start"] for _ in "12")
        assert [enter("ash", old).status_code, enter("yew", new).status_code] == [401, 401]
        entered = enter("ash", new)
        assert [plan(name, entered) for name in ("ash", "yew", "elm")] == [200, 401, 401]
        server.provider("POST /v1/communities/ash/entry")
        assert plan("ash", entered) == 401


def test_a_providers_link_expires(server, monkeypatch):
    monkeypatch.setattr(providers, "LINK_VALID_S", -1)
    code = server.host.folder.providers.invite("late", URL).split("=")[1]
    assert server.http.post("/v1/invitations/redeem", json={"code": code}).status_code == 401


def test_the_list_says_what_waits_while_other_communities_hang_or_are_broken(root, monkeypatch, lines):
    shutil.copytree(root / "communities/oak", root / "communities/ash")
    database = root / "communities/ash/gateway.sqlite"
    whole = database.read_bytes()
    database.write_bytes(b"not a database" * 100)
    monkeypatch.setattr(hosted_gateway, "TURN_S", 0.01)
    monkeypatch.setattr(community, "RETRY_S", 0.5)
    hangs, goes_on, due = threading.Event(), threading.Event(), jobs.JOBS["due"]

    def hang_in_oak(market, *arguments):
        if market.database.folder.name == "oak":
            hangs.set()
            goes_on.wait()
        return due(market, *arguments)

    monkeypatch.setitem(jobs.JOBS, "due", hang_in_oak)
    with open_server(root, now=at(MONDAY + DAY, 1)) as server, ThreadPoolExecutor() as pool:
        elm, oak = server.street("elm"), server.street("oak")
        try:
            stuck = pool.submit(oak.operator, "POST /v1/cycle")
            hangs.wait()
            elm.meter(MONDAY)
            assert "bill 2025-06" in elm.go(MONDAY + DAY, 1)
            assert elm.member("roof")(f"GET {of('roof')}/documents")
            monkeypatch.setattr(hosted_gateway, "STALLED_S", 0)
            listed = server.listed()
            assert not stuck.done()
        finally:
            goes_on.set()
        stuck.result()
        states = {name: row["state"] for name, row in listed.items()}
        assert states == {"ash": "broken", "elm": "running", "oak": "stalled"}
        assert [listed[name]["summary"]["unbilled"] for name in ("elm", "oak")] == [[], ["2025-06"]]
        assert [listed[name]["summary"]["waiting"] for name in ("elm", "oak")] == [{}, {"readings": 1}]
        assert server.http.get("/c/ash/v1/me").status_code == 503
        assert server.http.get("/health").json() == {"status": "degraded"}
        named = {(one["event"], one["community"]) for one in lines if one["event"] in ("step", "cannot open")}
        assert named == {("step", "elm"), ("cannot open", "ash")}

        # Debts of 12.50 and 3.00 become overdue. A credit does not.
        for member, micro in (("bakery", -12_500_000), ("roof", -3_000_000), ("house-01", 7_000_000)):
            oak.operator(f"PUT {of(member)}/account/opening-balance", {"amount_micro": micro, "day": "2025-05-01"})
        assert server.listed()["oak"]["summary"]["overdue_micro"] == 0
        oak.clock.set(at(MONDAY + 40 * DAY))
        monkeypatch.setattr(community, "SUMMARY_KEPT_S", 0)
        summary = server.listed()["oak"]["summary"]
        assert (summary["overdue_members"], summary["overdue_micro"]) == (2, 15_500_000)

        database.write_bytes(whole)
        assert server.street("ash").operator("GET /v1/community")["name"] == "Oak"


@pytest.mark.full
def test_a_community_leaves_whole_runs_alone_and_comes_back_from_a_backup(root, tmp_path, capsys):
    with (
        mail_server() as (_, smtp),
        open_server(root, url="https://old.example", mail_servers=[(smtp["host"], smtp["port"])]) as server,
    ):
        elm, inside = server.street("elm"), visit(server, "elm")
        elm.operator("PUT /v1/mail/server", smtp)
        assert run(root, "backup", "elm", tmp_path / "elm.zip") == 0
        assert run(root, "add", "twin", tmp_path / "elm.zip") == 2
        assert "here already, as 'elm'" in capsys.readouterr().err
        assert run(root, "remove", "elm", tmp_path / "alone") == 0
        until(lambda: server.http.get("/c/elm/").status_code == 404)
        assert sorted(one.name for one in (root / "communities").iterdir()) == ["oak"]
    with Gateway.open(None, tmp_path / "alone", clock=elm.clock, separate_process=False) as alone:
        own, visitors = (alone.identify(one.headers["authorization"].split()[1]) for one in (elm.operator, inside))
        assert (own.role, visitors) == ("operator", None)

        def traces():
            with alone.read() as (connection, master_data):
                holders = {one.holder for one in access.visible(connection, master_data, own, alone.now_s())}
                return outbox.mail_server(connection).pages_url, "the accountant" in holders

        assert traces() == ("https://old.example/c/elm", True)
        hosted_gateway.leave_provider(alone, "https://elm.example")
        assert traces() == ("https://elm.example", False)
    with open_server(root) as server:
        assert run(root, "add", "elm-road", tmp_path / "elm.zip") == 0
        back = Caller(server.street("elm-road"), elm.operator.headers["authorization"].split()[1])
        assert back("GET /v1/mail")["server"]["pages_url"] == f"{URL}/c/elm-road"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("add ../up", "cannot be part of an address"),
        ("add elm", "replaces nothing"),
        ("add ash ROOT/host.json --first-day 2025-06-01", "host.json"),
        ("add ash --first-day 2025-06-01", "go with a community file"),
        ("remove ash ROOT/../gone", "There are: elm, oak"),
        ("remove elm ROOT/..", "exists already"),
        ("remove elm ROOT/communities/oak/inside", "name a folder outside"),
        ("remove elm", "peerwatt host remove NAME FOLDER"),
        ("list --mail-server smtp.example.org:587", "goes with 'peerwatt host serve'"),
        ("revoke nobody", "has no sign-in"),
    ],
)
def test_a_mistake_is_refused_and_changes_nothing(root, capsys, words, cause):
    before = {file: file.read_bytes() for file in root.parent.rglob("*") if file.is_file() and file.stat().st_size}
    assert run(root, *(word.replace("ROOT", str(root)) for word in words.split())) == 2
    assert cause in capsys.readouterr().err
    assert {
        file: file.read_bytes() for file in root.parent.rglob("*") if file.is_file() and file.stat().st_size
    } == before
    assert HostFolder(root).names() == ["elm", "oak"]


def test_a_single_markets_folder_is_not_taken_for_a_providers(root, capsys):
    assert run(root / "communities/elm", "add", "ash") == 2
    assert "not a provider's folder" in capsys.readouterr().err


def test_a_folder_of_format_1_opens_and_a_newer_one_is_refused(tmp_path, capsys):
    shutil.copy(STORED / "host-format-1.json", tmp_path / "host.json")
    (tmp_path / "communities").mkdir()
    (restored("0005", tmp_path / "stored") / "data").rename(tmp_path / "communities/elm")
    with open_server(tmp_path, now=at(MONDAY + 40 * DAY)) as server:
        assert server.street("elm").operator("GET /v1/members")
        assert visit(server, "elm", Caller(server, "pwt_of_the_frozen_fixture"))("GET /v1/me")["role"] == "operator"
    (tmp_path / "host.json").write_text('{"format": 2}')
    assert run(tmp_path, "list") == 2
    assert "from a newer Peerwatt" in capsys.readouterr().err


@pytest.mark.full
def test_programs_work_at_a_hosted_address_and_a_shared_worker_that_dies_is_replaced(root, tmp_path, lines):
    with open_server(root, now=at(MONDAY + DAY, 1), processes=1, public=False) as server:
        elm, oak = server.street("elm"), server.street("oak")
        elm.meter(MONDAY)
        worker = server.host.processes[0].process
        worker.kill()
        worker.join()
        assert "bill 2025-06" in elm.go(MONDAY + DAY, 1)
        assert oak.go(MONDAY + DAY, 1) == []
        assert elm.member("roof")(f"POST {of('roof')}/statements/3/check")["ok"]
        elm.operator("POST /v1/days/2025-07-09/settle", status=409)
        assert run(root, "remove", "oak", tmp_path / "alone") == 0
        Gateway.open(None, tmp_path / "alone", clock=oak.clock, separate_process=False).close()
        with serving(create_host_app(server.host)) as url:
            base = f"{url}/c/elm"
            found, token = redeem(elm.gateway.invite("member", "roof", base_url=base).link)
            with Client(found, token) as client:
                assert (found, client.member, client.check(MONDAY).ok) == (base, "roof", True)
            link = elm.gateway.invite("auditor", base_url=base).link
            assert main(["audit", str(tmp_path / "audit"), "--link", link]) == 0

            lines.clear()
            with Mosquitto(tmp_path) as broker, ThreadPoolExecutor() as pool:
                config = load_config(
                    write_config(tmp_path, base, token, mqtt={"host": "127.0.0.1", "port": broker.port})
                )
                agent, stop = Agent(config, Journal(tmp_path / "state.json"), elm.clock), threading.Event()
                running = pool.submit(agent.run, stop)
                try:
                    asked = until(lambda: [one for one in lines if "/members/roof/" in one.get("path", "")])[0]
                finally:
                    stop.set()
                running.result()
            assert (asked["community"], asked["role"]) == ("elm", "member")
