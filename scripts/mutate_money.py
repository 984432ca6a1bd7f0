"""Plant faults in the code that works out amounts, one at a time, and list those that no test notices.

    nice python scripts/mutate_money.py [--workers N] [--remember FILE] [--seconds S] [NAME ...]

A NAME is a folder, a module or a function, such as documents, gateway.billing.closing or billing.fees.fee_charges.

mutmut (`pip install '.[mutation]'`) writes the faults into a temporary copy. Its own runner starts pytest for each,
which takes longer than most of these tests. Here the tests are collected once, and run once to see which functions each
reaches. Each fault then gets a forked process and only the tests that reach it: first those that noticed another fault
in the same function, then the quickest.

A fault that changes no amount and no date is listed in mutate_money_harmless.toml, with the reason. Any other that
survives makes the script exit with 1.
"""

import argparse
import difflib
import gc
import importlib
import json
import os
import shutil
import signal
import sys
import tempfile
import time
import tomllib
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate, zip_longest
from pathlib import Path
from typing import Any, TextIO

import pytest
from _pytest.runner import runtestprotocol
from mutmut.mutation import trampoline
from mutmut.mutation.file_mutation import MutatedFile, mutate_file_contents

ROOT = Path(__file__).resolve().parent.parent
HARMLESS = Path(__file__).with_name("mutate_money_harmless.toml")
PACKAGES = {"peerwatt": "optimizer", "peerwatt_platform": "platform"}
_LIBRARY_TESTS = ("billing", "core/test_billing.py", "core/test_clearing_rules.py")
_DOCUMENT_TESTS = tuple(f"treasury/test_{name}.py" for name in ("documents", "document_figures", "tax_details"))
_GATEWAY_TESTS = tuple(f"gateway/test_{name}.py" for name in ("bills", "money", "partial_bills", "late_membership"))
# The files that get faults, and the tests that are to notice them.
MUTATED = {
    "peerwatt/billing/*.py": _LIBRARY_TESTS,
    "peerwatt/settlement/*.py": _LIBRARY_TESTS,
    "peerwatt/pricing/fixed.py": _LIBRARY_TESTS,
    "peerwatt/schedule/grid_costs.py": _LIBRARY_TESTS,
    "peerwatt/studies/run_billing.py": _LIBRARY_TESTS,
    "peerwatt_platform/documents/*.py": _DOCUMENT_TESTS,
    "peerwatt_platform/bank/*.py": ("treasury",),
    "peerwatt_platform/gateway/bank/*.py": ("treasury",),
    "peerwatt_platform/gateway/documents/*.py": ("treasury",),
    "peerwatt_platform/gateway/billing/*.py": ("treasury", *_GATEWAY_TESTS),
}
# A fault that makes the tests take this many times as long has made a loop endless, and counts as noticed.
SLOWER_AT_MOST = 5
# A worker's exit status says which of its tests failed.
_MOST_TESTS = 250
_MARK = "__mutmut_"


@dataclass(frozen=True)
class Fault:
    module: str
    # Of mutmut's copy of the function.
    name: str
    # The line as it reads with the fault.
    line: str

    @property
    def function(self) -> str:
        """Return the name under which mutmut reports a call."""
        return f"{self.module}.{self.name.rpartition(_MARK)[0]}"

    @property
    def place(self) -> str:
        """Return the function's name as people write it, without the package."""
        return f"{self.module.partition('.')[2]}.{self.name.rpartition(_MARK)[0][2:].replace('ǁ', '.')}"


def _is_within(name: str, others: Sequence[str]) -> bool:
    return any(f"{name}.".startswith(f"{other}.") for other in others)


def _faults(module: str, mutated: MutatedFile) -> Iterator[Fault]:
    code, lines = mutated.code.splitlines(), {}
    for name, span in mutated.line_span_by_function_name.items():
        lines[name] = [line.replace(name, "f").strip() for line in code[span.start - 1 : span.end] if line.strip()]
    for name in (name for name in lines if not name.endswith(f"{_MARK}orig")):
        changes = list(difflib.unified_diff(lines[f"{name.rpartition(_MARK)[0]}{_MARK}orig"], lines[name], n=0))[2:]
        added, removed = (" ".join(line[1:] for line in changes if line[0] == sign) for sign in "+-")
        yield Fault(module, name, added or f"without {removed}")


