import posixpath
import re

import pytest
from fastapi import FastAPI
from starlette.testclient import TestClient

from peerwatt_platform.gateway.errors import NotFound
from peerwatt_platform.gateway.web import files, mount

SCRIPTS = {name: file.content.decode() for name, file in files._files().items() if name.endswith(".js")}


@pytest.fixture(scope="module")
def http():
    mount(app := FastAPI())
    return TestClient(app)


def test_the_document_allows_no_inline_script_and_no_other_host(http):
    answer = http.get("/")
    policy = dict(rule.split(" ", 1) for rule in answer.headers["content-security-policy"].split("; "))
    assert (policy["default-src"], policy["script-src"], policy["connect-src"]) == ("'none'", "'self'", "'self'")
    assert "unsafe" not in str(policy)
    wanted = re.findall(r'(?:href|src)="([^"]+)"', answer.text)
    assert wanted and all(http.get(f"/{name}").is_success for name in wanted)


def test_an_unchanged_file_is_not_sent_again(http):
    first = http.get("/pages/main.js")
    assert first.headers["content-type"].startswith("text/javascript")
    assert http.get("/pages/main.js", headers={"if-none-match": first.headers["etag"]}).status_code == 304


@pytest.mark.parametrize("name", ["%2e%2e/files.py", "%2e%2e%2fstatement.html", "ui", ""])
def test_only_the_pages_own_files_are_served(http, name):
    with pytest.raises(NotFound):
        http.get(f"/pages/{name}")


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_imports_what_exists_uses_it_and_parses_no_text_as_markup(name):
    script = SCRIPTS[name]
    assert not re.search(r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|eval\(", script)
    for names, target in re.findall(r'^import \{(.*?)\} from "(.*?)";', script, re.M | re.S):
        source = SCRIPTS[posixpath.normpath(posixpath.join(posixpath.dirname(name), target))]
        for one in re.findall(r"\w+", names):
            assert re.search(rf"^export (?:async )?(?:function|const|class) {one}\b", source, re.M), one
            assert len(re.findall(rf"\b{one}\b(?!\.js)", script)) > 1, one
