"""The pages translate what the server says by its English wording. So a reworded message must be reworded here too."""

import ast
import re
from pathlib import Path

import peerwatt
import peerwatt_platform
from peerwatt_platform.labels import texts


def wordings(package):
    """Every string in the source, with {} for each value of an f-string."""
    for path in Path(package.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.JoinedStr):
                yield "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield node.value


def test_the_server_still_says_what_is_translated():
    said = {wording.strip() for package in (peerwatt, peerwatt_platform) for wording in wordings(package)}
    translated = {key: text for key, text in texts("en").items() if key.startswith("server_")}
    assert translated
    assert [key for key, text in translated.items() if re.sub(r"\{\w+\}", "{}", text) not in said] == []


def test_no_placeholder_stands_twice_since_each_becomes_a_named_group():
    for key, text in texts("en").items():
        if key.startswith("server_"):
            names = re.findall(r"\{(\w+)\}", text)
            assert len(names) == len(set(names)), key
