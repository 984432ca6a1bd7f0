"""The manual is run as a reader would run it: each page's sh and python blocks, in order, in an empty folder."""

import os
import re
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import peerwatt
import peerwatt_platform
from peerwatt_platform.cli import COMMANDS, _parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    return re.findall(rf"^```({'|'.join(languages)})\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.full
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh", "python")], ids=lambda page: page.name)
def test_a_pages_commands_run(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in blocks(page, "sh", "python"):
        command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"


@each_page
def test_commands_shown_with_placeholders_have_real_flags(page):
    for _, code in blocks(page, "console", "sh"):
        for line in re.findall(r"^(?:\$ )?peerwatt (\w.*)", code.replace("\\\n", " "), re.M):
            words = shlex.split(re.split(r" [|>&]", line)[0], comments=True)
            assert _parser(words[0]).parse_args(words).command == words[0]
        for script in re.findall(r"\bscripts/[\w.]+", code):
            assert (ROOT / script).exists()


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_and_the_index_lead_to_every_page_and_the_manual_to_every_command():
    readme, manual = PAGES[0].read_text(encoding="utf-8"), "".join(p.read_text(encoding="utf-8") for p in PAGES)
    index = (ROOT / "docs/README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in index] == []
    assert [name for name in COMMANDS if f"peerwatt {name}" not in manual] == []


def test_the_public_names_are_those_documented():
    listed = set(re.findall(r"^\| `(peerwatt\w*\.\w+)", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.M))
    exported = {f"{package.__name__}.{name}" for package in (peerwatt, peerwatt_platform) for name in package.__all__}
    assert listed == exported | {"peerwatt.__version__", "peerwatt_platform.client"}
    for name in exported:
        package, _, attribute = name.partition(".")
        assert getattr(import_module(package), attribute).__doc__
