"""Plant faults in the code that works out amounts, one at a time, and list those that no test notices.

    nice python scripts/mutate_money.py [--workers N] [--keep FOLDER] [MODULE ...]

It needs mutmut (`pip install '.[mutation]'`), and works on a copy in a temporary folder. A fault that changes no amount
is listed in mutate_money_harmless.toml, with the reason. Any other that survives makes it exit with 1.
"""

import argparse
import difflib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

import libcst

ROOT = Path(__file__).resolve().parent.parent
HARMLESS = Path(__file__).with_name("mutate_money_harmless.toml")
MUTATED = ("billing/*", "settlement/*", "pricing/fixed.py", "schedule/grid_costs.py", "studies/run_billing.py")
# They word warnings, and hold no amount.
LEFT_OUT = ("settlement/notes.py",)
# Quick, and worked out by hand.
TESTS = ("billing", "core/test_billing.py", "core/test_clearing_rules.py")
# What mutmut records when the tests pass, and when no test reaches the function.
UNNOTICED = (0, 5, 33)


def prepare(work: Path) -> None:
    for source, name in ((ROOT / "optimizer/peerwatt", "peerwatt"), (ROOT / "tests", "tests")):
        shutil.copytree(source, work / name, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    settings = {
        "source_paths": ["peerwatt"],
        "only_mutate": [f"peerwatt/{pattern}" for pattern in MUTATED],
        "do_not_mutate": [f"peerwatt/{name}" for name in LEFT_OUT],
        "pytest_add_cli_args_test_selection": [f"tests/{name}" for name in TESTS],
        "pytest_add_cli_args": ["--import-mode=importlib", "--tb=no", "--assert=plain", "-p", "no:cacheprovider"],
    }
    for record in (work / "mutants").rglob("*.py.meta"):
        kept = json.loads(record.read_bytes())
        kept["exit_code_by_key"] = {
            key: None if code in UNNOTICED else code for key, code in kept["exit_code_by_key"].items()
        }
        record.write_text(json.dumps(kept), encoding="utf-8")
    # Which tests reach which function.
    (work / "mutants/mutmut-stats.json").unlink(missing_ok=True)
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
    pytest_keys = '[tool.pytest.ini_options]\npythonpath = ["."]\n'
    (work / "pyproject.toml").write_text(f"[tool.mutmut]\n{keys}{pytest_keys}", encoding="utf-8")


def _functions(path: Path) -> dict[str, list[str]]:
    """The lines of each function below its name. mutmut writes a copy of a function for each fault."""
    module, found = libcst.parse_module(path.read_text(encoding="utf-8")), {}
    for node in module.body:
        for inner in node.body.body if isinstance(node, libcst.ClassDef) else [node]:
            if isinstance(inner, libcst.FunctionDef):
                code = module.code_for_node(inner.with_changes(name=libcst.Name("f"), leading_lines=[]))
                found[inner.name.value] = [line.strip() for line in code.splitlines()]
    return found


def results(work: Path) -> Iterator[tuple[str, str | None]]:
    """For each fault that was tried: its function, and the line with the fault if it survived."""
    for record in sorted((work / "mutants").rglob("*.py.meta")):
        exit_codes = json.loads(record.read_bytes())["exit_code_by_key"]
        functions = _functions(record.with_suffix("")) if set(exit_codes.values()) & set(UNNOTICED) else {}
        for key, exit_code in exit_codes.items():
            module, _, name = key.removeprefix("peerwatt.").rpartition(".")
            stem = name.rpartition("__mutmut_")[0]
            place = f"{module}.{stem[2:].replace('ǁ', '.')}"
            if exit_code in UNNOTICED:
                changes = list(difflib.ndiff(functions[f"{stem}__mutmut_orig"], functions[name]))
                added = [line[2:] for line in changes if line.startswith("+ ")]
                yield place, " ".join(added) or " ".join(f"without {line[2:]}" for line in changes if line[0] == "-")
            elif exit_code is not None:
                yield place, None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("modules", nargs="*", metavar="MODULE", help="such as billing.fees; by default all")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--keep", type=Path, help="work here; the next time, try only what survived or has changed")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        prepare(work := given.keep or Path(folder))
        # Only the copy may be found, and forked workers must not inherit a pool of threads.
        environment = os.environ | {"PYTHONPATH": "", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OMP_NUM_THREADS": "1"}
        command = [sys.executable, "-m", "mutmut", "run", "--max-children", str(given.workers)]
        command += [f"peerwatt.{module}.*" for module in given.modules]
        done = subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True, check=False)
        tried = list(results(work))
    if done.returncode or not tried:
        print(done.stdout[-3000:], done.stderr[-3000:], "mutmut did not finish.", sep="\n")
        return 2
    groups = tomllib.loads(HARMLESS.read_text(encoding="utf-8"))["harmless"]
    harmless = {(place, line) for group in groups for place, lines in group["faults"].items() for line in lines}
    survivors = [(place, line) for place, line in tried if line is not None]
    unexplained = [survivor for survivor in survivors if survivor not in harmless]
    for place, line in unexplained:
        print(f"{place}: {line}")
    print(f"{len(tried):,} faults planted, {len(survivors):,} survived, {len(unexplained):,} of them unexplained.")
    return int(bool(unexplained))


if __name__ == "__main__":
    sys.exit(main())
