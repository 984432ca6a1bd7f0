"""The catalogue against itself, and against the source that uses it."""

import re
from pathlib import Path

import pytest

import peerwatt
import peerwatt_platform
from peerwatt_platform.labels import LANGUAGES
from peerwatt_platform.labels.catalogue import entries

PACKAGES = [Path(package.__file__).parent for package in (peerwatt, peerwatt_platform)]
SOURCES = {
    path.relative_to(package.parent).as_posix(): path.read_text(encoding="utf-8")
    for package in PACKAGES
    for path in package.rglob("*")
    if path.suffix in {".py", ".js", ".html", ".typ", ".txt"}
}
KEY = r"[a-z_]+(?:\.[\w-]+)+"
TEXTS = entries()


def forms(text):
    return [text] if isinstance(text, str) else list(text.values())


def placeholders(text):
    named = {name for form in forms(text) for name in re.findall(r"\{(\w+)\}", form)}
    return named if isinstance(text, str) else named | {"count"}


def faults_of(entry):
    if set(entry) != set(LANGUAGES):
        return [f"has {sorted(entry)}"]
    faults = []
    for language, text in entry.items():
        if not isinstance(text, str) and set(text) != {"one", "other"}:
            faults.append(f"{language} needs the forms one and other")
        if any(not form.strip() or re.search("[{}]", re.sub(r"\{\w+\}", "", form)) for form in forms(text)):
            faults.append(f"{language} is empty or has a stray brace")
        if len({frozenset(placeholders(form) - {"count"}) for form in forms(text)}) > 1:
            faults.append(f"{language} has forms with different placeholders")
        if placeholders(text) != placeholders(entry["en"]):
            faults.append(f"{language} has other placeholders than en")
        if language != "en" and text == entry["en"] and len(re.findall(r"(?<![{\w])[a-z]{2,}", forms(text)[0])) > 3:
            faults.append(f"{language} is still English")
    return faults


def calls(source):
    """Each `t("key", ...)` as its key and the source of its other arguments."""
    for call in re.finditer(rf"""\b(?:t|ENGLISH|message)\(\s*["']({KEY})["']""", source):
        depth, end = 1, call.end()
        while depth:
            depth += {"(": 1, ")": -1}.get(source[end], 0)
            end += 1
        yield call[1], source[call.end() : end]


def test_no_two_files_have_one_name():
    names = [path.name for package in PACKAGES for path in package.glob("*/texts/*.toml")]
    assert len(names) == len(set(names)) > 0


def test_every_text_is_whole_in_every_language():
    assert {key: faults for key, entry in entries().items() if (faults := faults_of(entry))} == {}


@pytest.mark.parametrize(
    "german",
    [None, "", "Hallo", "Hallo {nome}", "Hallo {name} {", {"one": "Hallo {name}"}, "we wish you a good day, {name}"],
)
def test_a_missing_or_damaged_translation_is_found(german):
    whole = {"en": "we wish you a good day, {name}", "fr": "Bonjour {name}"}
    assert not faults_of(whole | {"de": "Hallo {name}"})
    assert faults_of(whole if german is None else whole | {"de": german})


def test_every_text_that_is_asked_for_exists_and_is_given_its_values():
    faults = []
    for name, source in SOURCES.items():
        for key, arguments in calls(source):
            if key not in TEXTS:
                faults.append(f"{name}: no text {key}")
            elif not re.search(r"\.\.\.|\*\*", arguments):
                lacking = placeholders(TEXTS[key]["en"]) - set(re.findall(r"\w+", arguments))
                faults += [f"{name}: {key} is not given {one}" for one in lacking]
    assert faults == []


def test_every_text_is_used():
    """By its key in quotes, or by a prefix that ends in a dot, as in "line." and f"line.{kind}"."""
    source = "\n".join(SOURCES.values())
    named = set(re.findall(rf"""["'`]({KEY})["'`]""", source))
    prefixes = tuple(set(re.findall(r"""["'`]((?:[\w-]+\.)+)(?:["'`{]|\$\{)""", source)))
    assert [key for key in TEXTS if key not in named and not key.startswith(prefixes)] == []