def plant(work: Path, only: list[str], left_out: list[str]) -> tuple[list[Fault], list[str]]:
    """Copy the source and the tests, and return the faults and the tests' paths. A fault is off until named."""
    for name, folder in (*PACKAGES.items(), ("tests", "")):
        shutil.copytree(ROOT / folder / name, work / name, ignore=shutil.ignore_patterns("__pycache__"))
    (work / "examples").symlink_to(ROOT / "examples")
    # mutmut reads its settings from the current folder.
    (work / "pyproject.toml").write_text(f"[tool.mutmut]\nsource_paths = {list(PACKAGES)}\n", encoding="utf-8")
    faults: list[Fault] = []
    tests: set[str] = set()
    for path, pattern in sorted((found, one) for one in MUTATED for found in work.glob(one)):
        module = ".".join(path.relative_to(work).with_suffix("").parts)
        short = module.partition(".")[2]
        wanted = not only or _is_within(short, only) or any(_is_within(name, [short]) for name in only)
        if wanted and not _is_within(short, left_out):
            mutated = mutate_file_contents(str(path), path.read_text(encoding="utf-8"))
            path.write_text(mutated.code, encoding="utf-8")
            own = (fault for fault in _faults(module, mutated) if not _is_within(fault.place, left_out))
            faults += (fault for fault in own if not only or _is_within(fault.place, only))
            tests |= {str(found) for name in MUTATED[pattern] for found in (work / "tests").glob(name)}
    return faults, sorted(tests)


class Survey:
    """A pytest plugin that notes what each test costs and reaches. A shared fixture counts for all that use it."""

    def __init__(self) -> None:
        self._called: set[str] = set()
        self._shared: dict[str, tuple[float, set[str]]] = {}

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: pytest.FixtureDef[Any]) -> Generator[None, Any, Any]:
        started = time.process_time()
        value = yield
        if fixturedef.scope != "function":
            self._shared[fixturedef.argname] = time.process_time() - started, set(self._called)
        return value

    def run(self, items: list[pytest.Item]) -> dict[str, Any]:
        """Run the tests without any fault."""
        trampoline.record_trampoline_hit = lambda name, caller: self._called.add(name)
        trampoline.set_mutant_under_test("stats")
        tests, failed = [], []
        for item, following in zip_longest(items, items[1:]):
            self._called, started = set(), time.process_time()
            failed += [item.nodeid for report in runtestprotocol(item, False, following) if report.failed]
            shared = [self._shared[name] for name in item.fixturenames if name in self._shared]
            reached = self._called.union(*(called for _, called in shared))
            tests.append((time.process_time() - started, sum(seconds for seconds, _ in shared), sorted(reached)))
        return {"tests": tests, "failed": failed, "modules": list(sys.modules)}


