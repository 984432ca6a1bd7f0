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
from peerwatt_platform.gateway.logs import JsonLines, log
from peerwatt_platform.gateway.service import Gateway
from tests.agent.helpers import Mosquitto, until, write_config
from tests.gateway.earlier import restored
from tests.gateway.helpers import DAY, MONDAY, Caller, at, of
from tests.gateway.hosted import URL, add_street, open_server
from tests.gateway.test_access import ROLES, ROUTES, filled

STORED = Path(__file__).with_name("stored")
MAIL = {"host": "127.0.0.1", "port": 9, "security": "none", "sender": "office@example.org"}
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


def test_no_route_of_one_community_takes_a_token_of_another(server, monkeypatch):
    monkeypatch.setattr(limits, "STRANGER", limits.STAFF)
    elm, oak = server.street("elm"), server.street("oak")
    callers = {role: elm.as_(role, "bakery" if role == "member" else None) for role in ROLES}
    for operation, roles in ROUTES.items():
        assert oak.http.request(*filled(operation), headers=callers[roles[-1]].headers).status_code == 401, operation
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
    assert ["/v1/rules" in street.operator("GET /metrics") for street in (elm, oak)] == [True, False]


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
    with open_server(root, url="https://old.example") as server:
        elm, inside = server.street("elm"), visit(server, "elm")
        elm.operator("PUT /v1/mail/server", MAIL)
        assert run(root, "backup", "elm", tmp_path / "elm.zip") == 0
        assert run(root, "add", "twin", tmp_path / "elm.zip") == 2
        assert "here already, as 'elm'" in capsys.readouterr().err
        assert run(root, "remove", "elm", tmp_path / "alone") == 0
        until(lambda: server.http.get("/c/elm/").status_code == 404)
        assert sorted(one.name for one in (root / "communities").iterdir()) == ["oak"]
    with Gateway.open(None, tmp_path / "alone", clock=elm.clock, separate_process=False) as alone:
        own, visitors = (alone.identify(one.headers["authorization"].split()[1]) for one in (elm.operator, inside))
        assert (own.role, visitors) == ("operator", None)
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
