"""Plant faults in the code that works out amounts, one at a time, and list those that no test notices.

    nice python scripts/mutate_money.py [--workers N] [--remember FILE] [MODULE ...]

mutmut (`pip install '.[mutation]'`) writes the faults into a temporary copy. Its own runner starts pytest for each,
which takes ten times as long as these tests, so here they are collected once and run in forked workers.

A fault that changes no amount is listed in mutate_money_harmless.toml, with the reason. Any other that survives makes
the script exit with 1.
"""

import argparse
import difflib
import gc
import os
import shutil
import signal
import sys
import tempfile
import time
import tomllib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest
from mutmut.mutation.file_mutation import MutatedFile, mutate_file_contents
from mutmut.mutation.trampoline import set_mutant_under_test

ROOT = Path(__file__).resolve().parent.parent
HARMLESS = Path(__file__).with_name("mutate_money_harmless.toml")
MUTATED = ("billing/*.py", "settlement/*.py", "pricing/fixed.py", "schedule/grid_costs.py", "studies/run_billing.py")
# It words warnings, and holds no amount.
LEFT_OUT = ("settlement.notes",)
# Quick, worked out by hand, and with no fixtures.
TESTS = ("billing", "core/test_billing.py", "core/test_clearing_rules.py")
# A fault that makes a loop endless counts as noticed.
CPU_LIMIT_S = 15
_MARK = "__mutmut_"


@dataclass(frozen=True)
class Fault:
    module: str
    # Of mutmut's copy of the function.
    name: str
    # The line as it reads with the fault.
    line: str

    @property
    def stem(self) -> str:
        return self.name.rpartition(_MARK)[0]

    @property
    def place(self) -> str:
        return f"{self.module}.{self.stem[2:].replace('ǁ', '.')}"


def _faults(module: str, mutated: MutatedFile) -> Iterator[Fault]:
    code, lines = mutated.code.splitlines(), {}
    for name, span in mutated.line_span_by_function_name.items():
        lines[name] = [line.replace(name, "f").strip() for line in code[span.start - 1 : span.end] if line.strip()]
    for name in (name for name in lines if not name.endswith(f"{_MARK}orig")):
        changes = list(difflib.unified_diff(lines[f"{name.rpartition(_MARK)[0]}{_MARK}orig"], lines[name], n=0))[2:]
        added, removed = (" ".join(line[1:] for line in changes if line[0] == sign) for sign in "+-")
        yield Fault(module, name, added or f"without {removed}")


def plant(work: Path, only: list[str]) -> list[Fault]:
    """Copy the library and the tests. Each fault is in the copy, and lies still until it is switched on."""
    for source, name in ((ROOT / "optimizer/peerwatt", "peerwatt"), (ROOT / "tests", "tests")):
        shutil.copytree(source, work / name, ignore=shutil.ignore_patterns("__pycache__"))
    # mutmut reads its settings from the current folder.
    (work / "pyproject.toml").write_text('[tool.mutmut]\nsource_paths = ["peerwatt"]\n', encoding="utf-8")
    faults: list[Fault] = []
    for path in sorted(path for pattern in MUTATED for path in (work / "peerwatt").glob(pattern)):
        module = f"{path.parent.name}.{path.stem}"
        if module not in LEFT_OUT and (not only or module in only):
            mutated = mutate_file_contents(str(path), path.read_text(encoding="utf-8"))
            path.write_text(mutated.code, encoding="utf-8")
            faults += _faults(module, mutated)
    return faults


class Trial:
    """A pytest plugin that takes the place of its loop over the tests."""

    def __init__(self, faults: list[Fault], workers: int) -> None:
        self.faults, self.workers = faults, workers
        self.survivors: list[Fault] | None = None

    def _tests_by_function(self, items: list[pytest.Function]) -> dict[tuple[str, str], list[pytest.Function]]:
        """The tests that reach each function, quickest first. Raises if one fails without any fault."""
        reached, seconds = defaultdict(set), {}
        for item in items:
            item.funcargs = dict(item.callspec.params) if hasattr(item, "callspec") else {}
            called, started = set(), time.process_time()
            sys.setprofile(lambda frame, *_, called=called: called.add(frame.f_code))
            try:
                item.runtest()
            finally:
                sys.setprofile(None)
            seconds[item] = time.process_time() - started
            for code in (code for code in called if code.co_name.endswith(f"{_MARK}orig")):
                path = Path(code.co_filename)
                reached[f"{path.parent.name}.{path.stem}", code.co_name.rpartition(_MARK)[0]].add(item)
        return {function: sorted(own, key=seconds.__getitem__) for function, own in reached.items()}

    def _start(self, fault: Fault, items: list[pytest.Function]) -> int:
        if worker := os.fork():
            return worker
        try:
            signal.setitimer(signal.ITIMER_PROF, CPU_LIMIT_S)
            set_mutant_under_test(f"peerwatt.{fault.module}.{fault.name}")
            for item in items:
                item.runtest()
        except BaseException:
            os._exit(1)
        os._exit(0)

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed:
            return True
        tests, waiting, running, survivors = self._tests_by_function(session.items), self.faults[::-1], {}, []
        # Else each worker's collector would copy all of the parent's memory.
        gc.freeze()
        while waiting or running:
            if waiting and len(running) < self.workers:
                fault = waiting.pop()
                running[self._start(fault, tests.get((fault.module, fault.stem), []))] = fault
                continue
            worker, status = os.wait()
            fault = running.pop(worker)
            survivors += [] if status else [fault]
        self.survivors = survivors
        return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("modules", nargs="*", metavar="MODULE", help="such as billing.fees; by default all")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--remember", type=Path, help="keep the faults that were noticed here, and skip them next time")
    given = parser.parse_args()
    memory = given.remember and given.remember.resolve()
    noticed = set(memory.read_text(encoding="utf-8").splitlines()) if memory and memory.exists() else set()
    os.environ |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        sys.path.insert(0, folder)
        faults = plant(Path(folder), given.modules)
        trial = Trial([fault for fault in faults if repr(fault) not in noticed], given.workers)
        options = ["-qq", "--import-mode=importlib", "--assert=plain", "-p", "no:cacheprovider", "-W", "ignore"]
        pytest.main([*options, *(f"tests/{name}" for name in TESTS)], plugins=[trial])
        os.chdir(ROOT)
    if trial.survivors is None:
        print("The tests do not pass as they are.")
        return 2
    if memory:
        memory.write_text("".join(f"{fault!r}\n" for fault in set(faults) - set(trial.survivors)), encoding="utf-8")
    groups = tomllib.loads(HARMLESS.read_text(encoding="utf-8"))["harmless"]
    harmless = {(place, line) for group in groups for place, lines in group["faults"].items() for line in lines}
    unexplained = sorted(found for fault in trial.survivors if (found := (fault.place, fault.line)) not in harmless)
    for place, line in unexplained:
        print(f"{place}: {line}")
    print(f"{len(faults):,} faults planted, {len(trial.survivors):,} survived, {len(unexplained):,} unexplained.")
    return int(bool(unexplained))


if __name__ == "__main__":
    sys.exit(main())