class Trial:
    """A pytest plugin that takes the place of its loop over the tests.

    No test runs in this process: Typst and the gateway start threads, which a fork would lose.
    """

    def __init__(self, faults: list[Fault], workers: int, seconds: float, memory: TextIO) -> None:
        self._faults, self._workers, self._seconds, self._memory = faults, workers, seconds, memory
        self._status = 0
        self.survivors: list[Fault] | None = None

    def _survey(self, session: pytest.Session) -> dict[str, Any]:
        if not (worker := os.fork()):
            try:
                session.config.pluginmanager.register(survey := Survey())
                Path("survey.json").write_text(json.dumps(survey.run(session.items)), encoding="utf-8")
            finally:
                os._exit(0)
        os.waitpid(worker, 0)
        return json.loads(Path("survey.json").read_text(encoding="utf-8"))

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call: pytest.CallInfo[None]) -> None:
        """End a worker at its first failure, without the cost of a report."""
        if self._status and call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception):
            os._exit(self._status)

    def _start(self, fault: Fault, items: list[pytest.Item], limit_s: float) -> int:
        if worker := os.fork():
            return worker
        try:
            signal.setitimer(signal.ITIMER_PROF, limit_s)
            # A deadlock uses no processor time.
            signal.setitimer(signal.ITIMER_REAL, 20 * limit_s)
            os.environ["PYTEST_DEBUG_TEMPROOT"] = str(_scratch(os.getpid()))
            _scratch(os.getpid()).mkdir()
            trampoline.set_mutant_under_test(f"{fault.module}.{fault.name}")
            for self._status, (item, following) in enumerate(zip_longest(items, items[1:]), 1):
                runtestprotocol(item, False, following)
            self._status = 0
        finally:
            os._exit(self._status)

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed or (found := self._survey(session))["failed"]:
            print("These fail without any fault:", *([] if session.testsfailed else found["failed"]), sep="\n  ")
            return True
        # Else each worker would import what the source imports late.
        for module in found["modules"]:
            with suppress(Exception):
                importlib.import_module(module)
        reaching: dict[str, list[int]] = defaultdict(list)
        for at, (*_, functions) in sorted(enumerate(found["tests"]), key=lambda test: sum(test[1][:2])):
            for function in functions:
                reaching[function].append(at)
        # Else each worker's collector would copy all of the parent's memory.
        gc.freeze()
        self.survivors = list(self._try(session.items, [seconds for seconds, *_ in found["tests"]], reaching))
        return True

    def _try(self, items: list[pytest.Item], seconds: list[float], reaching: dict[str, list[int]]) -> Iterator[Fault]:
        waiting, running, noticed = self._faults[::-1], {}, Counter[tuple[str, int]]()
        while waiting or running:
            if waiting and len(running) < self._workers:
                fault = waiting.pop()
                chosen = sorted(reaching[fault.function], key=lambda at: -noticed[fault.function, at])[:_MOST_TESTS]
                before_s = accumulate((seconds[at] for at in chosen), initial=0)
                chosen = [at for at, spent_s in zip(chosen, before_s, strict=False) if spent_s < self._seconds]
                limit_s = 15 + SLOWER_AT_MOST * sum(seconds[at] for at in chosen)
                running[self._start(fault, [items[at] for at in chosen], limit_s)] = fault, chosen
                continue
            worker, status = os.wait()
            shutil.rmtree(_scratch(worker), ignore_errors=True)
            fault, chosen = running.pop(worker)
            if not status:
                print(f"{fault.place}: {fault.line}", flush=True)
                yield fault
                continue
            print(repr(fault), file=self._memory, flush=True)
            if 0 < (position := os.waitstatus_to_exitcode(status)) <= len(chosen):
                noticed[fault.function, chosen[position - 1]] += 1


def _scratch(worker: int) -> Path:
    return Path(f"worker-{worker}").resolve()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default all")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument(
        "--remember", type=Path, default=os.devnull, help="note noticed faults here, and skip them later"
    )
    parser.add_argument("--seconds", type=float, default=20, help="of tests that a fault must pass to survive")
    given = parser.parse_args()
    listed = tomllib.loads(HARMLESS.read_text(encoding="utf-8"))
    harmless = {(place, line) for group in listed["harmless"] for place, own in group["faults"].items() for line in own}
    os.environ |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with given.remember.open("a", encoding="utf-8") as memory, tempfile.TemporaryDirectory() as folder:
        noticed = set(given.remember.read_text(encoding="utf-8").splitlines())
        os.chdir(folder)
        sys.path.insert(0, folder)
        os.environ["PYTEST_DEBUG_TEMPROOT"] = folder
        faults, tests = plant(Path(folder), given.names, list(listed["left_out"]))
        if not faults:
            parser.error(f"no fault is planted in {', '.join(given.names)}")
        untried = [
            fault for fault in faults if repr(fault) not in noticed and (fault.place, fault.line) not in harmless
        ]
        trial = Trial(untried, given.workers, given.seconds, memory)
        options = ["-qq", "--import-mode=importlib", "--assert=plain", "--capture=sys", "-p", "no:cacheprovider"]
        pytest.main([*options, "-W", "ignore", "-k", "not postgres", *tests], plugins=[trial])
        os.chdir(ROOT)
    if trial.survivors is None:
        return 2
    print(f"{len(faults):,} faults planted, {len(untried):,} tried, {len(trial.survivors):,} survived unexplained.")
    return int(bool(trial.survivors))


if __name__ == "__main__":
    sys.exit(main())
